"""Losses named on the command line, each with a weight: `--loss mse --loss lpips:weight=0.5`."""

import math
from collections.abc import Sequence
from typing import Any

from picodec.errors import UsageError
from picodec.interfaces import Loss
from picodec.registry import find_plugin
from picodec.spec import parse_spec


def weighted_losses(specs: Sequence[str], device: str = "cpu") -> list[tuple[float, Loss[Any]]]:
    """The weight and the loss of each SPEC.

    Args:
        specs: Such as `"lpips:weight=0.5"`. The weight is 1 unless it is given.
        device: The torch device that the losses run on.
    """
    terms = []
    for text in specs:
        spec = parse_spec(text)
        options = spec.single()
        try:
            weight = float(options.pop("weight", 1))
        except ValueError:
            weight = math.nan
        if not 0 < weight < math.inf:
            raise UsageError(f"{text}: the weight must be a number above 0")
        terms.append((weight, find_plugin("loss", spec.name).create(options, device)))
    return terms
