"""How both commands talk: one-line errors, exit statuses, and progress only on a terminal."""

import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import metadata
from typing import NoReturn

import typer

from picodec.errors import PicodecError, describe
from picodec.system.helptext import command_of

DONE, SOME_WORK_FAILED, WRONG_CALL, INTERRUPTED = 0, 1, 2, 130
_debug = ContextVar("debug", default=False)


def debugging() -> bool:
    return _debug.get()


def new_app(help: str) -> typer.Typer:
    return typer.Typer(
        help=help,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )


def printable(text: str) -> str:
    """File names may hold control characters, which a terminal would obey."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def say(prefix: str, message: str) -> None:
    """Print `prefix: message` to standard error, with control characters escaped.

    Args:
        prefix: Such as `"warning"`.
        message: One line.
    """
    print(f"{prefix}: {printable(message)}", file=sys.stderr)


@contextmanager
def on_signals(handler: Callable[..., object], *numbers: int) -> Iterator[None]:
    """Left to itself, a job scheduler's SIGTERM would end the process with no clean-up."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, handler) for number in numbers if in_main_thread}
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier)


def run_app(app: typer.Typer, name: str, arguments: Sequence[str] | None = None) -> NoReturn:
    given = list(sys.argv[1:] if arguments is None else arguments)
    debug = "--debug" in given
    _debug.set(debug)
    given = [argument for argument in given if argument != "--debug"] or ["--help"]
    if given[0] == "--version":
        print(name, metadata.version("picodec"))
        sys.exit(DONE)
    if isinstance(sys.stdout, io.TextIOWrapper):  # A label may not fit the locale's encoding.
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings(), on_signals(signal.default_int_handler, signal.SIGTERM):
        if not debug:
            warnings.showwarning = lambda message, *_, **__: say("warning", str(message))
        try:
            status = command_of(app)(given, prog_name=name, standalone_mode=False)
        except (KeyboardInterrupt, typer.Abort):
            status = INTERRUPTED
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            status = SOME_WORK_FAILED
        except Exception as error:
            if debug:
                raise
            status = _report(error, name)
    sys.exit(status or DONE)


def _report(error: Exception, name: str) -> int:
    if hasattr(error, "format_message"):  # The argument parser's errors.
        say("error", f"{' '.join(error.format_message().split())} See '{name} --help'.")
        return WRONG_CALL
    if isinstance(error, PicodecError | OSError):
        say("error", describe(error))
        return WRONG_CALL
    say("error", f"{describe(error)}; add --debug for the traceback")
    return SOME_WORK_FAILED


@contextmanager
def progress(label: str, total: float | None) -> Iterator[Callable[[float], None]]:
    """A context that shows a progress bar, if standard error is a terminal.

    It yields a function that takes the amount done so far.

    Args:
        label: What is being done.
        total: The whole amount, or None if it is unknown.
    """
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(escape(label), total=total)
        yield lambda done: bar.update(task, completed=done)


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int) -> None:
    """Print plain aligned columns, never cut or wrapped, so that they can be pasted and searched.

    Args:
        header: The columns' names.
        rows: Each row's text.
        text_columns: How many of the first columns are aligned left. The rest are aligned right.
    """
    cells = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        aligned = (
            cell.ljust(width) if index < text_columns else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        print("  ".join(aligned).rstrip())
