"""The options of the codec and of the saliency plugin, apart from the code that needs torch."""

from dataclasses import replace
from pathlib import Path
from typing import Literal

import pydantic

from picodec import Knob, Options, knob, option

SHIPPED_MODEL = Path(__file__).parent.with_name("models") / "reading.safetensors"
TRIAL_QUALITY = 60
_MODEL = "from 'picodec train pico-photo'; else the one for reading"


class MaskOptions(Options):
    model: pydantic.FilePath | None = option(None, _MODEL, encoder_only=True)


class PicoPhotoOptions(MaskOptions):
    quality: float = knob(
        TRIAL_QUALITY, 0, 100, sweep=(20, 30, 40, 50, 60, 70), help="of the kept blocks"
    )
    background: float | None = option(
        None,
        "the quality of the other blocks; else 0 at quality 60, blurred below it",
        ge=0,
        le=100,
    )
    mask: Literal["learned", "random", "explore"] = option(
        "learned", "random and explore are for studies", encoder_only=True
    )
    seed: int = option(0, "another seed draws another random or exploring mask", ge=0)

    def rate_knob(self) -> Knob | None:
        """A study should vary the mask alone, so that a changed action is the mask's doing."""
        found = super().rate_knob()
        if found and self.mask != "learned":
            return replace(found, sweep=(TRIAL_QUALITY,))
        return found
