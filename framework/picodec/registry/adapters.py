"""Plain functions, classes and objects, as components of each kind."""

from __future__ import annotations

import inspect
import os
from collections.abc import Hashable, Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from picodec.arrays import Image, ImageLike, as_map, check_pair, is_module, is_tensor, to_rgb
from picodec.errors import InputError, PluginError, UsageError, describe
from picodec.images import as_image
from picodec.interfaces import (
    Codec,
    Component,
    Detection,
    Detector,
    Domain,
    Evaluator,
    Loss,
    Saliency,
    User,
)
from picodec.registry.arguments import (
    Arguments,
    keyword_arguments,
    missing_arguments,
    parameters_of,
)
from picodec.registry.trials import direction_by_trial, subtraction_wraps
from picodec.system.files import file_digest

if TYPE_CHECKING:
    from torch import Tensor

_ORIGINAL_WORDS = {"original", "orig", "reference", "ref", "target", "gt", "true", "truth"}


class Adapter(Component[Arguments]):
    """A class is built with the options as arguments; a function gets them at every call."""

    inputs: ClassVar[int] = 1
    """How many arguments picodec passes."""
    method: ClassVar[str] = "__call__"
    contract: ClassVar[str]
    own_options: ClassVar[tuple[str, ...]] = ()

    def __init__(self, target: Any, options: Arguments | None = None) -> None:
        super().__init__(options)
        self.target = target
        self.name = name_of(target)
        given = {k: v for k, v in self.options.given().items() if k not in self.own_options}
        builds = self._builds(target)
        called = target if builds else self._signature_of(target)
        skip = 0 if builds else self.inputs
        arguments = keyword_arguments(called, given, self.name, skip)
        for name in missing_arguments(called, arguments, skip):
            raise UsageError(f"{self.name} needs the option {name}=...; {self.contract}")
        self.wrapped = target(**arguments) if builds else target
        self._arguments = {} if builds else arguments
        self._signature_of(self.wrapped)

    @property
    def fingerprint(self) -> str:
        return str(getattr(self.wrapped, "fingerprint", ""))

    @property
    def version(self) -> str:
        """A file that an option names, such as a checkpoint, makes results stale as it changes."""
        named = [v for _, v in self.options if isinstance(v, str | os.PathLike)]
        files = filter(os.path.isfile, map(os.path.expanduser, named))
        digests = (f"{os.path.basename(file)} {file_digest(file)[:8]}" for file in files)  # noqa: PTH119
        return ", ".join(filter(None, [str(getattr(self.wrapped, "version", "")), *digests]))

    def with_options(self, **changes: Any) -> Self:
        changed = type(self)(self.target, Arguments(**self.options.given() | changes))
        return self._pass_on_to(changed)

    def _builds(self, target: Any) -> bool:
        return isinstance(target, type)

    def _signature_of(self, thing: Any) -> Any:
        function = getattr(thing, self.method, thing) if self.method != "__call__" else thing
        if not callable(function):
            raise UsageError(f"{self.name} cannot be used here: {self.contract}")
        return function.forward if is_module(function) else function

    def _call(self, *images: Image) -> Any:
        """A torch module, or a function annotated with tensors, gets `(1, 3, H, W)` in [0, 1]."""
        function = self.wrapped
        if self.method != "__call__":
            function = getattr(function, self.method, function)
        parameters = parameters_of(self._signature_of(self.wrapped))
        first = next((str(each.annotation) for each in parameters.values()), "")
        if not is_module(function) and ("Tensor" not in first or "ndarray" in first):
            try:
                return function(*images, **self._arguments)
            except (TypeError, AttributeError) as error:
                if "numpy.ndarray" not in str(error):
                    raise
                raise PluginError(
                    f"{describe(error)}; {self.name} gets uint8 arrays, or tensors if its first "
                    "parameter is annotated torch.Tensor"
                ) from error
        import torch

        weights = [*function.parameters(), *function.buffers()] if is_module(function) else []
        device = weights[0].device if weights else "cpu"
        planes = (torch.tensor(to_rgb(image), device=device).permute(2, 0, 1) for image in images)
        batches = [each[None].contiguous() / 255 for each in planes]
        if getattr(function, "normalize", None) is False:  # torchmetrics' LPIPS, on [-1, 1].
            batches = [2 * batch - 1 for batch in batches]
        # How the lpips, pytorch-msssim and piq packages are told of the range.
        unit = {k: v for k, v in {"normalize": True, "data_range": 1.0}.items() if k in parameters}
        training = [m for m in function.modules() if m.training] if is_module(function) else []
        try:
            for module in training:
                module.training = False
            with torch.no_grad():
                return function(*batches, **unit | self._arguments)
        finally:
            for module in training:
                module.training = True


