"""Fits the distance to votes, and cross-validates it by picture."""

from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn import functional

from picodec.datasets import Votes
from picodec.learned import Budget, State, Task, train
from picodec.learned.features import CHANNELS
from picodec_plugins.perceptual.model import TERMS

STEPS, LEARNING_RATE = 300, 0.05
# Single votes are noisy, so each gain's logarithm is held near its start.
PRIOR_STRENGTH = 0.3


@dataclass(frozen=True)
class Prior:
    backbone: str
    deep_share: float


class Ranker(nn.Module):
    """The gains, and a head that turns two distances into the odds of a vote."""

    def __init__(self, typical: Tensor, prior: Prior) -> None:
        super().__init__()
        self.typical, self.stages = typical + 1e-20, [*CHANNELS[prior.backbone], TERMS]
        deep = torch.stack([stage.sum() for stage in torch.split(self.typical, self.stages)[:-1]])
        self.shares = [*(prior.deep_share * deep / deep.sum()).tolist(), 1 - prior.deep_share]
        # Channels start at LPIPS's weights, and pixel terms all equally large.
        self.start = torch.cat([torch.ones(len(typical) - TERMS), 1 / self.typical[-TERMS:]])
        self.log_gains = nn.Parameter(torch.zeros_like(typical))
        self.log_sharpness = nn.Parameter(torch.zeros(()))

    def gains(self) -> Tensor:
        """A typical distance is 1, and each stage keeps its share of that.

        Votes on good JPEGs would switch off the deep stages, which matter at low rates.
        """
        gains = torch.split(self.start * self.log_gains.exp(), self.stages)
        stages = zip(gains, torch.split(self.typical, self.stages), self.shares, strict=True)
        return torch.cat([gain * share / (gain @ typical) for gain, typical, share in stages])

    def forward(self, distance_a: Tensor, distance_b: Tensor) -> Tensor:
        """The log odds that a person finds A closer."""
        return 2 * self.log_sharpness.exp() * ((distance_b + 1e-6) / (distance_a + 1e-6)).log()


class RankingTask(Task[Ranker]):
    def __init__(
        self, votes: Votes, table: Tensor, chosen: NDArray[np.float64], prior: Prior
    ) -> None:
        self._table = table
        self._a, self._b, self._for_a, self._for_b = (
            torch.from_numpy(column[chosen > 0])
            for column in (votes.a, votes.b, votes.for_a, votes.for_b)
        )
        self.model = Ranker(table[np.union1d(self._a, self._b)].mean(0), prior)
        self.optimizer = torch.optim.Adam(self.model.parameters(), LEARNING_RATE)
        self.recipe = {}

    def loss(self, random: np.random.Generator) -> Tensor:
        distances = self._table @ self.model.gains()
        odds = self.model(distances[self._a], distances[self._b])
        surprise = self._for_a * functional.softplus(-odds) + self._for_b * functional.softplus(
            odds
        )
        total = surprise.sum() + PRIOR_STRENGTH * self.model.log_gains.square().sum()
        return total / (self._for_a + self._for_b).sum()

    def publish(self, model: Ranker, state: State) -> None:
        """A fit takes seconds, so only its end is written, by the caller."""


def fit(votes: Votes, table: Tensor, chosen: NDArray[np.float64], prior: Prior) -> Tensor:
    """The gains for the columns of `table`, from the questions where `chosen` is set."""
    return train(RankingTask(votes, table, chosen, prior), Budget(STEPS)).gains()


def cross_validate(
    votes: Votes, table: Tensor, pictures: list[str], folds: int, prior: Prior
) -> NDArray[np.float64]:
    """Each pair's distance under a fit that saw no vote on its picture, under any file name."""
    fold = np.unique(pictures, return_inverse=True)[1] % folds
    distances = np.zeros(len(votes.pairs))
    for held_out in np.unique(fold):
        gains = fit(votes, table, (fold[votes.picture] != held_out) * 1.0, prior)
        tested = fold[votes.picture_of_pair] == held_out
        distances[tested] = (table @ gains).numpy()[tested]
    return distances
