"""DISTS (Ding, Ma, Wang and Simoncelli 2020): each VGG channel's mean and structure, compared."""

from collections.abc import Iterable, Iterator
from functools import cache

import safetensors.torch
import torch
from torch import Tensor

from picodec import Loss, Options
from picodec.learned import weighted_mean
from picodec.learned.features import activations
from picodec.weights.imagenet import DISTS_WEIGHTS

FLOOR = 1e-6
Moments = tuple[Tensor, Tensor, Tensor]


def stages(batch: Tensor) -> Iterator[Moments]:
    """The pixels and five VGG maps, each with its channels' means and variances."""
    yield _moments(batch.expand(-1, 3, -1, -1))
    yield from map(_moments, activations(batch, "vgg16", l2_pooling=True))


def _moments(maps: Tensor) -> Moments:
    mean = maps.mean((2, 3))
    return maps, mean, (maps - mean[..., None, None]).square().mean((2, 3))


def dists(
    first: Iterable[Moments], second: Iterable[Moments], weight: Tensor | None = None
) -> Tensor:
    """`(N,)`. Written in the maps' difference, which a weight map can then multiply."""
    textures, structures = [], []
    for (a, mean_a, variance_a), (b, mean_b, variance_b) in zip(first, second, strict=True):
        difference = a - b
        gap = weighted_mean(difference, weight).square()
        if weight is not None:
            gap = gap / weighted_mean(torch.ones_like(a[:, :1]), weight).clamp(min=1e-12)
        spread = (weighted_mean(difference.square(), weight) - gap).clamp(min=0)
        textures.append(gap / (mean_a.square() + mean_b.square() + FLOOR))
        structures.append(spread / (variance_a + variance_b + FLOOR))
    terms = torch.cat([*textures, *structures], 1)
    return terms @ _shares().to(terms)


@cache
def _shares() -> Tensor:
    state = safetensors.torch.load_file(DISTS_WEIGHTS.path())
    shares = torch.cat([state["alpha"], state["beta"]])
    return shares / shares.sum()


class DistsLoss(Loss[Options]):
    def __call__(
        self, reconstruction: Tensor, original: Tensor, weight: Tensor | None = None
    ) -> Tensor:
        return dists(stages(reconstruction), stages(original), weight).mean()
