"""How a codec or a metric reaches a worker: by name, or pickled."""

import inspect
import pickle
import warnings
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import cloudpickle

from picodec import PicodecWarning
from picodec.errors import describe
from picodec.registry import Kind, find_plugin


@dataclass(frozen=True)
class Maker:
    """Makes a component in any process: by name, or from a pickle of the caller's own object."""

    kind: Kind
    name: str
    options: dict[str, Any] = field(default_factory=dict)
    pickled: bytes | None = None
    unpicklable: Any = None

    @property
    def registered(self) -> bool:
        return self.pickled is None and self.unpicklable is None

    def make(self, device: str = "cpu") -> Any:
        if self.registered:
            return find_plugin(self.kind, self.name).create(self.options, device)
        return self.unpicklable if self.pickled is None else pickle.loads(self.pickled)


def from_object(kind: Kind, component: Any) -> Maker:
    """For the caller's own object. One that cannot be pickled keeps the run in this process."""
    name = str(getattr(component, "name", "") or type(component).__name__)
    try:
        return Maker(kind, name, pickled=_pickle(component))
    except Exception as error:  # An object's own pickling code may raise anything.
        message = f"{name} cannot be sent to workers ({describe(error)}); the run stays in-process"
        warnings.warn(message, PicodecWarning, stacklevel=2)
        return Maker(kind, name, unpicklable=component)


def _pickle(component: Any) -> bytes:
    """The code of the caller's own module goes along, since workers may be unable to import it."""
    module = inspect.getmodule(type(component))
    file = getattr(module, "__file__", None) or ""
    if module and "-packages" not in file and not module.__name__.startswith("picodec"):
        cloudpickle.register_pickle_by_value(module)
        try:
            with suppress(TypeError, pickle.PicklingError):
                return bytes(cloudpickle.dumps(component))
        finally:
            cloudpickle.unregister_pickle_by_value(module)
    return bytes(cloudpickle.dumps(component))
