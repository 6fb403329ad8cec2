"""A user's own policy: `reward:agent=mine.act`."""

import hashlib
import inspect
import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Discrete

from picodec import UsageError
from picodec.toolkit import describe, import_object
from picodec_plugins.rl_agent.games import Game


@contextmanager
def own_policy(name: str, game: Game, seed: int) -> Iterator[Callable[[Any], Any]]:
    """For one game. A class is made anew each time, so that it may remember earlier frames."""
    found = import_object(name)  # Before seeding: loading a model draws numbers, and only once.
    with _seeded(seed):
        yield _checked(found() if isinstance(found, type) else found, name, game)


def _checked(policy: Any, name: str, game: Game) -> Callable[[Any], Any]:
    if not callable(policy):
        raise UsageError(
            f"agent={name} cannot be called; name a function from an observation to an action, "
            "which for Stable-Baselines3 returns model.predict(observation)[0]"
        )

    def act(observation: Any) -> Any:
        try:
            action, space = policy(observation), game.action_space
        except Exception as error:
            raise UsageError(
                f"agent={name} failed on an observation of {game.observation_space}: "
                f"{describe(error)}; if it expects another, let env= name a wrapped game"
            ) from error
        if isinstance(action, torch.Tensor):
            action = action.detach().cpu().numpy()
        if isinstance(space, Discrete) and isinstance(action, np.ndarray) and action.size == 1:
            action = action.item()
        pair = isinstance(action, tuple) and len(action) == 2 and action[1] is None
        if action is None or pair or (isinstance(space, Discrete) and action not in space):
            shown, hint = " ".join(repr(action).split()), "; return only its first part" * pair
            raise UsageError(f"agent={name} returned {shown:.60}, but the game takes {space}{hint}")
        return action

    return act


def weights_digest(name: str) -> str:
    """Of the networks that the policy's module holds, whichever file they were loaded from."""
    found, digest = import_object(name), hashlib.sha256()
    holders = found, getattr(found, "__self__", None), inspect.getmodule(found)
    held = [value for holder in holders for value in getattr(holder, "__dict__", {}).values()]
    # A Stable-Baselines3 model keeps its network in `policy`.
    policies = [getattr(each, "__dict__", {}).get("policy") for each in held]
    for network in (
        each for each in (found, *held, *policies) if isinstance(each, torch.nn.Module)
    ):
        for weights in network.parameters():
            if not torch.nn.parameter.is_lazy(weights):
                digest.update(weights.detach().cpu().float().numpy().tobytes())
    return digest.hexdigest()[:8]


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """A policy that draws its actions then plays the same game in every worker."""
    python, numpy = random.getstate(), np.random.get_state()
    with torch.random.fork_rng(devices=[]):
        random.seed(seed)
        np.random.seed(seed % 2**32)
        torch.manual_seed(seed)
        try:
            yield
        finally:
            random.setstate(python)
            np.random.set_state(numpy)
