"""Checkpoints that other tools wrote. Importing this imports torch."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import safetensors
from torch import Tensor

from picodec.errors import InputError, describe
from picodec.system.files import is_model
from picodec.weights.torchfile import read_torch_file

USUAL_KEYS = ("state_dict", "model_state_dict", "model", "network", "net", "model_state", "params")
_WRAPPERS = ("module.", "_orig_mod.")
_DEEPEST = 4


@dataclass(frozen=True)
class Checkpoint:
    """What `read_checkpoint` found in a file.

    Attributes:
        parts: Each state dict by its key, such as `state_dict` or `ema.model`; the usual keys
            first.
        settings: The file's other entries, such as `args`, with each object as a dict.
    """

    parts: dict[str, dict[str, Tensor]]
    settings: dict[str, Any]


def read_checkpoint(path: Path) -> Checkpoint:
    """Every state dict and setting in another tool's file. Nothing in it is imported or run.

    Args:
        path: Safetensors, or whatever `torch.save` wrote.
    """
    safe = is_model(path)
    try:
        loaded = _read_safetensors(path) if safe else read_torch_file(path)
    except Exception as error:  # A damaged pickle fails in many ways.
        with path.open("rb") as stream:
            if stream.read(23) == b"version https://git-lfs":
                raise InputError(f"{path} is a Git LFS pointer; run 'git lfs pull'") from error
        raise InputError(
            f"{path} is damaged or is no checkpoint ({describe(error)[:100]}), and picodec runs "
            "no pickled code; save the model's state_dict() alone"
        ) from error
    parts = dict(sorted(_state_dicts(loaded, ()), key=lambda item: _rank(*item)))
    if not parts:
        raise InputError(f"{path} is not a state dict; save the model's state_dict() alone")
    entries = loaded.items() if isinstance(loaded, Mapping) else ()
    return Checkpoint(parts, {k: v for k, v in entries if not isinstance(v, Tensor)})


def load_state_dict(path: Path) -> dict[str, Tensor]:
    """The main state dict in another tool's file. Nothing in it is imported or run.

    Args:
        path: Safetensors, or whatever `torch.save` wrote.
    """
    return next(iter(read_checkpoint(path).parts.values()))


def _read_safetensors(path: Path) -> dict[str, Any]:
    with safetensors.safe_open(path, "pt") as file:
        tensors = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
        return tensors | {"picodec": json.loads((file.metadata() or {}).get("picodec", "{}"))}


def _state_dicts(value: Any, keys: tuple[str, ...]) -> Iterator[tuple[str, dict[str, Tensor]]]:
    if isinstance(value, list | tuple) and len(value) < 10:
        value = dict(enumerate(value))
    if not isinstance(value, Mapping) or "param_groups" in value or len(keys) > _DEEPEST:
        return
    tensors = {k: v for k, v in value.items() if isinstance(k, str) and isinstance(v, Tensor)}
    if tensors:
        yield ".".join(keys), {_unwrapped(name): tensor for name, tensor in tensors.items()}
    for key, inner in value.items():
        yield from _state_dicts(inner, (*keys, str(key)))


def _rank(key: str, state: Mapping[str, Tensor]) -> tuple[int, int, int]:
    """Beside the weights lie a last loss, a random state and the like, which are smaller."""
    words = key.split(".")
    usual = all(word in USUAL_KEYS for word in words)
    return not usual, USUAL_KEYS.index(words[0]) if usual else 0, -len(state)


def _unwrapped(name: str) -> str:
    """Without what DataParallel and torch.compile put in."""
    while name.startswith(_WRAPPERS):
        name = name.partition(".")[2]
    return name.replace("._orig_mod.", ".")
