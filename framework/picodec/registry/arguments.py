"""A SPEC's options as the keyword arguments of code that declares no `Options`."""

import ast
import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pydantic

from picodec.errors import UsageError
from picodec.options import Options, suggest

_WORDS = {"true": True, "false": False, "none": None}
_BY_NAME = inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY


class Arguments(Options):
    """Any options at all. The code that takes them says which it knows."""

    model_config = pydantic.ConfigDict(extra="allow")


def parameters_of(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """A callable's parameters by name; empty if it has no signature.

    Args:
        function: A function or a class.
    """
    try:
        return dict(inspect.signature(function).parameters)
    except (TypeError, ValueError):
        return {}


def keyword_arguments(
    function: Callable[..., Any], given: Mapping[str, Any], owner: str, skip: int = 0
) -> dict[str, Any]:
    """A SPEC's options as the values that a function expects.

    Text is read as a Python literal, such as `128`, `true` or `[2, 2, 6]`, unless the parameter's
    annotation or default asks for text or a path.

    Args:
        function: A function or a class.
        given: The options. One that the function does not take is a `UsageError`.
        owner: What to call the function in errors.
        skip: How many of its first parameters are not options.
    """
    parameters = list(parameters_of(function).values())
    named = {each.name: each for each in parameters[skip:] if each.kind in _BY_NAME}
    if not any(each.kind is each.VAR_KEYWORD for each in parameters):
        for name in given.keys() - named.keys():
            raise UsageError(f"{owner} has no option '{name}'; {suggest(name, named)}")
    return {name: _typed(value, named.get(name)) for name, value in given.items()}


def missing_arguments(
    function: Callable[..., Any], given: Mapping[str, Any], skip: int = 0
) -> list[str]:
    """The parameters that have neither a default nor a value.

    Args:
        function: A function or a class.
        given: The values, by name.
        skip: How many of its first parameters to leave out.
    """
    parameters = list(parameters_of(function).values())[skip:]
    needed = (each for each in parameters if each.kind in _BY_NAME and each.default is each.empty)
    return [each.name for each in needed if each.name not in given]


def _typed(value: Any, parameter: inspect.Parameter | None) -> Any:
    if not isinstance(value, str):
        return value
    if value.startswith("~/"):
        value = str(Path(value).expanduser())
    if parameter and (parameter.annotation in (str, "str") or isinstance(parameter.default, str)):
        return value
    if parameter and ("Path" in str(parameter.annotation) or isinstance(parameter.default, Path)):
        return Path(value)
    try:
        return _WORDS[value.lower()] if value.lower() in _WORDS else ast.literal_eval(value)
    except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
        return value
