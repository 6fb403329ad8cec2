"""The images of a run: where each comes from, its name in the tables, and its content digest."""

import hashlib
import io
import os
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import PIL.Image

from picodec import ImageLike, UsageError, as_image
from picodec.files import PathLike, file_digest
from picodec.images import find_images


@dataclass(frozen=True)
class Source:
    name: str
    digest: str
    content: Path | bytes

    def read(self) -> bytes:
        return self.content.read_bytes() if isinstance(self.content, Path) else self.content


def find_sources(images: Iterable[PathLike | ImageLike]) -> list[Source]:
    """Names are relative to the folder given, or whole paths where those would collide."""
    sources: dict[object, Source] = {}
    for index, given in enumerate(images):
        if not isinstance(given, str | os.PathLike):
            file = io.BytesIO()
            PIL.Image.fromarray(as_image(given)).save(file, "PNG", compress_level=1)
            digest = hashlib.sha256(file.getvalue()).hexdigest()
            sources[index] = Source(f"image-{index}", digest, file.getvalue())
            continue
        for path in find_images(given):
            name = path.relative_to(given) if Path(given).is_dir() else Path(path.name)
            sources.setdefault(path.absolute(), Source(_text(name), _digest(path), path))
    if not sources:
        raise UsageError("no images were given; name a folder or some files")
    uses = Counter(source.name for source in sources.values())
    return [
        replace(source, name=_text(source.content))
        if uses[source.name] > 1 and isinstance(source.content, Path)
        else source
        for source in sources.values()
    ]


def _text(path: Path) -> str:
    """A file name need not be valid UTF-8, but a table's text must be."""
    return os.fsencode(path.as_posix()).decode(errors="backslashreplace")


def _digest(path: Path) -> str:
    try:
        return file_digest(path)
    except OSError:  # The job that reads it fails, and says why.
        return f"unreadable {_text(path)}"
