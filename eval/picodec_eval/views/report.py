"""`report.html`: one page that needs nothing else."""

import base64
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from picodec_eval.analysis.curves import Analysis
from picodec_eval.store.records import ORIGINAL
from picodec_eval.store.results import Results
from picodec_eval.store.showcase import matched_rates, worst_images
from picodec_eval.views import tables
from picodec_eval.views.figures import charts

PAGE = Path(__file__).with_name("page")
MOST_CROP_CHARACTERS = 18_000_000
WORST_SHOWN, FAILURES_SHOWN, INVOCATIONS_SHOWN = 4, 200, 10


def template(name: str) -> jinja2.Template:
    return jinja2.Environment(
        loader=jinja2.FileSystemLoader(PAGE), autoescape=True, undefined=jinja2.StrictUndefined
    ).get_template(name)


def render_report(
    analysis: Analysis, studies: Sequence[tuple[str, list[tables.Table]]] = ()
) -> str:
    results = analysis.results
    data = {
        "charts": [asdict(chart) for chart in charts(analysis)],
        "rates": matched_rates(results),
        "images": _viewer_images(results),
    }
    return template("report.html").render(
        title=" + ".join(store.folder.resolve().name for store in results.stores),
        image_count=len(results.names),
        row_noun=results.row_noun,
        codecs=list(results.curves()),
        verdicts=[(column.name, *analysis.verdict(column)) for column in results.columns],
        notes=analysis.notes,
        bd=tables.bd_table(analysis),
        matched=tables.matched_table(analysis),
        summary=tables.summary_table(results),
        speed=tables.speed_table(results),
        failures=tables.failure_table(results, FAILURES_SHOWN),
        studies=studies,
        worst=_worst(results),
        provenance=_provenance(results),
        invocations=[
            i for store in results.stores for i in store.invocations()[-INVOCATIONS_SHOWN:]
        ],
        data=data,
    )


def _data_url(content: bytes, kind: str) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


def _viewer_images(results: Results) -> list[dict[str, Any]]:
    """The images with the most crops first, for as long as they fit."""
    place = {point.key: index for index, point in enumerate(results.points)}
    cropped: dict[str, set[str]] = {}
    for store in results.stores:
        for digest, point in store.query("SELECT image, point FROM crops"):
            if point in place or point == ORIGINAL:
                cropped.setdefault(digest, set()).add(point)
    shown = [(i, cropped[d]) for i, d in enumerate(results.digests) if len(cropped.get(d, ())) > 1]
    images, room = list[dict[str, Any]](), MOST_CROP_CHARACTERS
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
    scores = "".join(f", {name} {tables.number(v)}" for name, v in values if not np.isnan(v))
    caption = f"{info.codec} {info.setting}: {bpp:.3f} bpp{scores}"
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
                score = tables.number(results.scores[column.metric.key][point, image])
                cards.append(
                    {
                        "name": results.names[image],
                        "url": _data_url(results.lookup(sql, results.digests[image]), "jpeg"),
                        "figures": f"{score} at {results.measured['bpp'][point, image]:.3f} bpp",
                    }
                )
            if cards:
                title = f"{results.points[point].codec} {results.points[point].setting}"
                found.setdefault(column.name, []).append((title, cards))
    return found


def _provenance(results: Results) -> tables.Table:
    rows = [[point.spec, point.version, point.fingerprint] for point in results.points]
    rows += [[metric.spec, "", metric.fingerprint] for metric in results.metrics]
    distinct = [list(row) for row in dict.fromkeys(map(tuple, rows))]
    return tables.Table("Codecs and metrics", ["SPEC", "library", "model"], distinct, 3)
