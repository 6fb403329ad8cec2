"""The `compressai` codec: its zoo's architectures, padded, updated and framed for the caller."""

import warnings
from dataclasses import replace
from functools import cached_property, lru_cache
from importlib import metadata
from pathlib import Path
from typing import Any, Literal

import pydantic

from picodec import (
    Codec,
    Image,
    ImageLike,
    InputError,
    Knob,
    Options,
    UsageError,
    as_image,
    knob,
    option,
)
from picodec.toolkit import check_size, describe, fingerprint, frame, unframe
from picodec.weights import torch_weights

STRIDE = 64


class CompressAiOptions(Options):
    arch: Literal[
        "bmshj2018-factorized",
        "bmshj2018-factorized-relu",
        "bmshj2018-hyperprior",
        "mbt2018-mean",
        "mbt2018",
        "cheng2020-anchor",
        "cheng2020-attn",
        "bmshj2018-hyperprior-vbr",
        "mbt2018-mean-vbr",
        "mbt2018-vbr",
    ] = option("mbt2018-mean", "the architecture")
    quality: int = knob(3, 1, 8, sweep=(1, 2, 3, 4, 5, 6), help="the zoo's model, or a vbr level")
    metric: Literal["mse", "ms-ssim"] = option("mse", "what the zoo's model was trained for")
    model: pydantic.FilePath | None = option(None, "your checkpoint; several make a curve")

    @property
    def variable_rate(self) -> bool:
        return self.arch.endswith("-vbr")

    def rate_knob(self) -> Knob | None:
        found = super().rate_knob()
        if found is None or (self.model and not self.variable_rate):
            return None
        return replace(found, high=6) if self.arch.startswith("cheng") else found

    def rate_option(self) -> str | None:
        return super().rate_option() or "model"


class CompressAi(Codec[CompressAiOptions]):
    """Its entropy models run in floating point, so its files may not decode on other hardware."""

    @cached_property
    def fingerprint(self) -> str:
        options = self.options
        if options.model:
            return fingerprint(options.model)
        return f"{options.arch}-{options.metric}-{0 if options.variable_rate else options.quality}"

    @property
    def version(self) -> str:
        return f"compressai {metadata.version('compressai')}"

    def load(self) -> None:
        self._network(self.options.quality)

    def encode(self, image: ImageLike) -> bytes:
        from torch.nn import functional

        from picodec.learned import to_batch

        pixels, quality = as_image(image), self.options.quality
        height, width = pixels.shape[:2]
        check_size(height, width, STRIDE)
        padding = 0, -width % STRIDE, 0, -height % STRIDE
        batch = functional.pad(to_batch(pixels, self.device), padding, mode="replicate")
        with warnings.catch_warnings(action="ignore"):
            coded = self._network(quality).compress(batch.contiguous(), **self._level(quality))
        strings = [string for (string,) in coded["strings"]]
        header = [height, width, 2 * quality + (pixels.ndim == 2), len(strings), *map(len, strings)]
        return frame(header, b"".join(strings), self.fingerprint)

    def decode(self, data: bytes) -> Image:
        reader = unframe(data, self.fingerprint)
        height, width = reader.number(), reader.number()
        check_size(height, width, STRIDE)
        quality, grey = divmod(reader.number(), 2)
        from picodec.learned import from_batch

        lengths = [reader.number() for _ in range(reader.number())]
        strings = [[reader.take(length)] for length in lengths]
        # The shape is the latents' without a hyperprior, and else the hyper-latents'.
        shape = [-(-side // STRIDE) * (4 if len(strings) == 1 else 1) for side in (height, width)]
        with warnings.catch_warnings(action="ignore"):
            decoded = self._network(quality).decompress(strings, shape, **self._level(quality))
        return from_batch(decoded["x_hat"][..., :height, :width], bool(grey))

    def _level(self, quality: int) -> dict[str, int]:
        return {"s": quality - 1} if self.options.variable_rate else {}

    def _network(self, quality: int) -> Any:
        options = self.options
        source = options.model or _zoo_url(options)
        level = quality - 1 if options.variable_rate else None
        return _load(options.arch, source, self.fingerprint, level, self.device)


def _zoo(arch: str) -> Any:
    with warnings.catch_warnings(action="ignore"):
        from compressai.zoo import image, image_vbr
    return image_vbr if arch.endswith("-vbr") else image


def _zoo_url(options: CompressAiOptions) -> str:
    urls = _zoo(options.arch).model_urls.get(options.arch, {}).get(options.metric, {})
    url = urls if options.variable_rate else urls.get(options.quality)
    if not url:
        raise UsageError(
            f"the zoo has no {options.arch} for {options.metric} at quality {options.quality}; "
            "give your own with model=FILE"
        )
    return str(url)


@lru_cache(maxsize=16)
def _load(arch: str, source: Path | str, fingerprint: str, level: int | None, device: str) -> Any:
    from picodec.learned import load_state_dict, pick_device

    zoo = _zoo(arch)
    path = source if isinstance(source, Path) else torch_weights(fingerprint, source).path()
    state = zoo.load_pretrained(load_state_dict(path))
    kinds = {name.replace("_", "-"): kind for name, kind in zoo.model_architectures.items()}
    scaled_prior = {"vr_entbttlnck": True} if any("gayn2zqstep" in key for key in state) else {}
    try:
        network = kinds[arch].from_state_dict(state, **scaled_prior)
    except (RuntimeError, KeyError) as error:
        raise InputError(
            f"{path} is not a {arch} checkpoint ({describe(error)[:200]}); set arch= to match it"
        ) from error
    network.eval().requires_grad_(False)
    network.update(force=True, **({} if level is None else {"scale": network.Gain[level].abs()}))
    return network.to(pick_device(device))
