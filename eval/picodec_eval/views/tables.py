"""The tables that the terminal, the page, Markdown and LaTeX all show."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import astuple, replace
from functools import partial
from itertools import combinations, compress

import numpy as np

from picodec.datasets.bootstrap import Estimate
from picodec_eval.analysis.curves import Analysis
from picodec_eval.analysis.labels import listed_curves
from picodec_eval.analysis.precision import decimals_apart, decimals_to_show
from picodec_eval.analysis.rate_at_quality import BytesNeeded, bytes_needed
from picodec_eval.bdrate import values_at_rates
from picodec_eval.store.results import Column, Floats, Results
from picodec_eval.store.showcase import matched_rates
from picodec_eval.views.rows import Rows, cost_rows, summary_rows
from picodec_eval.views.typesetting import Cell, Table, decimals_for, figure, stack, with_unit

Analyses = Sequence[Analysis]
_HEADINGS = {
    "dataset": "Data set",
    "bpp": "Rate (bpp)",
    "estimated_bpp": "Estimate (bpp)",
    "payload_bpp": "Payload (bpp)",
    "encode s": "Encode (s)",
    "decode s": "Decode (s)",
    "encode MP/s": "Encode (MP/s)",
    "decode MP/s": "Decode (MP/s)",
    "parameters (M)": "Params (M)",
    "encode (kMAC/pixel)": "Encode (kMAC/px)",
    "decode (kMAC/pixel)": "Decode (kMAC/px)",
    "rate": "Kind of rate",
}


def summary_table(analyses: Analyses) -> Table:
    header, listed = _without_remarks(summary_rows([analysis.results for analysis in analyses]))
    columns = {c.name: c for analysis in analyses for c in analysis.results.columns}
    titles = [_title(columns[name]) if name in columns else _heading(name) for name in header]
    caption = f"Means over {analyses[0].results.row_noun}s"
    rows, several = _formatted(listed), len(analyses) > 1
    return Table(caption + convention_note(analyses), titles, rows, 2 + several, 1 + several)


def bd_table(analyses: Analyses, with_anchor: bool = False, intervals: bool = True) -> Table:
    """A paper's table has a row for the anchor, which may be the best."""
    return _each(analyses, lambda each: bd_rates_of(each, _names(each), intervals, with_anchor))


def gain_table(analyses: Analyses, with_anchor: bool = False, intervals: bool = True) -> Table:
    """It has no rows if no curve has a figure."""
    table = _each(analyses, partial(_gain_table, with_anchor=with_anchor, intervals=intervals))
    rivals = (
        row for row in table.rows if row[len(analyses) > 1] not in {a.anchor for a in analyses}
    )
    figures = (cell for row in rivals for cell in row[table.text_columns :])
    return table if any(getattr(cell, "paper", "") for cell in figures) else replace(table, rows=[])


def missing_bd_rates(analyses: Analyses) -> tuple[list[str], bool]:
    """The reasons why BD-rates are missing, and whether all are."""
    found = [
        analysis.compare(column, name, analysis.anchor)
        for analysis in analyses
        for column in analysis.results.columns
        for name in analysis.names
        if name != analysis.anchor
    ]
    reasons = [each for each in found if isinstance(each, str)]
    return list(dict.fromkeys(reasons)), 0 < len(reasons) == len(found)


def needed_table(analyses: Analyses) -> Table:
    return _each(analyses, lambda analysis: _needed_table(analysis.results))


def matched_table(analyses: Analyses) -> Table:
    """A metric has the same decimals on every data set."""
    found = {each: _at_matched_rates(each) for each in analyses}
    scores, gaps = defaultdict[str, list[float]](list), defaultdict[str, list[float]](list)
    for analysis, (_, values) in found.items():
        for column, table in zip(analysis.results.columns, values, strict=True):
            scores[column.name] += column.values[:, 0].tolist()
            # Two curves that cross are no reason for more decimals.
            apart = (np.abs(a - b)[np.isfinite(a + b)] for a, b in combinations(table, 2))
            gaps[column.name] += [float(each.max(initial=0)) for each in apart]
    decimals = {name: decimals_to_show(gaps[name], decimals_for(scores[name])) for name in scores}
    return _each(analyses, lambda each: _matched_table(each, *found[each], decimals))


def speed_table(analyses: Analyses) -> Table:
    table = _each(analyses, lambda analysis: _speed_table(analysis.results))
    return replace(
        table,
        caption=f"Median speed for one image{load_warning(analyses)}{convention_note(analyses)}",
    )


