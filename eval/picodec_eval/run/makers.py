"""How a codec or a metric reaches a worker: by name, or pickled."""

import inspect
import pickle
import uuid
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import cloudpickle

from picodec import PicodecWarning
from picodec.errors import describe
from picodec.registry import Kind, adapt, find_plugin, plugins
from picodec.registry.adapters import name_of
from picodec.registry.paths import is_import_path
from picodec.spec import parse_spec
from picodec_eval.run.digests import object_digest

_OPTIONS_THAT_NAME_CODE = ("arch", "detector", "generator", "loss", "saliency", "user")


@dataclass(frozen=True)
class Maker:
    """Makes a component in any process: by name, or from a pickle of the caller's own object."""

    kind: Kind
    name: str
    options: dict[str, Any] = field(default_factory=dict)
    pickled: bytes | None = field(default=None, repr=False)
    unpicklable: Any = field(default=None, repr=False)
    digest: str = ""
    """Of an object's state, code and files."""

    @property
    def registered(self) -> bool:
        return self.pickled is None and self.unpicklable is None

    @cached_property
    def self_contained(self) -> bool:
        """Whether it can be made again without the user's code, objects or programs."""
        installed = any((each.kind, each.name) == (self.kind, self.name) for each in plugins())
        runs_programs = self.name == "command"
        return self.registered and installed and not (runs_programs or code_named(self.options))

    def make(self, device: str = "cpu") -> Any:
        if self.registered:
            return find_plugin(self.kind, self.name).create(self.options, device)
        given = self.unpicklable if self.pickled is None else pickle.loads(self.pickled)
        return adapt(self.kind, given, **({} if device == "cpu" else {"device": device}))


def code_named(options: Mapping[str, Any]) -> list[str]:
    """The SPECs among these options that are import paths, as in `user=mine.read_label`."""
    texts = (options.get(name) for name in _OPTIONS_THAT_NAME_CODE)
    return [t for t in texts if t and isinstance(t, str) and is_import_path(parse_spec(t).name)]


def from_object(kind: Kind, given: Any) -> Maker:
    """For the caller's own object. One that cannot be pickled keeps the run in this process."""
    name = name_of(given)
    try:
        with suppress(TypeError, pickle.PicklingError), _by_value(given):
            return Maker(kind, name, pickled=cloudpickle.dumps(given), digest=object_digest(given))
        return Maker(kind, name, pickled=cloudpickle.dumps(given), digest=object_digest(given))
    except Exception as error:  # An object's own pickling code may raise anything.
        message = f"{name} cannot be sent to workers ({describe(error)}); the run stays in-process"
        warnings.warn(message, PicodecWarning, stacklevel=2)
        return Maker(kind, name, unpicklable=given, digest=uuid.uuid4().hex)


def definition_of(given: Any) -> Any:
    """The function or class that holds the code of an object, or of what a component adapts."""
    adapts = type(given).__module__.startswith("picodec")
    inner = getattr(given, "wrapped", None) if adapts else None
    thing = given if inner is None else inner
    thing = getattr(thing, "func", thing)  # functools.partial
    return thing if inspect.isroutine(thing) or isinstance(thing, type) else type(thing)


@contextmanager
def _by_value(given: Any) -> Iterator[None]:
    """The code of the caller's own module goes along, since workers may be unable to import it."""
    module = inspect.getmodule(definition_of(given))
    file = getattr(module, "__file__", None) or ""
    if not module or "-packages" in file or module.__name__.startswith("picodec"):
        yield
        return
    cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        cloudpickle.unregister_pickle_by_value(module)
