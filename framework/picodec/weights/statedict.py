"""Checkpoints that other tools wrote. Importing this imports torch."""

from collections.abc import Mapping
from pathlib import Path

import safetensors.torch
import torch
from torch import Tensor

from picodec.errors import InputError
from picodec.system.files import is_model


def load_state_dict(path: Path) -> dict[str, Tensor]:
    """Another tool's weights: safetensors, or a torch file read for its tensors alone."""
    try:
        loaded = (
            safetensors.torch.load_file(path)
            if is_model(path)
            else torch.load(path, map_location="cpu", weights_only=True)
        )
    except Exception as error:  # torch reports a refused or damaged file in many ways.
        raise InputError(
            f"{path} is damaged or holds more than tensors, and picodec runs no pickled code; "
            "save the model's state_dict() alone"
        ) from error
    for key in ("state_dict", "model", "network"):
        if isinstance(loaded, Mapping) and isinstance(loaded.get(key), Mapping):
            loaded = loaded[key]
    if not isinstance(loaded, Mapping) or not all(isinstance(v, Tensor) for v in loaded.values()):
        raise InputError(f"{path} is not a state dict; save the model's state_dict() alone")
    return {name.removeprefix("module."): tensor for name, tensor in loaded.items()}