def cost_table(analyses: Analyses) -> Table:
    """It has only the columns that some codec fills."""
    scales = {
        "parameters (M)": 1e-6,
        "encode (kMAC/pixel)": 1e-3,
        "decode (kMAC/pixel)": 1e-3,
        "decode (ms)": 1e3,
    }
    header, rows = _without_remarks(cost_rows(analyses))
    texts = len(header) - len(scales)
    values = np.array([row[texts:] for row in rows], float) * list(scales.values())
    known = ~np.isnan(values)
    cells = [
        [*row[:texts], *own[known.any(0)].tolist()]
        for row, own, has_any in zip(rows, values, known.any(1), strict=True)
        if has_any
    ]
    titles = [*header[:texts], *compress(scales, known.any(0))]
    counted = "; parameters and multiply-adds are those of each curve's largest model"
    caption = f"Cost, with the median time for one image{counted * bool(known[:, 0].any())}"
    caption += load_warning(analyses) + convention_note(analyses)
    columns = list(zip(*cells, strict=True))
    decimals = [
        decimals_for(column, 3)
        if index < texts or title == "decode (ms)"
        else decimals_apart(column, decimals_for(column, 3))
        for index, (title, column) in enumerate(zip(titles, columns, strict=False))
    ]
    shown = [list[str](map(figure, row, decimals)) for row in cells]
    return Table(caption, list(map(_heading, titles)), shown, texts, texts - 1)


def estimate_table(analyses: Analyses) -> Table:
    def one(analysis: Analysis) -> Table:
        results = analysis.results
        real, expected = results.mean("bpp"), results.mean("estimated_bpp")
        rows = [
            [
                *(results.points[point].codec, results.points[point].setting),
                *(f"{real[point]:.4f}", f"{expected[point]:.4f}"),
                f"{100 * (real[point] / expected[point] - 1):+.1f}%",
            ]
            for points in results.curves().values()
            for point in points
            if expected[point] > 0
        ]
        header = ["codec", "setting", "real bpp", "estimated bpp", "real over estimate"]
        caption = "Real rates beside the estimates from each network's likelihoods"
        return Table(caption, list(map(_heading, header)), rows, 2)

    return _each(analyses, one)


def failure_table(analyses: Analyses, most: int) -> Table:
    """Equal errors of one codec share a row."""
    groups = defaultdict(list)
    for results in (analysis.results for analysis in analyses):
        prefix = f"{results.dataset}: " * (len(analyses) > 1)
        uncoded = "original" if results.played else "(reading)"
        for failure in results.failures:
            codec = uncoded if failure.point is None else results.points[failure.point].curve
            groups[codec, failure.text[:500]].append(prefix + results.names[failure.image])
    rows = []
    for (codec, error), names in list(groups.items())[:most]:
        distinct = list(dict.fromkeys(names))
        more = f" and {len(distinct) - 3} more" if len(distinct) > 3 else ""
        rows.append([codec, ", ".join(distinct[:3]) + more, error])
    caption = f"Failures: {sum(map(len, groups.values()))}. results.csv has each one"
    return Table(caption, ["codec", "images", "error"], rows, 3)


def _each(analyses: Analyses, make: Callable[[Analysis], Table]) -> Table:
    table = stack(list(map(make, analyses)), [analysis.results.dataset for analysis in analyses])
    return replace(table, caption=table.caption + convention_note(analyses))


def convention_note(analyses: Analyses) -> str:
    """The end of a caption."""
    sets = [analysis.results for analysis in analyses]
    if len({results.convention for results in sets}) == 1:
        return f". Convention: {sets[0].convention}" * bool(sets[0].convention)
    each = (f"{results.convention or 'default'} for {results.dataset}" for results in sets)
    return f". Convention: {', '.join(each)}"


def _without_remarks(table: Rows) -> tuple[list[str], list[list[object]]]:
    """Without the last columns of a CSV file, which a table has in its caption and notes."""
    header, rows = table
    shown = len([name for name in header if name not in ("note", "convention")])
    return header[:shown], [row[:shown] for row in rows]


def _heading(name: str) -> str:
    return Cell(name).shown(paper=_HEADINGS.get(name, name[0].upper() + name[1:]))


def _title(column: Column) -> str:
    arrow = "↑" if column.metric.higher_is_better else "↓"
    return Cell(column.name).shown(paper=f"{with_unit(column.title, column.metric.unit)} {arrow}")


