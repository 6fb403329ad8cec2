"""The `reward` evaluator: an agent plays from frames that went through any codec."""

from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import pydantic

from picodec import EpisodeEvaluator, Image, Options, UsageError, option
from picodec.toolkit import fingerprint, source_digest
from picodec_plugins.rl_agent.codec import AgentCodec, AgentOptions
from picodec_plugins.rl_agent.frames import QUALITIES
from picodec_plugins.rl_agent.shipped import SHIPPED_JUDGES, SHIPPED_MODELS, ShippedGame

if TYPE_CHECKING:
    from picodec_plugins.rl_agent.games import Game

OUR_AGENTS = {
    "rl-agent": "together with rl-agent",
    "ppo": "on uncompressed frames alone",
}


class RewardOptions(Options):
    games: int = option(10, "how many", ge=1)
    seed: int = option(0, "of the first game; training uses seeds from a million up", ge=0)
    frames: int = option(5000, "at most, in one game", ge=1)
    model: pydantic.FilePath | None = option(None, "from 'picodec train rl-agent'; replaces game")
    env: str | None = option(None, "a Gymnasium ID, module:ID or module.Env; else the model's")
    agent: str = option(
        "rl-agent",
        "rl-agent is that codec's own; ppo never saw a codec; or your policy, as mine.act",
        names_code=True,
    )
    game: ShippedGame = option("breakout", "which game's shipped agent")

    @pydantic.model_validator(mode="after")
    def _check_agent(self) -> Self:
        if self.agent in OUR_AGENTS:
            return self
        if "." not in self.agent:
            raise ValueError(f"agent={self.agent} is not rl-agent, ppo or a path such as mine.act")
        if not self.env:
            raise ValueError(f"agent={self.agent} needs its game, as in env=CarRacing-v3")
        if self.model:
            raise ValueError(f"agent={self.agent} loads its own weights; leave out model=")
        return self


class Reward(EpisodeEvaluator[RewardOptions]):
    title = "Game score"

    @property
    def caveat(self) -> str:
        options = self.options
        if not (trained := OUR_AGENTS.get(options.agent)):
            return f"reward is the score of one agent, {options.agent}."
        game = "" if options.model else f" for {options.game.title()}"
        return f"reward is one agent's score, and that agent was trained{game} {trained}."

    @cached_property
    def fingerprint(self) -> str:
        if self.options.agent in OUR_AGENTS:
            return fingerprint(self._model_file)
        from picodec_plugins.rl_agent.policies import weights_digest

        return weights_digest(self.options.agent)

    @property
    def version(self) -> str:
        """Cached scores follow edits to the user's own environment."""
        if not self.options.env:
            return ""
        from picodec_plugins.rl_agent.games import import_environment, names_code

        own = names_code(self.options.env)
        return source_digest(import_environment(self.options.env)) if own else ""

    def episodes(self) -> range:
        return range(self.options.seed, self.options.seed + self.options.games)

    def play(self, seed: int, transmit: Callable[[Image], Image]) -> float:
        ours = {"rl-agent": self._play_codecs_agent, "ppo": self._play_ppo}
        return ours.get(self.options.agent, self._play_users_agent)(seed, transmit)

    def _play_codecs_agent(self, seed: int, transmit: Callable[[Image], Image]) -> float:
        from picodec_plugins.rl_agent.agent import play

        coder = AgentCodec(AgentOptions(model=self._model_file)).coder
        highest, frames = QUALITIES - 1, self.options.frames
        with self._game_of(coder.model.description) as game:
            score = play(coder, game, seed, lambda f: coder.analyse(transmit(f), highest), frames)
        return score

    def _play_ppo(self, seed: int, transmit: Callable[[Image], Image]) -> float:
        from picodec_plugins.rl_agent.agent import play_ppo
        from picodec_plugins.rl_agent.ppo import load_policy

        policy = load_policy(self._model_file, self.fingerprint)
        with self._game_of(policy.description) as game:
            score = play_ppo(policy, game, seed, transmit, self.options.frames)
        return score

    def _play_users_agent(self, seed: int, transmit: Callable[[Image], Image]) -> float:
        from picodec_plugins.rl_agent.agent import score_of
        from picodec_plugins.rl_agent.games import open_game
        from picodec_plugins.rl_agent.observations import DecodedFrames
        from picodec_plugins.rl_agent.policies import own_policy

        name, agent = str(self.options.env), self.options.agent
        with open_game(name) as game, own_policy(agent, game, seed) as act:
            score = score_of(act, DecodedFrames(game, name, transmit), seed, self.options.frames)
        return score

    @property
    def _model_file(self) -> Path:
        shipped = SHIPPED_JUDGES if self.options.agent == "ppo" else SHIPPED_MODELS
        return self.options.model or shipped[self.options.game]

    def _game_of(self, description: dict[str, Any]) -> "Game":
        from picodec_plugins.rl_agent.games import action_count, make_game, names_code

        name = self.options.env or description["env"]
        if names_code(name) and not self.options.env:  # Nothing that a file names is imported.
            raise UsageError(f'this agent\'s game needs a module; allow it with env="{name}"')
        game = make_game(name)
        if (count := action_count(game)) != description["actions"]:
            game.close()
            raise UsageError(
                f"{name} has {count} actions, but this agent learned {description['actions']} in "
                f"{description['env']}; choose that game's agent with game= or model="
            )
        return game
