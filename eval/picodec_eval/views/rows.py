"""The rows of `results.csv` and `summary.csv`, which `compare()` returns as data frames too."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import astuple

import numpy as np

from picodec.datasets.bootstrap import estimate
from picodec_eval.store.records import ORIGINAL
from picodec_eval.store.results import Results

Rows = tuple[list[str], Iterator[list[object]]]


def result_rows(results: Results) -> Rows:
    metrics = [metric for metric in results.metrics if not metric.gathers]
    timings = ["bpp", "encode_s", "decode_s"]
    knob = ["knob"] if any(point.target for point in results.points) else []
    extra = [*knob, *["bits"] * results.padded]
    remarks = defaultdict(list)
    for remark in results.remarks:
        remarks[remark.image, remark.point].append(remark.text)

    def rows() -> Iterator[list[object]]:
        for image, name in enumerate(results.names):
            for index, point in enumerate(results.points):
                cell, size = (index, image), results.measured["size"][index, image]
                said = [*remarks.get((image, None), ()), *remarks.get((image, index), ())]
                yield [
                    *(name, point.codec, point.setting, _whole_if_possible(size)),
                    *(float(results.measured[quantity][cell]) for quantity in timings),
                    *(float(results.scores[metric.key][cell]) for metric in metrics),
                    "; ".join(said) or ("not computed" if np.isnan(size) else ""),
                    *(float(results.measured[quantity][cell]) for quantity in extra),
                ]

    columns = [metric.column for metric in metrics]
    return ["image", "codec", "setting", "bytes", *timings, *columns, "error", *extra], rows()


def summary_rows(results: Results) -> Rows:
    """A `note` column appears when some metric's mean is over fewer images than the row's."""
    coded, bpp = int(results.coded.sum()), results.mean("bpp")
    fewer = [c for c in results.columns if 0 < c.images.sum() != coded]
    note = ["; ".join(f"{c.name} is over {c.images.sum()} images" for c in fewer)] if fewer else []
    extras = {}
    for column in (column for column in results.columns if column.metric.plays):
        _, extras["low"], extras["high"] = np.array([astuple(estimate(v)) for v in column.values]).T
    extras |= {"bytes": results.mean("size")} if results.played or results.padded else {}
    extras |= {"bits": results.mean("bits")} if results.padded else {}

    def rows() -> Iterator[list[object]]:
        if any(column.metric.scores_original for column in results.columns):
            scores = (column.original for column in results.columns)
            yield [ORIGINAL, "", coded, np.nan, *scores, *[np.nan] * len(extras), *note]
        for points in results.curves().values():
            for index in points:
                point, images = results.points[index], 0 if np.isnan(bpp[index]) else coded
                means = (float(column.values[index, 0]) for column in results.columns)
                extra = (float(values[index]) for values in extras.values())
                yield [point.codec, point.setting, images, float(bpp[index]), *means, *extra, *note]

    names = [column.name for column in results.columns]
    return ["codec", "setting", "images", "bpp", *names, *extras, *["note"] * len(note)], rows()


def _whole_if_possible(size: float) -> float | None:
    return None if np.isnan(size) else int(size) if size == int(size) else float(size)
