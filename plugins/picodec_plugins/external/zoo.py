"""The `compressai` codec: any network in CompressAI's manner, padded, updated and framed."""

import math
from collections import OrderedDict
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property
from importlib import metadata
from typing import TYPE_CHECKING, Any, Literal, Self, get_args

import pydantic

from picodec import (
    Codec,
    DecodeError,
    Image,
    ImageLike,
    Knob,
    Options,
    PluginError,
    as_image,
    knob,
    option,
)
from picodec.toolkit import (
    Reader,
    check_size,
    fingerprint,
    frame,
    is_module,
    pack_stand_in,
    require,
    source_digest,
    stand_in_bits,
    stand_in_picture,
    suggest,
    unframe,
)

if TYPE_CHECKING:
    from torch import Tensor

    from picodec_plugins.external.networks.calling import Network

STRIDE = 64
MOST_LOADED = 16
Zoo = Literal[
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
]
Unpublished = Literal["cheng2020-anchor-checkerboard", "elic2022-official", "elic2022-chandelier"]
if TYPE_CHECKING:
    Architecture = Any
else:
    Architecture = Zoo | Unpublished | Any
_loaded: OrderedDict[str, "Network"] = OrderedDict()


class CompressAiOptions(Options):
    """Further options go to the network's constructor, or to its methods that name them."""

    model_config = pydantic.ConfigDict(extra="allow")

    arch: Architecture = option("mbt2018-mean", "an import path such as mynet.Net, or a name")
    quality: int = knob(3, 1, 8, sweep=(1, 2, 3, 4, 5, 6), help="the zoo's model, or a vbr level")
    metric: Literal["mse", "ms-ssim"] = option("mse", "what the zoo's model was trained for")
    model: pydantic.FilePath | None = option(None, "your checkpoint; several make a curve")
    rate: Literal["real", "estimate"] = option("real", "from bytes, or from likelihoods")
    stride: int | None = option(
        None, "pad to multiples of this; else found by trial", ge=1, le=4096
    )
    part: str | None = option(None, "the key of the weights, where a checkpoint holds several")

    @pydantic.model_validator(mode="after")
    def _check_arch(self) -> Self:
        if (
            isinstance(self.arch, str)
            and "." not in self.arch
            and not self.in_zoo
            and not self.model
        ):
            if self.arch not in self.choices("arch"):
                raise ValueError(
                    f"no arch '{self.arch}'; {suggest(self.arch, self.choices('arch'))}"
                )
            raise ValueError(f"CompressAI publishes no weights for {self.arch}; add model=FILE")
        for name in self.model_extra or () if self.in_zoo else ():
            raise ValueError(
                f"there is no option '{name}'; {suggest(name, type(self).model_fields)}"
            )
        if self.in_zoo and self.stride:
            raise ValueError(f"the zoo's networks have a stride of {STRIDE}; leave stride out")
        return self

    @property
    def in_zoo(self) -> bool:
        return isinstance(self.arch, str) and self.arch in get_args(Zoo)

    @property
    def variable_rate(self) -> bool:
        return self.in_zoo and self.arch.endswith("-vbr")

    @property
    def arch_name(self) -> str:
        if isinstance(self.arch, str):
            return self.arch
        inner: Any = getattr(self.arch, "_orig_mod", self.arch)  # Behind torch.compile.
        inner = inner.module if type(inner).__name__.endswith("DataParallel") else inner
        return str(getattr(inner, "__name__", type(inner).__name__))

    @property
    def for_network(self) -> dict[str, Any]:
        """The options that mean nothing to picodec. Outside the zoo, those of the zoo do not."""
        zoos = {k: v for k, v in self.given().items() if k in ("quality", "metric")}
        return zoos | (self.model_extra or {})

    def rate_knob(self) -> Knob | None:
        found = super().rate_knob()
        if found is None or not self.in_zoo or (self.model and not self.variable_rate):
            return None
        return replace(found, high=6) if self.arch.startswith("cheng") else found

    def rate_option(self) -> str | None:
        return super().rate_option() or ("model" if self.in_zoo or not self.for_network else None)

    def labelled(self, name: str) -> tuple[str, dict[str, Any]]:
        if isinstance(self.arch, str):
            return name, self.given()
        return self.arch_name, {k: v for k, v in self.given().items() if k not in ("arch", "rate")}


