"""Bootstrap intervals over pictures. The draws are seeded, so comparisons are paired."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

RESAMPLES = 500


@dataclass(frozen=True)
class Estimate:
    """A figure with its 95% interval, which is NaN where there is none.

    Attributes:
        value: The figure on the set itself.
        low: The lower end of the interval.
        high: The upper end.
    """

    value: float
    low: float
    high: float


def draw_counts(pictures: int) -> NDArray[np.int64]:
    """How often each picture is drawn in each resample. Row 0 is the sample itself."""
    counts = np.random.default_rng(0).multinomial(
        pictures, [1 / pictures] * pictures, RESAMPLES + 1
    )
    counts[0] = 1
    return counts[: 1 if pictures == 1 else None]


def estimate(replicates: ArrayLike) -> Estimate:
    """A figure and its percentile interval. There is none unless nine resamples in ten are finite.

    Args:
        replicates: The figure on the set itself, and then on each resample, as `resampled_share`
            gives them.
    """
    values = np.asarray(replicates, np.float64)
    usable = values[1:][np.isfinite(values[1:])]
    enough = len(usable) >= 0.9 * RESAMPLES
    low, high = np.percentile(usable, [2.5, 97.5]) if enough else (np.nan, np.nan)
    return Estimate(float(values[0]), float(low), float(high))


def resampled_share(
    hits: NDArray[np.float64], totals: NDArray[np.float64], picture: NDArray[np.intp]
) -> NDArray[np.float64]:
    """`sum(hits) / sum(totals)` on the set itself, and then on each resample of its pictures.

    Args:
        hits: For each row, how many cases count.
        totals: For each row, how many cases there are.
        picture: For each row, the number of the picture that it belongs to.
    """
    picture = np.unique(picture, return_inverse=True)[1]
    counts = draw_counts(int(picture.max()) + 1)
    return np.asarray(counts @ np.bincount(picture, hits) / (counts @ np.bincount(picture, totals)))
