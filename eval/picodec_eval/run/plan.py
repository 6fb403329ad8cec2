"""From SPECs and objects to a run's points and metrics, each with the key of its results."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from picodec import Codec, DatasetEvaluator, EpisodeEvaluator, UsageError
from picodec.ratesearch import check_target
from picodec.registry import find_plugin
from picodec.spec import format_options, format_spec, parse_spec
from picodec_eval.run.keys import result_key
from picodec_eval.run.makers import Maker, from_object
from picodec_eval.store.records import ORIGINAL, MetricInfo, PointInfo


@dataclass(frozen=True)
class Point:
    """One codec at one setting, or at one target rate."""

    info: PointInfo
    maker: Maker


@dataclass(frozen=True)
class Measure:
    info: MetricInfo
    maker: Maker


def plan_points(codecs: Sequence[Any], targets: Sequence[float]) -> list[Point]:
    settings = [setting for codec in codecs for setting in _settings(codec, bool(targets))]
    files = {v for maker, _ in settings for v in maker.options.values() if isinstance(v, Path)}
    # Tables show a file by its name alone, unless two files share it.
    uses_of_name = Counter(file.name for file in files)
    short = {file: file.name for file in files if uses_of_name[file.name] == 1}
    points: dict[str, Point] = {}
    for maker, component in settings:
        for target in map(check_target, targets) if targets else [None]:
            info = _describe_point(maker, component, target, short)
            points.setdefault(info.key, Point(info, maker))
    if not points:
        raise UsageError("no codec was given; add --codec jpeg, for example")
    # Objects of one class form one curve, and need something to tell their rows apart.
    uses = Counter((point.info.curve, point.info.setting) for point in points.values())
    return [
        replace(p, info=replace(p.info, setting=f"{p.info.setting} #{index + 1}".strip()))
        if uses[p.info.curve, p.info.setting] > 1
        else p
        for index, p in enumerate(points.values())
    ]


def plan_metrics(metrics: Sequence[Any]) -> list[Measure]:
    measures: dict[str, Measure] = {}
    for metric in metrics:
        if isinstance(metric, str):
            spec = parse_spec(metric)
            makers = [Maker("evaluator", spec.name, options) for options in spec.settings()]
        elif hasattr(metric, "score") or isinstance(metric, DatasetEvaluator | EpisodeEvaluator):
            makers = [from_object("evaluator", metric)]
        else:
            raise UsageError(f"{metric!r} is neither a metric's name nor an object with score()")
        for maker in makers:
            component = maker.make()
            info = MetricInfo(
                key=result_key(maker, component),
                column=maker.name,
                spec=format_spec(maker.name, maker.options),
                higher_is_better=getattr(component, "higher_is_better", True),
                saturates_at_one=getattr(component, "saturates_at_one", False),
                gathers=isinstance(component, DatasetEvaluator),
                fingerprint=getattr(component, "fingerprint", ""),
                plays=isinstance(component, EpisodeEvaluator),
                caveat=getattr(component, "caveat", ""),
            )
            measures.setdefault(info.key, Measure(info, maker))
    uses = Counter(measure.info.column for measure in measures.values())
    return [
        replace(m, info=replace(m.info, column=m.info.spec)) if uses[m.info.column] > 1 else m
        for m in measures.values()
    ]


def _settings(codec: Any, targeted: bool) -> Iterator[tuple[Maker, Any]]:
    """Each setting's maker and codec. A knob that was left out is swept."""
    if isinstance(codec, str):
        spec = parse_spec(codec)
        plugin = find_plugin("codec", spec.name)
        starts = [plugin.create(options) for options in spec.settings()]
    elif isinstance(codec, type) or not (hasattr(codec, "encode") and hasattr(codec, "decode")):
        raise UsageError(f"{codec!r} is neither a SPEC nor an object with encode() and decode()")
    else:
        starts = [codec]
    for start in starts:
        knob = _free_knob(start)
        if targeted and knob is None:
            name = getattr(start, "name", "") or type(start).__name__
            raise UsageError(f"--bpp needs a rate knob to search, but {name}'s is fixed or absent")
        sweep = knob.sweep if knob and not targeted else ()
        for component in [start.with_options(**{knob.name: value}) for value in sweep] or [start]:
            if isinstance(codec, str):
                yield Maker("codec", start.name, component.options.given()), component
            else:
                yield from_object("codec", component), component


def _has_options(component: Any) -> bool:
    return isinstance(component, Codec) and hasattr(component, "options")


def _free_knob(codec: Any) -> Any:
    knob = codec.options.rate_knob() if _has_options(codec) else None
    return knob if knob and knob.name not in codec.options.given() else None


def _describe_point(
    maker: Maker, component: Any, target: float | None, short: dict[Path, str]
) -> PointInfo:
    label, along_curve, given = maker.name, None, dict[str, Any]()
    if _has_options(component):
        along_curve = component.options.rate_option()
        label, given = component.options.labelled(label)
        given = {k: short.get(v, v) if isinstance(v, Path) else v for k, v in given.items()}
    if label == ORIGINAL:
        raise UsageError(f"'{ORIGINAL}' names the uncompressed images; give the codec another name")
    fixed = {name: value for name, value in given.items() if name != along_curve}
    return PointInfo(
        key=result_key(maker, component, target),
        codec=label,
        curve=format_spec(label, fixed),
        setting=format_options(given | ({"bpp": float(target)} if target else {})),
        spec=format_spec(maker.name, maker.options),
        target=target,
        fingerprint=str(getattr(component, "fingerprint", "")),
        version=str(getattr(component, "version", "")),
    )