def _formatted(rows: Sequence[Sequence[object]]) -> list[list[str]]:
    decimals = [decimals_for(column) for column in zip(*rows, strict=True)]
    return [list(map(figure, row, decimals)) for row in rows]


def _mark_best(cells: Sequence[Cell], merits: Sequence[float]) -> None:
    """NaN takes no part. It takes two to be the best, and those that print alike share it."""
    if np.isfinite(merits).sum() > 1:
        best = cells[int(np.nanargmax(merits))]
        for cell, merit in zip(cells, merits, strict=True):
            cell.best = cell == best and not math.isnan(merit)


def bd_cells(
    found: Sequence[Estimate | str], usual: int = 1, unit: str = "%", intervals: bool = True
) -> list[Cell]:
    """A column of them, with the decimals that it takes to tell them apart."""
    decimals = decimals_apart([0, *(e.value for e in found if isinstance(e, Estimate))], usual)

    def text(value: float) -> str:
        return f"{value:{'+' if round(value, decimals) else 'z'}.{decimals}f}"

    def cell(each: Estimate | str) -> Cell:
        if isinstance(each, str):
            return Cell(f"none: {each}").shown(reason=each).holding(math.nan, reason=each)
        value, low, high = astuple(each)
        below = f"({text(low)} to {text(high)})" if intervals and not math.isnan(low) else ""
        shown = Cell(f"{text(value)}{unit} {below}".strip()).shown(paper=text(value), below=below)
        return shown.holding(value, **({"low": low, "high": high} if intervals else {}))

    return list(map(cell, found))


def bd_rates_of(
    analysis: Analysis, names: list[str], intervals: bool, with_anchor: bool = True
) -> Table:
    """Of these curves against the first."""

    def cells(column: Column, found: list[Estimate | str]) -> tuple[list[Cell], int]:
        return bd_cells(found, intervals=intervals), -1

    rows = _against_first(analysis, names, with_anchor, analysis.compare, cells)
    titles = (Cell(c.name).shown(paper=c.title) for c in analysis.results.columns)
    scope = _scope(analysis, names[0], ", in percent", intervals)
    return Table(
        f"BD-rate against {scope}; negative saves bits", [_heading("codec"), *titles], rows
    )


def _names(analysis: Analysis) -> list[str]:
    """From the anchor on."""
    return list(dict.fromkeys([analysis.anchor, *analysis.names]))


def _gain_table(analysis: Analysis, with_anchor: bool, intervals: bool) -> Table:
    def cells(column: Column, found: list[Estimate | str]) -> tuple[list[Cell], int]:
        decibels = column.metric.saturates_at_one
        decimals = 2 if decibels else decimals_for(column.values[:, 0].tolist())
        better = 1 if decibels or column.metric.higher_is_better else -1
        return bd_cells(found, decimals, "", intervals), better

    def title(column: Column) -> Cell:
        unit = "dB" if column.metric.saturates_at_one else column.metric.unit
        arrow = "↑" if column.metric.higher_is_better else "↓"
        return Cell(with_unit(column.name, unit)).shown(
            paper=f"BD-{with_unit(column.title, unit)} {arrow}"
        )

    rows = _against_first(analysis, _names(analysis), with_anchor, analysis.gain, cells)
    scope = _scope(analysis, analysis.anchor, "", intervals)
    caption = f"Mean gain at equal rate against {scope}; a distance improves as it falls"
    return Table(caption, [_heading("codec"), *map(title, analysis.results.columns)], rows)


def _scope(analysis: Analysis, anchor: str, unit: str, intervals: bool) -> str:
    ends = ", between {:g} and {:g} bpp".format(*analysis.bpp_range) if analysis.bpp_range else ""
    spread = f", with 95% intervals over {analysis.results.row_noun}s" * intervals
    return f"{anchor}{ends}{unit}{spread}"


def _against_first(
    analysis: Analysis,
    names: list[str],
    with_anchor: bool,
    compare: Callable[[Column, str, str], Estimate | str],
    show: Callable[[Column, list[Estimate | str]], tuple[list[Cell], int]],
) -> list[list[str]]:
    """A row for each curve. `show` gives a column's cells, and the sign of a better figure."""
    anchor, zero = names[0], Estimate(0.0, math.nan, math.nan)
    if not with_anchor:
        names = names[1:]
    elif anchor in listed_curves(names, analysis.style.order) and names != analysis.ablation:
        names = [name for name in analysis.names if name in names]
    rows: list[list[str]] = [[name] for name in names]
    for column in analysis.results.columns:
        curves = analysis.curves(column)
        found = [zero if n == anchor and n in curves else compare(column, n, anchor) for n in names]
        cells, better = show(column, found)
        merits = [
            better * each.value
            if isinstance(each, Estimate) and name in curves and curves[name].competes
            else math.nan
            for name, each in zip(names, found, strict=True)
        ]
        if with_anchor:
            _mark_best(cells, merits)
        for row, cell in zip(rows, cells, strict=True):
            row.append(cell)
    return rows


