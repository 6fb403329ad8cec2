"""From a class, a function or a module, and a checkpoint, to the network that they describe."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import torch
from torch import nn

from picodec import InputError, PicodecWarning, PluginError, UsageError
from picodec.learned import Checkpoint, read_checkpoint
from picodec.toolkit import describe, keyword_arguments, missing_arguments, parameters_of
from picodec_plugins.external.networks.modules import copy_of, unwrapped, weights_digest
from picodec_plugins.external.networks.research import research_code
from picodec_plugins.external.networks.weights import Fit, State, fit, load, update_tables

MOST_GUESSES, MOST_LAYERS = 100, 12
_FIRST_GUESSES = (192, 320, 384, 448, 512, 576)
_SETTINGS = ("args", "opt", "opts", "config", "cfg", "hparams", "hyper_parameters", "kwargs")
Arguments = dict[str, Any]


class _Settings(dict[str, Any]):
    """A saved namespace, for a constructor that takes it whole."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(f"the checkpoint's settings have no '{name}'")
        return _Settings(self[name]) if isinstance(self[name], dict) else self[name]


class Blueprint:
    """Makes networks of one architecture. `given` are arguments for its constructor."""

    def __init__(self, arch: Any, name: str, given: Mapping[str, Any]) -> None:
        if not callable(arch):
            raise UsageError(
                f"{name} is not a torch module, its class or a function that makes one"
            )
        self.name, self._arch = name, arch
        self._make: Callable[..., Any] = arch
        if isinstance(arch, nn.Module):
            self._make = lambda: copy_of(arch)
        self._parameters = constructor_parameters(self._make)
        named = {k: v for k, v in given.items() if k in self._parameters}
        self.given = keyword_arguments(self._make, named, name)
        self.others = {k: v for k, v in given.items() if k not in named}
        """The options that the constructor does not name."""

    def untrained(self) -> nn.Module:
        for name in missing_arguments(self._make, self.given):
            raise UsageError(f"{self.name} needs its argument {name}; add :{name}=... to the SPEC")
        return self._built(self.given)

    def self_loading(self) -> nn.Module:
        """Without a checkpoint. Random weights never pass for trained ones."""
        networks = []
        for seed in range(1 if isinstance(self._arch, nn.Module) else 2):
            with torch.random.fork_rng(devices=[]):
                torch.manual_seed(seed)
                networks.append(self.untrained())
        if weights_digest(networks[0]) != weights_digest(networks[-1]):
            raise UsageError(f"{self.name} starts with random weights; add model=FILE")
        return networks[0]

    def trained(self, path: Path, part: str | None = None) -> tuple[nn.Module, Arguments]:
        """The network with the checkpoint's weights, and the arguments that made it fit."""
        checkpoint = read_checkpoint(path)
        parts = _parts(checkpoint, part, path)
        nearest: Fit | None = None
        with torch.random.fork_rng(devices=[]):
            for network, arguments in self._candidates(checkpoint, parts, path):
                fits = {key: _fit_with_tables(network, state) for key, state in parts.items()}
                if fitting := [key for key, found in fits.items() if not found.faults]:
                    choices = fitting if fitting[1:] else fits[fitting[0]].prefixes
                    if choices[1:]:
                        message = (
                            f"{path}: used '{choices[0]}'; for the other, add part={choices[1]}"
                        )
                        warnings.warn(message, PicodecWarning, stacklevel=2)
                    load(network, fits[fitting[0]], path)
                    return network, arguments
                nearest = min(filter(None, [nearest, *fits.values()]), key=lambda f: f.faults)
        if nearest is None:
            nearest = fit(self.untrained(), next(iter(parts.values())))
        trained_as = _ours(checkpoint).get("arch")
        remedy = f"it was trained with arch={trained_as}" if trained_as else "set arch= to match it"
        sizes = ", ".join(f"{name}=" for name in list(self._parameters)[:4])
        remedy += f", or give the constructor's arguments ({sizes})" if sizes else ""
        raise InputError(f"{path} is not a {self.name} checkpoint: {nearest}; {remedy}")

    def _candidates(
        self, checkpoint: Checkpoint, parts: Mapping[str, State], path: Path
    ) -> Iterator[tuple[nn.Module, Arguments]]:
        """What the file or the class knows comes first, and sizes read off the weights last."""
        first = next(iter(parts.values()))
        recorded = _ours(checkpoint).get("arguments") or {}
        known = {k: v for k, v in recorded.items() if k in self._parameters} | self.given
        saved = {} if _ours(checkpoint) else self._saved_arguments(checkpoint.settings)
        # `from_state_dict` sees only the weights, and would drop an argument that shapes none.
        if any(
            value != self._parameters[k].default for k, value in saved.items() if k not in known
        ):
            for network, arguments in self._attempts(saved | known, known, first):
                if not fit(network, first).faults:
                    self._announce(path, {k: arguments[k] for k in saved.keys() - known})
                yield network, arguments
        if not known and _reads_state_dicts(self._arch):
            # Many were copied from another class, and fail.
            with suppress(Exception), research_code():
                made = self._arch.from_state_dict(dict(first))
                yield made, {}
        yield from self._attempts(known, known, first)

    def _attempts(
        self, start: Arguments, fixed: Arguments, state: State
    ) -> Iterator[tuple[nn.Module, Arguments]]:
        for guessing in (False, True):
            arguments = self._sized(start, fixed, state) if guessing else start
            try:
                network = self._built(arguments)
            except PluginError:
                continue
            yield network, arguments

    def _announce(self, path: Path, saved: Arguments) -> None:
        changed = [f"{k}={v}" for k, v in saved.items() if v != self._parameters[k].default]
        if changed := sorted(each for each in changed if "{" not in each):
            message = f"built {self.name} with {', '.join(changed)}, as saved in {path.name}"
            warnings.warn(message, PicodecWarning, stacklevel=2)

    def _saved_arguments(self, settings: Mapping[str, Any]) -> Arguments:
        groups = [
            v for k, v in settings.items() if str(k).endswith(_SETTINGS) and isinstance(v, dict)
        ]
        found: Arguments = {}
        for name in self._parameters.keys() - {"device", "pretrained", "model", "name"}:
            values = [each.get(name) for each in (*groups, settings)]
            if name in _SETTINGS and groups:
                found[name] = _Settings(next((v for v in values if isinstance(v, dict)), groups[0]))
            elif plain := [v for v in values if isinstance(v, int | float | str | list | tuple)]:
                found[name] = plain[0]
        return found

    def _sized(self, start: Arguments, fixed: Arguments, state: State) -> Arguments:
        """Changes whole-number arguments, one at a time, while that makes more shapes agree."""
        needed = dict(zip(missing_arguments(self._make, start), _FIRST_GUESSES, strict=False))
        defaults = {name: each.default for name, each in self._parameters.items()}
        arguments, tried = start | needed, 0
        best = self._trial(arguments, state)
        # A checkpoint that shares few names is of another architecture, whatever the sizes.
        while (
            best
            and best.faults
            and tried < MOST_GUESSES
            and 4 * len(best.state) > len(best.missing)
        ):
            sizes = {
                k: v for k, v in (defaults | arguments).items() if type(v) is int and k not in fixed
            }
            for changes in (_widths(sizes, best), _depths(sizes, best)):
                trials = [(self._trial(arguments | each, state), each) for each in changes]
                tried += len(trials)
                if better := [(f, each) for f, each in trials if f and f.faults < best.faults]:
                    break
            else:
                break
            best, change = min(better, key=lambda trial: trial[0].faults)
            arguments |= change
        for name in needed:  # One that no shape depends on was not found, only made up.
            doubled = self._trial(arguments | {name: 2 * arguments[name]}, state)
            if best and doubled and not (best.faults or doubled.faults):
                raise UsageError(f"{self.name} needs its argument {name}; add :{name}=...")
        return arguments

    def _trial(self, arguments: Arguments, state: State) -> Fit | None:
        for device in ("meta", "cpu"):  # Without memory, if the constructor allows it.
            with suppress(PluginError), torch.device(device):
                return fit(self._built(arguments), state)
        return None

    def _built(self, arguments: Arguments) -> nn.Module:
        try:
            with research_code():
                network = self._make(**arguments)
        except Exception as error:
            raise PluginError(f"building {self.name} failed: {describe(error)}") from error
        if not isinstance(network, nn.Module):
            raise UsageError(f"{self.name} gives a {type(network).__name__}, not a torch module")
        return unwrapped(network)


