"""The Gaussian window of the structural metrics."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from picodec.images.ssim import WINDOW, gaussian_window

Plane = NDArray[np.float32]
STRIP = 32


def blur(plane: Plane) -> Plane:
    """Without padding. Products with a banded matrix beat SciPy's filter several times over."""
    for _ in range(2):
        rows = len(plane) - WINDOW + 1
        blurred = np.empty((rows, plane.shape[1]), np.float32)
        for top in range(0, rows, STRIP):
            strip = plane[top : top + STRIP + WINDOW - 1]
            np.matmul(_band(len(strip)), strip, out=blurred[top : top + STRIP])
        plane = blurred.T
    return plane


@cache
def _band(length: int) -> Plane:
    first = np.pad(gaussian_window(), (0, length - WINDOW))
    return np.stack([np.roll(first, shift) for shift in range(length - WINDOW + 1)])
