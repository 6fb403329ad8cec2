"""Our one addition to a VVC stream: a unit of a type that the standard leaves to applications.

It says what 4:2:0 cannot: how much was padded, and whether the picture is grey. Its checksum
exposes truncation.
"""

import re
import zlib
from dataclasses import dataclass

from picodec import DecodeError

_UNSPECIFIED_28 = b"\x00\x00\x01\x00\xe1"
_PICTURE_PARAMETERS = b"\x00\x00\x01\x00\x81"
_NOTE = re.compile(re.escape(_UNSPECIFIED_28) + rb"([\x80-\xff]{6})")


@dataclass(frozen=True)
class Shape:
    extra_rows: int
    extra_columns: int
    """Both under 32."""
    grey: bool


def add_note(stream: bytes, shape: Shape) -> bytes:
    flags = shape.extra_rows << 6 | shape.extra_columns << 1 | shape.grey
    value = flags << 31 | zlib.crc32(stream, flags) >> 1
    # Seven bits a byte, so that no start code can appear.
    note = bytes(0x80 | value >> shift & 0x7F for shift in range(35, -1, -7))
    position = stream.index(_PICTURE_PARAMETERS)
    return stream[:position] + _UNSPECIFIED_28 + note + stream[position:]


def remove_note(data: bytes) -> tuple[bytes, Shape | None]:
    """Another encoder's stream has none."""
    if not (found := _NOTE.search(data)):
        return data, None
    value = sum((byte & 0x7F) << 7 * place for place, byte in enumerate(reversed(found[1])))
    stream, flags = data[: found.start()] + data[found.end() :], value >> 31
    if zlib.crc32(stream, flags) >> 1 != value % 2**31:
        raise DecodeError("the VVC stream is damaged or cut short")
    return stream, Shape(flags >> 6, flags >> 1 & 31, bool(flags & 1))
