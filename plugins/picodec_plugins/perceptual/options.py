"""Options, kept apart from the losses so that listing them does not import torch."""

from pathlib import Path
from typing import Literal

import pydantic

from picodec import Options, option

SHIPPED_MODEL = Path(__file__).with_name("models") / "deep-perceptual.safetensors"
Backbone = Literal["alexnet", "vgg16"]


class LpipsOptions(Options):
    backbone: Backbone = option("alexnet", "VGG16 costs thirty times more")


class DeepPerceptualOptions(Options):
    model: pydantic.FilePath | None = option(None, "from 'picodec train perceptual'")

    @property
    def model_file(self) -> Path:
        return self.model or SHIPPED_MODEL


class DeepPerceptualLossOptions(DeepPerceptualOptions):
    deep_gain: float = option(1, "multiplies the deep features' part", ge=0)
