"""The rules that import-linter cannot state. Its own are in pyproject.toml."""

import ast
import inspect
import re
from importlib import metadata

import pytest

from helpers import ROOT
from public_names import module_name, public_modules

BUILT_IN = [e.module for e in metadata.distribution("picodec").entry_points.select(group="picodec")]


def private_uses(source, plugin):
    """What this source takes from picodec that is neither public nor the plugin's own."""
    public = {f"{name}.{each}" for name, m in public_modules().items() for each in m.__all__}
    nodes, bound, used = list(ast.walk(ast.parse(source))), {}, set()
    for node in (node for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)):
        for alias in node.names:
            full = f"{node.module}.{alias.name}" if isinstance(node, ast.ImportFrom) else alias.name
            bound[alias.asname or alias.name] = full
            used.add(full)
    modules = {"picodec": "picodec"} | bound
    for node in (node for node in nodes if isinstance(node, ast.Attribute)):
        owner = ast.unparse(node.value)
        if (module := modules.get(owner, owner)) in public_modules():
            used.add(f"{module}.{node.attr}")
    ours = {name for name in used if name.startswith("picodec") and not name.startswith(plugin)}
    return sorted(ours - public - public_modules().keys())


@pytest.mark.parametrize("plugin", BUILT_IN)
def test_built_in_plugins_use_only_public_names(plugin):
    files = [*ROOT.glob("plugins/**/*.py"), *ROOT.glob("eval/**/*.py")]
    own = [file for file in files if f"{module_name(file)}.".startswith(f"{plugin}.")]
    assert own
    assert [(f.name, use) for f in own for use in private_uses(f.read_text(), f"{plugin}.")] == []


def test_example_plugins_use_only_public_names():
    files = [*ROOT.glob("examples/learned_plugin/*/*.py"), *ROOT.glob("tests/example_plugin/*.py")]
    assert len(files) == 3
    assert [use for file in files for use in private_uses(file.read_text(), "patches.")] == []


@pytest.mark.parametrize(
    "source",
    [
        "from picodec.system.files import fingerprint",
        "def later():\n    import picodec.spec",
        "from picodec.weights import content_digest",
        "from picodec.learned import entropy as e\ne.TABLES_PER_OCTAVE",
        "import picodec\npicodec.registry.require",
        "from picodec_plugins.pico.vae import Vae",
    ],
)
def test_a_private_name_is_noticed(source):
    assert len(private_uses(source, "picodec_plugins.users.")) == 1


def test_public_functions_and_classes_have_docstrings():
    things = (getattr(m, name) for m in public_modules().values() for name in m.__all__)
    ours = [each for each in things if inspect.isclass(each) or inspect.isroutine(each)]
    # A dataclass without one is given its signature.
    assert [x for x in ours if not x.__doc__ or x.__doc__.startswith(f"{x.__name__}(")] == []


@pytest.mark.parametrize("package", ["framework/picodec", "eval/picodec_eval"])
def test_a_package_has_at_most_ten_loose_modules(package):
    assert 0 < len(list((ROOT / package).glob("[!_]*.py"))) <= 10


@pytest.mark.parametrize(
    ("pattern", "home"),
    [
        (r"import constriction", "picodec.learned.entropy"),
        (r"optimizer\.step\(|\.backward\(", "picodec.learned.training"),
        (r"Image\.open\(", "picodec.images"),
        (r"^import csv", "picodec.system.tables"),
    ],
)
def test_shared_work_exists_once(pattern, home):
    files = [
        file for part in ("framework", "plugins", "eval") for file in (ROOT / part).rglob("*.py")
    ]
    assert [module_name(f) for f in files if re.search(pattern, f.read_text(), re.M)] == [home]
