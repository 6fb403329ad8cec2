"""The distilled discriminator over picture and mask, which is all that a model file holds."""

from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import PIL.Image
import torch
from torch import Tensor, nn
from torch.nn import functional

from picodec import Image
from picodec.learned import load_network, save_tensors
from picodec_plugins.pico.photo.features import FEATURES, block_features
from picodec_plugins.pico.photo.masks import Grid, grid_of

KIND = "pico-photo model"


class MaskModel(nn.Module):
    """Dropping a block has a risk, and the action survives with the chance `exp(-sum of risks)`."""

    def __init__(self, description: dict[str, Any]) -> None:
        super().__init__()
        self.description = description
        self.learned = bool(description["learned"])
        self.size = description["size"] and int(description["size"])
        self.weight = nn.Parameter(torch.zeros(FEATURES), requires_grad=False)
        self.bias = nn.Parameter(torch.zeros(()), requires_grad=False)

    def forward(self, features: Tensor) -> Tensor:
        return functional.softplus(features @ self.weight + self.bias)

    def risks(self, image: Image) -> Grid:
        """For each block. A large picture is looked at in the size that the model learned from."""
        risks = PIL.Image.fromarray(self(block_features(shrunk(image, self.size))).numpy())
        return np.asarray(risks.resize(grid_of(image.shape)[::-1], PIL.Image.Resampling.BILINEAR))

    def save(self, path: Path) -> None:
        save_tensors(path, KIND, self.state_dict(), self.description)


@lru_cache(maxsize=8)
def load_model(path: Path, fingerprint: str) -> MaskModel:
    return load_network(path, KIND, MaskModel)


def shrunk(image: Image, size: int | None) -> Image:
    if size is None or max(image.shape[:2]) <= size:
        return image
    picture = PIL.Image.fromarray(image)
    picture.thumbnail((size, size), PIL.Image.Resampling.LANCZOS)
    return np.array(picture)
