"""The log that PICO learns from: what was shown, original or compressed, and what the user did."""

import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from picodec.errors import InputError
from picodec.system.tables import Row, read_table, write_table

COLUMNS = ("treatment", "image", "mask", "action")
NOTHING_SENT, NO_ANSWER = "none", "(nothing)"
_COMPRESSED = {"original": False, "1": False, "compressed": True, "0": True}


@dataclass(frozen=True)
class Trial:
    """One picture that a user saw, and what they did.

    Attributes:
        compressed: Whether they saw a compressed picture, and not the original.
        image: The original: its name among the training pictures, or a path from the log's folder.
        mask: The latent features that were sent, if the codec has any.
        action: What they did.
        shown: The compressed picture, as a path. Without it, the picture is made again from the
            mask.
        simulated: Whether the user was a program.
    """

    compressed: bool
    image: str
    mask: Sequence[int] | None
    action: str
    shown: str = ""
    simulated: bool = False


def read_log(path: Path) -> list[tuple[Trial, Row]]:
    """Each trial in a CSV, with its row for finding files and naming the line in errors.

    Args:
        path: A table with the columns `treatment`, `image`, `mask` and `action`.
    """
    rows = read_table(path, COLUMNS)
    if not rows:
        raise InputError(f"{path} needs the header '{','.join(COLUMNS)}'")
    return [(_trial(row), row) for row in rows]


def write_log(path: Path, trials: Iterable[Trial]) -> None:
    """Write the CSV that `read_log` reads, atomically.

    Args:
        path: The file to write.
        trials: One for each row.
    """

    def cells(trial: Trial) -> list[object]:
        treatment = "compressed" if trial.compressed else "original"
        mask, simulated = format_mask(trial.mask), "yes" if trial.simulated else "no"
        return [treatment, trial.image, mask, trial.action, trial.shown, simulated]

    write_table(path, [*COLUMNS, "shown", "simulated"], map(cells, trials))


def action_text(action: Hashable) -> str:
    """A user's action as a log holds it: trimmed, on one line, and never empty.

    Args:
        action: What a user returned.
    """
    return " ".join(str(action).split()) or NO_ANSWER


def format_mask(mask: Sequence[int] | None) -> str:
    """Feature numbers rather than a row of bits, which a spreadsheet would turn into a number."""
    return "" if mask is None else " ".join(map(str, mask)) or NOTHING_SENT


def parse_mask(text: str) -> list[int] | None:
    return [int(word) for word in text.split() if word != NOTHING_SENT] if text else None


def _trial(row: Row) -> Trial:
    treatment = row.text("treatment").lower().removesuffix(".0")
    if treatment not in _COMPRESSED:
        raise row.wrong(f"the treatment is '{treatment}'; it must be original or compressed")
    text, shown = row.cells.get("mask", "").lower(), row.cells.get("shown", "")
    if not re.fullmatch(rf"{NOTHING_SENT}|(\d{{1,6}}\s+)*\d{{0,6}}", text, re.ASCII):
        raise row.wrong(f"the mask is '{text}'; list the features sent, as in '0 3 7'")
    if _COMPRESSED[treatment] and not (text or shown):
        raise row.wrong("a compressed picture needs its mask, or its file under 'shown'")
    mask, simulated = parse_mask(text), row.flag("simulated")
    action = action_text(row.text("action"))
    return Trial(_COMPRESSED[treatment], row.text("image"), mask, action, shown, simulated)
