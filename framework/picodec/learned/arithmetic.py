"""Layers that train in floating point and code in exact fixed point, from one description.

An entropy model must give every machine the same numbers. In `FixedPoint`, every value is a
bounded multiple of a power of two held in a float64, so each sum and product is exact and neither
the order of summation, the instruction set nor the thread count can change a bit.
"""

from decimal import Context, Decimal
from functools import cache
from typing import Protocol

import torch
from torch import Tensor, nn
from torch.nn import functional

# Values take 10 + 11 bits and weights 4 + 15, which leaves 13 of a float64's 53 for sums.
VALUE_LIMIT, VALUE_UNIT = 2.0**10, 2.0**11
WEIGHT_LIMIT, WEIGHT_UNIT = 2.0**4, 2.0**15
POWER_UNIT = 2.0**16
EXPONENT_LIMIT, EXPONENT_UNIT = 10, 128


class Arithmetic(Protocol):
    """The operations that can round. Tensors are channels-last.

    A layer snaps its input, unless told that it is `snapped` already. Its output may be added to
    others, but must be snapped before any other use.
    """

    def snap(self, values: Tensor) -> Tensor: ...
    def linear(self, layer: nn.Linear, values: Tensor, snapped: bool = False) -> Tensor: ...
    def depthwise(self, layer: nn.Conv2d, values: Tensor) -> Tensor: ...
    def exp2(self, exponents: Tensor) -> Tensor: ...


class FloatingPoint:
    """Differentiable, for training."""

    def snap(self, values: Tensor) -> Tensor:
        return values

    def linear(self, layer: nn.Linear, values: Tensor, snapped: bool = False) -> Tensor:
        return functional.linear(values, layer.weight, layer.bias)

    def depthwise(self, layer: nn.Conv2d, values: Tensor) -> Tensor:
        return layer.forward(values.permute(0, 3, 1, 2)).permute(0, 2, 3, 1)

    def exp2(self, exponents: Tensor) -> Tensor:
        return exponents.clamp(-EXPONENT_LIMIT, EXPONENT_LIMIT).exp2()


class FixedPoint:
    """Exact, for coding. Runs on the CPU and keeps a rounded copy of each layer it has seen."""

    def __init__(self) -> None:
        self._rounded: dict[nn.Module, tuple[Tensor, Tensor]] = {}

    def snap(self, values: Tensor) -> Tensor:
        return _to_grid(values, VALUE_LIMIT, VALUE_UNIT)

    def linear(self, layer: nn.Linear, values: Tensor, snapped: bool = False) -> Tensor:
        return functional.linear(values if snapped else self.snap(values), *self._parameters(layer))

    def depthwise(self, layer: nn.Conv2d, values: Tensor) -> Tensor:
        # Written out because a library convolution may use a transform that rounds.
        weight, bias = self._parameters(layer)
        size, (_, height, width, _) = layer.kernel_size[0], values.shape
        padded = functional.pad(self.snap(values), (0, 0, *[size // 2] * 4))
        total = bias.expand_as(values).clone()
        for row in range(size):
            for column in range(size):
                window = padded[:, row : row + height, column : column + width]
                total.addcmul_(window, weight[:, 0, row, column].contiguous())
        return total

    def exp2(self, exponents: Tensor) -> Tensor:
        limited = exponents.clamp(-EXPONENT_LIMIT, EXPONENT_LIMIT).add_(EXPONENT_LIMIT)
        index = limited.mul_(EXPONENT_UNIT).round_().int()
        return _powers_of_two().index_select(0, index.flatten()).view(index.shape)

    def _parameters(self, layer: nn.Linear | nn.Conv2d) -> tuple[Tensor, Tensor]:
        if layer not in self._rounded:
            weight = layer.weight.detach().cpu()
            bias = torch.zeros(len(weight)) if layer.bias is None else layer.bias.detach().cpu()
            self._rounded[layer] = _to_grid(weight, WEIGHT_LIMIT, WEIGHT_UNIT), self.snap(bias)
        return self._rounded[layer]


def _to_grid(values: Tensor, limit: float, unit: float) -> Tensor:
    # Beside this constant a float64 has no bits below 1 / unit, so adding it rounds to the grid.
    rounder = 1.5 * 2.0**52 / unit
    return values.double().clamp(-limit, limit).add_(rounder).sub_(rounder)


@cache
def _powers_of_two() -> Tensor:
    """From `decimal`, because a C library's `exp2` differs between systems in the last bit."""
    context = Context(prec=30)
    octave = [
        float(context.power(Decimal(2), Decimal(index / EXPONENT_UNIT)))
        for index in range(EXPONENT_UNIT)
    ]
    reach = EXPONENT_LIMIT * EXPONENT_UNIT
    powers = [
        round(octave[index % EXPONENT_UNIT] * 2.0 ** (index // EXPONENT_UNIT) * POWER_UNIT)
        for index in range(-reach, reach + 1)
    ]
    return torch.tensor(powers, dtype=torch.float64) / POWER_UNIT
