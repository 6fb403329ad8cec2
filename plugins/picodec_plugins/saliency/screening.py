"""Whether the slow pixel coder has a chance on a picture, judged in a millisecond or two."""

import math

import numpy as np

from picodec import Image
from picodec.toolkit import to_rgb

GRAPHIC_FLAT_SHARE = 0.25
# The transform's ceiling shows once this many times the finest detail exceeds the squared step.
DETAIL_FACTOR = 25
ALWAYS_FROM_LEVEL = -4.6
_MOST_SQUARES_A_SIDE = 192


def coarsest_pixel_level(image: Image) -> float:
    """The transform's level below which to try the pixel coder too. It ignores the quality."""
    if min(image.shape[:2]) < 2:
        return math.inf
    # Odd strides, so that the 2x2 squares fall on every phase of a pattern.
    rows, columns = (
        np.arange(0, side - 1, side // _MOST_SQUARES_A_SIDE | 1) for side in image.shape[:2]
    )
    corners = [to_rgb(image[rows + y][:, columns + x]) for y in (0, 1) for x in (0, 1)]
    squares = np.stack(corners) / np.float32(255)
    if (squares == squares[0]).all((0, 3)).mean() > GRAPHIC_FLAT_SHARE:
        return math.inf
    # The transform leaves out fine colour, and a part of the finest diagonal luma.
    luma = squares.mean(3, keepdims=True)
    diagonal = (luma[0] - luma[1] - luma[2] + luma[3]) / 4
    detail = float((squares - luma).var(0).mean() + np.square(diagonal).mean() / 4)
    return max(ALWAYS_FROM_LEVEL, math.log2(DETAIL_FACTOR * detail + 1e-12) / 2)
