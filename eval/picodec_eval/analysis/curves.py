"""What the results mean: curves, BD-rates with intervals, a verdict, and the caveats."""

import math
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from picodec import NotApplicableError, UsageError
from picodec.datasets.bootstrap import Estimate, estimate
from picodec.options import suggest
from picodec_eval.analysis.published import Published
from picodec_eval.bdrate import bd_rate
from picodec_eval.store.results import Column, Floats, Results


@dataclass(frozen=True)
class Curve:
    """One codec under one metric. Arrays are by point and resample, as in `Column`."""

    name: str
    settings: list[str]
    bpp: Floats
    values: Floats
    published: bool = False


class Analysis:
    def __init__(
        self,
        results: Results,
        anchor: str | None = None,
        published: Sequence[Published] = (),
        bpp_range: tuple[float, float] | None = None,
    ) -> None:
        self.results, self.published, self.bpp_range = results, published, bpp_range
        self.names = [*results.curves(), *(curve.name for curve in published)]
        self.anchor = choose_anchor(self.names, anchor)
        self._compared: dict[tuple[str, str, str, bool], Estimate | str] = {}

    def curves(self, column: Column) -> dict[str, Curve]:
        curves = {}
        for name, points in self.results.curves().items():
            if points := [point for point in points if not np.isnan(column.values[point, 0])]:
                settings = [self.results.points[point].setting for point in points]
                curves[name] = Curve(name, settings, column.bpp[points], column.values[points])
        for other in (other for other in self.published if column.name in other.series):
            bpp, values = other.series["bpp"][:, None], other.series[column.name][:, None]
            curves[other.name] = Curve(other.name, [""] * len(bpp), bpp, values, published=True)
        return curves

    def compare(
        self, column: Column, name: str, anchor: str, interval: bool = True
    ) -> Estimate | str:
        """The BD-rate, or the reason why there is none."""
        key = column.name, name, anchor, interval
        if key not in self._compared:
            curves = self.curves(column)
            if missing := [label for label in (name, anchor) if label not in curves]:
                return f"{missing[0]} has no {column.name}"
            self._compared[key] = self._bd_rate(column, curves[name], curves[anchor], interval)
        return self._compared[key]

    def verdict(self, column: Column) -> tuple[str, str]:
        """Who wins by this metric, and how surely. Published curves take no part."""
        names = [name for name, curve in self.curves(column).items() if not curve.published]
        gaps = {
            (name, rival): found.value
            for name in names
            for rival in names
            if name != rival
            and isinstance(found := self.compare(column, name, rival, False), Estimate)
        }
        if not gaps:
            return "No verdict", "It takes two codecs whose curves overlap, with three points each."
        wins = Counter(name for (name, _), gap in gaps.items() if gap <= 0)
        losses = Counter(name for (name, _), gap in gaps.items() if gap > 0)
        best = min(dict.fromkeys(name for name, _ in gaps), key=lambda n: (losses[n], -wins[n]))
        rivals = [rival for name, rival in gaps if name == best]
        rival = max(rivals, key=lambda other: gaps[best, other])
        lead = self.compare(column, best, rival)
        assert isinstance(lead, Estimate)
        saving = f"{abs(lead.value):.1f}% {'fewer' if lead.value <= 0 else 'more'} bits"
        detail = f"{best} needs {saving} than its closest rival, {rival}"
        if math.isnan(lead.high):
            headline, detail = (
                f"{best} leads",
                f"{detail}, but there is no interval to say how surely.",
            )
        else:
            close = f"{best} and {rival} are too close to call"
            headline = f"{best} wins" if lead.high < 0 else close
            interval = f"{-lead.high:.1f}% to {-lead.low:.1f}% fewer"
            detail += f" (95% interval over {column.images.sum()} images: {interval})."
        if apart := [name for name in names if name not in (best, *rivals)]:
            detail += f" Not comparable: {', '.join(apart)}."
        return headline, detail

    @cached_property
    def notes(self) -> list[str]:
        """What a reader must know before quoting a mean."""
        results, notes = self.results, list(self.results.problems)
        notes += [metric.caveat for metric in results.metrics if metric.caveat]
        coded = int(results.coded.sum())
        if coded < len(results.names):
            notes.append(
                f"Means are over the {coded} of {len(results.names)} images that every codec coded."
            )
        for column in (column for column in results.columns if column.images.sum() != coded):
            count = column.images.sum()
            scope = f"is over only {count} of the {coded} images" if count else "has no mean"
            notes.append(f"{column.name} {scope}.")
        remarks = [remark for remark in results.remarks if not remark.is_failure]
        for text, cells in Counter(remark.text.partition(";")[0] for remark in remarks).items():
            notes.append(f"{text} ({cells} {'cell' if cells == 1 else 'cells'}; see results.csv).")
        if self.published:
            notes.append(
                "Published curves compare fairly only if they were measured on these images."
            )
        return notes

    def _bd_rate(
        self, column: Column, curve: Curve, anchor: Curve, interval: bool
    ) -> Estimate | str:
        # A published curve cannot be resampled, and resampling one side alone would mislead.
        resamples = slice(None if interval and not (curve.published or anchor.published) else 1)
        arrays = [
            array[:, resamples].T.tolist()
            for each in (anchor, curve)
            for array in (each.bpp, _as_quality(column, each.values))
        ]

        def compute() -> list[float] | str:
            rows = list(zip(*arrays, strict=True))
            rates = [math.nan] * len(rows)
            try:
                rates[0] = bd_rate(*rows[0], self.bpp_range)  # type: ignore[call-arg]
            except NotApplicableError as reason:
                return str(reason)
            for index in range(1, len(rows)):
                with suppress(NotApplicableError):
                    rates[index] = bd_rate(*rows[index], self.bpp_range)  # type: ignore[call-arg]
            return list(vars(estimate(rates)).values())

        found = self.results.remembered(["bd-rate", arrays, self.bpp_range], compute)
        return found if isinstance(found, str) else Estimate(*found)


def choose_anchor(names: Sequence[str], anchor: str | None) -> str:
    """By default the first codec. A codec's bare name will do where it has one curve."""
    if anchor is None or anchor in names:
        return anchor or names[0]
    close = [name for name in names if name.startswith((f"{anchor}:", f"{anchor} ("))]
    if len(close) != 1:
        raise UsageError(
            f"there is no single curve '{anchor}' to anchor on; {suggest(anchor, close or names)}"
        )
    return close[0]


def _as_quality(column: Column, values: Floats) -> Floats:
    if column.metric.saturates_at_one:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(-10 * np.log10(1 - values))
    return values if column.metric.higher_is_better else -values
