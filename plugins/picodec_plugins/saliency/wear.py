"""Whether a picture has been through the transform before, judged while it is coded.

A fresh picture has faint detail that rounding drops. A decoded one has lost that detail already.
"""

from dataclasses import dataclass

import numpy as np
from torch import Tensor

# Symbols of these log2 scales are nearly always rounded to zero, yet not empty in a fresh picture.
FAINT = (-3.5, -2)
# Their mean squared rounding error, in steps, between that of fresh and of decoded pictures.
# It is lower for both at the coarsest levels.
LEVELS, FRESH_ERRORS = (-0.5, 1.75), (0.04, 0.022)
# Retracing takes most of that error from a decoded picture, but not from one that is smooth.
LEFT_BY_RETRACING = 0.58


@dataclass
class Wear:
    squares: float = 0
    count: int = 0

    def add(self, error: Tensor, log2_scale: Tensor) -> None:
        faint = error[(log2_scale > FAINT[0]) & (log2_scale <= FAINT[1])]
        self.squares += float(faint.square().sum())
        self.count += len(faint)

    def shows_at(self, level: float) -> bool:
        return self.squares < float(np.interp(level, LEVELS, FRESH_ERRORS)) * self.count

    def is_confirmed_by(self, retraced: "Wear") -> bool:
        return retraced.squares * self.count < LEFT_BY_RETRACING * self.squares * retraced.count
