"""Gymnasium's CarRacing as PICO's paper plays it: steering only, at ten frames a second."""

import warnings
from typing import Any

import numpy as np

from picodec.arrays import Image
from picodec.datasets.pictures import fit_to
from picodec.errors import UsageError
from picodec.interfaces import Domain
from picodec.registry import require

__all__ = ["FRAME", "STEERING", "Drive"]

FRAME = Domain(64, 64, grey=False)
"""The size of the frames that a driver sees."""
STEERING = {"left": -0.2, "straight": 0.0, "right": 0.2}
"""The actions of a driver, and how far each turns the wheel."""
FRAMES_PER_SECOND, FRAMES_PER_EPISODE = 10, 100
CRUISING_SPEED = 45.0
_TICKS_PER_FRAME, _TICKS_OF_OPENING_ZOOM = 5, 50
_DASHBOARD_ROW = 84


class Drive:
    """One episode of CarRacing. The car holds its own speed.

    Args:
        seed: Chooses the track.
        frames: The length of the episode, at ten frames a second.
    """

    def __init__(self, seed: int, frames: int = FRAMES_PER_EPISODE) -> None:
        require("driving", "rl", "gymnasium", "Box2D", "pygame")
        with warnings.catch_warnings(action="ignore"):  # Box2D's bindings warn on import.
            from gymnasium.envs.box2d import CarRacing

        game: Any = CarRacing()
        # Drawing costs fifty times what the physics does, so only frames that are seen are drawn.
        self._game, self._draw, game._render = game, game._render, lambda mode: None
        self._game.reset(seed=seed)
        for _ in range(_TICKS_OF_OPENING_ZOOM):
            self._game.step(np.zeros(3))
        self._frames_left = frames

    @property
    def over(self) -> bool:
        """Whether the frames have run out, or the game has ended."""
        return self._frames_left <= 0

    @property
    def progress(self) -> float:
        """The percentage of the track's tiles that the car has touched."""
        return 100 * int(self._game.tile_visited_count) / len(self._game.track)

    def frame(self) -> Image:
        """Without the dashboard, which would show the steering that is to be predicted."""
        return fit_to(self._draw("state_pixels")[:_DASHBOARD_ROW], FRAME)

    def steer(self, action: object) -> None:
        """Drive for one frame.

        Args:
            action: `"left"`, `"straight"` or `"right"`.
        """
        if action not in STEERING:
            raise UsageError(f"a driver's action must be {', '.join(STEERING)}, not {action!r}")
        self._frames_left -= 1
        for _ in range(_TICKS_PER_FRAME):
            slow = self._game.car.hull.linearVelocity.length < CRUISING_SPEED
            if self._game.step(np.array([STEERING[str(action)], 0.3 * slow, 0.0]))[2]:
                self._frames_left = 0
                break
