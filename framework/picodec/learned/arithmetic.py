"""Layers that train in floating point and code in exact fixed point, from one description.

An entropy model must give every machine the same numbers. In `FixedPoint`, every value is a
bounded multiple of a power of two held in a float wide enough for each sum and product, so neither
the order of summation, the instruction set nor the thread count can change a bit.
"""

from decimal import Context, Decimal
from functools import cache
from typing import Protocol

import torch
from torch import Tensor, nn
from torch.nn import functional

from picodec.learned.tensors import has_onednn, pointwise

# Values take 10 + 11 bits and weights 4 + 15, which leaves 13 of a float64's 53 for sums.
VALUE_LIMIT, VALUE_UNIT = 2.0**10, 2.0**11
WEIGHT_LIMIT, WEIGHT_UNIT = 2.0**4, 2.0**15
# Rough layers keep to a float32's 24 bits: 6 + 8 after the point, and 10 before it.
ROUGH_VALUE_UNIT, ROUGH_WEIGHT_UNIT, ROUGH_SUM_LIMIT = 2.0**6, 2.0**8, 2.0**10
POWER_UNIT = 2.0**16
EXPONENT_LIMIT, EXPONENT_UNIT = 10, 128


class Arithmetic(Protocol):
    """The operations that can round. Tensors are channels-last.

    A layer snaps its input. Its output may be added to one other, and must be snapped before any
    other use. Rough layers are four times as fast, and precise enough for hidden features.
    """

    def snap(self, values: Tensor) -> Tensor:
        """Round to the grid of values, within ±1024.

        Args:
            values: The output of a layer.
        """

    def linear(self, layer: nn.Linear, values: Tensor) -> Tensor:
        """Apply the layer. Its weights count only within ±16.

        Args:
            layer: The layer whose weights are used.
            values: `(..., layer.in_features)`.
        """

    def rough_snap(self, values: Tensor) -> Tensor:
        """`snap`, for the output of a rough layer.

        Args:
            values: The output of `rough_linear` or `rough_depthwise`.
        """

    def rough_linear(self, layer: nn.Linear, values: Tensor) -> Tensor:
        """`linear`, with eight significant bits in each input and weight.

        Args:
            layer: The layer whose weights are used.
            values: `(..., layer.in_features)`.
        """

    def rough_depthwise(self, layer: nn.Conv2d, values: Tensor) -> Tensor:
        """A rough depthwise convolution: square, odd, and padded to keep the size.

        Args:
            layer: A convolution with a group for each channel.
            values: `(N, H, W, C)`.
        """

    def exp2(self, exponents: Tensor) -> Tensor:
        """Two to the power of each exponent.

        Args:
            exponents: They are limited to ±10.
        """


class FloatingPoint:
    """The `Arithmetic` for training, which is differentiable."""

    def snap(self, values: Tensor) -> Tensor:
        return values

    def linear(self, layer: nn.Linear, values: Tensor) -> Tensor:
        return functional.linear(values, layer.weight, layer.bias)

    def rough_snap(self, values: Tensor) -> Tensor:
        return values

    def rough_linear(self, layer: nn.Linear, values: Tensor) -> Tensor:
        return pointwise(values, layer.weight, layer.bias)

    def rough_depthwise(self, layer: nn.Conv2d, values: Tensor) -> Tensor:
        return layer.forward(values.permute(0, 3, 1, 2)).permute(0, 2, 3, 1)

    def exp2(self, exponents: Tensor) -> Tensor:
        return exponents.clamp(-EXPONENT_LIMIT, EXPONENT_LIMIT).exp2()


class FixedPoint:
    """The exact `Arithmetic` for coding. It runs on the CPU, and keeps rounded layers."""

    def __init__(self) -> None:
        self._rounded: dict[nn.Module, tuple[Tensor, Tensor]] = {}
        self._rough: dict[nn.Module, tuple[Tensor, Tensor, float]] = {}

    def snap(self, values: Tensor) -> Tensor:
        return _to_grid(values, VALUE_LIMIT, VALUE_UNIT)

    def linear(self, layer: nn.Linear, values: Tensor) -> Tensor:
        return functional.linear(self.snap(values), *self._parameters(layer))

    def rough_snap(self, values: Tensor) -> Tensor:
        """Sums are exact below the limit, and one that was rounded beyond it is cut off."""
        return values.clamp(-ROUGH_SUM_LIMIT, ROUGH_SUM_LIMIT)

    def rough_linear(self, layer: nn.Linear, values: Tensor) -> Tensor:
        weight, bias, limit = self._rough_parameters(layer)
        with torch.autocast("cpu", enabled=False):
            return pointwise(_to_rough_grid(values, limit, ROUGH_VALUE_UNIT), weight, bias)

    def rough_depthwise(self, layer: nn.Conv2d, values: Tensor) -> Tensor:
        weight, bias, limit = self._rough_parameters(layer)
        values = _to_rough_grid(values, limit, ROUGH_VALUE_UNIT)
        size, (_, height, width, _) = layer.kernel_size[0], values.shape
        # On x86 torch convolves directly. Elsewhere it may use a transform that rounds.
        if has_onednn() and torch.backends.cpu.get_cpu_capability().startswith("AVX"):
            with torch.autocast("cpu", enabled=False):
                planes = values.permute(0, 3, 1, 2)
                planes = functional.conv2d(planes, weight, bias, 1, size // 2, 1, len(weight))
            return planes.permute(0, 2, 3, 1)
        padded = functional.pad(values, (0, 0, *[size // 2] * 4))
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

    def _rough_parameters(self, layer: nn.Linear | nn.Conv2d) -> tuple[Tensor, Tensor, float]:
        """With the largest input at which no sum can pass the limit."""
        if layer not in self._rough:
            weight, bias = (
                _to_rough_grid(part, WEIGHT_LIMIT, ROUGH_WEIGHT_UNIT)
                for part in self._parameters(layer)
            )
            gain = max(1.0, float(weight.double().flatten(1).abs().sum(1).max()))
            # The rest of the range is for the bias and for inputs that round upwards.
            steps = int(0.97 * ROUGH_SUM_LIMIT * ROUGH_VALUE_UNIT / gain)
            self._rough[layer] = weight, bias, steps / ROUGH_VALUE_UNIT
        return self._rough[layer]


def _to_grid(values: Tensor, limit: float, unit: float) -> Tensor:
    # Beside this constant a float64 has no bits below 1 / unit, so adding it rounds to the grid.
    rounder = 1.5 * 2.0**52 / unit
    return values.double().clamp(-limit, limit).add_(rounder).sub_(rounder)


def _to_rough_grid(values: Tensor, limit: float, unit: float) -> Tensor:
    """Eight significant bits at most, because a library may be set to multiply in bfloat16."""
    rounder = 1.5 * 2.0**23 / unit
    return values.float().clamp(-limit, limit).add_(rounder).sub_(rounder).bfloat16().float()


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
