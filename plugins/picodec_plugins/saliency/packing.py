"""Lossless LZMA, for patterns and for repeated glyphs, which neither network can remember."""

import lzma
import math
import zlib

import numpy as np

from picodec import DecodeError, Image
from picodec_plugins.saliency.header import Header

_FILTERS = [{"id": lzma.FILTER_LZMA2, "preset": 6, "dict_size": 1 << 23, "pb": 0}]
_CHUNK = 1 << 16
PLAIN, DIFFERENCES = b"\x00", b"\x01"


def repeats_itself(image: Image) -> bool:
    """A quick look at a few strips, which spares photographs the packing."""
    rows = max(2, _CHUNK // 8 // image[0].size)
    strips = [image[top : top + rows] for top in range(0, len(image), -(-len(image) // 4))]
    forms = (strips, [_differences(strip)[-max(1, len(strip) - 1) :] for strip in strips])
    raws = [b"".join(strip.tobytes() for strip in form) for form in forms]
    return any(len(zlib.compress(raw, 1)) < 0.2 * len(raw) + 16 for raw in raws)


def pack(image: Image, most_bytes: int) -> bytes | None:
    """The payload, unless it is larger than `most_bytes`."""
    best, rows = None, max(1, _CHUNK // image[0].size)
    for form in (PLAIN, DIFFERENCES):
        packer, payload = lzma.LZMACompressor(lzma.FORMAT_RAW, filters=_FILTERS), bytearray(form)
        for top in range(0, len(image), rows):
            above = min(top, 1)
            band = image[top - above : top + rows]
            payload += packer.compress(
                (band if form == PLAIN else _differences(band))[above:].tobytes()
            )
            if len(payload) > most_bytes:
                break
        else:
            payload += packer.flush()
        if len(payload) <= most_bytes:
            best, most_bytes = bytes(payload), len(payload)
    return best


def unpack(header: Header, payload: bytes) -> Image:
    unpacker, size = (
        lzma.LZMADecompressor(lzma.FORMAT_RAW, filters=_FILTERS),
        math.prod(header.shape),
    )
    try:
        raw = unpacker.decompress(payload[1:], size)
    except lzma.LZMAError as error:
        raise DecodeError("the packed pixels are damaged") from error
    if len(raw) != size or payload[:1] not in (PLAIN, DIFFERENCES):
        raise DecodeError("the packed pixels are damaged")
    pixels = np.frombuffer(raw, np.uint8).reshape(header.shape)
    if payload[:1] == PLAIN:
        return pixels.copy()
    return pixels.cumsum(0, np.uint8).cumsum(1, np.uint8)


def _differences(image: Image) -> Image:
    """From the pixel above and the one to the left, modulo 256. Ramps become constant."""
    zero = np.uint8(0)
    return np.diff(np.diff(image, axis=0, prepend=zero), axis=1, prepend=zero)
