"""The distance: a weighted sum of deep-feature and pixel differences, and a texture term."""

import hashlib
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import torch
from torch import Tensor

from picodec import Image, InputError
from picodec.learned import load_tensors, save_tensors, weighted_mean
from picodec.learned.features import CHANNELS, channel_distances, features, lpips_heads
from picodec_plugins.perceptual.terms import TERM_SHAPE, Scale, pixel_terms, pyramid
from picodec_plugins.perceptual.texture import local_statistics, texture_distance

KIND = "deep-perceptual model"
TERMS = math.prod(TERM_SHAPE)
Analysed = tuple[list[Tensor], list[Scale]]


def analyse(batch: Tensor, backbone: str, shift: tuple[int, int] = (0, 0)) -> Analysed:
    return features(batch[..., shift[0] :, shift[1] :], backbone), pyramid(batch)


def differences(first: Analysed, second: Analysed, weight: Tensor | None = None) -> Tensor:
    """`(N, channels + TERMS)`. The distance is linear in these, so a fit can cache them."""
    deep = channel_distances(first[0], second[0], weight)
    return torch.cat([deep, pixel_terms(first[1], second[1], weight).flatten(1)], 1)


def textures(
    first: Analysed, second: Analysed, backbone: str, weight: Tensor | None = None
) -> Tensor:
    a, b = (local_statistics(maps, backbone) for maps, _ in (first, second))
    return texture_distance(a, b, weight)


def combined(detail: Tensor, texture: Tensor, gain: float) -> Tensor:
    """Near the original, people compare detail. Far from it, they look at texture instead."""
    return detail.log1p() + gain * texture.square() if gain else detail


def units(backbone: str, device: str) -> Tensor:
    """What each learned gain multiplies: LPIPS's own channel weight, or 1 for a pixel term."""
    heads = lpips_heads(backbone, device)
    return torch.cat([heads, heads.new_ones(TERMS)])


def picture_digest(image: Image) -> str:
    return hashlib.sha256(image.tobytes()).hexdigest()[:16]


@dataclass(frozen=True)
class Distance:
    backbone: str
    gains: Tensor
    pictures: list[str]
    """Digests of the reference pictures that it was trained on."""
    texture_gain: float = 0

    def between(self, first: Analysed, second: Analysed, weight: Tensor | None = None) -> Tensor:
        found = differences(first, second, weight)
        detail = found @ (self.gains.to(found) * units(self.backbone, str(found.device)))
        if not self.texture_gain:
            return detail
        texture = textures(first, second, self.backbone, weight)
        # The map's mean stays outside, so that the distance is proportional to it.
        mean = weighted_mean(detail.new_ones(len(detail), 1, 1, 1), weight)[:, 0].clamp(min=1e-12)
        return mean * combined(detail / mean, texture / mean, self.texture_gain)

    def save(self, path: Path, record: dict[str, Any]) -> None:
        description = {"backbone": self.backbone, "pictures": self.pictures, **record}
        description |= {"texture_gain": self.texture_gain}
        save_tensors(path, KIND, {"gains": self.gains}, description)

    @classmethod
    def load(cls, path: Path) -> Self:
        tensors, description = load_tensors(path, KIND)
        backbone, gains = str(description.get("backbone")), tensors.get("gains", torch.empty(0))
        fits = backbone in CHANNELS and gains.shape == (sum(CHANNELS[backbone]) + TERMS,)
        texture = description.get("texture_gain", 0)
        fits = fits and isinstance(texture, int | float) and 0 <= texture < math.inf
        if not fits or not (gains.isfinite() & (gains >= 0)).all():
            raise InputError(f"{path} does not hold valid weights; train it again")
        return cls(backbone, gains, description.get("pictures", []), texture)