def constructor_parameters(make: Callable[..., Any]) -> dict[str, Any]:
    """By name. A constructor with `**kwargs` takes its parent's too."""
    found: dict[str, Any] = {}
    for each in make.__mro__ if isinstance(make, type) else [make]:
        parameters = parameters_of(each).values()
        found |= {p.name: p for p in parameters if p.name not in found and str(p)[0] != "*"}
        if not any(p.kind is p.VAR_KEYWORD for p in parameters):
            break
    return found


def _reads_state_dicts(arch: Any) -> bool:
    """An inherited `from_state_dict` passes a parent's sizes by position, as in `cls(N, M)`."""
    parents = arch.__mro__ if isinstance(arch, type) else ()
    author = next((each for each in parents if "from_state_dict" in vars(each)), None)
    if author is None:
        return False
    own, meant = (
        [name for name, each in parameters_of(kind).items() if each.kind < each.VAR_POSITIONAL]
        for kind in (arch, author)
    )
    return all(a == b for a, b in zip(own, meant, strict=False))


def _parts(checkpoint: Checkpoint, part: str | None, path: Path) -> Mapping[str, State]:
    """A part is a state dict of its own, or a prefix within one, as Lightning saves several."""
    if part is None:
        return checkpoint.parts
    if part in checkpoint.parts:
        return {part: checkpoint.parts[part]}
    for state in checkpoint.parts.values():
        if below := {k: v for k, v in state.items() if k.startswith(f"{part}.")}:
            return {part: below}
    raise UsageError(f"{path} has no part '{part}'; it has: {', '.join(checkpoint.parts)}")


