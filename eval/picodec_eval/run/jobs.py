"""A job is all the work left on one image, so that its original is read and analysed once."""

import io
import json
import math
import time
import traceback
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import PIL.Image

from picodec import (
    Codec,
    Image,
    InputError,
    NotApplicableError,
    PicodecWarning,
    PluginError,
    PreparedEvaluator,
)
from picodec.arrays import check_pair, to_grey
from picodec.errors import describe
from picodec.images import decode_image
from picodec.ratesearch import RateSearch
from picodec_eval.run.makers import Maker
from picodec_eval.run.plan import Measure, Point
from picodec_eval.run.sources import png
from picodec_eval.store.records import (
    ORIGINAL,
    Cropped,
    Described,
    Encoded,
    Event,
    Failed,
    Scored,
    Warned,
)

CROP, THUMBNAIL = 256, 96


@dataclass(frozen=True)
class Step:
    """Announced before each piece of work, so that a crash or hang is blamed on the right cell."""

    point: str = ""
    metric: str = ""


@dataclass
class Cell:
    point: Point | None
    """None stands for the original."""
    metrics: list[Measure]
    crop: bool = False
    data: bytes | None = None
    knob: float | None = None

    @property
    def key(self) -> str:
        return self.point.info.key if self.point else ORIGINAL

    @property
    def finished(self) -> bool:
        return not (self.metrics or self.crop or (self.point and self.data is None))


@dataclass
class Job:
    name: str
    digest: str
    content: bytes
    cells: list[Cell]
    device: str = "cpu"
    under_load: bool = False
    debug: bool = False
    game: Measure | None = None
    """The evaluator that plays this episode, if the job is one."""

    def settle(self, event: Event) -> None:
        """Cross off what the event finishes, so that a new worker can take over the rest."""
        if isinstance(event, Described | Warned):
            return
        for cell in (cell for cell in self.cells if event.point in (cell.key, "")):
            if isinstance(event, Encoded):
                cell.data, cell.knob = event.data, event.knob
            elif isinstance(event, Cropped):
                cell.crop = False
            elif event.metric:
                cell.metrics = [m for m in cell.metrics if m.info.key != event.metric]
            else:
                cell.point, cell.metrics, cell.crop = None, [], False
        self.cells = [cell for cell in self.cells if not cell.finished]


@dataclass
class Toolbox:
    """A process's loaded codecs and metrics. One that failed to load is not tried again."""

    _made: dict[tuple[str, str, str], Any] = field(default_factory=dict)

    def get(self, maker: Maker, key: str, role: str, device: str) -> Any:
        if (key, role, device) not in self._made:
            try:
                made = maker.make(device)
                if hasattr(made, "with_options"):
                    made.load()
            except Exception as error:
                made = error
            self._made[key, role, device] = made
        made = self._made[key, role, device]
        if isinstance(made, Exception):
            raise made.with_traceback(None)
        return made


