"""Rate-quality plots for papers and notebooks."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from picodec_eval.analysis.curves import Analysis

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7a7a7a", "#8c564b")
MARKERS = "os^Dv"
WIDEST_LINEAR_RANGE = 60


@dataclass(frozen=True)
class Chart:
    """One metric's curves as plain data, for matplotlib and for the page's script."""

    metric: str
    label: str
    original: float | None
    curves: list[dict[str, Any]]
    unit: str
    logarithmic: bool


def charts(analysis: Analysis) -> list[Chart]:
    found, results, unit, scale = [], analysis.results, "bits per pixel", 1.0
    if results.played and results.coded.any():
        unit, scale = "bytes a frame", np.nanmax(results.mean("size") / results.mean("bpp"))
    for column in results.columns:
        curves: list[dict[str, Any]] = []
        highest = scale * np.nan_to_num(column.bpp[:, 0]).max()
        for name, curve in analysis.curves(column).items():
            rates = (scale * curve.bpp[:, 0]).tolist()
            points = zip(rates, curve.values[:, 0].tolist(), curve.settings, strict=True)
            if finite := [point for point in points if np.isfinite(point[:2]).all()]:
                # Published curves often run to several times the rates of interest.
                beyond = [
                    i for i, point in enumerate(finite) if curve.published and point[0] > highest
                ]
                finite = finite[: max(2, beyond[0] + 1)] if beyond else finite
                index = analysis.names.index(name)
                style = {"colour": COLOURS[index % len(COLOURS)], "marker": index % len(MARKERS)}
                curves.append(
                    {"name": name, "published": curve.published, "points": finite, **style}
                )
        direction = "higher" if column.metric.higher_is_better else "lower"
        original = None if np.isnan(column.original) else column.original
        if curves:
            rates = [point[0] for curve in curves for point in curve["points"]]
            wide = max(rates) > WIDEST_LINEAR_RANGE * min(rates) > 0
            label = f"{column.name} ({direction} is better)"
            found.append(Chart(column.name, label, original, curves, unit, wide))
    return found


def plot(shown: Sequence[Chart]) -> "Figure":
    from matplotlib.figure import Figure

    columns = max(1, min(2, len(shown)))
    rows = max(1, -(-len(shown) // columns))
    figure = Figure((5.2 * columns, 3.8 * rows), layout="constrained")
    for index, chart in enumerate(shown):
        axes = figure.add_subplot(rows, columns, index + 1)
        for curve in chart.curves:
            bpp, values, _ = zip(*curve["points"], strict=True)
            line = "--" if curve["published"] else "-"
            axes.plot(
                bpp, values, line + MARKERS[curve["marker"]], color=curve["colour"], markersize=4
            )
        names = [curve["name"] for curve in chart.curves]
        if chart.original is not None:
            axes.axhline(chart.original, color="black", linestyle=":")
            names.append("original")
        # A dollar sign in a name would otherwise start a formula.
        for text in axes.legend(axes.lines, names, fontsize="small").get_texts():
            text.set_parse_math(False)
        axes.set_xlabel(chart.unit)
        axes.set_ylabel(chart.label, parse_math=False)
        if chart.logarithmic:
            axes.set_xscale("log")
        else:
            axes.set_xlim(left=0)
        axes.grid(alpha=0.3)
    return figure


def render(figure: "Figure", file_format: Literal["svg", "pdf", "png"]) -> bytes:
    import matplotlib

    file = io.BytesIO()
    with matplotlib.rc_context({"pdf.fonttype": 42}):  # Publishers refuse Type 3 fonts.
        figure.savefig(file, format=file_format)
    return file.getvalue()
