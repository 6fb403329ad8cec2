"""OpenCV's bilinear resize, on which the YOLO families are trained and tested.

It does not antialias, so a codec's artefacts reach the detector where Pillow would smooth them.
"""

from typing import Any

import numpy as np

from picodec import Image

_ONE = 2048


def resize_linear(image: Image, height: int, width: int) -> Image:
    """An `(H, W, 3)` picture at the new size, in OpenCV's fixed point."""
    if image.shape[:2] == (height, width):
        return image
    left, right, share = _taps(image.shape[1], width)
    share = share[:, None]

    def across(rows: Any) -> Any:
        return (rows[:, left] * (_ONE - share) + rows[:, right] * share) >> 4

    above, below, down = _taps(image.shape[0], height)
    down = down[:, None, None]
    total = (across(image[above]) * (_ONE - down) >> 16) + (across(image[below]) * down >> 16)
    return np.asarray((total + 2) >> 2, np.uint8)


def _taps(before: int, after: int) -> tuple[Any, Any, Any]:
    centres = ((np.arange(after) + 0.5) * (before / after) - 0.5).astype(np.float32)
    first = np.floor(centres)
    share = np.rint((centres - first) * _ONE).astype(np.int32)
    low, high = ((first + step).clip(0, before - 1).astype(np.intp) for step in (0, 1))
    return low, high, share
