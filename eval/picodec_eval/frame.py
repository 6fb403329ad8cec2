"""What `compare()` returns."""

import base64
import html
import warnings
from typing import TYPE_CHECKING, Any, ClassVar

import pandas

from picodec import PicodecWarning
from picodec_eval.analysis.curves import Analysis
from picodec_eval.views import figures
from picodec_eval.views.rows import result_rows, summary_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Comparison(pandas.DataFrame):  # type: ignore[misc]
    """A row for each image, codec and setting. Frames derived from it are plain data frames."""

    _metadata: ClassVar[list[str]] = ["summary", "bd_rates", "notes", "_charts"]
    summary: pandas.DataFrame
    """The rows of `summary.csv`."""
    bd_rates: pandas.DataFrame
    """`codec, anchor, metric, bd_rate, low, high, reason`, in percent."""
    notes: list[str]

    @classmethod
    def of(cls, analysis: Analysis) -> "Comparison":
        results = analysis.results
        header, rows = result_rows(results)
        frame = cls(list(rows), columns=header)
        header, rows = summary_rows(results)
        frame.summary = pandas.DataFrame(list(rows), columns=header)
        frame.bd_rates = _bd_rates(analysis)
        frame.notes, frame._charts = analysis.notes, figures.charts(analysis)
        if results.failures:
            message = (
                f"{len(results.failures)} failed (see 'error'), first: {results.failures[0].text}"
            )
            warnings.warn(message, PicodecWarning, stacklevel=3)
        return frame

    def figure(self) -> "Figure":
        """The rate-quality curves, one panel for each metric."""
        return figures.plot(self._charts)

    def _repr_html_(self) -> str:
        picture = base64.b64encode(figures.render(self.figure(), "png")).decode()
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        plot = f'<img alt="Rate-quality curves" src="data:image/png;base64,{picture}">'
        return f"{plot}{notes}{self.summary.to_html(index=False)}"


def _bd_rates(analysis: Analysis) -> pandas.DataFrame:
    rows: list[list[Any]] = []
    for name in (name for name in analysis.names if name != analysis.anchor):
        for column in analysis.results.columns:
            found = analysis.compare(column, name, analysis.anchor)
            cells = (
                [*[float("nan")] * 3, found]
                if isinstance(found, str)
                else [*vars(found).values(), ""]
            )
            rows.append([name, analysis.anchor, column.name, *cells])
    return pandas.DataFrame(
        rows, columns=["codec", "anchor", "metric", "bd_rate", "low", "high", "reason"]
    )
