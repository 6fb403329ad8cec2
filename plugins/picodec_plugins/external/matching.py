"""Which of a rival's files, or rows of a table, belong to an original."""

import re
import unicodedata
from collections.abc import Iterable
from pathlib import PurePosixPath
from typing import TypeVar

T = TypeVar("T")


def plain(path: str) -> str:
    """One spelling for a path from any system."""
    return PurePosixPath(unicodedata.normalize("NFC", path).replace("\\", "/")).as_posix()


def named(name: str, entries: Iterable[tuple[str, T]], loosely: bool = True) -> list[T]:
    """The entries for this image: `a`, `a.bin` or `a.png.bin`, and `loosely` also `a_q1.png`."""
    path = PurePosixPath(plain(name).casefold())
    whole = [(key.casefold(), value) for key, value in entries]
    stem, own = re.escape(path.stem), re.escape(path.suffix)
    folder = "" if path.parent.name == "" else re.escape(f"{path.parent}/")
    exact = rf"{stem}({own})?(\.[a-z]\w*|\.26\d)?"
    patterns = [folder + exact, exact]
    if loosely:
        patterns += [rf"{each}{stem}({own})?[-_.][a-z][^/]*" for each in (folder, "")]
    for pattern in patterns:
        if found := [value for key, value in whole if re.fullmatch(pattern, key)]:
            return found
    return []
