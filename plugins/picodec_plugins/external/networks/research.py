"""What published code takes for granted: a GPU, the terminal, and CompressAI as it once was."""

import importlib.util
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from typing import Any

import torch

from picodec import PicodecWarning, PluginError
from picodec.toolkit import import_object

_RENAMED = {"ste_round": "quantize_ste"}


@contextmanager
def research_code() -> Iterator[None]:
    """It prints to standard error. Without a GPU, `.cuda()` and waiting for one do nothing."""
    with ExitStack() as undo, redirect_stdout(sys.stderr), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.simplefilter("default", PicodecWarning)
        if not torch.cuda.is_available():
            _replace(undo, torch.cuda, "synchronize", lambda *_, **__: None)
            _replace(undo, torch.Tensor, "cuda", lambda tensor, *_, **__: tensor)
        yield


def _replace(undo: ExitStack, owner: Any, name: str, value: Any) -> None:
    undo.callback(setattr, owner, name, getattr(owner, name))
    setattr(owner, name, value)


def import_network(path: str) -> Any:
    """Code that was written for CompressAI 1.1 imports names that have since changed."""
    with research_code():
        try:
            return import_object(path)
        except PluginError as error:
            if not any(old in str(error) for old in _RENAMED):
                raise
        operations = importlib.import_module("compressai.ops")
        for old, new in _RENAMED.items():
            setattr(operations, old, getattr(operations, new))
        return import_object(path)
