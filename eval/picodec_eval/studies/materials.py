"""Makes a study: every picture that it will show is coded and decoded beforehand."""

import shutil
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from picodec import Codec, Image, InputError, PicodecWarning, UsageError, bits_per_pixel, get_codec
from picodec.datasets.actions import format_mask
from picodec.datasets.driving import Drive
from picodec.images import decode_image
from picodec.spec import format_spec, parse_spec
from picodec.system.terminal import progress
from picodec_eval.run.plan import Point, plan_points
from picodec_eval.run.request import Resources
from picodec_eval.run.runner import Runner
from picodec_eval.run.sources import Source, find_sources, png
from picodec_eval.store import runs
from picodec_eval.store.records import Origin
from picodec_eval.studies.assignment import comparable_pairs
from picodec_eval.studies.design import Design
from picodec_eval.studies.store import Study, new_study, refuse_existing


def read_run(folder: Path, whole_curves: bool) -> tuple[Origin, list[str], list[float]]:
    """A run's images, codecs and target rates. With `whole_curves`, knobs are left free."""
    with runs.read_store(folder) as store:
        selection = store.selection()
    specs = []
    for point in selection.points:
        spec = parse_spec(point.spec)
        knob = get_codec(point.spec).options.rate_knob()
        free = knob.name if knob and whole_curves else None
        specs.append(format_spec(spec.name, {k: v for k, v in spec.single().items() if k != free}))
    targets = sorted({point.target for point in selection.points if point.target})
    return selection.origin, list(dict.fromkeys(specs)), targets


def create(design: Design, sources: Sequence[Source], out: Path, run: Path | None = None) -> None:
    """`run` is a run whose stored bytes can be used again."""
    refuse_existing(out)
    points = plan_points(design.codecs, design.bpp)
    if design.kind == "preference" and len({point.info.curve for point in points}) < 2:
        raise UsageError("a preference study needs two or more codecs")
    with new_study(out, design) as study:
        for point in points:
            info, options = point.info, point.maker.options
            paths = {name: v.absolute() for name, v in options.items() if isinstance(v, Path)}
            spec = format_spec(point.maker.name, options | paths)
            facts = {"curve": info.curve, "setting": info.setting, "target": info.target}
            study.insert("conditions", **facts, spec=spec, fingerprint=info.fingerprint)
        if design.kind == "driving":
            frame = Drive(0).frame()
            for codec in (point.maker.make() for point in points):
                codec.decode(codec.encode(frame))  # Fail now, not in front of a participant.
            return
        with tempfile.TemporaryDirectory() as scratch:
            if run:
                shutil.copy(run / runs.FILE_NAME, scratch)
            with runs.write_store(Path(scratch)) as store:
                runner = Runner(store, sources, points, [], Resources())
                failures = runner.run(Origin([], None, None), with_crops=False).failures
                if failures:
                    name = sources[failures[0].image].name
                    raise InputError(f"cannot code {name} for the study: {failures[0].text}")
                _add_pictures(study, store, sources, points)
        if design.kind == "preference" and not comparable_pairs(study):
            raise UsageError("no two codecs reach the same rate on any image; choose another --bpp")


def sources_of(study: Study) -> list[Source]:
    rows = study.query("SELECT id, name, png FROM images")
    return [Source(name, str(number), file) for number, name, file in rows]


def sources_from(origin: Origin, limit: int, size: int | None) -> list[Source]:
    return find_sources(origin.paths, min(limit, origin.limit or limit), size or origin.size)


def describe_stimulus(codec: Codec[Any], data: bytes, picture: Image) -> dict[str, object]:
    return {
        "bpp": bits_per_pixel(data, picture),
        "bits": codec.code_length(data),
        "mask": format_mask(codec.sent_features(data)),
        "png": png(picture),
    }


def _add_pictures(
    study: Study, store: runs.Store, sources: Sequence[Source], points: Sequence[Point]
) -> None:
    codecs, missed = [point.maker.make() for point in points], 0
    with progress("Decoding", len(sources)) as report:
        for source in sources:
            original = decode_image(source.read(), source.name)[0]
            image = study.insert("images", name=source.name, png=png(original))
            for condition, (point, codec) in enumerate(zip(points, codecs, strict=True), 1):
                sql = "SELECT data, knob, note FROM encodings WHERE image = ? AND point = ?"
                data, knob, shortfall = store.query(sql, source.digest, point.info.key).fetchone()
                if shortfall:
                    missed += 1
                    continue
                if knob is not None:
                    codec = codec.with_options(**{codec.options.rate_knob().name: knob})
                facts = describe_stimulus(codec, data, codec.decode(data))
                study.insert("stimuli", image=image, condition=condition, **facts)
            report(image)
    if missed:
        message = f"left out {missed} pictures whose codec cannot reach their rate"
        warnings.warn(message, PicodecWarning, stacklevel=2)
