"""What scoring a few made-up pictures shows about a user's metric."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from picodec.arrays import Image


def direction_by_trial(score: Callable[[Image, Image], float]) -> bool | None:
    """Whether the score falls as a picture is damaged more. None unless it moves steadily."""
    original, *damaged = _noisy_pictures()
    try:
        best, middle, worst = (score(each, original.copy()) for each in damaged)
    except Exception:  # It may take only the user's own kind of picture.
        return None
    steady = min(best, worst) <= middle <= max(best, worst) and not math.isclose(best, worst)
    return best > worst if steady else None


def subtraction_wraps(score: Callable[[Image, Image], object]) -> bool:
    """Whether it takes `a - b` of the `uint8` arrays, which NumPy does modulo 256 in silence."""
    wrapped = []

    class Watched(np.ndarray[Any, Any]):
        def __sub__(self, other: Any) -> Any:
            own = np.asarray(self)
            difference = own - np.asarray(other)
            wrapped.append(difference.dtype == np.uint8 and (own < np.asarray(other)).any())
            return difference

    original, *_, damaged = _noisy_pictures()
    with suppress(Exception):
        score(damaged.view(Watched), original.view(Watched))
    return any(wrapped)


def _noisy_pictures() -> list[Image]:
    random, waves = np.random.default_rng(0), np.sin(np.arange(192) / [[5], [11], [23]])
    picture = 128 + 50 * (waves.T[:, None] + waves.T[None, :, ::-1])
    noise = random.normal(size=picture.shape)
    return [np.clip(picture + level * noise, 0, 255).astype(np.uint8) for level in (0, 1, 6, 40)]
