"""Files with more than eight bits a sample."""

import warnings
from typing import Any

import numpy as np
import PIL.Image
from numpy.typing import NDArray
from PIL import ExifTags

from picodec.errors import PicodecError, PicodecWarning

# Scanners, cameras and medical devices store up to 14 bits in the low end of 16.
_WIDEST_SENSOR = 14
_DECODERS = {"PNG": "png", "TIFF": "tiff", "PPM": "ppm", "JPEG2000": "jpeg2000"}


def to_eight_bits(
    picture: PIL.Image.Image, data: bytes, name: str, bit_depth: int | None
) -> PIL.Image.Image:
    """With a warning if levels are lost. `bit_depth` says how many of 16 bits are in use."""
    if picture.mode.startswith(("I", "F")):
        return _scale_grey(picture, name, bit_depth)
    deep = deep_colour(picture, data)
    if deep is None:
        if (bits := picture.info.get("bit_depth") or _stored_bits(picture, data)) > 8:
            _warn(f"{name} has {bits} bits a sample; it was rounded to 8")
        return picture
    colour = _scale(deep[..., :3], 65535, name, bit_depth)
    if bit_depth is None:
        return picture
    scaled = PIL.Image.fromarray(colour)
    if picture.has_transparency_data:
        scaled.putalpha(picture.convert("RGBA").getchannel("A"))
    return _with_metadata(scaled, picture)


def _scale_grey(picture: PIL.Image.Image, name: str, bit_depth: int | None) -> PIL.Image.Image:
    """Pillow's own conversion of deep grey pictures clips at 255."""
    twelve_bits = getattr(picture, "tag_v2", {}).get(ExifTags.Base.BitsPerSample) == (12,)
    values = np.asarray(picture)
    if not np.isfinite(values).all() or values.min() < 0:
        raise PicodecError("it holds negative or non-finite samples; save it as 8 or 16 bits")
    peak = 1 if picture.mode == "F" else 4095 if twelve_bits else 65535
    if values.max() <= 1 == peak:
        bit_depth = None
    grey = PIL.Image.fromarray(_scale(values, peak, name, bit_depth))
    if "transparency" in picture.info:
        grey.putalpha(PIL.Image.fromarray(values != picture.info["transparency"]))
    return _with_metadata(grey, picture)


def _scale(values: NDArray[Any], peak: int, name: str, bit_depth: int | None) -> NDArray[np.uint8]:
    top = float(values.max())
    if bit_depth and top >= 2**bit_depth:
        raise PicodecError(
            f"it holds the value {top:g}, more than {bit_depth} bits; raise the depth"
        )
    white = 2**bit_depth - 1 if bit_depth else max(peak, top)
    scaled: NDArray[np.uint8] = np.rint(values * (255 / white)).astype(np.uint8)
    if white == 65535 and not bit_depth and 0 < top < 2**_WIDEST_SENSOR:
        likely = max(8, (int(top).bit_length() + 1) // 2 * 2)
        _warn(
            f"{name} uses only {likely} of its 16 bits, so it is read nearly black and loses most "
            f"levels; if it holds {likely}-bit samples, pass --bit-depth {likely}"
        )
    elif (levels := _levels(values)) > _levels(scaled):
        _warn(f"{name} has more than 8 bits a sample; its {levels:,} levels were rounded to 8 bits")
    elif top > peak and not bit_depth:
        _warn(f"{name} has no known range; its largest value, {top:g}, was taken as white")
    return scaled


def _levels(values: NDArray[Any]) -> int:
    if values.dtype.kind != "u" or values.itemsize > 2:
        return len(np.unique(values))
    present = np.zeros(65536, np.bool_)
    present[values] = True
    return int(present.sum())


def _with_metadata(new: PIL.Image.Image, old: PIL.Image.Image) -> PIL.Image.Image:
    new.info = {key: value for key, value in old.info.items() if key != "transparency"}
    return new


def deep_colour(picture: PIL.Image.Image, data: bytes) -> NDArray[np.uint16] | None:
    """The RGBA samples of a 16-bit colour file, of which Pillow keeps only the upper byte."""
    is_deep = picture.mode in ("RGB", "RGBA") and _stored_bits(picture, data) == 16
    if not is_deep:
        return None
    import av

    decoder: Any = av.CodecContext.create(_DECODERS[str(picture.format)], "r")
    try:
        frame = [*decoder.decode(av.Packet(data)), *decoder.decode(None)][0]
        samples: NDArray[np.uint16] = frame.to_ndarray(format="rgba64le")
    except (av.FFmpegError, IndexError, ValueError):
        return None
    return samples if samples.shape[:2] == picture.size[::-1] else None


def _stored_bits(picture: PIL.Image.Image, data: bytes) -> int:
    if picture.format == "PNG" and data:
        return data[24]
    if picture.format == "TIFF" and data:
        return int(max(getattr(picture, "tag_v2", {}).get(ExifTags.Base.BitsPerSample, (8,))))
    if picture.format == "PPM" and data:
        arguments = next((tile.args for tile in getattr(picture, "tile", ())), "")
        return int(arguments[-1]).bit_length() if isinstance(arguments, tuple) else 8
    if picture.format == "JPEG2000" and (start := data.find(b"\xff\x4f\xff\x51")) >= 0:
        return int.from_bytes(data[start + 42 : start + 43]) % 128 + 1
    return 8


def _warn(message: str) -> None:
    warnings.warn(message, PicodecWarning, stacklevel=5)
