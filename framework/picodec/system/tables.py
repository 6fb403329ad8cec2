"""The one reader and writer of tables, as people and spreadsheets save them."""

import codecs
import csv
import io
import json
import math
import os
import re
import unicodedata
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any

from picodec.errors import InputError, PicodecWarning
from picodec.system.files import atomic_output

DELIMITERS = ",;\t|"
HEADER_WITHIN = 20
# Takes off the apostrophe that `write_table` puts before a formula.
_UNESCAPE = re.compile(r"^'(?=[-=+@])")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True)
class Row:
    """One line of a user's table. Its errors name the file and the line.

    Attributes:
        table: The file.
        line: The line's number, from 1.
        header: The names of the columns, in lower case.
        cells: The text in each column.
        delimiter: The character between the columns.
    """

    table: Path
    line: int
    header: list[str]
    cells: dict[str, str]
    delimiter: str

    def wrong(self, problem: str) -> InputError:
        """The error to raise for a problem in this row.

        Args:
            problem: What is wrong, and what to do about it.
        """
        return InputError(f"{self.table}, line {self.line}: {problem}")

    def text(self, column: str) -> str:
        """The text in a column, which must not be empty.

        Args:
            column: Its name, in lower case.
        """
        if not self.cells.get(column):
            raise self.wrong(f"'{column}' is empty")
        return _UNESCAPE.sub("", self.cells[column])

    def flag(self, column: str) -> bool:
        """A yes or a no. An empty or missing column means no.

        Args:
            column: Its name, in lower case.
        """
        text = self.cells.get(column, "").lower()
        if text not in ("", "no", "false", "0", "yes", "true", "1"):
            raise self.wrong(f"'{column}' is '{text}'; it must be yes or no")
        return text in ("yes", "true", "1")

    def number(self, column: str) -> float:
        """A finite number, with a decimal point or comma.

        Args:
            column: Its name, in lower case.
        """
        text = self.text(column).replace("\N{MINUS SIGN}", "-")
        if self.delimiter == "," and re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", text):
            raise self.wrong(f"'{text}' may hold a decimal comma or thousands; use a point or none")
        try:
            value = float(text.replace(",", "."))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.wrong(f"'{column}' is '{text}', which is not a plain number")
        return value

    def file(self, column: str) -> Path:
        """An existing file, named relative to the table.

        Args:
            column: Its name, in lower case.
        """
        text = self.text(column)
        for spelling in (text, text.replace("\\", "/")):
            for form in (spelling, *(unicodedata.normalize(f, spelling) for f in ("NFC", "NFD"))):
                if os.path.isfile(self.table.parent / form):  # noqa: PTH113  (it never raises)
                    return Path(os.path.normpath(self.table.parent / form))
        raise self.wrong(f"there is no file '{text}'; paths are relative to the table's folder")


def read_text(path: Path) -> str:
    data = path.read_bytes()
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\x00" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if encoding != "utf-8-sig" or b"\x00" in data:
            raise InputError(f"{path}, line {line}: this is not text; save it as UTF-8") from error
        message = f"{path}, line {line}: not UTF-8, so it was read as Windows-1252"
        warnings.warn(message, PicodecWarning, stacklevel=2)
        return data.decode("cp1252", errors="replace")


def read_table(path: Path, *layouts: Sequence[str]) -> list[Row]:
    """The rows of a user's table, however a spreadsheet saved it.

    Args:
        path: The file.
        *layouts: Each lists the columns, in lower case, of one form that the table may have.

    Returns:
        The rows under the first header that has every column of one layout; none without such a
        header.
    """
    text = read_text(path)
    for delimiter in DELIMITERS:
        lines = _lines(path, text, delimiter)
        for line, cells in islice(lines, HEADER_WITHIN):
            header = [cell.lower() for cell in cells]
            if layout := next((each for each in layouts if set(each) <= set(header)), None):
                if twice := [column for column in layout if header.count(column) > 1]:
                    raise InputError(f"{path}, line {line}: there are two columns '{twice[0]}'")
                return _rows(path, lines, header, delimiter)
    return []


def read_headless_table(path: Path, columns: Sequence[str]) -> list[Row]:
    """The rows from the first that has just these columns; none if there is no such row."""
    text = read_text(path)
    for delimiter in DELIMITERS:
        lines = _lines(path, text, delimiter)
        for line, cells in islice(lines, HEADER_WITHIN):
            if len(cells) >= len(columns) and all(cells[:2]) and not any(cells[len(columns) :]):
                return _rows(path, chain([(line, cells)], lines), list(columns), delimiter)
    return []


def read_json(path: Path) -> Any:
    """A user's JSON file, in any usual encoding. Raises `InputError` with the line.

    Args:
        path: The file.
    """
    try:
        return json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not JSON ({error.msg})") from error
    except RecursionError as error:
        raise InputError(f"{path} is nested too deeply to be read as JSON") from error


def _lines(path: Path, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    source = io.StringIO(text.rstrip("\x1a"), newline="")
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if any(stripped := [cell.strip().strip("\ufeff\u200b") for cell in cells]):
                yield reader.line_num, stripped
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}") from error


def _rows(
    path: Path, lines: Iterator[tuple[int, list[str]]], header: list[str], delimiter: str
) -> list[Row]:
    rows = []
    for line, cells in lines:
        row = Row(path, line, header, dict(zip(header, cells, strict=False)), delimiter)
        if any(cells[len(header) :]):
            raise row.wrong(f"it has {len(cells)} cells, but the header has {len(header)}")
        if [cell.lower() for cell in cells] != header:  # Joined files repeat their header.
            rows.append(row)
    if not rows:
        raise InputError(f"{path} has a header but no rows")
    return rows


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """UTF-8. Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    with atomic_output(path) as stream:
        writer = csv.writer(codecs.getwriter("utf-8")(stream, "replace"))
        writer.writerow(map(_cell, header))
        writer.writerows(map(_cell, row) for row in rows)


def _cell(value: object) -> object:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.10g}"
    if isinstance(value, str) and value.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")):
        return f"'{value}"
    return value
