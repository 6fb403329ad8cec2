"""A study's SQLite file: its design, its pictures, and every answer."""

import json
import os
import secrets
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from picodec import Image, InputError, UsageError
from picodec.images import decode_image
from picodec_eval.store.database import Format
from picodec_eval.studies.design import Design

FILE_NAME, FOLDER_IN_RUN = "study.sqlite", "studies"
Role = Literal["practice", "main", "check"]
_FORMAT = Format(
    "pico-eval study",
    b"PCDS",
    1,
    """
CREATE TABLE study (design TEXT, token TEXT);
CREATE TABLE conditions (
    id INTEGER PRIMARY KEY, curve TEXT, setting TEXT, target REAL, spec TEXT, fingerprint TEXT);
CREATE TABLE images (id INTEGER PRIMARY KEY, name TEXT, png BLOB);
CREATE TABLE stimuli (
    image INT, condition INT, bpp REAL, bits INT, mask TEXT, png BLOB,
    PRIMARY KEY (image, condition));
CREATE TABLE participants (
    id INTEGER PRIMARY KEY, name TEXT UNIQUE, secret TEXT UNIQUE, simulated INT, code TEXT,
    joined TEXT DEFAULT CURRENT_TIMESTAMP);
CREATE TABLE trials (
    participant INT, number INT, role TEXT, image INT, first INT, second INT, expected TEXT,
    PRIMARY KEY (participant, number));
CREATE TABLE answers (
    participant INT, number INT, step INT, answer TEXT, ms REAL, last INT, progress REAL,
    at TEXT DEFAULT CURRENT_TIMESTAMP, PRIMARY KEY (participant, number, step));
CREATE TABLE frames (
    participant INT, number INT, step INT, bpp REAL, bits INT, mask TEXT, original BLOB, png BLOB,
    PRIMARY KEY (participant, number, step));
""",
)
# In place of a condition's id.
UNCOMPRESSED, SPOILED = 0, -1


@dataclass(frozen=True)
class Trial:
    role: Role
    image: int
    """In a driving study, the track's seed."""
    first: int
    """The condition shown; in a preference study, on the left."""
    second: int | None = None
    expected: str | None = None
    """The right answer to an attention check."""


class Study:
    def __init__(self, folder: Path, connection: sqlite3.Connection) -> None:
        self.folder, self._connection = folder, connection
        connection.row_factory = sqlite3.Row

    def query(self, sql: str, *values: object) -> sqlite3.Cursor:
        return self._connection.execute(sql, values)

    def insert(self, table: str, **columns: object) -> int:
        marks = ", ".join("?" * len(columns))
        sql = f"INSERT INTO {table} ({', '.join(columns)}) VALUES ({marks})"
        return self.query(sql, *columns.values()).lastrowid or 0

    def one(self, sql: str, *values: object) -> Any:
        row = self.query(sql, *values).fetchone()
        return row and row[0]

    @cached_property
    def design(self) -> Design:
        return Design.parse(str(self.folder), json.loads(self.one("SELECT design FROM study")))

    def redesign(self, **changes: object) -> None:
        self.design = self.design.model_copy(update=changes)
        self.query("UPDATE study SET design = ?", self.design.model_dump_json())

    @property
    def token(self) -> str:
        return str(self.one("SELECT token FROM study"))

    @property
    def largest(self) -> tuple[int, int]:
        """The greatest width and height of its pictures, from their PNG headers; else zeros."""
        sql = "SELECT max(substr(png, 17, 4)), max(substr(png, 21, 4)) FROM images"
        width, height = (int.from_bytes(side or b"") for side in self.query(sql).fetchone())
        return width, height

    def file(self, image: int, condition: int) -> bytes:
        """A picture as PNG."""
        if condition <= UNCOMPRESSED:
            return bytes(self.one("SELECT png FROM images WHERE id = ?", image))
        sql = "SELECT png FROM stimuli WHERE image = ? AND condition = ?"
        return bytes(self.one(sql, image, condition))

    def picture(self, image: int, condition: int) -> Image:
        return decode_image(self.file(image, condition), "a study's picture")[0]


@contextmanager
def open_study(folder: Path, writable: bool = False) -> Iterator[Study]:
    """One transaction, which is on disk when the block ends and undone if it raises."""
    if not (folder / FILE_NAME).is_file():
        raise InputError(f"{folder} is not a study's folder: it has no {FILE_NAME}")
    # Even a reader may have to undo the half-written answer of a server that was killed.
    may_repair = os.access(folder / FILE_NAME, os.W_OK)
    with _FORMAT.open(folder / FILE_NAME, writable or may_repair) as connection:
        connection.execute("PRAGMA synchronous = EXTRA")
        connection.execute("BEGIN IMMEDIATE" if writable else "BEGIN")
        yield Study(folder, connection)
        connection.execute("COMMIT")


@contextmanager
def new_study(folder: Path, design: Design) -> Iterator[Study]:
    """The study appears only once it is whole."""
    refuse_existing(folder)
    folder.mkdir(parents=True, exist_ok=True)
    partial = folder / f".{secrets.token_hex(4)}.part"
    try:
        with _FORMAT.open(partial, writable=True) as connection:
            partial.chmod(0o600)
            connection.execute("BEGIN")
            study = Study(folder, connection)
            study.insert("study", design=design.model_dump_json(), token=secrets.token_urlsafe(24))
            yield study
            connection.execute("COMMIT")
        refuse_existing(folder)
        partial.replace(folder / FILE_NAME)
    finally:
        partial.unlink(missing_ok=True)


def refuse_existing(folder: Path) -> None:
    if (folder / FILE_NAME).exists():
        raise UsageError(f"{folder} already holds a study; serve it, or choose another --out")


def studies_of(run: Path) -> list[Path]:
    return sorted(file.parent for file in run.glob(f"{FOLDER_IN_RUN}/*/{FILE_NAME}"))
