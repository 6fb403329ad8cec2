"""The `decoded` codec: a folder of another codec's reconstructions, with their rates."""

import hashlib
import re
import unicodedata
import warnings
from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import Any, Literal, TypeVar

import numpy as np
import pydantic

from picodec import (
    Codec,
    Image,
    ImageLike,
    InputError,
    Options,
    PicodecWarning,
    UsageError,
    as_image,
    option,
    read_image,
)
from picodec.toolkit import (
    IMAGE_SUFFIXES,
    LOSSLESS_SUFFIXES,
    Row,
    file_digest,
    pack_stand_in,
    read_table,
    stand_in_bits,
    stand_in_picture,
    to_grey,
    to_rgb,
)

_IMAGE_COLUMNS = ("image", "name", "file", "filename")
_RATE_COLUMNS = ("bytes", "bits", "bpp")
_NOT_BITSTREAMS = (
    *(".txt", ".log", ".json", ".csv", ".tsv", ".md", ".yaml", ".yml", ".xml", ".html", ".cfg"),
    *(".yuv", ".rgb", ".y4m", ".npy", ".db", ".ini", ".xmp"),
)
_UNRELATED_ERROR = 255**2 / 10**1.3  # A PSNR of 13 dB.
T = TypeVar("T")


class DecodedOptions(Options):
    folder: pydantic.DirectoryPath = option(
        help="pictures named as the originals; several make a curve"
    )
    sizes: pydantic.FilePath | None = option(
        None, "a table of [folder,] image and bytes or bpp; else the bitstreams beside the pictures"
    )
    suffix: str | None = option(None, "of the bitstreams, where other files lie beside them")

    def rate_option(self) -> str:
        return "folder"

    def labelled(self, name: str) -> tuple[str, dict[str, Any]]:
        return name, {"folder": self.folder}


