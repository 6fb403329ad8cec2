"""Calls a network's `forward`, `compress` and `decompress`, whichever convention they follow."""

import inspect
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from picodec import PicodecWarning, PluginError, UsageError
from picodec.toolkit import Reader, describe, frame, keyword_arguments, parameters_of, unframe
from picodec_plugins.external.networks.packing import pack, unpack
from picodec_plugins.external.networks.research import research_code

STRIDES = (16, 32, 64, 128, 256, 48, 96, 192, 80, 160, 112)
USUAL_STRIDE = 64
_PICTURE_KEYS = ("x_hat", "xhat", "x_tilde", "reconstruction", "recon", "recon_image", "x_rec")
_MOST_SIDE_VALUES = 16
_METHODS = ("forward", "compress", "decompress")


class Network:
    """A module, with what trials on small pictures showed about it.

    `options` are passed to each of its three methods that names them.
    """

    def __init__(self, module: Any, name: str, options: Mapping[str, Any]) -> None:
        self.module, self.name, self.stride = module, name, USUAL_STRIDE
        self.device = next((each.device for each in module.parameters()), torch.device("cpu"))
        self.codes = all(hasattr(module, method) for method in ("compress", "decompress"))
        self.estimates, self._smallest = True, 0
        self._dropped: set[str] = set()
        self._arguments: dict[str, dict[str, Any]] = {}
        for method in (each for each in _METHODS if hasattr(module, each)):
            function = getattr(module, method)
            named = {k: v for k, v in options.items() if k in list(parameters_of(function))[1:]}
            self._arguments[method] = keyword_arguments(function, named, name, skip=1)
        for unknown in options.keys() - {k for each in self._arguments.values() for k in each}:
            raise UsageError(f"neither compressai nor {name} has an option '{unknown}'")

    def pad(self, batch: Tensor) -> Tensor:
        down, right = (max(-side % self.stride, self._smallest - side) for side in batch.shape[2:])
        return functional.pad(batch.to(self.device), (0, right, 0, down), "replicate").contiguous()

    def call(self, method: str, *inputs: Any, module: Any = None) -> Any:
        """One of the three methods, of this module or a copy, with the options that it names."""
        owner = self.module if module is None else module
        with research_code():
            function = owner if method == "forward" else getattr(owner, method)
            return function(*inputs, **self._arguments[method])

    def forward(self, batch: Tensor, module: Any = None) -> tuple[Tensor, Tensor]:
        """The reconstruction, and the bits that the likelihoods give the whole batch."""
        output = self.call("forward", batch, module=module)
        picture, likelihoods = self._picture(output, "forward"), list(_likelihoods(output))
        if not likelihoods:
            raise PluginError(
                f"{self.name}.forward() gives no likelihoods; return "
                '{"x_hat": picture, "likelihoods": {"y": probabilities}}'
            )
        # A probability that underflowed would cost infinite bits. CompressAI's floor is this too.
        bits = [-each.clamp(min=1e-9).log2().sum() for each in likelihoods]
        return picture, torch.stack(bits).sum()

    def compress(self, batch: Tensor) -> tuple[list[int], bytes]:
        """All that `decompress` will be given, as the numbers and the payload for `frame`."""
        return pack(self._call_for(self.call("compress", batch)))

    def decompress(self, reader: Reader) -> Tensor:
        return self._decompress(unpack(reader, self.device))

    def _decompress(self, call: list[Any] | tuple[Any, ...]) -> Tensor:
        """A list holds the arguments; a tuple holds them and then a dict of keyword arguments."""
        arguments, named = (call, {}) if isinstance(call, list) else (call[:-1], call[-1])
        with research_code():
            return self._picture(self.module.decompress(*arguments, **named), "decompress")

    def _call_for(self, coded: Any) -> list[Any] | tuple[Any, ...]:
        """Only what `decompress` takes is sent: not times, nor the latents themselves."""
        parameters, own = parameters_of(self.module.decompress), self._arguments["decompress"]
        needed = [name for name, each in parameters.items() if _is_required(each)]
        kinds = {each.kind for each in parameters.values()}
        if not isinstance(coded, Mapping):
            spread = isinstance(coded, tuple | list) and len(needed) != 1
            takes = (
                None if inspect.Parameter.VAR_POSITIONAL in kinds else len(parameters.keys() - own)
            )
            values = list(coded[:takes]) if spread else [coded]
            return (*values, own) if own else values
        left = {k: v for k, v in coded.items() if k not in self._dropped and "time" not in str(k)}
        left = {k: v for k, v in coded.items() if k in left or k in parameters} | own
        if len(needed) == 1 and needed[0] not in left and len(coded) > 1:
            return (left, own) if own else [left]
        if not needed and inspect.Parameter.VAR_POSITIONAL in kinds:
            needed = [key for key in ("strings", "shape") if key in left]
        spare = sorted(
            left.keys() - parameters.keys() - set(needed), key=["strings", "shape", *left].index
        )
        if len(unmatched := [name for name in needed if name not in left]) > len(spare):
            raise PluginError(
                f"{self.name}.decompress() needs '{unmatched[-1]}', which compress() does not "
                f"return; return it, or add :{unmatched[-1]}=... to the SPEC"
            )
        values = [left.pop(name if name in left else spare.pop(0)) for name in needed]
        open_ended = inspect.Parameter.VAR_KEYWORD in kinds
        named = {
            k: v
            for k, v in left.items()
            if k not in self._dropped and (open_ended or k in parameters)
        }
        return (*values, named) if named else values

    def _picture(self, output: Any, method: str) -> Tensor:
        found = output[0] if isinstance(output, tuple | list) and output else output
        if not isinstance(found, Tensor):
            entries = found if isinstance(found, Mapping) else getattr(found, "__dict__", {})
            found = next((entries[key] for key in _PICTURE_KEYS if key in entries), None)
        if not isinstance(found, Tensor) or found.ndim != 4:
            raise PluginError(
                f'{self.name}.{method}() must return {{"x_hat": (N, 3, H, W) tensor}}'
            )
        return found

    @torch.no_grad()
    def examine(self, real: bool, stride: int | None) -> None:
        """Find the stride and what must be sent, and raise if the figures would not be true."""
        if real and not self.codes:
            raise UsageError(
                f"{self.name} has no compress() and decompress(), so it makes no bytes; for a rate "
                "from its likelihoods, add :rate=estimate, or in Python use "
                'get_codec(network, rate="estimate")'
            )
        self.find_stride(real, stride)
        self._check_estimate(real)
        if not stride:
            self._find_smallest_side()

    def _find_smallest_side(self) -> None:
        """Attention windows and mirrored borders need room, which is not the same as a stride."""
        if self.stride in (128, 256) and self._takes(3 * self.stride // 2):
            self.stride, self._smallest = self.stride // 2, self.stride
        elif self.stride < USUAL_STRIDE and self.estimates and not self._takes(self.stride):
            self._smallest = 3 * self.stride

    def _takes(self, side: int) -> bool:
        batch = torch.full((1, 3, side, side), 0.5, device=self.device)
        with suppress(Exception):
            return self._picture(self.call("forward", batch), "forward").shape == batch.shape
        return False

    @torch.no_grad()
    def find_stride(self, real: bool, stride: int | None) -> None:
        """The smallest usual multiple that the sides of a picture need, unless it is given."""
        problems = {}
        for candidate in [stride] if stride else STRIDES:
            self.stride = candidate
            try:
                self._try_stride(real, forced=bool(stride))
                break
            except (PluginError, UsageError):
                raise
            except Exception as error:  # Shapes that do not meet fail in many ways.
                problems[candidate] = error
        else:
            problem = problems.get(USUAL_STRIDE) or problems[self.stride]
            raise PluginError(
                f"{self.name} fails on a batch of one RGB picture ({describe(problem)[:200]}); "
                "if its sides must be multiples of an unusual number, add :stride=N"
            ) from problem

    def _trial(self, seed: int = 0) -> Tensor:
        """Its sides are odd multiples of the stride, so that no larger one divides them."""
        height, width = (3, 5) if self.stride < USUAL_STRIDE else (1, 3)
        size = (height + seed) * self.stride, width * self.stride
        coarse = torch.rand(1, 3, 7, 11, generator=torch.Generator().manual_seed(seed))
        return functional.interpolate(coarse, size, mode="bilinear").to(self.device)

    def _try_stride(self, real: bool, forced: bool) -> None:
        batch = self._trial()
        # An entropy coder may crash the process on shapes that `forward` only refuses.
        if not real or (self.stride < USUAL_STRIDE and not forced):
            try:
                _expect_shape(self._picture(self.call("forward", batch.clone()), "forward"), batch)
            except (NotImplementedError, TypeError, PluginError):
                if not real:
                    raise
        if real:
            self._check_coding(batch)

    def _check_coding(self, batch: Tensor) -> None:
        self._dropped = set()
        coded = self.call("compress", batch.clone())
        picture = self._decompress(self._call_for(coded)).clone()
        _expect_shape(picture, batch)
        for key, value in coded.items() if isinstance(coded, Mapping) else ():
            if _is_bulky(value) and key not in ("strings", "shape"):
                self._dropped.add(key)
                if not self._decodes_to(picture, lambda: self._call_for(coded)):
                    self._dropped.remove(key)
        data = frame(*pack(self._call_for(coded)), "")
        self.call("compress", self._trial(seed=1))
        if not self._decodes_to(picture, lambda: unpack(unframe(data, ""), self.device)):
            raise PluginError(
                f"{self.name}.decompress() gives another picture once something else has been "
                "compressed, so its rate would not be true; let compress() return all that it needs"
            )
        self._decoded = picture

    def _decodes_to(self, picture: Tensor, call: Any) -> bool:
        with suppress(Exception), torch.random.fork_rng(devices=[]):
            return torch.allclose(self._decompress(call()), picture, atol=1e-2, equal_nan=True)
        return False

    def _check_estimate(self, real: bool) -> None:
        batch = self._trial()
        try:
            output = self.call("forward", batch.clone())
            if any(not 0 <= each.min() <= each.max() <= 1.001 for each in _likelihoods(output)):
                raise PluginError(f"{self.name}'s likelihoods must be probabilities, from 0 to 1")
            picture, _ = self.forward(batch.clone())
        except Exception:
            if not real:
                raise
            self.estimates = False
            return
        first = self._decoded if real else self._picture(output, "forward")
        gap = (first.clamp(0, 1) - picture.clamp(0, 1)).square().mean().sqrt()
        error = (batch - picture.clamp(0, 1)).square().mean().sqrt()
        if real and gap > max(2 * float(error), 0.05):
            self._warn("decompress() gives a far worse picture than forward(); check its coding")
        elif not real and gap > 1e-4:
            self._warn("forward() is random in eval mode; it should round, not add noise")
        counted = set(map(id, _likelihoods(output)))
        for key, value in _likelihood_entries(output).items():
            if any(each.ndim > 1 and id(each) not in counted for each in _tensors(value)):
                self._warn(
                    f"its estimate leaves out '{key}'; put all that is sent in 'likelihoods'"
                )
        if picture.abs().mean() > 8:
            self._warn("x_hat lies far outside [0, 1], the range of its input, and is clamped")

    def _warn(self, problem: str) -> None:
        warnings.warn(f"{self.name}: {problem}", PicodecWarning, stacklevel=3)


def _is_required(parameter: inspect.Parameter) -> bool:
    by_position = parameter.kind <= parameter.POSITIONAL_OR_KEYWORD
    return by_position and parameter.default is parameter.empty


def _expect_shape(picture: Tensor, batch: Tensor) -> None:
    if picture.shape != batch.shape:
        raise ValueError(f"it turns {tuple(batch.shape)} into {tuple(picture.shape)}")


def _is_bulky(value: Any) -> bool:
    """Small values are sent even if a trial does not need them, since another picture may."""
    try:
        numbers, payload = pack(value)
    except PluginError:
        return True
    return len(numbers) + len(payload) > 8 * _MOST_SIDE_VALUES


def _likelihoods(output: Any) -> Iterator[Tensor]:
    if isinstance(output, tuple | list) and not hasattr(output, "_asdict"):
        yield from (each for each in _tensors(output[1:]) if each.ndim > 1)
        return
    named = _likelihood_entries(output)
    yield from _tensors(named.get("likelihoods", named))


def _likelihood_entries(output: Any) -> dict[str, Any]:
    entries = output._asdict() if hasattr(output, "_asdict") else output
    entries = entries if isinstance(entries, Mapping) else getattr(entries, "__dict__", {})
    return {key: value for key, value in entries.items() if "likelihood" in str(key)}


def _tensors(value: Any) -> Iterator[Tensor]:
    if isinstance(value, Tensor):
        yield value
    elif isinstance(value, Mapping | list | tuple):
        for inner in value.values() if isinstance(value, Mapping) else value:
            yield from _tensors(inner)