class PlainCodec(Adapter, Codec[Arguments]):
    contract = "a codec is a class or object with encode(image) -> bytes and decode(bytes) -> image"
    method = "encode"

    def __init__(self, target: Any, options: Arguments | None = None) -> None:
        super().__init__(target, options)
        if not has_methods(self.wrapped, "encode", "decode"):
            raise UsageError(f"{self.name} cannot be used here: {self.contract}")

    @property
    def domain(self) -> Domain | None:
        declared = getattr(self.wrapped, "domain", None)
        return declared if isinstance(declared, Domain) else None

    def _builds(self, target: Any) -> bool:
        return isinstance(target, type) or inspect.isroutine(target)

    def encode(self, image: ImageLike) -> bytes:
        data = self.wrapped.encode(as_image(image), **self._arguments)
        if not isinstance(data, bytes | bytearray | memoryview):
            raise PluginError(f"{self.name}.encode() returned {type(data).__name__}, not bytes")
        return bytes(data)

    def decode(self, data: bytes) -> Image:
        return as_image(self.wrapped.decode(data))


class PlainMetric(Adapter, Evaluator[Arguments]):
    contract = "a metric is a function, or a method score, of (reconstruction, original)"
    inputs, method, own_options = 2, "score", ("higher_is_better",)

    def __init__(self, target: Any, options: Arguments | None = None) -> None:
        super().__init__(target, options)
        self.value_range = getattr(self.wrapped, "value_range", self.value_range)
        self.saturates_at_one = getattr(self.wrapped, "saturates_at_one", False)

    @property
    def higher_is_better(self) -> bool:  # type: ignore[override]
        return self._direction is not False

    @property
    def caveat(self) -> str:
        unknown = (
            f"{self.name} does not say whether higher is better, and a trial could not tell, so "
            "higher is assumed; set its attribute or option higher_is_better"
        )
        if self._wraps_round:
            return (
                f"{self.name} subtracts uint8 pixels, so that 0 - 1 gives 255; "
                "convert the images with astype(float) first"
            )
        return unknown if self._direction is None else str(getattr(self.wrapped, "caveat", ""))

    def score(self, reconstruction: Image, original: Image) -> float:
        reconstruction, original = as_image(reconstruction), as_image(original)
        check_pair(reconstruction, original)
        pair = reconstruction, original
        value = self._call(*(reversed(pair) if self._original_first else pair))
        if is_module(self.wrapped) and has_methods(self.wrapped, "update", "compute", "reset"):
            self.wrapped.reset()  # A torchmetrics object would keep every picture.
        try:
            return float(value.item() if hasattr(value, "item") else value)
        except (TypeError, ValueError, RuntimeError) as error:
            shape = getattr(value, "shape", "")
            raise PluginError(
                f"{self.name} returned {type(value).__name__}{shape}, not one number"
            ) from error

    @cached_property
    def _original_first(self) -> bool:
        """As in `f(reference, distorted)`. A method `score` always follows our order."""
        names = list(parameters_of(self._signature_of(self.wrapped)))[:2]
        originals = [bool(_ORIGINAL_WORDS & set(name.lower().split("_"))) for name in names]
        return originals == [True, False] and not hasattr(self.wrapped, "score")

    @cached_property
    def _wraps_round(self) -> bool:
        return inspect.isroutine(self.wrapped) and subtraction_wraps(self._call)

    @cached_property
    def _direction(self) -> bool | None:
        if (given := self.options.given().get("higher_is_better")) is not None:
            if str(given).lower() not in ("true", "false"):
                raise UsageError(f"{self.name}: higher_is_better must be true or false")
            return str(given).lower() == "true"
        if (higher := getattr(self.wrapped, "higher_is_better", None)) is not None:
            return bool(higher)
        if (lower := getattr(self.wrapped, "lower_better", None)) is not None:
            return not lower
        return direction_by_trial(self.score)


