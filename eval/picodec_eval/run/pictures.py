"""A finished run's whole pictures. No code that its store names is imported or started."""

from collections.abc import Iterator
from contextlib import chdir, contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

from picodec import Image, InputError, PicodecError, get_codec
from picodec.coding import standin
from picodec.errors import describe
from picodec.images import decode_image
from picodec.registry.paths import imports_refused
from picodec.spec import parse_spec
from picodec_eval.run.makers import Maker
from picodec_eval.run.sources import Source, find_sources
from picodec_eval.store.records import ORIGINAL, Origin, PointInfo
from picodec_eval.store.results import Results

_KEPT = "SELECT png FROM pictures WHERE image = ? AND point = ?"


class Pictures:
    """Images and points are indices into the results."""

    def __init__(self, results: Results) -> None:
        self._results = results
        self._codecs: dict[str, Any] = {}

    def source(self, image: int) -> Source:
        name, digest = self._results.names[image], self._results.digests[image]
        if kept := self._results.lookup(_KEPT, digest, ORIGINAL):
            return Source(name, digest, kept)
        if digest not in self._sources:
            raise InputError(
                f"{name} has moved or changed since the run; put it back, or run again"
            )
        return Source(name, digest, self._sources[digest].content)

    def original(self, image: int) -> Image:
        source = self.source(image)
        return decode_image(source.read(), source.name)[0]

    def reconstruction(self, image: int, point: int) -> Image:
        results, info = self._results, self._results.points[point]
        cell, name = (results.digests[image], info.key), results.names[image]
        if results.played:
            raise InputError(f"{name} is a game, whose frames are not kept")
        if kept := results.lookup(_KEPT, *cell):
            return decode_image(kept, name)[0]
        data = results.lookup("SELECT data FROM encodings WHERE image = ? AND point = ?", *cell)
        if data is None:
            raise InputError(f"{results.describe(point)} did not code {name}; see the column error")
        if info.rate != "real":
            return standin.unpack(data)[1]
        knob = results.lookup("SELECT knob FROM encodings WHERE image = ? AND point = ?", *cell)
        with self.codec(info) as codec:
            if knob is not None:
                codec = codec.with_options(**{codec.options.rate_knob().name: knob})
            picture: Image = codec.decode(data)
        return picture

    @contextmanager
    def codec(self, info: PointInfo) -> Iterator[Any]:
        """The codec as the run had it, in the run's working folder."""
        if not can_rebuild(info):
            raise InputError(
                f"the run kept no pictures of {info.curve}, and picodec starts no code that a file "
                "names; repeat the run with pictures kept, which only decodes them"
            )
        with chdir(working_folder(self._results.origins)), imports_refused():
            if info.key not in self._codecs:
                self._codecs[info.key] = _rebuild(info)
            yield self._codecs[info.key]

    @cached_property
    def _sources(self) -> dict[str, Source]:
        found: dict[str, Source] = {}
        for origin in self._results.origins:
            if paths := [path for path in origin.paths if Path(path).exists()]:
                sources = find_sources(paths, origin.limit, origin.size, origin.bit_depth)
                found |= {source.digest: source for source in sources}
        return found


def can_rebuild(info: PointInfo) -> bool:
    if info.is_object:
        return False
    spec = parse_spec(info.spec)
    return Maker("codec", spec.name, spec.single()).self_contained


def working_folder(origins: list[Origin]) -> Path:
    return next((Path(o.folder) for o in origins if o.folder and Path(o.folder).is_dir()), Path())


def _rebuild(info: PointInfo) -> Any:
    try:
        codec = get_codec(info.spec).with_fingerprint(info.fingerprint)
    except PicodecError as error:
        raise InputError(f"cannot decode with {info.spec}: {describe(error)}") from error
    if codec.fingerprint != info.fingerprint:
        raise InputError(f"the model of {info.spec} has changed since the run; run it again")
    return codec
