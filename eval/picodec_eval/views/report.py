"""`report.html`: one page that needs nothing else."""

import base64
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from picodec_eval.analysis.curves import Analysis, all_notes
from picodec_eval.analysis.verdict import verdict
from picodec_eval.store.records import ORIGINAL
from picodec_eval.store.results import Results
from picodec_eval.store.showcase import matched_rates, worst_images
from picodec_eval.views import tables
from picodec_eval.views.figures import charts, cost_charts
from picodec_eval.views.table import Table, number

PAGE = Path(__file__).with_name("page")
MOST_CROP_CHARACTERS = 18_000_000
WORST_SHOWN, FAILURES_SHOWN, INVOCATIONS_SHOWN = 4, 200, 10


def template(name: str) -> jinja2.Template:
    return jinja2.Environment(
        loader=jinja2.FileSystemLoader(PAGE), autoescape=True, undefined=jinja2.StrictUndefined
    ).get_template(name)


def render_report(
    analyses: Sequence[Analysis], studies: Sequence[tuple[str, list[Table]]] = ()
) -> str:
    sets = [analysis.results for analysis in analyses]
    stores = list(dict.fromkeys(store for results in sets for store in results.stores))
    prefixes = [f"{results.dataset}: " * (len(sets) > 1) for results in sets]
    room = MOST_CROP_CHARACTERS // len(sets)
    data = {
        "charts": [asdict(chart) for chart in charts(analyses)],
        "costs": [asdict(chart) for chart in cost_charts(analyses)],
        "rates": sorted({rate for results in sets for rate in matched_rates(results)}),
        "images": [
            image | {"name": prefix + image["name"]}
            for results, prefix in zip(sets, prefixes, strict=True)
            for image in _viewer_images(results, room)
        ],
    }
    points = [point for results in sets for point in results.points]
    return template("report.html").render(
        title=" + ".join(store.folder.resolve().name for store in stores),
        scope=", ".join(map(_scope, sets)),
        codecs=list(dict.fromkeys(point.curve for point in points)),
        rate_kinds={point.rate for point in points},
        verdicts=[
            (prefix.removesuffix(": "), [(c.name, *verdict(each, c)) for c in each.results.columns])
            for each, prefix in zip(analyses, prefixes, strict=True)
        ],
        notes=all_notes(analyses),
        bd=tables.bd_table(analyses),
        matched=tables.matched_table(analyses),
        summary=tables.summary_table(analyses),
        estimates=tables.estimate_table(analyses),
        speed=tables.speed_table(analyses),
        cost=tables.cost_table(analyses),
        failures=tables.failure_table(analyses, FAILURES_SHOWN),
        studies=studies,
        worst={
            f"{prefix}{'by' if prefix else 'By'} {metric}": curves
            for results, prefix in zip(sets, prefixes, strict=True)
            for metric, curves in _worst(results).items()
        },
        provenance=_provenance(sets),
        invocations=[i for store in stores for i in store.invocations()[-INVOCATIONS_SHOWN:]],
        data=data,
    )


def _scope(results: Results) -> str:
    count = len(results.names)
    images = f"{count} {results.row_noun}{'s' * (count != 1)}"
    return f"{results.dataset} ({images})" if results.dataset else images


def _data_url(content: bytes, kind: str) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


def _viewer_images(results: Results, room: int) -> list[dict[str, Any]]:
    """The images with the most crops first, for as long as they fit."""
    place = {point.key: index for index, point in enumerate(results.points)}
    cropped: dict[str, set[str]] = {}
    for store in results.stores:
        for digest, point in store.query("SELECT image, point FROM crops"):
            if point in place or point == ORIGINAL:
                cropped.setdefault(digest, set()).add(point)
    shown = [(i, cropped[d]) for i, d in enumerate(results.digests) if len(cropped.get(d, ())) > 1]
    images: list[dict[str, Any]] = []
    for image, keys in sorted(shown, key=lambda entry: -len(entry[1])):
        crops = []
        for key in sorted(keys, key=lambda key: place.get(key, -1)):
            sql = "SELECT png FROM crops WHERE image = ? AND point = ?"
            url = _data_url(results.lookup(sql, results.digests[image], key), "png")
            if len(url) > room:
                break
            room -= len(url)
            crops.append({"url": url, **_crop_facts(results, image, place.get(key))})
        if len(crops) == len(keys) or (len(crops) > 1 and not images):
            images.append({"name": results.names[image], "crops": crops})
    return images


def _crop_facts(results: Results, image: int, point: int | None) -> dict[str, Any]:
    if point is None:
        return {"curve": ORIGINAL, "bpp": 0, "caption": ORIGINAL}
    info, bpp = results.points[point], float(results.measured["bpp"][point, image])
    values = (
        (m.column, results.scores[m.key][point, image]) for m in results.metrics if not m.gathers
    )
    scores = "".join(f", {name} {number(v)}" for name, v in values if not np.isnan(v))
    caption = f"{results.describe(point)}: {bpp:.3f} bpp{scores}"
    return {"curve": info.curve, "bpp": bpp, "caption": caption}


def _worst(results: Results) -> dict[str, list[tuple[str, list[dict[str, str]]]]]:
    """By metric, each curve's title and its worst images."""
    found: dict[str, list[tuple[str, list[dict[str, str]]]]] = {}
    for column in (column for column in results.columns if not column.metric.gathers):
        for points in results.curves().values():
            point, images = worst_images(results, column, points, WORST_SHOWN)
            cards = []
            for image in images:
                sql = "SELECT thumbnail FROM images WHERE image = ?"
                score = number(results.scores[column.metric.key][point, image])
                cards.append(
                    {
                        "name": results.names[image],
                        "url": _data_url(results.lookup(sql, results.digests[image]), "jpeg"),
                        "figures": f"{score} at {results.measured['bpp'][point, image]:.3f} bpp",
                    }
                )
            if cards:
                found.setdefault(column.name, []).append((results.describe(point), cards))
    return found


def _provenance(sets: Sequence[Results]) -> Table:
    rows = [(p.curve, p.spec, p.version, p.fingerprint) for each in sets for p in each.points]
    rows += [(m.column, m.spec, m.version or "", m.fingerprint) for s in sets for m in s.metrics]
    header = ["name", "SPEC", "library", "model"]
    return Table("Codecs and metrics", header, list(map(list, dict.fromkeys(rows))), 4)