class PlainLoss(Adapter, Loss[Arguments]):
    contract = "a loss is a function or module of (reconstruction, original[, weight])"
    inputs = 2

    def __init__(self, target: Any, options: Arguments | None = None) -> None:
        third = [] if isinstance(target, type) else list(parameters_of(target))[2:3]
        self.inputs = 2 + (third == ["weight"])  # type: ignore[misc]
        super().__init__(target, options)
        if isinstance(target, type) and is_module(self.wrapped):
            self.wrapped.eval().requires_grad_(False)

    def __call__(
        self, reconstruction: Tensor, original: Tensor, weight: Tensor | None = None
    ) -> Tensor:
        from torch.nn import functional

        if is_module(self.wrapped):
            self.wrapped.to(original.device)
        parameters = parameters_of(self._signature_of(self.wrapped))
        extra = {"weight": weight} if "weight" in parameters else {}
        value: Tensor = self.wrapped(reconstruction, original, **extra, **self._arguments)
        if not is_tensor(value):
            raise PluginError(f"{self.name} returned {type(value).__name__}, not a tensor")
        if weight is not None and not extra:
            if value.ndim != 4 or value.shape[2:].numel() == 1:
                raise UsageError(
                    f"{self.name} cannot be weighted by a map; give it a third argument named "
                    "weight, or let it return an (N, C, H, W) map"
                )
            value = value * functional.interpolate(weight, value.shape[2:], mode="bilinear")
        return value.mean()


class PlainSaliency(Adapter, Saliency[Arguments]):
    contract = "a saliency model is a function from an image to an (H, W) map in [0, 1]"

    def __call__(self, image: Image) -> NDArray[np.float32]:
        pixels = as_image(image)
        found = as_map(self._call(pixels), f"the map of {self.name}")
        if found.shape != pixels.shape[:2]:
            raise InputError(
                f"{self.name} gave a map of shape {found.shape}; resize it to {pixels.shape[:2]}"
            )
        return found


class PlainUser(Adapter, User[Arguments]):
    contract = "a user is a function from an image to an action"

    def __call__(self, image: Image) -> Hashable:
        action = self._call(as_image(image))
        if hasattr(action, "tolist"):  # Tensors compare by identity, and arrays not at all.
            values = action.reshape(-1).tolist()
            if len(values) > 1 and is_module(self.wrapped):  # A classifier's scores.
                return int(np.argmax(values))
            action = values[0] if len(values) == 1 else values
        action = tuple(action) if isinstance(action, list) else action
        if action is None or not isinstance(action, Hashable):
            raise PluginError(
                f"{self.name} returned {type(action).__name__}; an action is a number or a text"
            )
        return action


class PlainDetector(Adapter, Detector[Arguments]):
    contract = "a detector is a function from an image to a list of picodec.Detection"

    def __init__(self, target: Any, options: Arguments | None = None) -> None:
        super().__init__(target, options)
        self.segments = getattr(self.wrapped, "segments", False)
        self.categories = getattr(self.wrapped, "categories", None)

    def __call__(self, image: Image) -> Iterable[Detection]:
        found = list(self._call(as_image(image)))
        for wrong in (each for each in found if not isinstance(each, Detection)):
            raise PluginError(f"{self.name} gave a {type(wrong).__name__}; {self.contract}")
        return found


ADAPTERS: dict[str, type[Adapter]] = {
    "codec": PlainCodec,
    "evaluator": PlainMetric,
    "loss": PlainLoss,
    "saliency": PlainSaliency,
    "user": PlainUser,
    "detector": PlainDetector,
}


def name_of(thing: Any) -> str:
    """What tables call an object that came without a name."""
    thing = getattr(thing, "func", thing)  # functools.partial
    for attribute in ("name", "metric_name", "__name__"):
        if isinstance(name := getattr(thing, attribute, None), str) and name:
            return name.strip("<>")
    return type(thing).__name__


def has_methods(thing: Any, *names: str) -> bool:
    return all(callable(getattr(thing, name, None)) for name in names)


def is_network(thing: Any) -> bool:
    """A torch module that works on tensors, unlike one whose `encode` gives an image's bytes."""
    if not is_module(thing) or isinstance(thing, Codec):
        return False
    if not has_methods(thing, "encode", "decode"):
        return True
    if not has_methods(thing, "compress", "decompress") and "forward" not in _own_names(thing):
        return False
    try:
        return not isinstance(thing.encode(np.zeros((64, 64, 3), np.uint8)), bytes | bytearray)
    except Exception:  # A layer that was given an array.
        return True


def _own_names(module: Any) -> set[str]:
    """The names that a torch module's own classes define."""
    own = (kind for kind in type(module).__mro__ if not kind.__module__.startswith("torch."))
    return {name for kind in own for name in vars(kind)}
