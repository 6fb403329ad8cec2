"""What `--help` prints: Typer's layout, with examples and without Python's names for types."""

import inspect
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, Literal, get_args, get_origin, get_type_hints

import typer

_PLACEHOLDERS = {int: "N", float: "X", Path: "PATH"}
_EXAMPLES = re.compile(r"^Examples?:\n", re.MULTILINE)
_FOR_THE_PROGRAM = [
    ("--version", "Show the version and exit."),
    ("--debug", "Show tracebacks. Any command takes it."),
]


def command_of(app: typer.Typer) -> Any:
    """The app's parser. Its classes differ between versions of Typer, and so have no type here."""
    return _restyled(typer.main.get_command(app))


def commands_of(program: str, app: typer.Typer) -> dict[str, Any]:
    """The parser of the app and of each command within it, by the words that call it."""

    def walk(words: str, command: Any) -> Iterator[tuple[str, Any]]:
        yield words, command
        for word, subcommand in getattr(command, "commands", {}).items():
            yield from walk(f"{words} {word}", subcommand)

    return dict(walk(program, command_of(app)))


def examples(command: Any) -> list[str]:
    """The lines under `Example:` in a command's docstring. A group shows each command's first."""
    if subcommands := getattr(command, "commands", {}):
        return [line for each in subcommands.values() for line in examples(each)[:1]]
    block = "".join(_EXAMPLES.split(inspect.cleandoc(command.help or ""))[1:])
    return [" ".join(line.split()) for line in block.splitlines() if line.strip()]


def _restyled(command: Any) -> Any:
    command.format_help = partial(_write_help, command)
    for subcommand in getattr(command, "commands", {}).values():
        _restyled(subcommand)
    return command


def _write_help(command: Any, context: Any, formatter: Any) -> None:
    hints = get_type_hints(inspect.unwrap(command.callback)) if command.callback else {}
    is_group = hasattr(command, "commands")
    usage, arguments, options = ["[OPTIONS]", *["COMMAND ..."] * is_group], [], []
    for parameter in command.get_params(context):
        if parameter.hidden:
            continue
        if parameter.param_type_name == "argument":
            name = (parameter.metavar or parameter.name.upper()).strip("[]")
            name += "..." * (parameter.nargs != 1 and "..." not in name)
            usage.append(name if parameter.required else f"[{name}]")
            arguments.append((name, parameter.help or ""))
        else:
            fallback = parameter.opts[0].lstrip("-").upper()
            parameter.metavar = (
                parameter.metavar or _placeholder(hints.get(parameter.name)) or fallback
            )
            options.append(parameter.get_help_record(context))
    if is_group and " " not in context.command_path:
        options += _FOR_THE_PROGRAM

    formatter.write_usage(context.command_path, " ".join(usage))
    formatter.write_paragraph()
    with formatter.indentation():
        formatter.write_text(_EXAMPLES.split(inspect.cleandoc(command.help or ""))[0].strip())
    for title, rows in (("Arguments", arguments), ("Options", options)):
        if rows:
            with formatter.section(title):
                formatter.write_dl(rows)
    if is_group:
        command.format_commands(context, formatter)
    if lines := examples(command):
        # Never wrapped, so that each can be pasted.
        with formatter.section("Examples" if lines[1:] else "Example"):
            formatter.write("".join(f"  {line}\n" for line in lines))


def _placeholder(hint: Any) -> str:
    if get_origin(hint) is Literal:
        return "|".join(map(str, get_args(hint)))
    inner = (_placeholder(each) for each in get_args(hint))
    return _PLACEHOLDERS.get(hint) or next(filter(None, inner), "")
