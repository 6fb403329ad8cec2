"""The `saliency` codec: its options, and the choice of model and map."""

import os
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

import pydantic

from picodec import (
    Codec,
    DecodeError,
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
from picodec.toolkit import as_map, fingerprint, read_mask
from picodec_plugins.saliency.allocation import Offsets, cell_offsets
from picodec_plugins.saliency.header import Header, version_of

if TYPE_CHECKING:
    from picodec_plugins.saliency.coder import Coder

_MODELS = Path(__file__).with_name("models")
SHIPPED_MODELS = {
    "perceptual": _MODELS / "perceptual-v2.safetensors",
    "psnr": _MODELS / "psnr-v2.safetensors",
    "perceptual-v1": _MODELS / "perceptual.safetensors",
    "psnr-v1": _MODELS / "psnr.safetensors",
}


class SaliencyOptions(Options):
    quality: float = knob(50, 0, 100, sweep=(25, 32, 40, 48, 56, 64, 72))
    tune: Literal["perceptual", "psnr", "perceptual-v1", "psnr-v1"] = option(
        "perceptual", "which shipped model"
    )
    saliency: str = option("unisal", "a saliency plugin, or none", encoder_only=True)
    mask: Any = option(
        None, "a picture or array, white where it matters; replaces saliency", encoder_only=True
    )
    strength: float | None = option(
        None, "salient steps are 2^strength times finer; 0.75, or 1.25 with a mask", ge=0, le=3
    )
    model: pydantic.FilePath | None = option(None, "from 'picodec train saliency'; replaces tune")

    @pydantic.field_validator("mask")
    @classmethod
    def _file_or_map(cls, mask: Any) -> Any:
        if not isinstance(mask, str | os.PathLike):
            return None if mask is None else as_map(mask, "the mask")
        if not Path(mask).is_file():
            raise ValueError("path does not point to a file")
        return Path(mask)


class SaliencyCodec(Codec[SaliencyOptions]):
    @cached_property
    def fingerprint(self) -> str:
        return fingerprint(self._model_file)

    @property
    def version(self) -> str:
        if source := self._saliency:
            named = (source.name, source.fingerprint, source.version)
            return f"saliency from {' '.join(filter(None, named))}"
        return "" if self.options.mask is None else "mask reader 2"

    def load(self) -> None:
        self._coder()
        if self._saliency:
            self._saliency.load()

    def parameter_count(self) -> int:
        return self._coder().parameter_count

    def with_fingerprint(self, fingerprint: str) -> Self:
        if self.options.model or fingerprint == self.fingerprint:
            return self
        shipped = (self.with_options(tune=tune) for tune in SHIPPED_MODELS)
        return next((codec for codec in shipped if codec.fingerprint == fingerprint), self)

    def encode(self, image: ImageLike) -> bytes:
        pixels = as_image(image)
        # UNISAL's map wavers as a picture is coded again, which the pixel coder must not follow.
        asked_for = self.options.mask is not None or self.options.saliency != "unisal"
        return self._coder().encode(pixels, self.options.quality, self._offsets(pixels), asked_for)

    def decode(self, data: bytes) -> Image:
        older = ("perceptual-v1", "psnr-v1") if version_of(data) == 1 else ()
        if not self.options.model and self.options.tune not in older:
            for tune in older:
                with suppress(DecodeError):
                    return self.with_options(tune=tune).decode(data)
        header, payload = Header.parse(data, self.fingerprint)
        return self._coder().decode(header, payload)

    def _offsets(self, image: Image) -> Offsets | None:
        if self.options.mask is not None:
            saliency, usual = read_mask(self.options.mask, *image.shape[:2]), 1.25
        elif self._saliency:
            saliency, usual = self._saliency(image), 0.75
        else:
            return None
        if saliency.shape != image.shape[:2]:
            raise InputError(f"the saliency map is {saliency.shape}, not {image.shape[:2]}")
        return cell_offsets(
            saliency, usual if self.options.strength is None else self.options.strength
        )

    @property
    def _model_file(self) -> Path:
        return self.options.model or SHIPPED_MODELS[self.options.tune]

    @cached_property
    def _saliency(self) -> Saliency[Any] | None:
        if self.options.mask is not None or self.options.saliency == "none":
            return None
        return get_saliency(self.options.saliency, device=self.device)

    def _coder(self) -> "Coder":
        from picodec_plugins.saliency.coder import load_coder

        return load_coder(self._model_file, self.fingerprint, self.device)
