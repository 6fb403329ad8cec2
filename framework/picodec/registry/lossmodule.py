"""Any loss as a torch module, for the user's own training loop. Importing this imports torch."""

import inspect
from functools import cache
from typing import Any

import torch
from torch import Tensor, nn

from picodec.arrays import as_map
from picodec.errors import InputError, warn
from picodec.interfaces import Loss

_TORCH_STATE = frozenset(vars(nn.Module()))


class LossModule(nn.Module):
    """Mixed into a loss's class. It has no parameters, and follows its input's device."""

    loss_class: Any
    _range_checked = False

    def __init__(self, *arguments: Any, **named: Any) -> None:
        nn.Module.__init__(self)
        self.loss_class.__init__(self, *arguments, **named)

    def __setattr__(self, name: str, value: Any) -> None:
        # A frozen network that loads on first use must not enter the user's state dict.
        object.__setattr__(self, name, value)

    def __reduce__(self) -> tuple[Any, ...]:
        own = {name: value for name, value in vars(self).items() if name not in _TORCH_STATE}
        return _restore, (self.loss_class, own)

    def forward(self, reconstruction: Tensor, original: Tensor, weight: Any = None) -> Tensor:
        """`weight` may be an array or a tensor: `(H, W)`, `(N, H, W)` or `(N, 1, H, W)`."""
        if reconstruction.shape != original.shape:
            raise InputError(
                f"the reconstruction's shape is {tuple(reconstruction.shape)}, "
                f"the original's {tuple(original.shape)}"
            )
        if not self._range_checked:  # Once, since it makes a GPU wait.
            self._range_checked = True
            if not original.is_meta and not -0.01 <= original.min() <= original.max() <= 1.01:
                warn("a loss expects pictures in [0, 1], but the original lies outside")
        if original.ndim == 3:
            reconstruction, original = reconstruction[None], original[None]
        self.device = str(original.device)
        planes = None if weight is None else _as_planes(weight, original)
        value: Tensor = self.loss_class.__call__(self, reconstruction, original, planes)
        return value


def _as_planes(weight: Any, original: Tensor) -> Tensor:
    if isinstance(weight, list | tuple):
        return _as_planes(torch.cat([_as_planes(each, original[:1]) for each in weight]), original)
    if hasattr(weight, "getbands"):
        weight = as_map(weight)
    planes = weight if isinstance(weight, Tensor) else torch.tensor(weight.copy())
    if planes.dtype == torch.uint8:  # A mask's levels, as `--mask` reads them.
        planes = planes / planes.max().clamp(min=1)
    if planes.ndim not in (2, 3, 4) or planes.shape[:-2].numel() not in (1, len(original)):
        raise InputError(
            f"the weight's shape is {tuple(planes.shape)}; give one (H, W) map, or one for each of "
            f"the {len(original)} pictures"
        )
    return planes.reshape(-1, 1, *planes.shape[-2:]).to(original.dtype).to(original.device)


@cache
def _mixed(kind: type) -> type:
    facts = {"loss_class": kind, "__module__": kind.__module__, "__doc__": inspect.getdoc(kind)}
    return type(kind)(kind.__name__, (LossModule, kind), facts)


def _restore(kind: type, attributes: dict[str, Any]) -> Any:
    module: Any = object.__new__(_mixed(kind))
    nn.Module.__init__(module)
    vars(module).update(attributes)
    return module


def as_module(loss: Loss[Any]) -> Loss[Any]:
    """The same loss, still an instance of its class, and of `nn.Module` too."""
    # A class with a `forward` or an `apply` of its own would lose it to torch's.
    taken = {name for name in dir(nn.Module) if not name.startswith("_")} & set(dir(type(loss)))
    return loss if taken else _restore(type(loss), vars(loss))
