"""Every public name has a docstring with its arguments, and every command a working example."""

import re
import shlex
from importlib import metadata

import griffe
import pytest

import picodec_eval.cli
from helpers import ROOT
from picodec.cli.commands import every_command
from picodec.system import helptext
from public_names import public_modules


@pytest.fixture(scope="module")
def sources():
    """The packages as the site's reference reads them."""
    folders = [ROOT / "framework", ROOT / "eval"]
    loader = griffe.GriffeLoader(search_paths=folders, docstring_parser="google")
    for package in ("picodec", "picodec_eval"):
        loader.load(package)
    return loader.modules_collection


def described(thing):
    sections = thing.docstring.parse(warnings=False) if thing.docstring else []
    lists = [each.value for each in sections if each.kind.value in ("parameters", "attributes")]
    return {entry.name.lstrip("*") for entries in lists for entry in entries if entry.description}


def models_for(kind):
    """Its bases, and any protocol that its docstring names. They document its methods."""
    named = re.findall(r"`(\w+)`", kind.docstring.value if kind.docstring else "")
    beside = (kind.parent.members[name] for name in named if name in kind.parent.members)
    classes = (each for each in beside if not each.is_alias and each.is_class)
    return [*kind.mro(), *(each for each in classes if "Protocol" in map(str, each.bases))]


def gaps(thing):
    if not thing.docstring:
        yield f"{thing.path} has no docstring"
    if thing.is_function or (thing.is_class and "dataclass" not in thing.labels):
        function = thing if thing.is_function else thing.members.get("__init__")
        names = {each.name for each in function.parameters} if function else set()
        for name in sorted(names - described(thing) - {"self", "cls"}):
            yield f"{thing.path} does not describe {name}"
    for owner in [thing, *thing.mro()] if thing.is_class else []:
        known = described(owner) | {name for base in models_for(owner) for name in base.members}
        for name, member in owner.members.items():
            is_public = (name[0] != "_" or name == "__call__") and name != "model_config"
            is_declared = "class-attribute" in member.labels or "dataclass" in owner.labels
            is_state = "instance-attribute" in member.labels and not is_declared
            if is_public and name not in known and not is_state:
                yield from gaps(member)


@pytest.mark.parametrize("module", public_modules())
def test_public_names_are_documented_with_their_arguments(module, sources):
    things = [sources[module][name] for name in public_modules()[module].__all__]
    found = {gap for each in things for gap in gaps(each.final_target if each.is_alias else each)}
    assert sorted(found) == []


def test_the_reference_shows_every_public_module():
    pages = "".join(page.read_text() for page in (ROOT / "docs" / "reference").glob("*.md"))
    assert set(public_modules()) - set(re.findall(r"^::: (\S+)", pages, re.MULTILINE)) == set()


def test_a_missing_argument_is_noticed():
    code = 'def add(a, b):\n    """Add.\n\n    Args:\n        a: One.\n    """'
    with griffe.temporary_visited_module(code, docstring_parser="google") as module:
        assert list(gaps(module["add"])) == ["module.add does not describe b"]


COMMANDS = every_command() | helptext.commands_of("pico-eval", picodec_eval.cli.app)


@pytest.mark.parametrize("words", COMMANDS)
def test_help_has_an_example_that_parses_and_no_python_types(words, cli, pico_eval):
    program, *arguments = words.split()
    outcome = (cli if program == "picodec" else pico_eval)(*arguments, "--help")
    assert outcome.status == 0
    assert re.findall(r"<\w[\w\[\]| ]*>|list\[|\bTEXT\b|\bINTEGER\b|\bknob\b", outcome.out) == []
    examples = re.findall(r"^  (pico.*)", outcome.out.partition("\nExample")[2], re.MULTILINE)
    assert examples
    for example in (each for each in examples if "--help" not in each):
        called = max((each for each in COMMANDS if f"{example} ".startswith(f"{each} ")), key=len)
        assert called.startswith(words)
        COMMANDS[called].make_context(called, shlex.split(example.removeprefix(called)))


@pytest.mark.parametrize("program", ["picodec", "pico-eval"])
def test_version(program, cli, pico_eval):
    call = cli if program == "picodec" else pico_eval
    outcome = call("--version")
    assert (outcome.status, outcome.out) == (0, f"{program} {metadata.version('picodec')}\n")
    assert "--version" in call("--help").out


@pytest.mark.parametrize(
    ("word", "listed", "left_out"),
    [
        ("metric", "ssimulacra2", "jpeg2000"),
        ("Metrics", "ssimulacra2", "jpeg2000"),
        ("evaluator", "ssimulacra2", "jpeg2000"),
        ("codecs", "jpeg2000", "ssimulacra2"),
        ("losses", "mse", "jpeg2000"),
    ],
)
def test_a_kind_is_listed_by_any_of_its_names(word, listed, left_out, cli):
    outcome = cli("list", word)
    assert (outcome.status, listed in outcome.out, left_out in outcome.out) == (0, True, False)
