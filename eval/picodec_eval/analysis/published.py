"""Curves in CompressAI's JSON format, read and written."""

import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from picodec import InputError
from picodec.errors import describe
from picodec.system.tables import read_json
from picodec_eval.store.results import Floats, Results

_THEIR_NAMES = {"psnr": "psnr-rgb", "ms-ssim": "ms-ssim-rgb"}


@dataclass(frozen=True)
class Published:
    name: str
    series: dict[str, Floats]
    """`bpp` and the metrics, under our names."""


def read_published(path: Path) -> Published:
    ours = {theirs: name for name, theirs in _THEIR_NAMES.items()}
    content = read_json(path)
    try:
        listed = {k: v for k, v in content.get("results", content).items() if isinstance(v, list)}
        series = {ours.get(key, key): np.array(v, np.float64) for key, v in listed.items()}
        shape = series["bpp"].shape
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"{path} is not a curve in CompressAI's format ({describe(error)})"
        ) from error
    if len(shape) != 1 or any(values.shape != shape for values in series.values()):
        raise InputError(f"{path}: its lists of results differ in length")
    if not (np.isfinite(series["bpp"]) & (series["bpp"] > 0)).all():
        raise InputError(f"{path}: every bpp must be a number above 0")
    order = series["bpp"].argsort()
    name = f"{content.get('name') or path.stem} (published)"
    return Published(name, {key: values[order] for key, values in series.items()})


def compressai_files(results: Results) -> Iterator[tuple[str, str]]:
    """A name and its JSON for each curve. A metric with gaps is left out of that curve."""
    bpp, used = results.mean("bpp"), set[str]()
    for curve, points in results.curves().items():
        if not (points := [point for point in points if not math.isnan(bpp[point])]):
            continue
        series = {"bpp": bpp[points]}
        for column in (c for c in results.columns if (c.images == results.coded).all()):
            series[_THEIR_NAMES.get(column.name, column.name)] = column.values[points, 0]
        series["encoding_time"] = results.mean("encode_s")[points]
        series["decoding_time"] = results.mean("decode_s")[points]
        version = results.points[points[0]].version
        content = {
            "name": curve,
            "description": f"pico-eval, {results.coded.sum()} images. {version}".strip(),
            "results": {k: v.tolist() for k, v in series.items() if np.isfinite(v).all()},
        }
        yield f"{file_stem(curve, used)}.json", json.dumps(content, indent=2)


def file_stem(label: str, used: set[str]) -> str:
    """A safe file name for a label, unlike those used before."""
    stem = base = re.sub(r"[^a-z0-9]+", "-", label.lower()).strip("-")[:80] or "unnamed"
    while stem in used:
        stem = f"{base}-{len(used) + 1}" if stem == base else f"{stem}x"
    used.add(stem)
    return stem
