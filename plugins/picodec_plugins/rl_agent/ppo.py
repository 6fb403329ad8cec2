"""`agent=ppo`: a PPO agent that was trained on uncompressed frames alone."""

from functools import lru_cache
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from picodec.learned import load_network
from picodec_plugins.rl_agent.frames import FRAME

KIND = "PPO agent"
STACK, FEATURES, CONTRAST = 4, 256, 4.0


class SmallCnn(nn.Module):
    """The network of Mnih et al. 2013, on frames less their mean."""

    mean: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(FRAME.height, FRAME.width))
        self.layers = nn.Sequential(
            nn.Conv2d(STACK, 16, 8, 4),
            nn.ReLU(),
            nn.Conv2d(16, 32, 4, 2),
            nn.ReLU(),
            nn.Flatten(),
            nn.Linear(32 * 9 * 9, FEATURES),
            nn.ReLU(),
        )

    def forward(self, frames: Tensor) -> Tensor:
        """Features of `(N, STACK, 84, 84)` from 0 to 255, oldest first."""
        features: Tensor = self.layers((frames - self.mean).mul_(CONTRAST / 255))
        return features


class PpoPolicy(nn.Module):
    def __init__(self, description: dict[str, Any]) -> None:
        super().__init__()
        self.description = description
        self.cnn, self.actor = SmallCnn(), nn.Linear(FEATURES, description["actions"])

    def forward(self, frames: Tensor) -> Tensor:
        """The logit of each action."""
        logits: Tensor = self.actor(self.cnn(frames))
        return logits


@lru_cache(maxsize=4)
def load_policy(path: Path, fingerprint: str) -> PpoPolicy:
    return load_network(path, KIND, PpoPolicy)
