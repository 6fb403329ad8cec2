"""Versioned SQLite files, for runs and for studies."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from picodec import InputError


@dataclass(frozen=True)
class Format:
    name: str
    magic: bytes
    version: int
    schema: str

    @contextmanager
    def open(self, path: Path, writable: bool) -> Iterator[sqlite3.Connection]:
        """Each statement commits by itself, unless the caller begins a transaction."""
        uri = f"{path.absolute().as_uri()}?mode={'rwc' if writable else 'ro'}"
        try:
            with closing(sqlite3.connect(uri, uri=True, isolation_level=None, timeout=30)) as file:
                if writable and not file.execute("SELECT 1 FROM sqlite_master").fetchone():
                    file.executescript(
                        f"BEGIN; {self.schema} PRAGMA user_version = {self.version};"
                        f"PRAGMA application_id = {int.from_bytes(self.magic)}; COMMIT;"
                    )
                self._check(path, file)
                yield file
        except sqlite3.Error as error:
            raise InputError(f"cannot use {path}: {error}") from error

    def _check(self, path: Path, file: sqlite3.Connection) -> None:
        if file.execute("PRAGMA application_id").fetchone()[0] != int.from_bytes(self.magic):
            raise InputError(f"{path} is not a {self.name}")
        version = file.execute("PRAGMA user_version").fetchone()[0]
        if version > self.version:
            raise InputError(f"{path} has format {version}; upgrade picodec")
