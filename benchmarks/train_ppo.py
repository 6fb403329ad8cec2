"""Trains the agent of `reward:agent=ppo`: Stable-Baselines3's PPO on uncompressed frames.

python benchmarks/train_ppo.py OUT.safetensors STEPS [ENV]
"""

import sys
import time
from pathlib import Path
from typing import Any, SupportsFloat

import gymnasium
import numpy as np
import torch
from gymnasium.spaces import Box
from gymnasium.wrappers import FrameStackObservation
from stable_baselines3 import PPO
from stable_baselines3.common.atari_wrappers import ClipRewardEnv, EpisodicLifeEnv
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.vec_env import DummyVecEnv
from torch import Tensor

from picodec.learned import halved, save_tensors
from picodec_plugins.rl_agent.games import Game, make_game
from picodec_plugins.rl_agent.ppo import FEATURES, KIND, STACK, PpoPolicy, SmallCnn

GAMES, FIRST_SEED = 16, 1_000_000
ROLLOUT, SAVE_EVERY = 1024, 50
LEARNING_RATE = 1e-3


class Features(BaseFeaturesExtractor):
    def __init__(self, space: Box, mean: Tensor) -> None:
        super().__init__(space, FEATURES)
        self.cnn = SmallCnn()
        self.cnn.mean.copy_(mean)

    def forward(self, frames: Tensor) -> Tensor:
        with torch.autocast("cpu", torch.bfloat16):
            features: Tensor = self.cnn(frames)
        return features.float()


class LifeCosts(gymnasium.Wrapper[Any, Any, Any, Any]):
    """A miss is felt at once, while a brick falls some twenty steps after the hit."""

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        frames, reward, ended, cut_short, info = self.env.step(action)
        return frames, float(reward) - info["life_lost"], ended, cut_short, info


class Save(BaseCallback):
    model: PPO

    def __init__(self, env: str, out: Path) -> None:
        super().__init__()
        self.env, self.out = env, out

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        if self.num_timesteps and self.num_timesteps % (ROLLOUT * SAVE_EVERY) == 0:
            self._on_training_end()

    def _on_training_end(self) -> None:
        theirs, minutes = self.model.policy, round(time.process_time() / 60, 1)
        facts = {"env": self.env, "steps": self.num_timesteps, "minutes": minutes}
        policy = PpoPolicy(facts | {"actions": theirs.action_net.out_features})
        policy.cnn.load_state_dict(theirs.features_extractor.get_submodule("cnn").state_dict())
        policy.actor.load_state_dict(theirs.action_net.state_dict())
        save_tensors(self.out, KIND, halved(policy), policy.description)
        scores = [game["r"] for game in self.model.ep_info_buffer or ()]
        print(f"{self.num_timesteps} steps, {minutes} min: {np.mean(scores):.1f}", flush=True)


def training_game(env: str) -> Game:
    game = LifeCosts(ClipRewardEnv(EpisodicLifeEnv(Monitor(make_game(env)))))
    return FrameStackObservation(game, STACK)


def mean_frame(env: str) -> Tensor:
    """Of one game of random play."""
    with make_game(env) as game:
        game.action_space.seed(FIRST_SEED)
        frames, ended = [game.reset(seed=FIRST_SEED)[0]], False
        while not ended:
            frame, _, ended, _, _ = game.step(game.action_space.sample())
            frames.append(frame)
    return torch.tensor(np.mean(frames, 0))


def main(out: Path, steps: int, env: str = "BreakoutNoFrameskip-v4") -> None:
    PPO(
        "CnnPolicy",
        DummyVecEnv([lambda: training_game(env)] * GAMES),
        learning_rate=lambda left: LEARNING_RATE * left,
        n_steps=ROLLOUT // GAMES,
        batch_size=128,
        n_epochs=3,
        gamma=0.98,
        gae_lambda=0.9,
        clip_range=0.2,
        ent_coef=0.01,
        policy_kwargs={
            "features_extractor_class": Features,
            "features_extractor_kwargs": {"mean": mean_frame(env)},
            "net_arch": [],
            "normalize_images": False,
        },
        seed=FIRST_SEED,
        device="cpu",
    ).learn(steps, Save(env, out))


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]), *sys.argv[3:])