class Execution:
    def __init__(self, job: Job, toolbox: Toolbox, emit: Callable[[Event | Step], None]) -> None:
        self._job, self._toolbox, self._emit = job, toolbox, emit
        self._scorers: dict[str, Callable[[Image], float]] = {}
        self._searches: dict[str, RateSearch] = {}

    def run(self) -> None:
        job = self._job
        with self._step(Step()):
            self._original, orientation = decode_image(job.content, job.name)
            height, width = self._original.shape[:2]
            self._emit(Described(job.digest, height, width, orientation, thumbnail(self._original)))
            for cell in job.cells:
                self._run_cell(cell)

    def _run_cell(self, cell: Cell) -> None:
        with self._step(Step(cell.key)):
            picture = self._reconstruct(cell, cell.point) if cell.point else self._original
            if cell.crop:
                crop = png(picture[busiest_window(self._original)], compress_level=3)
                self._emit(Cropped(self._job.digest, cell.key, crop))
            for measure in cell.metrics:
                with self._step(Step(cell.key, measure.info.key)):
                    self._emit(self._score(cell, measure, picture))

    def _reconstruct(self, cell: Cell, point: Point) -> Image:
        data, knob, encode_s, note = cell.data, cell.knob, 0.0, ""
        if data is None:
            data, knob, encode_s, note = self._encode(point)
        # A second object decodes, so that state kept by the encoder cannot pass for compression.
        decoder = self._toolbox.get(point.maker, cell.key, "decode", self._job.device)
        if knob is not None:
            decoder = decoder.with_options(**{decoder.options.rate_knob().name: knob})
        started = time.perf_counter()
        picture: Image = decoder.decode(data)
        decode_s = time.perf_counter() - started
        check_pair(picture, self._original)
        if cell.data is None:
            timing = encode_s, decode_s, self._job.under_load
            image, bits = self._job.digest, code_length(decoder, data)
            self._emit(Encoded(image, cell.key, len(data), bits, knob, *timing, note, data))
        return picture

    def _encode(self, point: Point) -> tuple[bytes, float | None, float, str]:
        info, image = point.info, self._original.copy()
        codec = self._toolbox.get(point.maker, info.key, "encode", self._job.device)
        if info.target is None:
            started = time.perf_counter()
            data = codec.encode(image)
            if not isinstance(data, bytes | bytearray):
                raise PluginError(f"encode() returned {type(data).__name__}, not bytes")
            return bytes(data), None, time.perf_counter() - started, ""
        identity = repr(point.maker)
        search = self._searches.setdefault(identity, RateSearch(codec, image))
        found = search.nearest(info.target)
        return found.data, found.knob, found.seconds, search.shortfall(found, info.target)

    def _score(self, cell: Cell, measure: Measure, picture: Image) -> Scored:
        key = measure.info.key
        scored = partial(Scored, self._job.digest, cell.key, key)
        evaluator = self._toolbox.get(measure.maker, key, "score", self._job.device)
        try:
            if measure.info.gathers:
                record = json.dumps(evaluator.record(picture.copy()), allow_nan=False)
                return scored(record=zlib.compress(record.encode()))
            if key not in self._scorers:
                self._scorers[key] = scorer(evaluator, self._original.copy())
            value = float(self._scorers[key](picture.copy()))
        except NotApplicableError as reason:
            return scored(note=f"not applicable: {describe(reason)}")
        if math.isnan(value):
            raise InputError("it returned NaN")
        return scored(value)

    @contextmanager
    def _step(self, step: Step) -> Iterator[None]:
        self._emit(step)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", PicodecWarning)
            try:
                yield
            except Exception as error:
                if self._job.debug:
                    traceback.print_exc()
                self._emit(Failed(self._job.digest, step.point, step.metric, describe(error)))
        for warning in caught:
            self._emit(Warned(str(warning.message)))


def scorer(evaluator: Any, original: Image) -> Callable[[Image], float]:
    """Any object with `score` will do as a metric."""
    if isinstance(evaluator, PreparedEvaluator):
        return evaluator.prepare(original)
    return lambda reconstruction: evaluator.score(reconstruction, original)


def code_length(codec: Any, data: bytes) -> int:
    return int(codec.code_length(data)) if isinstance(codec, Codec) else 8 * len(data)


def busiest_window(image: Image) -> tuple[slice, slice]:
    """The crop with the most detail, where codecs differ most."""
    edges = np.abs(np.diff(to_grey(image)[::4, ::4].astype(np.int16), axis=1))
    tops, lefts = (range(0, max(1, side - CROP + 1), CROP // 4) for side in image.shape[:2])
    top, left = max(
        ((top, left) for top in tops for left in lefts),
        key=lambda at: edges[at[0] // 4 :, at[1] // 4 :][: CROP // 4, : CROP // 4].sum(),
    )
    return slice(top, top + CROP), slice(left, left + CROP)


def thumbnail(image: Image) -> bytes:
    picture, file = PIL.Image.fromarray(image), io.BytesIO()
    picture.thumbnail((THUMBNAIL, THUMBNAIL))
    picture.save(file, "JPEG", quality=80)
    return file.getvalue()
