"""One data set's results, from one run or several, as arrays of points by images."""

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, SupportsIndex

import numpy as np
from numpy.typing import NDArray

from picodec.datasets.bootstrap import RESAMPLES
from picodec_eval.store.records import ESTIMATED, MetricInfo, Origin, PointInfo
from picodec_eval.store.runs import Store, remembered

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
MEASURED = ("size", "bits", "knob", "encode_s", "decode_s", "under_load")


@dataclass(frozen=True)
class Column:
    """One figure of a metric, averaged over the images that every point with it has."""

    name: str
    metric: MetricInfo
    images: Flags
    values: Floats
    """By point and resample; resample 0 is the figure itself. NaN where a point has none."""
    bpp: Floats
    """Mean rates, over the same images and resamples."""
    original: float = np.nan


@dataclass(frozen=True)
class Remark:
    image: int
    point: int | None
    """None for the original."""
    text: str
    is_failure: bool


@dataclass
class Results:
    stores: Sequence[Store]
    names: list[str]
    digests: list[str]
    points: list[PointInfo]
    metrics: list[MetricInfo]
    dataset: str = ""
    origins: list[Origin] = field(default_factory=list)
    """One for each store."""
    pixels: list[str] = field(default_factory=list)
    """A digest of each image's pixels, or of its file in a run that did not record one."""
    infinite: Flags = field(default_factory=lambda: np.zeros(0, bool))
    """The images that no mean includes, because some of their scores are infinite."""
    measured: dict[str, Floats] = field(default_factory=dict)
    """`bpp`, `estimated_bpp` and each of `MEASURED`, by point and image. NaN where unknown."""
    scores: dict[str, Floats] = field(default_factory=dict)
    """By metric key. For a data-set metric, 0 marks that there is a record."""
    remarks: list[Remark] = field(default_factory=list)
    columns: list[Column] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    """Data-set figures that could not be gathered."""
    warnings: list[str] = field(default_factory=list)
    """What readers, codecs and metrics warned of while they worked."""

    @property
    def coded(self) -> Flags:
        """The images that means are taken over."""
        return shared_images(self.measured["bpp"]) & ~self.infinite

    @property
    def failures(self) -> list[Remark]:
        return [remark for remark in self.remarks if remark.is_failure]

    @property
    def played(self) -> bool:
        """Whether its images are episodes."""
        return any(metric.plays for metric in self.metrics)

    @property
    def row_noun(self) -> str:
        return "episode" if self.played else "image"

    @property
    def padded(self) -> bool:
        """Whether some code is shorter than its whole bytes."""
        return bool((self.measured["bits"] < 8 * self.measured["size"] - 1e-6).any())

    @property
    def estimates(self) -> bool:
        """Whether some real rate has an estimate beside it."""
        return not np.isnan(self.measured["estimated_bpp"]).all()

    def describe(self, point: SupportsIndex) -> str:
        info = self.points[point]
        return f"{info.codec} {info.setting}".strip() + ESTIMATED * info.estimated

    def curves(self) -> dict[str, list[int]]:
        """Each curve's points, from the lowest rate to the highest."""
        curves: dict[str, list[int]] = {point.curve: [] for point in self.points}
        for index in np.argsort(self.mean("bpp"), kind="stable"):
            curves[self.points[index].curve].append(int(index))
        return curves

    def mean(self, quantity: str) -> Floats:
        values = self.measured[quantity][:, self.coded]
        return values.mean(1) if values.size else np.full(len(self.points), np.nan)

    def remembered(self, inputs: object, compute: Callable[[], Any]) -> Any:
        key = hashlib.sha256(json.dumps([inputs, RESAMPLES]).encode()).hexdigest()
        return remembered(self.stores, key, compute)

    def lookup(self, sql: str, *values: object) -> Any:
        """The first value that any of the stores has."""
        rows = (store.query(sql, *values).fetchone() for store in self.stores)
        return next((row[0] for row in rows if row), None)


def shared_images(table: Floats) -> Flags:
    """The images that all points have, apart from points that have none."""
    present = ~np.isnan(table)
    active = present[present.any(1)]
    return np.asarray(active.all(0) & bool(len(active)))
