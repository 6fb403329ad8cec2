"""The pixel and chroma terms that the votes weigh beside the deep features."""

import torch
from torch import Tensor
from torch.nn import functional

from picodec.learned import weighted_mean

SCALES = 5
COLOURS = ("luma", "blue", "red")
KINDS = ("plain", "masked", "strongly masked")
POOLINGS = ("mean", "peak")
TERM_SHAPE = (SCALES, len(POOLINGS), len(KINDS), len(COLOURS))
_YCBCR = ((0.299, 0.587, 0.114), (-0.169, -0.331, 0.5), (0.5, -0.419, -0.081))
_WEAK_FLOOR, _STRONG_FLOOR = 0.03**2, 0.006**2

Scale = tuple[Tensor, Tensor, Tensor]


def pyramid(batch: Tensor) -> list[Scale]:
    """At each scale: the YCbCr picture, its finest band, and that band's local energy."""
    picture = torch.einsum("oc,nchw->nohw", batch.new_tensor(_YCBCR), batch.expand(-1, 3, -1, -1))
    picture, scales = picture.contiguous(), []
    for _ in range(SCALES):
        smooth = _blur(picture)
        band = picture - smooth
        scales.append((picture, band, _blur(_halve(band.square()))))
        picture = _halve(smooth)
    return scales


def pixel_terms(first: list[Scale], second: list[Scale], weight: Tensor | None = None) -> Tensor:
    """`(N, *TERM_SHAPE)`, every term zero for equal pictures."""
    terms = []
    for (picture_a, band_a, energy_a), (picture_b, band_b, energy_b) in zip(
        first, second, strict=True
    ):
        error, energy = _halve((band_a - band_b).square()), energy_a + energy_b
        # Texture in luma hides errors in every channel.
        masking = energy + energy[:, :1] * energy.new_tensor([0, 0.25, 0.25]).view(3, 1, 1)
        kinds = [
            _halve((picture_a - picture_b).square()),
            error / (masking + _WEAK_FLOOR),
            error / (masking + _STRONG_FLOOR),
        ]
        terms.append(_pool(torch.cat(kinds, 1), weight))
    return torch.stack(terms, 1).view(-1, *TERM_SHAPE)


def _pool(maps: Tensor, weight: Tensor | None) -> Tensor:
    """The mean, and the root mean square, which stresses the worst places as viewers do."""
    squares = maps.square()
    # Written as a quotient so that it too is proportional to the weight.
    peak = weighted_mean(squares, weight) / (squares.mean((2, 3)) + 1e-20).sqrt()
    return torch.stack([weighted_mean(maps, weight), peak], 1)


def _blur(planes: Tensor) -> Tensor:
    padded = functional.pad(planes, (1, 1, 1, 1), mode="replicate")
    for _ in range(2):
        padded = padded[..., 1:, :] + padded[..., :-1, :]
        padded = padded[..., 1:] + padded[..., :-1]
    return padded / 16


def _halve(planes: Tensor) -> Tensor:
    return functional.avg_pool2d(planes, 2, ceil_mode=True)
