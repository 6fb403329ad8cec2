"""The paper's two discriminators: one that sees the user's action, and its distillation."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from picodec.learned import fit

BATCH, HIDDEN = 256, 192


class ActionDiscriminator(nn.Module):
    """D(a, x): the chance that action `a` followed the original `x`, not a compressed picture.

    It sees `x` through the user model's chances, since a few thousand trials are too few to learn
    to read pictures from the treatment alone.
    """

    def __init__(self, actions: int) -> None:
        super().__init__()
        self.layers = nn.Sequential(nn.Linear(actions + 1, 16), nn.SiLU(), nn.Linear(16, 1))

    def forward(self, log_chances: Tensor) -> Tensor:
        """`(N, actions)` logits: one for every action that the user might take."""
        count, actions = log_chances.shape
        which = torch.eye(actions).expand(count, -1, -1)
        logits: Tensor = self.layers(torch.cat([log_chances.exp()[..., None] * 4, which], 2))
        return logits[..., 0]


def fit_action_discriminator(
    log_chances: Tensor, actions: Tensor, compressed: Tensor, steps: int, seed: int
) -> ActionDiscriminator:
    torch.manual_seed(seed)
    network = ActionDiscriminator(log_chances.shape[1])
    # Batches are balanced, whatever share of the log saw originals.
    chances = np.where(compressed, 0.5 / int(compressed.sum()), 0.5 / int((~compressed).sum()))

    def loss(random: np.random.Generator) -> Tensor:
        chosen = random.choice(len(actions), BATCH, p=chances)
        logits = network(log_chances[chosen]).gather(1, actions[chosen, None])[:, 0]
        return functional.binary_cross_entropy_with_logits(logits, (~compressed[chosen]).float())

    return fit(network, loss, steps, 1e-2, seed)


class ImageDiscriminator(nn.Module):
    """D(mask, x): what the action discriminator will say of the action that a mask leads to."""

    def __init__(self, features: int) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            *(nn.Linear(3 * features, HIDDEN), nn.SiLU(), nn.Linear(HIDDEN, HIDDEN), nn.SiLU()),
            nn.Linear(HIDDEN, 1),
        )

    def forward(self, standard_latents: Tensor, masks: Tensor) -> Tensor:
        """Logits. The two arguments broadcast over their leading axes."""
        sent = standard_latents * masks
        parts = [sent, standard_latents - sent, masks.expand_as(sent)]
        logits: Tensor = self.layers(torch.cat(parts, -1))
        return logits[..., 0]


def distil(
    standard_latents: Tensor, masks: Tensor, targets: Tensor, steps: int, seed: int
) -> ImageDiscriminator:
    """Cross-entropy against soft targets, which is the paper's KL divergence plus a constant."""
    torch.manual_seed(seed)
    network = ImageDiscriminator(masks.shape[1])

    def loss(random: np.random.Generator) -> Tensor:
        chosen = random.integers(len(targets), size=BATCH)
        logits = network(standard_latents[chosen], masks[chosen])
        return functional.binary_cross_entropy_with_logits(logits, targets[chosen])

    return fit(network, loss, steps, seed=seed)
