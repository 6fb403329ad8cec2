"""A request as text: from flags, or from a TOML file."""

import tomllib
from pathlib import Path
from typing import Any, Self

import pydantic

from picodec import InputError, Options, UsageError
from picodec.system.tables import read_text
from picodec_eval.run.request import (
    DEFAULT_CODECS,
    DEFAULT_METRICS,
    DEFAULT_TIMEOUT_S,
    Request,
    Resources,
)


class RunFile(Options):
    """The keys of a run file, which are the flags of `pico-eval run` too."""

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

    def request(self, debug: bool) -> Request:
        return Request(
            images=self.images,
            codecs=self.codecs,
            metrics=self.metrics,
            bpp=self.bpp,
            limit=self.limit,
            size=self.size,
            out=self.out,
            anchor=self.anchor,
            bd_range=self.bd_range,
            resources=Resources(self.jobs, self.scheduler, self.device, self.timeout, debug),
        )


def _portable(path: Path, folder: Path) -> Path:
    if any(character < " " for character in str(path)):  # TOML reads "a\new" with a line break.
        raise InputError(f"the path {str(path)!r} lost a backslash; put it in 'single quotes'")
    return path if (folder / path).exists() else Path(str(path).replace("\\", "/"))


def parse_numbers(text: str | None, flag: str) -> list[float] | None:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError as error:
        raise UsageError(f"{flag} takes numbers with commas between, not '{text}'") from error
