"""Pictures go to the browser as lossless tiles, so that a large one costs only what is in sight."""

import io
import math

import PIL.Image
from PIL import ImageChops

from picodec import Image, UsageError

SIDE = 512


def levels(picture: Image) -> int:
    """Each level halves the one before, down to a single tile."""
    return 1 + max(0, math.ceil(math.log2(max(picture.shape[:2]) / SIDE)))


def tile(
    picture: Image, level: int, column: int, row: int, minus: Image | None = None, gain: int = 1
) -> bytes:
    """A PNG. A difference is taken before scaling down, so that errors cannot cancel."""
    span = SIDE << level
    window = slice(row * span, (row + 1) * span), slice(column * span, (column + 1) * span)
    if not picture[window].size:
        raise UsageError("there is no such tile")
    # Pillow would copy a window of an array byte by byte, which is far slower.
    part = PIL.Image.fromarray(picture[window].copy())
    if minus is not None:
        other = PIL.Image.fromarray(minus[window].copy())
        if other.mode != part.mode:
            part, other = part.convert("RGB"), other.convert("RGB")
        part = ImageChops.difference(part, other).point(lambda value: min(255, gain * value))
    file = io.BytesIO()
    part.reduce(1 << level).save(file, "PNG", compress_level=0)
    return file.getvalue()
