"""Bradley-Terry scores, and intervals that respect both participants and pictures."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from picodec.datasets.bootstrap import RESAMPLES, draw_counts

Floats = NDArray[np.float64]
# Half a win each way between any two codecs keeps an unbeaten one's score finite.
PRIOR_WINS = 0.5
ITERATIONS = 500


def resampled_weights(participants: Sequence[int], pictures: Sequence[int]) -> Floats:
    """Each answer's weight in each resample, drawing participants and pictures independently.

    Row 0 is the sample itself.
    """
    weights = np.ones((RESAMPLES + 1, len(pictures)))
    for shift, members in enumerate((participants, pictures)):
        distinct, index = np.unique(members, return_inverse=True)
        counts = draw_counts(len(distinct))
        # Equal numbers of participants and pictures would otherwise get the very same draws.
        counts[1:] = np.roll(counts[1:], shift, axis=0)
        weights *= counts[:, index]
    return weights if len({*participants}) > 1 or len({*pictures}) > 1 else weights[:1]


def weighted_means(values: Sequence[float], weights: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        return np.asarray(weights @ np.array(values, float) / weights.sum(1))


def bradley_terry(winners: Sequence[int], losers: Sequence[int], weights: Floats) -> Floats:
    """`(resamples, players)` scores on the Elo scale, around zero, by Zermelo's iteration."""
    players = max(*winners, *losers) + 1
    wins = np.zeros((players, players, len(weights)))
    np.add.at(wins, (np.array(winners), np.array(losers)), weights.T)
    wins += PRIOR_WINS * (1 - np.eye(players))[..., None]
    games, strength = wins + wins.transpose(1, 0, 2), np.ones((players, len(weights)))
    for _ in range(ITERATIONS):
        strength = wins.sum(1) / (games / (strength[:, None] + strength)).sum(1)
        strength /= np.exp(np.log(strength).mean(0))
    return np.asarray(np.log(strength).T * 400 / math.log(10))