class Decoded(Codec[DecodedOptions]):
    """It codes nothing, so a run shows no times for it."""

    @property
    def rate_kind(self) -> Literal["recorded"]:
        return "recorded"

    @cached_property
    def fingerprint(self) -> str:
        facts = [(name, file_digest(file)) for name, file in self._files.items()]
        if self.options.sizes:  # Equal pictures may have other rows.
            facts += [(str(row.line), str(row.cells)) for _, row in self._rows]
        return hashlib.sha256(ascii(facts).encode()).hexdigest()[:16]

    def check_names(self, names: Sequence[str]) -> None:
        """A picture that is missing fails alone, unless all are."""
        found = [(name, picture) for name in names if (picture := self._picture(name))]
        if names and not found:
            raise self._missing(names[0])
        owners: dict[str, str] = {}
        for name, picture in found:
            self._bits(name, picture, 1)
            if owners.setdefault(picture, name) != name:
                raise InputError(
                    f"{self._files[picture]} could be of {owners[picture]} or of {name}; "
                    "give it the original's name and subfolder"
                )

    def encode(self, image: ImageLike) -> bytes:
        raise UsageError("decoded finds pictures by their names, so use it in a run over files")

    def encode_named(self, image: ImageLike, name: str) -> bytes:
        original, found = as_image(image), self._picture(name)
        if found is None:
            raise self._missing(name)
        picture = read_image(self._files[found])
        (height, width), (rows, columns) = original.shape[:2], picture.shape[:2]
        if (rows, columns) != (height, width):
            raise InputError(
                f"{self._files[found]} is {columns}x{rows}, but the original {name} is "
                f"{width}x{height}; crop away any padding"
            )
        picture = to_grey(picture) if original.ndim == 2 else to_rgb(picture)
        bits = self._bits(name, found, height * width)
        error = np.square(picture.astype(np.float32) - original).mean()
        if error > _UNRELATED_ERROR or (
            error == 0 and bits < height * width and original.std() > 1
        ):
            likeness = "is very unlike" if error else "equals, at under 1 bpp,"
            message = (
                f"{self._files[found]} {likeness} the original {name}; is it the right picture?"
            )
            warnings.warn(message, PicodecWarning, stacklevel=2)
        return pack_stand_in(bits, picture)

    def decode(self, data: bytes) -> Image:
        return stand_in_picture(data)

    def rate_bits(self, data: bytes) -> float:
        return stand_in_bits(data)

    @cached_property
    def _files(self) -> dict[str, Path]:
        folder = self.options.folder
        found = {
            _plain(file.relative_to(folder).as_posix()): file for file in sorted(folder.rglob("*"))
        }
        return {n: file for n, file in found.items() if file.is_file() and "/." not in f"/{n}"}

    def _missing(self, name: str) -> InputError:
        return InputError(
            f"{self.options.folder} has no picture for {name}; "
            f"it should be named {PurePosixPath(name).with_suffix('.png')}"
        )

    def _picture(self, name: str) -> str | None:
        """A lossless file is the reconstruction, and one such as a JPEG beside it the bitstream."""
        pictures = [(each, each) for each in self._files if each.lower().endswith(IMAGE_SUFFIXES)]
        found = _named(name, pictures)
        for suffixes in ((".png",), LOSSLESS_SUFFIXES):
            found = [each for each in found if each.lower().endswith(suffixes)] or found
        if found[1:]:
            raise InputError(
                f"{self.options.folder} has both {found[0]} and {found[1]} for {name}; keep one"
            )
        return found[0] if found else None

    def _bits(self, name: str, picture: str, pixels: int) -> float:
        if not self.options.sizes:
            return 8 * self._bitstream(name, picture).stat().st_size
        rows = _named(picture, self._rows, loosely=False) or _named(name, self._rows)
        if not rows:
            raise InputError(f"{self.options.sizes} has no row for {name} in {self.options.folder}")
        column = next(each for each in _RATE_COLUMNS if rows[0].cells.get(each) or each == "bpp")
        if other := next(
            (row for row in rows if row.cells.get(column) != rows[0].cells.get(column)), None
        ):
            raise other.wrong(f"a second rate for {name}; tell them apart by a column 'folder'")
        column = (
            column
            if column in rows[0].header
            else next(c for c in _RATE_COLUMNS if c in rows[0].header)
        )
        if (value := rows[0].number(column)) <= 0:
            raise rows[0].wrong(f"'{column}' must be above 0")
        if column == "bytes" and not value.is_integer():
            raise rows[0].wrong(f"'bytes' is {value:g}, not a whole number")
        return value * {"bytes": 8, "bits": 1, "bpp": pixels}[column]

    def _bitstream(self, name: str, picture: str) -> Path:
        suffix = self.options.suffix and f".{self.options.suffix.lstrip('.')}".lower()
        unusable = (*_NOT_BITSTREAMS, *(each for each in LOSSLESS_SUFFIXES if each != ".webp"))
        others = [
            (each, file)
            for each, file in self._files.items()
            if (
                each.lower().endswith(suffix)
                if suffix
                else each != picture and not each.lower().endswith(unusable)
            )
        ]
        found = _named(picture, others, loosely=False) or _named(name, others)
        if not found and not suffix and not picture.lower().endswith(unusable):
            return self._files[picture]  # A JPEG, say, is its own bitstream.
        if not found:
            raise InputError(
                f"there is no bitstream beside {self._files[picture]}; put it there, or add "
                "sizes=FILE.csv with the columns folder, image and bytes or bpp"
            )
        if found[1:]:
            raise InputError(
                f"{found[0]} and {found[1].name} could both be the bitstream; choose one with "
                f"suffix={found[0].suffix[1:]}, or give their sum in sizes=FILE.csv"
            )
        if not found[0].stat().st_size:
            raise InputError(f"the bitstream {found[0]} is empty")
        return found[0]

    @cached_property
    def _rows(self) -> list[tuple[str, Row]]:
        """This folder's rows of the table, each with the name of its image."""
        table, folder = Path(self.options.sizes or ""), self.options.folder
        layouts = [(image, rate) for image in _IMAGE_COLUMNS for rate in _RATE_COLUMNS]
        rows = read_table(table, *layouts)
        if not rows:
            raise InputError(f"{table} needs a header with the columns image, and bytes or bpp")
        column = next(each for each in _IMAGE_COLUMNS if each in rows[0].header)
        paths = [(_plain(row.text(column)), row) for row in rows if row.cells.get(column)]
        if "folder" in rows[0].header:
            paths = [(f"{_plain(row.text('folder'))}/{name}", row) for name, row in paths]
        # The longest end of the folder's path that the table uses, as in rival/q1 or q1.
        parts = PurePosixPath(_plain(folder.resolve().as_posix())).parts
        ends = [_plain(folder.as_posix()), *("/".join(parts[i:]) for i in range(1, len(parts)))]
        for end in sorted(ends, key=len, reverse=True):
            own = [
                (f"/{p}".partition(f"/{end}/")[2], row) for p, row in paths if f"/{end}/" in f"/{p}"
            ]
            if own:
                return own
        if "folder" in rows[0].header:
            raise InputError(f"{table} has no row whose folder is {folder.resolve().name}")
        return paths


def _plain(path: str) -> str:
    return PurePosixPath(unicodedata.normalize("NFC", path).replace("\\", "/")).as_posix()


def _named(name: str, entries: Iterable[tuple[str, T]], loosely: bool = True) -> list[T]:
    """The entries for this image: `a`, `a.bin` or `a.png.bin`, and `loosely` also `a_q1.png`."""
    path = PurePosixPath(_plain(name).casefold())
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