def _at_matched_rates(analysis: Analysis) -> tuple[list[float], Floats]:
    """The rates, and the scores by metric, curve and rate."""
    results, names = analysis.results, analysis.names
    rates = matched_rates(results)
    values = np.full((len(results.columns), len(names), len(rates)), np.nan)
    for table, column in zip(values, results.columns, strict=True):
        for name, curve in analysis.curves(column).items():
            points = curve.bpp[:, 0], curve.values[:, 0]
            table[names.index(name)] = results.remembered(
                ["matched", rates, np.ravel(points).tolist()],
                partial(values_at_rates, *points, rates),
            )
    return rates, values


def _matched_table(
    analysis: Analysis, rates: list[float], values: Floats, decimals: dict[str, int]
) -> Table:
    results, names = analysis.results, analysis.names
    cells = [[list[Cell]() for _ in names] for _ in rates]
    for table, column in zip(values, results.columns, strict=True):
        competing = {name for name, curve in analysis.curves(column).items() if curve.competes}
        sign = 1 if column.metric.higher_is_better else -1
        signs = np.array([sign if name in competing else np.nan for name in names])
        for at_rate, scores in zip(cells, table.T, strict=True):
            for row, score in zip(at_rate, scores.tolist(), strict=True):
                row.append(figure(score, decimals[column.name]))
            _mark_best([row[-1] for row in at_rate], (signs * scores).tolist())
    places = max((len(f"{rate:g}".partition(".")[2]) for rate in rates), default=0)
    rows: list[list[str]] = [
        [figure(float(rate), places), name, *row]
        for rate, at_rate in zip(rates, cells, strict=True)
        for name, row in zip(names, at_rate, strict=True)
        if any(row)
    ]
    caption = "Quality at matched rates, interpolated along each curve and never beyond its ends"
    header = [_heading("bpp"), _heading("codec"), *map(_title, results.columns)]
    return Table(caption, header, rows, 2, 1)


def _needed_table(results: Results) -> Table:
    names = list(results.curves())
    rows: list[list[str]] = [
        [
            _title(column),
            Cell(f"{level:g}").holding(level),
            *(_bytes_cell(sizes_needed[n]) if n in sizes_needed else "" for n in names),
        ]
        for column in results.columns
        for level, sizes_needed in bytes_needed(results, column).items()
    ]
    caption = (
        f"Mean bytes {'a frame' if results.played else 'an image'} at which each codec first "
        'reaches a score, interpolated between its settings; "at most" stands where no lower '
        "setting was tried, or the next is exact"
    )
    return Table(caption, [_heading("metric"), _heading("score"), *names], rows, 2, 1)


def _bytes_cell(need: BytesNeeded | None) -> Cell:
    if need is None:
        return Cell("not reached").holding(math.nan, at_most=False)
    return Cell(need).holding(need.size, at_most=need.at_most)


def _speed_table(results: Results) -> Table:
    rows: list[list[str]] = []
    measured = results.measured
    for name, points in results.curves().items():
        cells = np.ix_(np.array(points), np.flatnonzero(results.coded))
        if not np.isnan(measured["decode_s"][cells]).all():
            megapixels = 8e-6 * measured["size"][cells] / measured["bpp"][cells].clip(1e-12)
            seconds = [measured[quantity][cells] for quantity in ("encode_s", "decode_s")]
            times = (figure(float(np.nanmedian(each)), 4) for each in seconds)
            speeds = (figure(float(np.nanmedian(megapixels / s.clip(1e-9))), 3) for s in seconds)
            rows.append([name, *times, *speeds])
    header = ["codec", "encode s", "decode s", "encode MP/s", "decode MP/s"]
    return Table("", list(map(_heading, header)), rows)


def load_warning(analyses: Analyses) -> str:
    loaded = any((analysis.results.measured["under_load"] == 1).any() for analysis in analyses)
    return (
        "; timed under parallel load, so use --jobs 1 in a new folder for figures to quote" * loaded
    )
