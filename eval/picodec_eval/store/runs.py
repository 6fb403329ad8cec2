"""A run's SQLite store. Every other file in its folder is a view of it."""

import json
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, astuple
from pathlib import Path
from typing import Any

from picodec import InputError, UsageError
from picodec_eval.store.database import Format
from picodec_eval.store.records import (
    Cropped,
    Described,
    Encoded,
    Failed,
    MetricInfo,
    Origin,
    PointInfo,
    Scored,
    Selection,
)

FILE_NAME = "run.sqlite"
# Each event's fields are its table's columns, in order. Large values come last, to be skipped.
_TABLES = {
    Described: "images",
    Encoded: "encodings",
    Scored: "scores",
    Cropped: "crops",
    Failed: "failures",
}
_SCHEMA = """
CREATE TABLE invocations (id INTEGER PRIMARY KEY, provenance TEXT);
CREATE TABLE selection (id INTEGER PRIMARY KEY, json TEXT);
CREATE TABLE images (
    image TEXT PRIMARY KEY, height INT, width INT, orientation INT, thumbnail BLOB);
CREATE TABLE encodings (
    image TEXT, point TEXT, size INT, bits INT, knob REAL, encode_s REAL, decode_s REAL,
    under_load INT, note TEXT, data BLOB, PRIMARY KEY (image, point));
CREATE TABLE scores (
    image TEXT, point TEXT, metric TEXT, value REAL, note TEXT, record BLOB,
    PRIMARY KEY (image, point, metric));
CREATE TABLE crops (image TEXT, point TEXT, png BLOB, PRIMARY KEY (image, point));
CREATE TABLE failures (
    image TEXT, point TEXT, metric TEXT, error TEXT, PRIMARY KEY (image, point, metric));
CREATE TABLE figures (key TEXT PRIMARY KEY, json TEXT);
"""
_FORMAT = Format("pico-eval store", b"PCDR", 1, _SCHEMA)


class Store:
    def __init__(self, folder: Path, connection: sqlite3.Connection, writable: bool) -> None:
        self.folder, self.writable, self._connection = folder, writable, connection

    def query(self, sql: str, *values: object) -> sqlite3.Cursor:
        return self._connection.execute(sql, values)

    def begin(self, selection: Selection) -> None:
        """Start a command. What failed before is forgotten, and so tried again."""
        self.query("REPLACE INTO selection VALUES (1, ?)", json.dumps(asdict(selection)))
        self.query("DELETE FROM failures")

    def record_invocation(self, provenance: dict[str, Any]) -> None:
        self.query("INSERT INTO invocations (provenance) VALUES (?)", json.dumps(provenance))

    def add(self, event: Described | Encoded | Scored | Cropped | Failed) -> None:
        values = [
            v.encode(errors="replace").decode() if isinstance(v, str) else v for v in astuple(event)
        ]
        marks = ", ".join("?" * len(values))
        self.query(f"REPLACE INTO {_TABLES[type(event)]} VALUES ({marks})", *values)

    def selection(self) -> Selection:
        row = self.query("SELECT json FROM selection").fetchone()
        if row is None:
            raise InputError(f"{self.folder} holds no results yet; run 'pico-eval run' first")
        stored = json.loads(row[0])
        return Selection(
            [(name, digest) for name, digest in stored["images"]],
            [PointInfo(**point) for point in stored["points"]],
            [MetricInfo(**metric) for metric in stored["metrics"]],
            Origin(**stored["origin"]),
        )

    def invocations(self) -> list[dict[str, Any]]:
        return [json.loads(text) for (text,) in self.query("SELECT provenance FROM invocations")]


def remembered(stores: Sequence[Store], key: str, compute: Callable[[], Any]) -> Any:
    """A slow figure, such as AP or a bootstrap, kept under a digest of its inputs."""
    for store in stores:
        if row := store.query("SELECT json FROM figures WHERE key = ?", key).fetchone():
            return json.loads(row[0])
    text = json.dumps(compute())
    if stores[0].writable:
        stores[0].query("REPLACE INTO figures VALUES (?, ?)", key, text)
    return json.loads(text)


@contextmanager
def read_store(folder: Path) -> Iterator[Store]:
    if not (folder / FILE_NAME).is_file():
        raise InputError(f"{folder} is not a run's folder: it has no {FILE_NAME}")
    with _connect(folder, writable=False) as store:
        yield store


@contextmanager
def write_store(folder: Path) -> Iterator[Store]:
    import filelock

    if folder.is_file():
        raise UsageError(f"{folder} is a file; --out names a folder")
    folder.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(folder / ".lock", timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout as error:
        raise UsageError(f"another run is writing to {folder}; wait, or change --out") from error
    try:
        with _connect(folder, writable=True) as store:
            yield store
    finally:
        lock.release()


@contextmanager
def _connect(folder: Path, writable: bool) -> Iterator[Store]:
    with _FORMAT.open(folder / FILE_NAME, writable) as connection:
        if writable:
            # Each result is its own commit, which a log makes cheap and safe against kill -9.
            connection.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL")
        yield Store(folder, connection, writable)
        if writable:
            _leave_one_file(connection)


def _leave_one_file(connection: sqlite3.Connection) -> None:
    """Without its log, a store opens in a read-only folder. A reader may keep the log alive."""
    with suppress(sqlite3.OperationalError):
        connection.executescript("PRAGMA busy_timeout = 0; PRAGMA journal_mode = DELETE")
