"""Metrics whose values were corrected after a release, so that old runs can say so."""

from picodec_eval.store.records import MetricInfo

_AFTER_FIRST_RELEASE = {
    "ssimulacra2": "was up to 5 points too low at low quality",
    "coco": "resized pictures unlike the detector's own code, and took category ids on trust",
}


def correction(metric: MetricInfo) -> str:
    """What was wrong with the version that made these values, if anything."""
    return _AFTER_FIRST_RELEASE.get(metric.plugin, "") if metric.version is None else ""
