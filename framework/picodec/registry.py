"""Finds plugins in the `picodec` entry-point group and makes their components by name."""

import importlib.util
import pkgutil
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cache
from importlib import metadata
from typing import Any, Literal, get_args

import pluggy

from picodec.errors import PicodecWarning, PluginError, UsageError, describe
from picodec.interfaces import Codec, Loss, Saliency, User
from picodec.options import Options, suggest
from picodec.spec import parse_spec

GROUP = "picodec"
Kind = Literal[
    "codec", "loss", "evaluator", "saliency", "user", "generator", "detector", "trainer", "weights"
]
KINDS: tuple[Kind, ...] = get_args(Kind)
hookimpl = pluggy.HookimplMarker(GROUP)


@dataclass(frozen=True)
class Plugin:
    """A cheap description of something that can be made by name."""

    kind: Kind
    name: str
    target: Any
    """The class, or `"module:Class"` to put off importing it."""
    options: type[Options] = Options
    """Needed only with a `"module:Class"` target; a class declares its own."""
    summary: str = ""
    extra: str = ""
    """The extra of picodec that installs the modules in `needs`."""
    needs: tuple[str, ...] = ()
    package: str = field(default="", compare=False)
    """Filled in by the registry: the distribution that registered it, and its version."""

    def __post_init__(self) -> None:
        if self.options is Options and hasattr(self.target, "options_class"):
            object.__setattr__(self, "options", self.target.options_class())

    def check_installed(self) -> None:
        """Raise with the install command unless the modules in `needs` are there."""
        require(f"the {self.kind} '{self.name}'", self.extra, *self.needs)

    def resolve(self) -> Any:
        """The target, imported if need be."""
        self.check_installed()
        if not isinstance(self.target, str):
            return self.target
        try:
            return pkgutil.resolve_name(self.target)
        except Exception as error:
            raise PluginError(
                f"the {self.kind} '{self.name}' of {self.package} failed to load: {describe(error)}"
            ) from error

    def create(self, options: dict[str, Any], device: str = "cpu") -> Any:
        """The component, with these options validated."""
        component = self.resolve()(self.options.parse(self.name, options))
        component.name, component.device = self.name, device
        return component


class _Hooks:
    @pluggy.HookspecMarker(GROUP)
    def picodec_plugins(self) -> Iterable[Plugin]:
        """Return or yield this package's plugins."""
        return ()


def require(user: str, extra: str, *modules: str) -> None:
    """Raise with the install command unless these optional modules are there."""
    for module in modules:
        if importlib.util.find_spec(module) is None:
            command = (
                f"in picodec's folder, run: pip install '.[{extra}]'"
                if extra
                else f"run: pip install {module}"
            )
            named = f" (the extra picodec[{extra}])" if extra else ""
            raise PluginError(f"{user} needs {module}{named}; {command}")


@cache
def plugins() -> tuple[Plugin, ...]:
    """Every installed plugin. pluggy's own loader would stop at the first broken one."""
    manager = pluggy.PluginManager(GROUP)
    manager.add_hookspecs(_Hooks)
    found: list[Plugin] = []
    for entry in metadata.entry_points(group=GROUP):
        package = f"{entry.dist.name} {entry.dist.version}" if entry.dist else entry.module
        try:
            found.extend(replace(plugin, package=package) for plugin in _ask(manager, entry.load))
        except (Exception, SystemExit) as error:
            message = f"skipped the plugin '{entry.name}' of {package}: {describe(error)}"
            warnings.warn(message, PicodecWarning, stacklevel=2)
    return tuple(found)


def _ask(manager: pluggy.PluginManager, load: Callable[[], object]) -> list[Plugin]:
    module = load()
    manager.register(module)
    try:
        answers = manager.hook.picodec_plugins()
    finally:
        manager.unregister(module)
    if not answers:
        raise PluginError("it has no function picodec_plugins() marked with @picodec.hookimpl")
    offered = [plugin for answer in answers for plugin in answer]
    for plugin in offered:
        if not isinstance(plugin, Plugin) or plugin.kind not in KINDS:
            raise PluginError(f"{plugin!r} is not a picodec.Plugin of a known kind")
        if not issubclass(plugin.options, Options) or parse_spec(plugin.name).options:
            raise PluginError(f"'{plugin.name}' needs a plain name and a picodec.Options subclass")
    return offered


def find_plugin(kind: Kind, name: str) -> Plugin:
    candidates = [plugin for plugin in plugins() if plugin.kind == kind]
    named = [plugin for plugin in candidates if plugin.name == name]
    if not named:
        hint = suggest(name, {plugin.name for plugin in candidates})
        raise UsageError(f"there is no {kind} '{name}'; {hint}")
    if len(named) > 1:
        owners = " and ".join(plugin.package for plugin in named)
        raise PluginError(f"the {kind} '{name}' is registered by both {owners}; uninstall one")
    return named[0]


def create(kind: Kind, spec: str, /, *, device: str = "cpu", **options: Any) -> Any:
    """A component of any kind by its SPEC, as in `create("detector", "yolox", model=path)`."""
    parsed = parse_spec(spec)
    return find_plugin(kind, parsed.name).create(parsed.single() | options, device)


def get_codec(spec: str, /, **options: Any) -> Codec[Any]:
    """`get_codec("jpeg", quality=50)` or `get_codec("jpeg:quality=50")`; `device=` is accepted."""
    codec: Codec[Any] = create("codec", spec, **options)
    return codec


def get_loss(spec: str, /, **options: Any) -> Loss[Any]:
    """A differentiable loss by its SPEC, as in `get_loss("lpips", device="cuda")`."""
    loss: Loss[Any] = create("loss", spec, **options)
    return loss


def get_evaluator(spec: str, /, **options: Any) -> Any:
    """An `Evaluator`, or a `DatasetEvaluator` for figures such as COCO AP."""
    return create("evaluator", spec, **options)


def get_saliency(spec: str, /, **options: Any) -> Saliency[Any]:
    """A saliency model by its SPEC, as in `get_saliency("unisal")`."""
    saliency: Saliency[Any] = create("saliency", spec, **options)
    return saliency


def get_user(spec: str, /, **options: Any) -> User[Any]:
    """A simulated user by its SPEC, as in `get_user("digit-judge")`."""
    user: User[Any] = create("user", spec, **options)
    return user
