"""The evaluator as a library."""

import os
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from picodec import ImageLike, UsageError
from picodec.system.files import PathLike, write_atomically
from picodec_eval.analysis.curves import Analysis, choose_anchor
from picodec_eval.run.plan import plan_metrics, plan_points
from picodec_eval.run.request import (
    DEFAULT_CODECS,
    DEFAULT_METRICS,
    DEFAULT_TIMEOUT_S,
    Request,
    Resources,
    check_range,
)
from picodec_eval.run.runner import Runner
from picodec_eval.run.sources import episode_sources, find_sources
from picodec_eval.store.records import Origin
from picodec_eval.store.runs import write_store
from picodec_eval.studies.store import studies_of
from picodec_eval.studies.summary import summarise_studies
from picodec_eval.views.folder import write_results
from picodec_eval.views.report import render_report

if TYPE_CHECKING:
    from picodec_eval.frame import Comparison


def compare(
    images: PathLike | ImageLike | Sequence[PathLike | ImageLike] = (),
    codecs: Sequence[Any] = DEFAULT_CODECS,
    metrics: Sequence[Any] = DEFAULT_METRICS,
    *,
    bpp: float | Sequence[float] = (),
    limit: int | None = None,
    size: int | None = None,
    out: PathLike | None = None,
    anchor: str | None = None,
    bd_range: Sequence[float] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    device: str = "cpu",
    timeout: float = DEFAULT_TIMEOUT_S,
) -> "Comparison":
    """Run codecs over images, and return a data frame with the rows of `results.csv`.

    A codec is a SPEC or any object with `encode` and `decode`; a metric is a SPEC or any object
    with `score`. With `out`, results are kept there, and the same call computes only what is new.
    """
    from picodec_eval.frame import Comparison

    request = Request(
        images=_listed(images),
        codecs=_listed(codecs),
        metrics=_listed(metrics),
        bpp=_listed(bpp),
        limit=limit,
        size=size,
        out=out,
        anchor=anchor,
        bd_range=bd_range,
        resources=Resources(jobs, scheduler, device, timeout),
    )
    with evaluate(request) as analysis:
        return Comparison.of(analysis)


@contextmanager
def evaluate(request: Request) -> Iterator[Analysis]:
    """Checks everything that it can before the folder is made or any work starts."""
    images, limit, size, out = request.images, request.limit, request.size, request.out
    points, measures = plan_points(request.codecs, request.bpp), plan_metrics(request.metrics)
    choose_anchor(list(dict.fromkeys(point.info.curve for point in points)), request.anchor)
    bpp_range, games = check_range(request.bd_range), [m for m in measures if m.info.plays]
    if games and (images or request.bpp or len(measures) > 1):
        name = games[0].info.column
        raise UsageError(f"{name} plays its own episodes, so give no images, --bpp or other metric")
    if games:
        sources = episode_sources(games[0].maker.make().episodes()[:limit], games[0].info.key)
    else:
        sources = find_sources(images, limit, size)
    paths = [str(Path(each).absolute()) for each in images if isinstance(each, str | os.PathLike)]
    with tempfile.TemporaryDirectory() as scratch, write_store(Path(out or scratch)) as store:
        runner = Runner(store, sources, points, measures, request.resources)
        results = runner.run(Origin(paths, limit, size), with_crops=out is not None)
        analysis = Analysis(results, request.anchor, bpp_range=bpp_range)
        if out is not None:
            write_views(analysis, Path(out))
        yield analysis


def write_views(analysis: Analysis, folder: Path, studies: Sequence[Path] = ()) -> None:
    """The CSVs and the report, which shows the runs' own studies and then `studies`."""
    write_results(analysis, folder)
    own = (study for store in analysis.results.stores for study in studies_of(store.folder))
    write_atomically(
        folder / "report.html", render_report(analysis, summarise_studies([*own, *studies]))
    )


def _listed(given: Any) -> list[Any]:
    """One thing, or several. An array with two or three axes is one image."""
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return list(given) if several and getattr(given, "ndim", 1) not in (2, 3) else [given]
