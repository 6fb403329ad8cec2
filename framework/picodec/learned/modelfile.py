"""Models on disk: safetensors, with one JSON description in the metadata. Nothing is pickled."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import safetensors
import safetensors.torch
import torch
from torch import Tensor, nn

from picodec.errors import InputError, describe
from picodec.system.files import write_atomically

FORMAT_VERSION = 1
ModuleT = TypeVar("ModuleT", bound=nn.Module)


def save_tensors(
    path: Path, kind: str, tensors: Mapping[str, Tensor], description: Mapping[str, Any]
) -> None:
    """Write a model atomically, as safetensors.

    Args:
        path: The file to write.
        kind: What it is, such as `"patches model"`. Loading checks this, and errors name it.
        tensors: The state dict.
        description: What is needed to build the network again, and how it was trained. It must be
            JSON.
    """
    header = json.dumps({**description, "kind": kind, "format": FORMAT_VERSION}, sort_keys=True)
    plain = {name: tensor.detach().cpu().contiguous().clone() for name, tensor in tensors.items()}
    write_atomically(path, safetensors.torch.save(plain, {"picodec": header}))


def halved(module: nn.Module) -> dict[str, Tensor]:
    """A network's state with its weights in half precision, which is how models ship.

    Args:
        module: The network. It stays as it is.
    """
    weights = dict(module.named_parameters())
    return {k: v.half() if k in weights else v for k, v in module.state_dict().items()}


def load_network(path: Path, kind: str, build: Callable[[dict[str, Any]], ModuleT]) -> ModuleT:
    """The network that `save_tensors` wrote, frozen and in eval mode.

    Args:
        path: The model's file.
        kind: As it was given to `save_tensors`.
        build: Makes the empty network from the file's description.
    """
    tensors, description = load_tensors(path, kind)
    try:
        # Without memory at first, so that a description cannot claim more than the file holds.
        with torch.device("meta"):
            shapes = {name: each.shape for name, each in build(description).state_dict().items()}
        if shapes != {name: each.shape for name, each in tensors.items()}:
            raise ValueError("its weights do not match its description")
    except (KeyError, TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{path} is a damaged {kind}: {describe(error)}") from error
    with torch.random.fork_rng(devices=[]):
        network = build(description)
    load_into(network, tensors, path)
    return network.requires_grad_(False).eval()


def load_tensors(path: Path, kind: str) -> tuple[dict[str, Tensor], dict[str, Any]]:
    """The tensors and description that `save_tensors` wrote. Another kind is refused.

    Args:
        path: The model's file.
        kind: As it was given to `save_tensors`.
    """
    try:
        with safetensors.safe_open(path, "pt") as file:
            description = dict(json.loads((file.metadata() or {}).get("picodec", "{}")))
            tensors = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
    except (safetensors.SafetensorError, ValueError, TypeError) as error:
        raise InputError(f"{path} is not a {kind} file: {describe(error)}") from error
    if description.get("kind") != kind:
        found = description.get("kind", "file that picodec did not write")
        raise InputError(f"{path} is a {found}, but a {kind} is needed")
    if description.get("format") != FORMAT_VERSION:
        raise InputError(f"{path} has format {description.get('format')}; upgrade picodec")
    return tensors, description


def load_into(module: nn.Module, tensors: Mapping[str, Tensor], path: Path) -> None:
    """Load weights. Every one must be there and finite: none is left at its random start.

    Args:
        module: The network to fill.
        tensors: Its state dict.
        path: The file that they came from, for errors.
    """
    try:
        module.load_state_dict(tensors)
    except RuntimeError as error:
        raise InputError(f"{path} does not fit this network: {describe(error)[:300]}") from error
    if not all(parameter.isfinite().all() for parameter in module.parameters()):
        raise InputError(f"{path} holds weights that are not finite")
