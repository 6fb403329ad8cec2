"""What stands in for a bitstream where there is none: a reconstruction, and its rate in bits."""

import io
import struct

import numpy as np
import PIL.Image

from picodec.arrays import Image
from picodec.coding.framing import frame, unframe
from picodec.errors import DecodeError
from picodec.images import open_image

_HEADER = struct.Struct(">4sd")
_MAGIC = b"\x89PCS"


def pack_stand_in(bits: float, picture: Image) -> bytes:
    """The bytes of a codec whose `rate_kind` is not `real`: a picture and its rate.

    Args:
        bits: The rate that was estimated or recorded, for the whole picture.
        picture: The reconstruction.
    """
    file = io.BytesIO()
    PIL.Image.fromarray(picture).save(file, "PNG", compress_level=1)
    return frame([], _HEADER.pack(_MAGIC, bits) + file.getvalue(), "")


def is_stand_in(data: bytes) -> bool:
    return data.startswith(_MAGIC)


def stand_in_bits(data: bytes) -> float:
    """The rate that `pack_stand_in` was given.

    Args:
        data: What `pack_stand_in` returned.
    """
    if not is_stand_in(data) or len(data) < _HEADER.size:
        raise DecodeError("the data does not hold a reconstruction and its rate")
    return float(_HEADER.unpack_from(data)[1])


def stand_in_picture(data: bytes) -> Image:
    """The reconstruction that `pack_stand_in` was given.

    Args:
        data: What `pack_stand_in` returned.
    """
    stand_in_bits(data)
    with open_image(unframe(data, "").rest()[_HEADER.size :], ["PNG"]) as opened:
        return np.array(opened)


def unpack(data: bytes) -> tuple[float, Image]:
    return stand_in_bits(data), stand_in_picture(data)
