"""The tables that the terminal, the page, Markdown and LaTeX all show."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass
from functools import partial

import numpy as np

from picodec.datasets.bootstrap import Estimate
from picodec_eval.analysis.curves import Analysis
from picodec_eval.bdrate import values_at_rates
from picodec_eval.store.results import Results
from picodec_eval.store.showcase import matched_rates
from picodec_eval.views.rows import summary_rows

_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"}
_LATEX |= {character: f"\\{character}" for character in "&%$#_{}"} | {"\n": " ", "\r": " "}


@dataclass(frozen=True)
class Table:
    caption: str
    header: list[str]
    rows: list[list[str]]
    text_columns: int = 1

    def markdown(self) -> str:
        def escape(text: str) -> str:
            return re.sub(r"([\\`*_<>\[\]|&$~])", r"\\\1", " ".join(text.split()))

        rule = ["---" if i < self.text_columns else "--:" for i in range(len(self.header))]
        lines = (f"| {' | '.join(map(escape, row))} |\n" for row in (self.header, rule, *self.rows))
        return f"{escape(self.caption)}\n\n{''.join(lines)}"

    def latex(self) -> str:
        """Needs the booktabs package."""
        escapes = str.maketrans(_LATEX)
        header, *rows = (
            " & ".join(cell.translate(escapes) for cell in row) + r" \\"
            for row in (self.header, *self.rows)
        )
        alignment = ("l" * self.text_columns).ljust(len(self.header), "r")
        opening = [
            r"\begin{table}",
            r"\centering",
            rf"\caption{{{self.caption.translate(escapes)}}}",
        ]
        body = [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", header, r"\midrule", *rows]
        return "\n".join([*opening, *body, r"\bottomrule", r"\end{tabular}", r"\end{table}", ""])


def number(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    return "" if math.isnan(value) else f"{value:.{4 if abs(value) < 10 else 2}f}"


def summary_table(results: Results) -> Table:
    header, rows = summary_rows(results)
    shown = slice(-1 if header[-1] == "note" else None)
    caption = f"Means over {results.row_noun}s"
    return Table(caption, header[shown], [[*map(number, row[shown])] for row in rows], 2)


def bd_table(analysis: Analysis) -> Table:
    def cell(found: Estimate | str) -> str:
        if isinstance(found, str):
            return f"none: {found}"
        interval = "" if math.isnan(found.low) else f" ({found.low:+.1f} to {found.high:+.1f})"
        return f"{found.value:+.1f}%{interval}"

    columns, anchor = analysis.results.columns, analysis.anchor
    scope = ", between {:g} and {:g} bpp".format(*analysis.bpp_range) if analysis.bpp_range else ""
    scope += f", with 95% intervals over {analysis.results.row_noun}s"
    return Table(
        f"BD-rate against {anchor}{scope}; negative saves bits",
        ["codec", *(column.name for column in columns)],
        [
            [name, *(cell(analysis.compare(column, name, anchor)) for column in columns)]
            for name in analysis.names
            if name != anchor
        ],
    )


def matched_table(analysis: Analysis) -> Table:
    rates, rows = matched_rates(analysis.results), []
    for column in analysis.results.columns:
        for name, curve in analysis.curves(column).items():
            points = curve.bpp[:, 0], curve.values[:, 0]
            values = analysis.results.remembered(
                ["matched", rates, np.ravel(points).tolist()],
                partial(values_at_rates, *points, rates),
            )
            if not np.isnan(values).all():
                rows.append([column.name, name, *map(number, values)])
    caption = "Quality at matched rates, interpolated along each curve; empty beyond its ends"
    return Table(caption, ["metric", "codec", *(f"{rate:g} bpp" for rate in rates)], rows, 2)


def speed_table(results: Results) -> Table:
    rows, measured = [], results.measured
    for name, points in results.curves().items():
        cells = np.ix_(np.array(points), np.flatnonzero(results.coded))
        if not np.isnan(measured["size"][cells]).all():
            megapixels = 8e-6 * measured["size"][cells] / measured["bpp"][cells].clip(1e-12)
            seconds = [measured[quantity][cells] for quantity in ("encode_s", "decode_s")]
            speeds = [np.nanmedian(megapixels / each.clip(1e-9)) for each in seconds]
            rows.append([name, *(f"{v:.3g}" for v in (*map(np.nanmedian, seconds), *speeds))])
    caption = "Median speed for one image"
    if (measured["under_load"] == 1).any():
        caption += (
            "; timed under parallel load, so use --jobs 1 in a new folder for figures to quote"
        )
    return Table(caption, ["codec", "encode s", "decode s", "encode MP/s", "decode MP/s"], rows)


def failure_table(results: Results, most: int) -> Table:
    """Equal errors of one codec share a row."""
    groups = defaultdict(list)
    for failure in results.failures:
        codec = "(reading)" if failure.point is None else results.points[failure.point].curve
        groups[codec, failure.text[:500]].append(results.names[failure.image])
    rows = []
    for (codec, error), names in list(groups.items())[:most]:
        distinct = list(dict.fromkeys(names))
        more = f" and {len(distinct) - 3} more" if len(distinct) > 3 else ""
        rows.append([codec, ", ".join(distinct[:3]) + more, error])
    caption = f"Failures: {len(results.failures)}. results.csv has each one"
    return Table(caption, ["codec", "images", "error"], rows, 3)
