import os
import signal

import torch
from torch import nn

from picodec.learned import Task
from picodec.learned.optimizer import Soap


class Regression(Task):
    """Badly conditioned, as pixels are. It can interrupt itself as Ctrl-C would."""

    def __init__(self, optimizer=Soap, interrupt_at=None, name="a"):
        torch.manual_seed(0)
        self.mixing = torch.logspace(0, -2, 16)[:, None] * torch.linalg.qr(torch.randn(16, 16)).Q
        self.model, self.recipe = nn.Linear(16, 16), {"name": name}
        self.optimizer = optimizer(self.model.parameters(), lr=0.05)
        self.interrupt_at, self.losses = interrupt_at, []

    def loss(self, random):
        if len(self.losses) == self.interrupt_at:
            os.kill(os.getpid(), signal.SIGINT)
        inputs = (torch.randn(64, 16) * random.uniform(0.9, 1.1)) @ self.mixing
        self.losses.append((self.model(inputs) - inputs).square().mean())
        return self.losses[-1]

    def publish(self, model, state):
        self.published_at = state.step
