"""The images of a run: where each comes from, its name in the tables, and its content digest."""

import hashlib
import io
import os
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np
import PIL.Image

from picodec import Domain, Image, ImageLike, InputError, UsageError, as_image, read_image
from picodec.datasets.pictures import find_idx, fit_to, read_idx
from picodec.images import find_images, reading_revision
from picodec.system.files import PathLike, file_digest


@dataclass(frozen=True)
class Source:
    name: str
    digest: str
    content: Path | bytes
    from_memory: bool = False
    """Whether it was given as pixels, so that no file holds it."""

    def read(self) -> bytes:
        return self.content.read_bytes() if isinstance(self.content, Path) else self.content


def find_sources(
    images: Iterable[PathLike | ImageLike],
    limit: int | None = None,
    size: int | None = None,
    bit_depth: int | None = None,
) -> list[Source]:
    """Names are relative to the folder given, or whole paths where those would collide."""
    if (limit is not None and limit < 1) or (size is not None and not 0 < size < 2**14):
        raise UsageError("--limit and --size must be positive, and --size a number of pixels")
    if bit_depth is not None and not 8 <= bit_depth <= 16:
        raise UsageError(f"--bit-depth must be from 8 to 16, not {bit_depth}")
    found = list(islice(_distinct(images), limit))
    if not found:
        raise UsageError("no images were given; name a folder or some files")
    uses = Counter(name for name, _, _ in found)
    return [
        replace(
            _source(_text(path) if uses[name] > 1 and path else name, content, size, bit_depth),
            from_memory=path is None,
        )
        for name, path, content in found
    ]


def episode_sources(seeds: Iterable[int], metric_key: str) -> list[Source]:
    """An episode's content is its seed."""
    return [Source(f"episode-{seed}", f"{metric_key}/{seed}", str(seed).encode()) for seed in seeds]


def pixel_digest(image: Image) -> str:
    """Equal for equal pictures, whatever their files' format."""
    return hashlib.sha256(str(image.shape).encode() + image.tobytes()).hexdigest()[:32]


def pixel_checksum(image: Image) -> str:
    """Quick enough for every reconstruction. It tells accidents apart, not forgeries."""
    return f"{zlib.crc32(np.ascontiguousarray(image).data):08x}"


def png(image: Image, compress_level: int = 1) -> bytes:
    file = io.BytesIO()
    PIL.Image.fromarray(image).save(file, "PNG", compress_level=compress_level)
    return file.getvalue()


def _distinct(
    images: Iterable[PathLike | ImageLike],
) -> Iterator[tuple[str, Path | None, Path | Image]]:
    """Each image's short name, its long one, and its file or pixels."""
    seen: set[Path] = set()
    for index, given in enumerate(images):
        if not isinstance(given, str | os.PathLike):
            yield f"image-{index}", None, as_image(given)
            continue
        idx_files = find_idx(Path(given))
        for path in idx_files or find_images(given):
            if path.absolute() in seen:
                continue
            seen.add(path.absolute())
            if idx_files:
                pictures = read_idx(path)
                for name, image in zip(pictures.names, pictures.images, strict=True):
                    yield name, path / name, image
            else:
                short = path.relative_to(given) if Path(given).is_dir() else Path(path.name)
                yield _text(short), path, path


def _source(name: str, content: Path | Image, size: int | None, bit_depth: int | None) -> Source:
    if isinstance(content, Path):
        source = Source(name, f"unreadable {_text(content)}", content)
        try:
            if size is None and bit_depth is None:
                return replace(source, digest=file_digest(content) + reading_revision(content))
            content = read_image(content, bit_depth=bit_depth)
        except (OSError, InputError):  # The job that reads it fails, and says why.
            if bit_depth is not None and isinstance(source.content, Path):
                _check_depth(source.content, bit_depth)
            return source
    data = png(content if size is None else fit_to(content, Domain(size, size, content.ndim == 2)))
    return Source(name, hashlib.sha256(data).hexdigest(), data)


def _check_depth(file: Path, bit_depth: int) -> None:
    """Raises if only the depth is wrong, since a job would read the file without it."""
    try:
        read_image(file)
    except (OSError, InputError):
        return
    read_image(file, bit_depth=bit_depth)


def _text(path: Path) -> str:
    """A file name need not be valid UTF-8, but a table's text must be."""
    return os.fsencode(path.as_posix()).decode(errors="backslashreplace")
