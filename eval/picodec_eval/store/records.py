"""What a run stores: its selection, and the events that workers report."""

from dataclasses import dataclass

ORIGINAL = "original"
"""Stands in for a point's key where a record or crop is of the uncompressed image."""


@dataclass(frozen=True)
class PointInfo:
    key: str
    codec: str
    curve: str
    setting: str
    spec: str
    target: float | None
    fingerprint: str
    version: str


@dataclass(frozen=True)
class MetricInfo:
    key: str
    column: str
    spec: str
    higher_is_better: bool
    saturates_at_one: bool
    gathers: bool
    fingerprint: str
    plays: bool
    caveat: str

    @property
    def scores_original(self) -> bool:
        return self.gathers or self.plays


@dataclass(frozen=True)
class Origin:
    """Where a run's images came from, so that a study can show them."""

    paths: list[str]
    limit: int | None
    size: int | None


@dataclass(frozen=True)
class Selection:
    """What the latest command asked for, and so what the views show."""

    images: list[tuple[str, str]]
    """Names and digests."""
    points: list[PointInfo]
    metrics: list[MetricInfo]
    origin: Origin


@dataclass(frozen=True)
class Described:
    image: str
    height: int
    width: int
    orientation: int
    thumbnail: bytes


@dataclass(frozen=True)
class Encoded:
    image: str
    point: str
    size: float
    """In bytes; for an episode, the mean over its frames."""
    bits: float
    knob: float | None
    encode_s: float
    decode_s: float
    under_load: bool
    note: str
    data: bytes


@dataclass(frozen=True)
class Scored:
    image: str
    point: str
    metric: str
    value: float | None = None
    note: str = ""
    record: bytes | None = None
    """A data-set evaluator's record, as deflated JSON."""


@dataclass(frozen=True)
class Cropped:
    image: str
    point: str
    png: bytes


@dataclass(frozen=True)
class Failed:
    """Without a metric the whole cell failed, and without a point the whole image."""

    image: str
    point: str
    metric: str
    error: str


@dataclass(frozen=True)
class Warned:
    message: str


Event = Described | Encoded | Scored | Cropped | Failed | Warned
