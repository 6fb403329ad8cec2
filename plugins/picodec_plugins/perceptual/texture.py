"""Texture: each feature's local mean and deviation, which ignore where a grain lies exactly."""

import torch
from torch import Tensor
from torch.nn import functional

from picodec.learned import weighted_mean

CELL = 16
_STRIDES = {"alexnet": (4, 8, 16, 16, 16), "vgg16": (1, 2, 4, 8, 16)}


def local_statistics(maps: list[Tensor], backbone: str) -> list[Tensor]:
    """Over windows of two by two cells, which overlap by half."""
    statistics = []
    for values, stride in zip(maps, _STRIDES[backbone], strict=True):
        mean, power = (_windows(each, CELL // stride) for each in (values, values.square()))
        statistics += [mean, ((power - mean.square()).clamp(min=0) + 1e-6).sqrt()]
    return statistics


def _windows(values: Tensor, cell: int) -> Tensor:
    cells = functional.avg_pool2d(values, cell, ceil_mode=True) if cell > 1 else values
    return functional.avg_pool2d(cells, (min(2, cells.shape[2]), min(2, cells.shape[3])), 1)


def texture_distance(first: list[Tensor], second: list[Tensor], weight: Tensor | None) -> Tensor:
    """`(N,)`. All channels count alike, so there is nothing to overfit."""
    gaps = ((a - b).square().sum(1, keepdim=True) for a, b in zip(first, second, strict=True))
    return torch.cat([weighted_mean(gap, weight) for gap in gaps], 1).sum(1)
