"""MS-SSIM's constants (Wang, Simoncelli and Bovik 2003), for pixels in [0, 1]."""

import numpy as np
from numpy.typing import NDArray

__all__ = ["CONTRAST_FLOOR", "LUMINANCE_FLOOR", "SCALE_EXPONENTS", "WINDOW", "gaussian_window"]

SIGMA = 1.5
WINDOW = 11
"""The side of the Gaussian window, in pixels."""
SCALE_EXPONENTS = (0.0448, 0.2856, 0.3001, 0.2363, 0.1333)
"""The weight of each of the five scales, the finest first."""
LUMINANCE_FLOOR = 0.01**2
"""The paper's C1."""
CONTRAST_FLOOR = 0.03**2
"""The paper's C2."""


def gaussian_window() -> NDArray[np.float32]:
    """The `WINDOW` taps of one axis, which sum to 1."""
    window = np.exp(-0.5 * ((np.arange(WINDOW) - WINDOW // 2) / SIGMA) ** 2)
    return np.asarray(window / window.sum(), np.float32)
