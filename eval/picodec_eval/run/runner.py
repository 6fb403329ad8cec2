"""Works out what a run still lacks, has a pool compute it, and stores results as they come."""

import platform
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

from picodec import PicodecWarning, plugins
from picodec.errors import describe
from picodec.system.terminal import progress
from picodec.system.threads import core_count, thread_count
from picodec_eval.run.jobs import Cell, Job
from picodec_eval.run.plan import Measure, Point
from picodec_eval.run.pools import InProcess, Pool, ProcessPool
from picodec_eval.run.request import Resources
from picodec_eval.run.sources import Source
from picodec_eval.store.records import ORIGINAL, Failed, Origin, Selection, Warned
from picodec_eval.store.results import Results, load_results
from picodec_eval.store.runs import Store
from picodec_eval.store.showcase import choose_showcase

_LIBRARIES = ("numpy", "pillow", "av", "torch", "onnxruntime", "constriction", "pycocotools")


class Runner:
    def __init__(
        self,
        store: Store,
        sources: Sequence[Source],
        points: Sequence[Point],
        measures: Sequence[Measure],
        resources: Resources,
    ) -> None:
        self._store, self._sources, self._resources = store, sources, resources
        self._points, self._measures = points, measures
        self._distinct = list({source.digest: source for source in sources}.values())
        self._pool: Pool | None = None
        self._cleanup, self._warned = ExitStack(), set[str]()

    def run(self, origin: Origin, with_crops: bool) -> Results:
        gatherers = {m.info.key: m.maker.make() for m in self._measures if m.info.gathers}
        for gatherer in gatherers.values():
            gatherer.check_names([source.name for source in self._sources])
        names = [(source.name, source.digest) for source in self._sources]
        infos = [point.info for point in self._points], [m.info for m in self._measures]
        self._store.begin(Selection(names, *infos, origin))
        with self._cleanup:
            self._compute("Coding", {source.digest: set() for source in self._distinct})
            results = load_results([self._store], gatherers)
            if with_crops:
                self._compute("Cropping", choose_showcase(results))
        return results

    def _compute(self, label: str, crops: dict[str, set[str]]) -> None:
        """Finish the images in `crops`, with a crop for each point that it lists."""
        pending = [
            s for s in self._distinct if s.digest in crops and self._cells(s, crops[s.digest])
        ]
        if not pending:
            return
        pool, done = self._pool or self._open_pool(len(pending)), 0
        with progress(label, len(pending)) as report:
            for event in pool.run(self._jobs(pending, crops, pool.size > 1)):
                if event is None:
                    done += 1
                    report(done)
                elif not isinstance(event, Warned):
                    self._store.add(event)
                elif event.message not in self._warned:
                    self._warned.add(event.message)
                    warnings.warn(event.message, PicodecWarning, stacklevel=2)

    def _jobs(
        self, sources: list[Source], crops: dict[str, set[str]], shared: bool
    ) -> Iterator[Job]:
        for source in sources:
            try:
                content = source.read()
            except OSError as error:
                self._store.add(Failed(source.digest, "", "", describe(error)))
                continue
            cells = self._cells(source, crops[source.digest])
            for cell in (cell for cell in cells if cell.data is not None):
                sql = "SELECT data, knob FROM encodings WHERE image = ? AND point = ?"
                cell.data, cell.knob = self._store.query(sql, source.digest, cell.key).fetchone()
            device, debug = self._resources.device, self._resources.debug
            game = next((measure for measure in self._measures if measure.info.plays), None)
            yield Job(source.name, source.digest, content, cells, device, shared, debug, game)

    def _cells(self, source: Source, crops: set[str]) -> list[Cell]:
        """What is left to do. Stored bytes are only marked, so that planning holds none."""

        def stored(columns: str, table: str) -> set[tuple[str, ...]]:
            return set(
                self._store.query(f"SELECT {columns} FROM {table} WHERE image = ?", source.digest)
            )

        failed = stored("point, metric", "failures")
        settled = failed | stored("point, metric", "scores")
        encoded, cropped = stored("point", "encodings"), stored("point", "crops")
        cells = []
        for point in [] if ("", "") in failed else [None, *self._points]:
            key = point.info.key if point else ORIGINAL
            wanted = (m for m in self._measures if point or m.info.scores_original)
            cell = Cell(
                point,
                [measure for measure in wanted if (key, measure.info.key) not in settled],
                crop=key in crops and (key,) not in cropped,
                data=b"" if (key,) in encoded else None,
            )
            if not cell.finished and (key, "") not in failed:
                cells.append(cell)
        return cells

    def _open_pool(self, pending: int) -> Pool:
        resources = self._resources
        makers = [point.maker for point in self._points] + [m.maker for m in self._measures]
        local_only = any(maker.unpicklable is not None for maker in makers)
        pool: Pool
        if local_only or resources.jobs == 0:
            pool = InProcess()
        elif resources.scheduler:
            from picodec_eval.run.cluster import Cluster

            pool = Cluster(resources.scheduler, makers, resources.timeout_s)
        else:
            default = thread_count() if resources.device == "cpu" else 1
            pool = ProcessPool(min(resources.jobs or default, pending), resources.timeout_s)
        self._pool = self._cleanup.enter_context(closing(pool))
        self._store.record_invocation(_provenance(resources, pool.size))
        return pool


def _provenance(resources: Resources, workers: int) -> dict[str, Any]:
    packages = {plugin.package for plugin in plugins()}
    for library in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            packages.add(f"{library} {metadata.version(library)}")
    where = "Dask workers; the hardware is the client's" if resources.scheduler else "local workers"
    return {
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "hardware": f"{_processor()}, {core_count()} cores, {platform.system()}",
        "workers": f"{workers} {where}",
        "device": resources.device,
        "python": platform.python_version(),
        "packages": ", ".join(sorted(packages)),
    }


def _processor() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or "unknown processor"
