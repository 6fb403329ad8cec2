"""What a run is asked to do, from flags or from a TOML file."""

import math
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import pydantic

from picodec import InputError, Options, UsageError
from picodec.tables import read_text
from picodec_eval.runner import DEFAULT_TIMEOUT_S

DEFAULT_CODECS = ("jpeg", "webp", "avif")
DEFAULT_METRICS = ("psnr", "ms-ssim")


class Request(Options):
    images: list[Path] = pydantic.Field(default_factory=list)
    codecs: list[str] = pydantic.Field(default_factory=lambda: list(DEFAULT_CODECS))
    metrics: list[str] = pydantic.Field(default_factory=lambda: list(DEFAULT_METRICS))
    bpp: list[float] = pydantic.Field(default_factory=list)
    limit: int | None = None
    size: int | None = None
    out: Path | None = None
    anchor: str | None = None
    bd_range: list[float] | None = None
    jobs: int | None = None
    scheduler: str | None = None
    device: str = "cpu"
    timeout: float = DEFAULT_TIMEOUT_S

    @pydantic.field_validator("images", "codecs", "metrics", "bpp", mode="before")
    @classmethod
    def _one_is_a_list(cls, value: Any) -> Any:
        return value if isinstance(value, list) else [value]

    @classmethod
    def from_toml(cls, path: Path) -> Self:
        """Paths may be written as on Windows."""
        text = read_text(path).replace("\r\n", "\n").replace("\r", "\n")
        try:
            content = tomllib.loads(text)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            hint = "; put a path with backslashes in 'single quotes'" * ("\\" in text)
            raise InputError(f"{path} is not TOML: {error}{hint}") from error
        given = {key.lower().replace("-", "_"): value for key, value in content.items()}
        asked = cls.parse(str(path), given)
        changes: dict[str, Any] = {"images": [_portable(p, path.parent) for p in asked.images]}
        changes |= {"out": _portable(asked.out, path.parent)} if asked.out else {}
        return asked.model_copy(update=changes)


def _portable(path: Path, folder: Path) -> Path:
    if any(character < " " for character in str(path)):  # TOML reads "a\new" with a line break.
        raise InputError(f"the path {str(path)!r} lost a backslash; put it in 'single quotes'")
    return path if (folder / path).exists() else Path(str(path).replace("\\", "/"))


def parse_numbers(text: str | None, flag: str) -> list[float] | None:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError as error:
        raise UsageError(f"{flag} takes numbers with commas between, not '{text}'") from error


def check_range(ends: Sequence[float] | None) -> tuple[float, float] | None:
    if ends is None:
        return None
    if len(ends) != 2 or not 0 < ends[0] < ends[1] < math.inf:
        raise UsageError("the BD-rate range takes a lower and a higher rate, as in 0.2,1.0")
    return ends[0], ends[1]
