"""Atomic writes and content digests."""

import hashlib
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from picodec.errors import UsageError

PathLike = str | os.PathLike[str]


@contextmanager
def atomic_output(path: PathLike) -> Iterator[IO[bytes]]:
    """A file that replaces `path` only once it is whole and on disk."""
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise UsageError(f"{path} is a folder; name a file to write")
    if target.exists() and not target.is_file():
        # Renaming over a device or pipe would destroy it.
        with target.open("wb") as stream:
            yield stream
        return
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{target.name[:60]}.{secrets.token_hex(4)}.part")
    try:
        with partial.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(target)
    except OSError as error:
        if error.filename in (None, str(partial)):
            error.filename = os.fspath(path)
        raise
    finally:
        partial.unlink(missing_ok=True)


def write_atomically(path: PathLike, content: bytes | str) -> None:
    """Replace a file only once the new content is whole and on disk.

    Args:
        path: The file. Its folders are made.
        content: Bytes, or text to write as UTF-8.
    """
    with atomic_output(path) as stream:
        stream.write(content.encode(errors="replace") if isinstance(content, str) else content)


def refuse_overwrite(output: Path, *inputs: Path | None) -> None:
    """Raise `UsageError` if the output is one of the inputs, under any name.

    Args:
        output: The file that is about to be written.
        *inputs: The files that are read. None is ignored.
    """
    for source in inputs:
        if source and output.exists() and source.exists() and output.samefile(source):
            raise UsageError(f"{output} is also an input; choose another name for the output")


def check_model_output(output: Path, *inputs: Path | None) -> None:
    """Raise `UsageError`, before training starts, if a model would replace anything but a model.

    Args:
        output: Where the model is to go.
        *inputs: The files that training reads. None is ignored.
    """
    refuse_overwrite(output, *inputs)
    if output.is_dir() or (output.is_file() and output.stat().st_size and not is_model(output)):
        raise UsageError(f"{output} exists and is not a model; choose another --out")


def is_model(path: Path) -> bool:
    """Safetensors starts with a length of eight bytes, and then its JSON."""
    with path.open("rb") as stream:
        return stream.read(9)[7:] == b"\x00{"


def file_digest(path: PathLike) -> str:
    """The SHA-256 of a file's content, in hex.

    Args:
        path: The file.
    """
    with Path(path).open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def fingerprint(*paths: PathLike) -> str:
    """The short name of a model: the first 16 hex digits of each file's SHA-256.

    Args:
        *paths: The model's files.
    """
    return "+".join(file_digest(path)[:16] for path in paths)
