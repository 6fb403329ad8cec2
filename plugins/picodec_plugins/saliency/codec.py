"""The `saliency` codec: its options, and the choice of model and map."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pydantic
from numpy.typing import NDArray

from picodec import (
    Codec,
    Image,
    ImageLike,
    InputError,
    Options,
    Saliency,
    as_image,
    get_saliency,
    knob,
    option,
)
from picodec.toolkit import fingerprint
from picodec_plugins.saliency.allocation import cell_offsets, read_mask
from picodec_plugins.saliency.header import Header

if TYPE_CHECKING:
    from picodec_plugins.saliency.bitstream import Coder

SHIPPED_MODELS = {
    tune: Path(__file__).with_name("models") / f"{tune}.safetensors"
    for tune in ("perceptual", "psnr")
}


class SaliencyOptions(Options):
    quality: float = knob(50, 0, 100, sweep=(25, 32, 40, 48, 56, 64, 72))
    tune: Literal["perceptual", "psnr"] = option("perceptual", "which shipped model")
    saliency: str = option("unisal", "a saliency plugin, or none", encoder_only=True)
    mask: pydantic.FilePath | None = option(
        None, "a picture, white where it matters; replaces saliency", encoder_only=True
    )
    strength: float | None = option(
        None, "octaves by which salient steps are finer; 0.75, or 1.25 with a mask", ge=0, le=3
    )
    model: pydantic.FilePath | None = option(None, "from 'picodec train saliency'; replaces tune")


class SaliencyCodec(Codec[SaliencyOptions]):
    @cached_property
    def fingerprint(self) -> str:
        return fingerprint(self._model_file)

    @property
    def version(self) -> str:
        source = self._saliency
        return f"saliency from {source.name} {source.fingerprint}".strip() if source else ""

    def load(self) -> None:
        self._coder()
        if self._saliency:
            self._saliency.load()

    def encode(self, image: ImageLike) -> bytes:
        pixels = as_image(image)
        return self._coder().encode(pixels, self.options.quality, self._offsets(pixels))

    def decode(self, data: bytes) -> Image:
        header, payload = Header.parse(data, self.fingerprint)
        return self._coder().decode(header, payload)

    def _offsets(self, image: Image) -> NDArray[np.int32] | None:
        if self.options.mask:
            saliency = read_mask(self.options.mask, *image.shape[:2])
        elif self._saliency:
            saliency = self._saliency(image)
        else:
            return None
        if saliency.shape != image.shape[:2]:
            raise InputError(f"the saliency map is {saliency.shape}, not {image.shape[:2]}")
        usual = 1.25 if self.options.mask else 0.75
        return cell_offsets(
            saliency, usual if self.options.strength is None else self.options.strength
        )

    @property
    def _model_file(self) -> Path:
        return self.options.model or SHIPPED_MODELS[self.options.tune]

    @cached_property
    def _saliency(self) -> Saliency[Any] | None:
        if self.options.mask or self.options.saliency == "none":
            return None
        return get_saliency(self.options.saliency, device=self.device)

    def _coder(self) -> "Coder":
        from picodec_plugins.saliency.bitstream import load_coder

        return load_coder(self._model_file, self.fingerprint, self.device)
