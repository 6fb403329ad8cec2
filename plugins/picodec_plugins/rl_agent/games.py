"""Any Gymnasium environment with pictures, as one that shows 84x84 grey frames."""

import math
import sys
from typing import Any, SupportsFloat

import ale_py
import gymnasium
from gymnasium.spaces import Box, Discrete
from gymnasium.wrappers import AtariPreprocessing

from picodec import UsageError
from picodec.toolkit import describe, import_object
from picodec_plugins.rl_agent.observations import GreyFrames

Game = gymnasium.Env[Any, Any]
FIRE_STEPS = 2


def make_game(name: str) -> Game:
    """As our agents play it."""
    game = open_game(name)
    if isinstance(game, _FireOnNewLife):
        return game
    frames, actions = GreyFrames(game, name), game.action_space
    vector = isinstance(actions, Box) and len(actions.shape) == 1
    if not (vector or (isinstance(actions, Discrete) and actions.start == 0)):
        raise UsageError(f"{name} takes {actions}, but a choice from 0 up or a vector is needed")
    return frames


def open_game(name: str) -> Game:
    """With its own observations, except that a bare Atari game gets the usual preprocessing."""
    ale_py.ALEInterface.setLoggerMode(ale_py.LoggerMode.Error)
    game = _make(name)
    # Only the game itself tells: an id may carry a module, or lack its version.
    as_it_comes = game.observation_space == game.unwrapped.observation_space
    if not isinstance(game.unwrapped, ale_py.AtariEnv) or not as_it_comes or _is_path(name):
        return game
    game.close()
    game = _make(name, frameskip=1)
    if game.get_wrapper_attr("get_action_meanings")()[0] != "NOOP":
        raise UsageError(
            f"{name} has no NOOP action, which random starts need; choose another game"
        )
    return _FireOnNewLife(AtariPreprocessing(game))


def action_count(game: Game) -> int:
    """Its choices, or the length of its vector."""
    space = game.action_space
    return int(space.n) if isinstance(space, Discrete) else math.prod(space.shape or ())


def names_code(name: str) -> bool:
    """Whether making this environment imports what its name says: `module:ID` or `module.Env`."""
    return ":" in name or _is_path(name)


def import_environment(name: str) -> Any:
    """The module of `module:ID`, or the callable `module.Env`, from this folder first."""
    if _is_path(name):
        return import_object(name)
    return sys.modules[import_object(f"{name.partition(':')[0]}.__name__")]


def _is_path(name: str) -> bool:
    return "." in name and ":" not in name and name not in gymnasium.registry


def _make(name: str, **arguments: Any) -> Game:
    try:
        code = import_environment(name) if names_code(name) else None
        game = code() if code and _is_path(name) else gymnasium.make(name, **arguments)
    except (gymnasium.error.Error, ImportError, TypeError, ValueError) as error:
        problem = describe(error).replace(".__name__", "")
        raise UsageError(f"cannot make the environment '{name}': {problem}") from error
    if not isinstance(game, gymnasium.Env):
        raise UsageError(
            f"{name}() must return one gymnasium.Env, not {type(game).__name__}; "
            "to stack its frames, use gymnasium.wrappers.FrameStackObservation"
        )
    return game


class _FireOnNewLife(gymnasium.Wrapper[Any, Any, Any, Any]):
    """Presses FIRE at the start of each life, so that an agent that cannot see does not stall."""

    def reset(self, **arguments: Any) -> tuple[Any, dict[str, Any]]:
        frame, info = self.env.reset(**arguments)
        meanings = self.env.get_wrapper_attr("get_action_meanings")()
        self._fires, self._lives, self._presses_left = (
            meanings[1] == "FIRE",
            info["lives"],
            FIRE_STEPS,
        )
        return frame, info

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        outcome = self.env.step(1 if self._fires and self._presses_left > 0 else action)
        info = outcome[4]
        info["life_lost"], self._lives = info["lives"] < self._lives, info["lives"]
        self._presses_left = FIRE_STEPS if info["life_lost"] else self._presses_left - 1
        return outcome
