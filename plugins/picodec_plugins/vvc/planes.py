"""Between RGB and 10-bit BT.601 planes at 4:2:0, in the video range that players assume."""

from typing import Any

import numpy as np
import PIL.Image
from numpy.typing import NDArray

from picodec import Image

Planes = list[NDArray[np.uint16]]
_BLACK, _NEUTRAL = np.float32(64), np.float32(512)
_GAINS = np.array([[876], [896], [896]], np.float32) / np.float32(255)
_TO_YCBCR = _GAINS * np.array(
    [[0.299, 0.587, 0.114], [-0.168736, -0.331264, 0.5], [0.5, -0.418688, -0.081312]], np.float32
)


def to_planes(image: Image) -> Planes:
    """The image is RGB, and its sides are even."""
    luma, *chroma = (image @ row for row in _TO_YCBCR)
    halved = (_resized(plane, len(luma) // 2, luma.shape[1] // 2) + _NEUTRAL for plane in chroma)
    return [np.rint(plane).clip(0, 1023).astype("<u2") for plane in (luma + _BLACK, *halved)]


def to_image(planes: Planes, grey: bool) -> Image:
    values: Any = planes[0] - _BLACK
    if grey:
        values = values / _GAINS[0]
    else:
        chroma = (_resized(plane - _NEUTRAL, *values.shape) for plane in planes[1:])
        values = np.dstack([values, *chroma]) @ np.linalg.inv(_TO_YCBCR).T
    return np.asarray(np.rint(values).clip(0, 255), np.uint8)


def _resized(plane: Any, height: int, width: int) -> NDArray[np.float32]:
    picture = PIL.Image.fromarray(plane.astype(np.float32))
    return np.asarray(picture.resize((width, height), PIL.Image.Resampling.LANCZOS))
