"""Options, kept apart from the losses so that listing them does not import torch."""

from pathlib import Path
from typing import Literal

import pydantic

from picodec import Options, option

SHIPPED_MODEL = Path(__file__).with_name("models") / "deep-perceptual.safetensors"
SHIPPED_MODELS = {1: SHIPPED_MODEL, 2: SHIPPED_MODEL.with_stem("deep-perceptual-2")}
Backbone = Literal["alexnet", "vgg16"]


class LpipsOptions(Options):
    backbone: Backbone = option("alexnet", "VGG16 costs thirty times more")


class DistsOptions(Options):
    side: int | None = option(None, "first scale the shorter side down to this, such as 256", ge=16)


class DeepPerceptualOptions(Options):
    model: pydantic.FilePath | None = option(None, "from 'picodec train perceptual'")
    version: Literal[1, 2] = option(2, "which shipped model; 2 adds texture, for learned codecs")

    @property
    def model_file(self) -> Path:
        return self.model or SHIPPED_MODELS[self.version]


class DeepPerceptualLossOptions(DeepPerceptualOptions):
    version: Literal[1, 2] = option(1, "which shipped model; 2 adds texture, on another scale")
    deep_gain: float = option(1, "multiplies the deep features' part", ge=0)
