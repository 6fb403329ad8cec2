"""What published code takes for granted: a GPU, the terminal, and CompressAI as it once was."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from typing import Any

import torch

from picodec import PicodecWarning, PluginError
from picodec.toolkit import import_object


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
            if "from 'compressai." not in str(error):
                raise
        from compressai import ops
        from compressai.models import google, priors

        ops.ste_round = ops.ops.ste_round = ops.quantize_ste
        vars(priors).update({name: v for name, v in vars(google).items() if name[0] != "_"})
        return import_object(path)