class CompressAi(Codec[CompressAiOptions]):
    """Its entropy models run in floating point, so its files may not decode on other hardware."""

    _last_seen: tuple[object, str] = None, ""

    def __init__(self, options: CompressAiOptions | None = None) -> None:
        super().__init__(options)
        arch = self.options.arch
        if not isinstance(arch, str):
            self.wrapped = arch
        elif "." not in arch:
            require("the codec 'compressai'", "compressai", "compressai")

    @property
    def rate_kind(self) -> Literal["real", "estimated"]:
        return "real" if self.options.rate == "real" else "estimated"

    @property
    def fingerprint(self) -> str:
        options = self.options
        if options.model:
            return self._file_fingerprint
        if options.in_zoo:
            level = 0 if options.variable_rate else options.quality
            return f"{options.arch}-{options.metric}-{level}"
        return self._module_fingerprint() if is_module(options.arch) else self._own_fingerprint

    def _module_fingerprint(self) -> str:
        """Its owner may train it further at any time. Sums tell that faster than a digest."""
        from picodec_plugins.external.networks.modules import weights_digest

        module = self.options.arch
        tensors = *module.parameters(), *module.buffers()
        signs = [(each.data_ptr(), each._version, float(each.detach().sum())) for each in tensors]
        if signs != self._last_seen[0]:
            self._last_seen = signs, weights_digest(module)
        return self._last_seen[1]

    @cached_property
    def _file_fingerprint(self) -> str:
        return fingerprint(str(self.options.model))

    @cached_property
    def _own_fingerprint(self) -> str:
        """Of a class or a function that brings its weights with it."""
        from picodec_plugins.external.networks.building import Blueprint
        from picodec_plugins.external.networks.loading import find_architecture
        from picodec_plugins.external.networks.modules import weights_digest

        options = self.options
        blueprint = Blueprint(
            find_architecture(options.arch), options.arch_name, options.for_network
        )
        return weights_digest(blueprint.self_loading())

    @property
    def version(self) -> str:
        arch, facts = self.options.arch, _library()
        if isinstance(arch, str) and "." not in arch:
            return ", ".join(facts)
        from picodec_plugins.external.networks.modules import structure_digest

        layers = structure_digest(arch) if is_module(arch) else ""
        return ", ".join([f"source {self._source}{layers}", *facts])

    @cached_property
    def _source(self) -> str:
        from picodec_plugins.external.networks.loading import find_architecture
        from picodec_plugins.external.networks.modules import unwrapped

        arch = find_architecture(self.options.arch)
        return source_digest(unwrapped(arch) if is_module(arch) else arch)

    def load(self) -> None:
        self._network(self.fingerprint)

    def parameter_count(self) -> int:
        return sum(each.numel() for each in self._network(self.fingerprint).module.parameters())

    def encode(self, image: ImageLike) -> bytes:
        import torch

        pixels, model = as_image(image), self.fingerprint
        network, (height, width), grey = self._network(model), pixels.shape[:2], pixels.ndim == 2
        batch = _padded(network, pixels)
        with torch.no_grad():
            if self.options.rate == "estimate":
                picture, bits = network.forward(batch)
                if not math.isfinite(bits):
                    raise PluginError(f"{network.name} gives likelihoods that are not finite")
                return pack_stand_in(float(bits), _cropped(network, picture, height, width, grey))
            if not self.options.in_zoo:
                numbers, payload = network.compress(batch)
                return frame([height, 2 * width + grey, *numbers], payload, model)
            strings = [string for (string,) in network.call("compress", batch)["strings"]]
        header = [height, width, 2 * self.options.quality + grey, len(strings), *map(len, strings)]
        return frame(header, b"".join(strings), model)

    def decode(self, data: bytes) -> Image:
        if self.options.rate == "estimate":
            return stand_in_picture(data)
        reader = unframe(data, model := self.fingerprint)
        if self.options.in_zoo:
            return self._decode_zoo(reader, model)
        import torch

        height, (width, grey) = reader.number(), divmod(reader.number(), 2)
        check_size(height, width)
        network = self._network(model)
        with torch.no_grad():
            return _cropped(network, network.decompress(reader), height, width, bool(grey))

    def _decode_zoo(self, reader: Reader, model: str) -> Image:
        height, width = reader.number(), reader.number()
        check_size(height, width, STRIDE)
        quality, grey = divmod(reader.number(), 2)
        lengths = [reader.number() for _ in range(reader.number())]
        strings = [[reader.take(length)] for length in lengths]
        # The shape is the latents' without a hyperprior, and else the hyper-latents'.
        shape = [-(-side // STRIDE) * (4 if len(strings) == 1 else 1) for side in (height, width)]
        network = self._network(model, quality)
        picture = network.call("decompress", strings, shape)["x_hat"]
        return _cropped(network, picture, height, width, bool(grey))

    def rate_bits(self, data: bytes) -> float:
        return stand_in_bits(data) if self.options.rate == "estimate" else 8 * len(data)

    def estimate_bits(self, image: ImageLike) -> float | None:
        import torch

        network = self._network(self.fingerprint)
        with torch.no_grad():
            batch = _padded(network, as_image(image))
            return float(network.forward(batch)[1]) if network.estimates else None

    def _network(self, model: str, quality: int | None = None) -> "Network":
        options, quality = self.options, quality or self.options.quality
        facts: list[Any] = [options.arch_name, model, options.part, self.device]
        if options.in_zoo:
            facts.append(options.variable_rate and quality)
        else:
            source = "" if options.arch_name in options.choices("arch") else self.version
            facts += [source, options.for_network, options.rate, options.stride]
        if (key := repr(facts)) not in _loaded:
            _loaded[key] = self._load(model, quality)
            if len(_loaded) > MOST_LOADED:
                _loaded.popitem(last=False)
        return _loaded[key]

    def _load(self, model: str, quality: int) -> "Network":
        from picodec_plugins.external.networks.loading import load_own, load_zoo, zoo_weights

        options = self.options
        if options.in_zoo:
            path = options.model or zoo_weights(
                options.arch, options.metric, options.quality, model
            )
            return load_zoo(options.arch, path, options.part, quality, self.device)
        network = load_own(
            options.arch,
            options.arch_name,
            options.model,
            options.part,
            options.for_network,
            self.device,
        )
        network.examine(options.rate == "real", options.stride)
        return network


@cache
def _library() -> tuple[str, ...]:
    with suppress(metadata.PackageNotFoundError):
        return (f"compressai {metadata.version('compressai')}",)
    return ()


def _padded(network: "Network", image: Image) -> "Tensor":
    from picodec.learned import to_batch

    check_size(image.shape[0], image.shape[1], network.stride)
    return network.pad(to_batch(image))


def _cropped(network: "Network", batch: "Tensor", height: int, width: int, grey: bool) -> Image:
    from picodec.learned import from_batch

    if batch.shape[2] < height or batch.shape[3] < width:
        raise DecodeError(
            f"{network.name} gave {batch.shape[3]}x{batch.shape[2]} for {width}x{height}; "
            "add :stride=N with the multiple that its sides need"
        )
    if batch.isnan().any():
        raise PluginError(f"{network.name} gave a picture that holds NaN")
    return from_batch(batch[..., :height, :width].float(), grey)
