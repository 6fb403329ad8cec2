"""SPECs: `name[:option=value]...`, where commas sweep and quotes protect a value."""

import itertools
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from picodec.errors import UsageError

_NAME = re.compile(r"[^\s:=,'\"]+")
_OPTION = re.compile(r":([A-Za-z_][\w-]*)=")
# A colon ends a value only if an option follows, so that C:\models\a.pt needs no quotes.
_VALUE = re.compile(r"""\"([^"]*)"|'([^']*)'|(?!["'])((?:(?!:[A-Za-z_][\w-]*=)[^,])+)""")
MOST_SETTINGS = 10_000


@dataclass(frozen=True)
class Spec:
    name: str
    options: dict[str, tuple[str, ...]]

    def settings(self, in_step: Collection[str] = ()) -> Iterator[dict[str, str]]:
        """Every combination of the swept values. Those of `in_step` are paired by position."""
        paired = {k: v for k, v in self.options.items() if k in in_step and len(v) > 1}
        if len({len(values) for values in paired.values()}) > 1:
            raise UsageError(
                f"{self.name}: give {' and '.join(paired)} as many values each, or one"
            )
        for values in itertools.product(*self.options.values()):
            setting = dict(zip(self.options, values, strict=True))
            if len({swept.index(setting[name]) for name, swept in paired.items()}) < 2:
                yield setting

    def single(self) -> dict[str, str]:
        for name, values in self.options.items():
            if len(values) > 1:
                raise UsageError(
                    f"{self.name}: {name} has {len(values)} values, but one is needed here; "
                    "put quotes round a value that holds a comma"
                )
        return next(self.settings())


def parse_spec(text: str) -> Spec:
    """Read a SPEC. Raises `UsageError` if it is malformed.

    Args:
        text: Such as `"jpeg:quality=10,50"`.

    Returns:
        Its `name`, and its `options` with a tuple of values each. `settings()` gives every
        combination, and `single()` the options of a SPEC that sweeps nothing.
    """
    text = text.strip()

    def wrong(problem: str) -> UsageError:
        return UsageError(f"cannot read '{text}': {problem}; write name:option=value,value")

    name = _NAME.match(text)
    if not name:
        raise wrong("it does not start with a name")
    options: dict[str, tuple[str, ...]] = {}
    position, combinations = name.end(), 1
    while position < len(text):
        start = _OPTION.match(text, position)
        if not start:
            raise wrong(f"'{text[position:]}' is not an option")
        key, values, position = start[1].replace("-", "_"), list[str](), start.end() - 1
        if key in options:
            raise wrong(f"{key} is given twice")
        while not values or text.startswith(",", position):
            value = _VALUE.match(text, position + 1)
            if not value:
                raise wrong(f"a value of {key} is empty or its quote is not closed")
            values.append(value[3].strip() if value[3] else value[1] or value[2] or "")
            position = value.end()
        options[key] = tuple(dict.fromkeys(values))
        combinations *= len(options[key])
    if combinations > MOST_SETTINGS:
        raise wrong(f"it sweeps more than {MOST_SETTINGS} settings")
    return Spec(name[0], options)


def format_options(options: Mapping[str, Any]) -> str:
    return ":".join(f"{name}={_format_value(value)}" for name, value in options.items())


def format_spec(name: str, options: Mapping[str, Any]) -> str:
    """The SPEC for a name and its options, with quotes where a value needs them.

    Args:
        name: The plugin's.
        options: Values by option name.
    """
    return f"{name}:{format_options(options)}" if options else name


def _format_value(value: Any) -> str:
    if getattr(value, "ndim", 0) or hasattr(value, "getbands"):  # A mask given as pixels.
        return "array"
    text = str(value).removesuffix(".0") if isinstance(value, float) else str(value)
    plain = _VALUE.fullmatch(text)
    if plain and plain[3] == text.strip():
        return text
    return f"'{text}'" if '"' in text else f'"{text}"'
