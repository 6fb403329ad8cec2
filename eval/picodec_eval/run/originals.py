"""Finds a finished run's original files again, by their content."""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from picodec import PicodecError
from picodec_eval.run.sources import Source, find_sources
from picodec_eval.store.records import Origin


class Originals:
    """Looks where the run found them, and in `elsewhere`."""

    def __init__(self, origins: Sequence[Origin], elsewhere: Sequence[Path] = ()) -> None:
        self._origins, self._elsewhere = origins, elsewhere

    def find(self, name: str, digest: str) -> Path | bytes | None:
        """Only a renamed file, or a picture within an IDX file, costs reading the whole set."""
        for origin in self._origins:
            for file in self._likely_files(origin, name):
                if (content := _content(file, origin, digest)) is not None:
                    return content
        if digest not in self._everything:
            return None
        origin, content = self._everything[digest]
        return _content(content, origin, digest) if isinstance(content, Path) else content

    def _likely_files(self, origin: Origin, name: str) -> Iterator[Path]:
        paths = [*map(Path, origin.paths), *self._elsewhere]
        candidates = [path if path.name == name else path / name for path in paths]
        # Path.is_file raises for a name that is too long.
        return filter(os.path.isfile, [*candidates, Path(origin.folder, name)])

    @cached_property
    def _everything(self) -> dict[str, tuple[Origin, Path | bytes]]:
        found = {}
        for origin in self._origins:
            for path in [*map(Path, origin.paths), *self._elsewhere]:
                limit = None if path in self._elsewhere else origin.limit
                for source in _sources(path, origin, limit):
                    found[source.digest] = origin, source.content
        return found


def _sources(path: Path, origin: Origin, limit: int | None) -> list[Source]:
    with suppress(PicodecError, OSError):
        if path.is_file() or path.is_dir():
            return find_sources([path], limit, origin.size, origin.bit_depth)
    return []


def _content(file: Path, origin: Origin, digest: str) -> Path | bytes | None:
    return next((s.content for s in _sources(file, origin, 1) if s.digest == digest), None)
