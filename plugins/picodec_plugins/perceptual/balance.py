"""Chooses the texture term's one gain from opinion scores, and validates it by picture."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from picodec.datasets import Opinions, Votes
from picodec_plugins.perceptual.model import combined

# For a texture distance that is 1 on the typical voted-on picture.
STRENGTHS = (0, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2)
TOLERATED_LOSS_OF_VOTES = 0.0025


@dataclass(frozen=True)
class Parts:
    """The two parts of the distance, for each judged pair."""

    detail: Tensor
    texture: Tensor

    def distances(self, gain: float) -> NDArray[np.float64]:
        return combined(self.detail, self.texture, gain).double().numpy()


def harmless_gains(votes: Votes, parts: Parts) -> list[float]:
    """Those that predict the votes about as well as none does."""
    gains = [strength / float(parts.texture.mean()) ** 2 for strength in STRENGTHS]
    shares = [votes.predicted(-parts.distances(gain)).sum() / votes.counts.sum() for gain in gains]
    least = shares[0] - TOLERATED_LOSS_OF_VOTES
    return [gain for gain, share in zip(gains, shares, strict=True) if share >= least]


def best_gain(
    opinions: Opinions, parts: Parts, gains: list[float], without: int | None = None
) -> float:
    """By Pearson's correlation within groups, which is steadier than ranks on few pictures."""
    used = opinions.picture_of_pair[opinions.pair] != without
    groups = np.zeros_like(opinions.pair) if opinions.group is None else opinions.group
    members = [used & (groups == group) for group in np.unique(groups[used])]
    members = [rows for rows in members if np.ptp(opinions.score[rows]) > 0]

    def fit(gain: float) -> float:
        goodness = -np.log(parts.distances(gain)[opinions.pair] + 1e-6)
        found = [np.corrcoef(goodness[rows], opinions.score[rows])[0, 1] for rows in members]
        return float(np.nansum(found))

    return max(gains, key=fit)


def leave_one_out(opinions: Opinions, parts: Parts, gains: list[float]) -> NDArray[np.float64]:
    """Each pair's distance with a gain that was chosen without its picture."""
    distances = np.zeros(len(opinions.pairs))
    for picture in range(len(opinions.references)):
        own = opinions.picture_of_pair == picture
        distances[own] = parts.distances(best_gain(opinions, parts, gains, picture))[own]
    return distances
