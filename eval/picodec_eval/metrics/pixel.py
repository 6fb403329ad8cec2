"""PSNR, and its saliency-weighted form."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from picodec import (
    Image,
    NotApplicableError,
    Options,
    PreparedEvaluator,
    Saliency,
    get_saliency,
    option,
)


def decibels(mean_squared_error: float) -> float:
    return 10 * math.log10(255**2 / mean_squared_error) if mean_squared_error else math.inf


class Psnr(PreparedEvaluator[Options]):
    value_range = (0, math.inf)

    def prepare(self, original: Image) -> Callable[[Image], float]:
        def score(picture: Image) -> float:
            error = np.subtract(picture, original, dtype=np.int32)
            return decibels(int(np.square(error, out=error).sum(dtype=np.int64)) / error.size)

        return score


class SalientPsnrOptions(Options):
    saliency: str = option("unisal", "the saliency plugin that gives the weights")


class SalientPsnr(PreparedEvaluator[SalientPsnrOptions]):
    value_range = (0, math.inf)

    @cached_property
    def _saliency(self) -> Saliency[Any]:
        return get_saliency(self.options.saliency, device=self.device)

    @property
    def fingerprint(self) -> str:
        return self._saliency.fingerprint

    def prepare(self, original: Image) -> Callable[[Image], float]:
        weights = self._saliency(original)
        if not weights.any():
            raise NotApplicableError("the saliency map is zero everywhere")

        def score(picture: Image) -> float:
            squares = np.square(np.subtract(picture, original, dtype=np.float64))
            return decibels(float(np.average(np.atleast_3d(squares).mean(2), weights=weights)))

        return score
