"""The Gaussian windows of the structural metrics."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from picodec.images.ssim import gaussian_window

Plane = NDArray[np.float32]
STRIP = 32
_GAUSSIAN = tuple(gaussian_window().tolist())


def blur(plane: Plane, taps: tuple[float, ...] = _GAUSSIAN) -> Plane:
    """Without padding. Products with a banded matrix beat SciPy's filter several times over."""
    for _ in range(2):
        rows = len(plane) - len(taps) + 1
        blurred = np.empty((rows, plane.shape[1]), np.float32)
        for top in range(0, rows, STRIP):
            strip = plane[top : top + STRIP + len(taps) - 1]
            np.matmul(_band(len(strip), taps), strip, out=blurred[top : top + STRIP])
        plane = blurred.T
    return plane


@cache
def _band(length: int, taps: tuple[float, ...]) -> Plane:
    first = np.pad(np.array(taps, np.float32), (0, length - len(taps)))
    return np.stack([np.roll(first, shift) for shift in range(length - len(taps) + 1)])
