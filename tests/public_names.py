"""What programs may rely on. After adding to it, record it: python tests/public_names.py [WORD]...

With words, only the new names that hold one of them are recorded.
"""

import importlib
import inspect
import json
import re
import shutil
import sys
import tempfile
from functools import cache
from pathlib import Path

import typer

import picodec
import picodec.cli
import picodec_eval
import picodec_eval.cli
from picodec.toolkit import fingerprint, write_atomically
from picodec_eval.studies.server import make_app

ROOT = Path(__file__).parent.parent
FIRST_RELEASE = ROOT / "tests" / "golden" / "public-names.json"
ADDED = FIRST_RELEASE.with_suffix("")


def module_name(file):
    return ".".join(file.relative_to(ROOT).with_suffix("").parts[1:]).removesuffix(".__init__")


@cache
def public_modules():
    """A module is public if it has `__all__`."""
    files = sorted([*ROOT.glob("framework/**/*.py"), *ROOT.glob("eval/**/*.py")])
    names = (module_name(file) for file in files if re.search("^__all__", file.read_text(), re.M))
    return {name: importlib.import_module(name) for name in names}


def recorded_names():
    found = {}
    for file in [FIRST_RELEASE, *sorted(ADDED.glob("*.json"))]:
        for name, facts in json.loads(file.read_text()).items():
            found.setdefault(name, []).extend(facts)
    return found


def public_names():
    """Facts by name. Losing a fact breaks somebody's program; gaining one does not."""
    found = {}
    for package in public_modules().values():
        for name in package.__all__:
            found |= _python(f"{package.__name__}.{name}", getattr(package, name))
    found |= _command("picodec", typer.main.get_command(picodec.cli.app))
    found |= _command("pico-eval", typer.main.get_command(picodec_eval.cli.app))
    for plugin in (each for each in picodec.plugins() if each.package.startswith("picodec ")):
        found[f"{plugin.kind} {plugin.name}"] = _options(plugin.options)
        if plugin.kind == "trainer":
            (app := typer.Typer(add_completion=False)).command()(plugin.resolve())
            found |= _command(f"picodec train {plugin.name}", typer.main.get_command(app))
    with tempfile.TemporaryDirectory() as scratch:
        study = shutil.copytree(
            FIRST_RELEASE.parent / "run/studies/preference", Path(scratch, "study")
        )
        routes = make_app(study).routes
    found["routes"] = [f"{method} {route.path}" for route in routes for method in route.methods]
    found["models"] = [fingerprint(file) for file in sorted(ROOT.glob("plugins/**/*.safetensors"))]
    return found


def _python(name, thing):
    if inspect.isfunction(inspect.unwrap(thing)):
        return {name: _parameters(thing)}
    found = {name: []}
    if inspect.isclass(thing) and thing.__module__.startswith("picodec"):
        ours = [base for base in thing.__mro__ if base.__module__.startswith("picodec")]
        members = {key for base in ours for key in (*vars(base), *inspect.get_annotations(base))}
        for member in sorted(members - {"model_config"}):
            method = getattr(thing, member, None)
            if (
                inspect.isroutine(method)
                and callable(method)
                and (member[0] != "_" or member in ("__init__", "__call__"))
            ):
                found[f"{name}.{member}"] = _parameters(method)
            elif member[0] != "_":
                found[name].append(member)
        found[name].append(f"must implement {sorted(getattr(thing, '__abstractmethods__', ()))}")
        found[name] += [f"is a {base.__name__}" for base in ours[1:]]
    return found


def _parameters(function):
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    facts = [
        f"{index}: {each.name}" if each.kind < each.VAR_POSITIONAL else each.name
        for index, each in enumerate(parameters)
    ]
    return [*facts, f"needs {[each.name for each in parameters if each.default is each.empty]}"]


def _command(name, command):
    flags = [flag for each in command.params for flag in (*each.opts, *each.secondary_opts)]
    found = {name: [*flags, f"needs {[each.name for each in command.params if each.required]}"]}
    for word, subcommand in getattr(command, "commands", {}).items():
        found |= _command(f"{name} {word}", subcommand)
    return found


def _options(options):
    fields = options.model_fields
    choices = [f"{name}={choice}" for name in fields for choice in options.choices(name)]
    return [*fields, *choices, f"needs {[name for name in fields if fields[name].is_required()]}"]


def _record(words):
    """Each module, command and plugin has its own file, so that additions seldom meet."""
    recorded, modules = recorded_names(), public_modules()
    for name, facts in public_names().items():
        new = [fact for fact in facts if fact not in recorded.get(name, [])]
        if (new or name not in recorded) and any(word in name for word in words):
            homes = [module for module in modules if name.startswith(f"{module}.")]
            file = ADDED / f"{max(homes, key=len, default=name.replace(' ', '-'))}.json"
            record = json.loads(file.read_text()) if file.exists() else {}
            record.setdefault(name, []).extend(new)
            lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in record.items())
            write_atomically(file, "{\n" + ",\n".join(sorted(lines)) + "\n}\n")
            print(f"{file.relative_to(ROOT)}: {name}")


if __name__ == "__main__":
    _record(sys.argv[1:] or [""])
