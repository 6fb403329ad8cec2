"""One or more runs, read into arrays of points by images."""

import hashlib
import json
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from picodec import PicodecError, Sample, get_evaluator
from picodec.datasets.bootstrap import RESAMPLES, draw_counts
from picodec.errors import describe
from picodec_eval.store.records import ORIGINAL, MetricInfo, PointInfo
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
    measured: dict[str, Floats] = field(default_factory=dict)
    """`bpp` and each of `MEASURED`, by point and image. NaN where a cell failed."""
    scores: dict[str, Floats] = field(default_factory=dict)
    """By metric key. For a data-set metric, 0 marks that there is a record."""
    remarks: list[Remark] = field(default_factory=list)
    columns: list[Column] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    """Data-set figures that could not be gathered."""

    @property
    def coded(self) -> Flags:
        return shared_images(self.measured["bpp"])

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


def load_results(stores: Sequence[Store], gatherers: Mapping[str, Any] | None = None) -> Results:
    results = _merge_selections(stores)
    _read_cells(results)
    for metric in results.metrics:
        images = shared_images(results.scores[metric.key])
        try:
            gatherer = (gatherers or {}).get(metric.key)
            results.columns += _columns(results, metric, images, gatherer)
        except PicodecError as error:
            results.problems.append(f"{metric.column}: {describe(error)}")
    return results


def _merge_selections(stores: Sequence[Store]) -> Results:
    """Equal content is one image. Different things under one name get their folder's name."""
    results = Results(stores, [], [], [], [])
    for store in stores:
        chosen, seen, suffix = (
            store.selection(),
            set(results.digests),
            f" [{store.folder.resolve().name}]",
        )
        for name, digest in chosen.images:
            if digest not in seen:
                results.names.append(name)
                results.digests.append(digest)
        keys = {known.key for known in results.points} | {known.key for known in results.metrics}
        taken = {(point.curve, point.setting) for point in results.points}
        added = [point for point in chosen.points if point.key not in keys]
        clashing = {point.curve for point in added if (point.curve, point.setting) in taken}
        results.points += [
            replace(p, codec=p.codec + suffix, curve=p.curve + suffix) if p.curve in clashing else p
            for p in added
        ]
        columns = {metric.column for metric in results.metrics}
        results.metrics += [
            replace(metric, column=metric.column + suffix * (metric.column in columns))
            for metric in chosen.metrics
            if metric.key not in keys
        ]
    return results


def _read_cells(results: Results) -> None:
    shape = len(results.points), len(results.digests)
    measured, pixels = np.full((len(MEASURED), *shape), np.nan), np.full(shape[1], np.nan)
    results.scores = {metric.key: np.full(shape, np.nan) for metric in results.metrics}
    place = {point.key: index for index, point in enumerate(results.points)}
    label = {metric.key: f"{metric.column}: " for metric in results.metrics} | {"": ""}
    for image, digest in enumerate(results.digests):
        notes: dict[tuple[str, str], tuple[str, bool]] = {}
        for store in reversed(results.stores):
            rows = partial(_rows, store, digest)
            for point, metric, error in rows("point, metric, error", "failures"):
                notes[point, metric] = error, True
            for (area,) in rows("height * width", "images"):
                pixels[image] = area
            for point, note, *values in rows(f"point, note, {', '.join(MEASURED)}", "encodings"):
                if point in place:
                    measured[:, place[point], image] = values
                    notes.setdefault((point, ""), (note, False))
            for point, metric, value, note in rows("point, metric, value, note", "scores"):
                if point in place and metric in label:
                    results.scores[metric][place[point], image] = np.nan if note else value or 0
                    notes[point, metric] = note, False
        results.remarks += [
            Remark(image, place.get(point), label[metric] + text, is_failure)
            for (point, metric), (text, is_failure) in notes.items()
            if text and metric in label and (point in place or point in ("", ORIGINAL))
        ]
    results.measured = dict(zip(MEASURED, measured, strict=True)) | {
        "bpp": 8 * measured[0] / pixels
    }


def _rows(store: Store, digest: str, columns: str, table: str) -> Any:
    return store.query(f"SELECT {columns} FROM {table} WHERE image = ?", digest)


def _columns(results: Results, metric: MetricInfo, images: Flags, gatherer: Any) -> list[Column]:
    record = "SELECT record FROM scores WHERE image = ? AND point = ? AND metric = ? AND note = ''"
    for index in np.flatnonzero(images) if metric.gathers else ():
        images[index] = (
            results.lookup(record, results.digests[index], ORIGINAL, metric.key) is not None
        )
    # In the order of their content, so that intervals do not depend on names or on merging.
    chosen = sorted(np.flatnonzero(images), key=results.digests.__getitem__)
    if not chosen:
        empty = np.full((len(results.points), 1), np.nan)
        return [Column(metric.column, metric, images, empty, empty)]
    counts = draw_counts(len(chosen))
    bpp, table = (
        _resampled_means(results.measured["bpp"][:, chosen], counts),
        results.scores[metric.key][:, chosen],
    )
    if not metric.gathers:
        sql = "SELECT value FROM scores WHERE image = ? AND point = ? AND metric = ?"
        played = chosen if metric.plays else []
        plain = [results.lookup(sql, results.digests[i], ORIGINAL, metric.key) for i in played]
        control = float(np.mean(np.array(plain or [None], float)))
        return [
            Column(metric.column, metric, images, _resampled_means(table, counts), bpp, control)
        ]

    def gather(point: str) -> dict[str, list[float]]:
        def read(digest: str, key: str) -> Any:
            return json.loads(zlib.decompress(results.lookup(record, digest, key, metric.key)))

        samples = []
        for index in chosen:
            digest = results.digests[index]
            orientation = results.lookup("SELECT orientation FROM images WHERE image = ?", digest)
            records = read(digest, ORIGINAL), read(digest, point)
            samples.append(Sample(results.names[index], orientation, *records))
        drawn = (gatherer or get_evaluator(metric.spec)).resample(samples, counts)
        return {name: list(map(float, values)) for name, values in drawn.items()}

    members = [(results.names[index], results.digests[index]) for index in chosen]
    keys = [ORIGINAL, *(p.key for p, row in zip(results.points, table, strict=True) if row[0] == 0)]
    figures = {k: results.remembered([metric.key, k, members], partial(gather, k)) for k in keys}
    missing, columns = [np.nan] * len(counts), []
    for name, (original, *_) in figures[ORIGINAL].items():
        values = np.array([figures.get(p.key, {}).get(name, missing) for p in results.points])
        # Two detectors in one run give columns of the same name.
        label = (
            name if metric.column == metric.spec.partition(":")[0] else f"{name} ({metric.column})"
        )
        columns.append(Column(label, metric, images, values, bpp, original))
    return columns


def _resampled_means(table: Floats, counts: NDArray[np.int64]) -> Floats:
    """A lossless image has infinite PSNR, which must not turn the product into NaN."""
    weights = np.ascontiguousarray(counts.T) / table.shape[1]
    means: Floats = np.where(np.isinf(table), 0, table) @ weights
    for infinity in (np.inf, -np.inf):
        means[((table == infinity) @ weights > 0) & ~np.isnan(means)] = infinity
    return means