def _fit_with_tables(network: nn.Module, state: State) -> Fit:
    """Some networks have no buffers for their tables until `update()` has run."""
    found = fit(network, state)
    if found.unused and not (found.missing or found.misshapen):
        with suppress(Exception), research_code():
            update_tables(network)
        return fit(network, state)
    return found


def _widths(sizes: Mapping[str, int], found: Fit) -> list[Arguments]:
    """A width is the length of a side that is wrong, or else a factor of one."""
    shapes = found.misshapen.values()
    pairs = {(a, b) for pair in shapes for a, b in zip(*pair, strict=False) if a != b and a}
    changes = []
    for name, size in sizes.items():
        values = {b for a, b in pairs if a == size}
        values = values or {size * b // a for a, b in pairs if size * b % a == 0}
        changes += [{name: value} for value in sorted(values - {0, size})[:MOST_LAYERS]]
    return changes


def _depths(sizes: Mapping[str, int], found: Fit) -> list[Arguments]:
    """Where layers are missing or left over, a small number may count them."""
    small = [
        name for name in sizes if sizes[name] <= MOST_LAYERS and (found.missing or found.unused)
    ]
    return [{name: count} for name in small for count in range(1, MOST_LAYERS + 1)]


def _ours(checkpoint: Checkpoint) -> dict[str, Any]:
    """What `picodec train compressai` noted."""
    return dict(checkpoint.settings.get("picodec") or {})
