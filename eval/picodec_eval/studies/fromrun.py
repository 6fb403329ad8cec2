"""What a finished run brings to a study: its images, its codecs, and pictures that only it has."""

import warnings
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from dataclasses import dataclass
from pathlib import Path

from picodec import PicodecWarning, UsageError, get_codec
from picodec.options import suggest
from picodec.spec import format_spec, parse_spec
from picodec_eval.run.pictures import Pictures, working_folder
from picodec_eval.run.sources import Source, find_sources
from picodec_eval.store.loading import load_results
from picodec_eval.store.records import PointInfo
from picodec_eval.store.results import Results
from picodec_eval.store.runs import read_store


@dataclass(frozen=True)
class Run:
    results: Results

    @property
    def folder(self) -> Path:
        return self.results.stores[0].folder

    @property
    def targets(self) -> list[float]:
        return sorted({point.target for point in self.results.points if point.target})

    def sources(self, limit: int, size: int | None) -> list[Source]:
        origin, pictures = self.results.origins[0], Pictures(self.results)
        if size and size != origin.size:
            return find_sources(
                origin.paths, min(limit, origin.limit or limit), size, origin.bit_depth
            )
        return [pictures.source(image) for image in range(min(limit, len(self.results.names)))]

    def codecs(self, whole_curves: bool) -> tuple[list[str], list[int]]:
        """SPECs to code with, and the points that enter with the run's own pictures.

        With `whole_curves`, knobs are left free, so that they can aim at a rate.
        """
        specs, stored = list[str](), list[int]()
        for index, point in enumerate(self.results.points):
            if point.estimated:
                message = f"left out {point.curve}: a study compares real rates"
                warnings.warn(message, PicodecWarning, stacklevel=2)
            elif spec := _spec(point, whole_curves):
                specs.append(spec)
            else:
                stored.append(index)
        return list(dict.fromkeys(specs)), stored

    def working_folder(self) -> chdir[Path]:
        """Inside, the paths and import paths in its SPECs mean what they meant to the run."""
        return chdir(working_folder(self.results.origins))


@contextmanager
def open_run(folder: Path, dataset: str | None) -> Iterator[Run]:
    with read_store(folder.absolute()) as store:
        sets = {results.dataset: results for results in load_results([store])}
        if dataset is None and len(sets) > 1:
            raise UsageError(f"{folder} has several data sets; add --dataset {' or '.join(sets)}")
        if dataset is not None and dataset not in sets:
            raise UsageError(f"{folder} has no data set '{dataset}'; {suggest(dataset, sets)}")
        yield Run(sets[next(iter(sets)) if dataset is None else dataset])


def _spec(point: PointInfo, whole_curves: bool) -> str | None:
    if point.is_object or point.rate == "recorded":
        return None
    spec = parse_spec(point.spec)
    options = spec.single() | ({"name": point.curve} if point.label else {})
    if whole_curves:
        if (knob := get_codec(point.spec).options.rate_knob()) is None:
            return None
        options.pop(knob.name, None)
    return format_spec(spec.name, options)
