"""The options of PICO's plugins, apart from the code that needs torch."""

from typing import Literal

import pydantic

from picodec import Options, knob, option

Mask = Literal["search", "learned", "fixed", "perceptual", "random"]


class PicoOptions(Options):
    bits: int = knob(16, 1, 4096, sweep=(8, 16, 24, 32, 40, 48, 56), help="a hard cap")
    mask: Mask = option("search", "what chooses the features to send")
    seed: int | None = option(
        None, "draw the masked features; without it they take their likeliest values", ge=0
    )
    model: pydantic.FilePath | None = option(None, "from 'picodec train pico'; else 28x28 digits")
    generator: str | None = option(None, "the SPEC of the model's generator, if not our VAE")


class VaeOptions(Options):
    model: pydantic.FilePath = option(help="from 'picodec train vae'")
