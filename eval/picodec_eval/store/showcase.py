"""Which rates, images and settings the report shows."""

import math

import numpy as np

from picodec_eval.store.records import ORIGINAL
from picodec_eval.store.results import Column, Results

STANDARD_RATES = (0.23, 0.37, 0.67, 1.0)
"""Those of the saliency codec's paper, at which a study compares if it is given none."""
CROP = 256
FEWEST_IMAGES, MOST_IMAGES = 3, 6
MOST_CROPS, MOST_SMALL_CROPS = 100, 400
RATES_IN_A_RANGE, MOST_RATES = 4, 10
_ROUND = (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8)
Span = tuple[float, float]


def matched_rates(results: Results) -> list[float]:
    """The run's targets, or else round rates where most curves meet, and some for the rest."""
    if targets := sorted({point.target for point in results.points if point.target}):
        return targets
    bpp = results.mean("bpp")
    known = ([float(r) for r in bpp[points] if r > 0] for points in results.curves().values())
    spans = [(min(rates), max(rates)) for rates in known if rates]
    rates: list[float] = []
    while spans and len(rates) < MOST_RATES:
        # A lone setting would narrow the range of all others to its own rate.
        rates += _round_rates(*_common_span([s for s in spans if s[0] < s[1]] or spans))
        spans = [s for s in spans if not any(s[0] / 1.01 <= r <= s[1] * 1.01 for r in rates)]
    return sorted(set(rates))


def _common_span(spans: list[Span]) -> Span:
    """The widest of the ranges that the most spans share."""
    meeting = ([span for span in spans if span[0] <= low <= span[1]] for low, _ in spans)
    found = [(len(each), max(s[0] for s in each), min(s[1] for s in each)) for each in meeting]
    return max(found, key=lambda common: (common[0], common[2] / common[1]))[1:]


def _round_rates(low: float, high: float) -> list[float]:
    decades = range(math.floor(math.log10(low)), math.floor(math.log10(high)) + 1)
    ladder = [float(f"{step}e{decade}") for decade in decades for step in _ROUND]
    inside = [rate for rate in ladder if low <= rate <= high]
    return _spread(inside, RATES_IN_A_RANGE) or [float(f"{math.sqrt(low * high):.3g}")]


def _spread(items: list[float], count: int) -> list[float]:
    """At most so many, evenly spaced from the first to the last."""
    places = np.linspace(0, len(items) - 1, min(count, len(items))).round()
    return [items[int(place)] for place in places]


def worst_images(
    results: Results, column: Column, points: list[int], count: int
) -> tuple[int, list[int]]:
    """A curve's middle point, and the images that score worst there."""
    point = points[len(points) // 2]
    scores = results.scores[column.metric.key][point]
    order = np.argsort(scores if column.metric.higher_is_better else -scores, kind="stable")
    return point, [int(image) for image in order[:count] if not np.isnan(scores[image])]


def choose_showcase(results: Results) -> dict[str, set[str]]:
    """By image digest, the points to crop: all, or else each curve's ends and matched rates."""
    curves, usable = results.curves().values(), np.flatnonzero(results.coded)
    images = [int(image) for image in usable[:: max(1, -(-len(usable) // FEWEST_IMAGES))]]
    for column in [column for column in results.columns if not column.metric.gathers][:1]:
        images += [
            image for points in curves for image in worst_images(results, column, points, 1)[1]
        ]
    chosen: dict[str, set[str]] = {}
    room, rates = _room_for_crops(results), matched_rates(results)
    every = (1 + len(results.points)) * min(FEWEST_IMAGES, len(usable)) <= room
    for image in list(dict.fromkeys(images))[:MOST_IMAGES]:
        bpp, keys = results.measured["bpp"][:, image], {ORIGINAL}
        for points in curves:
            if (coded := [point for point in points if not np.isnan(bpp[point])]) and not every:
                nearest = (coded[np.abs(bpp[coded] - rate).argmin()] for rate in rates)
                coded = [coded[0], *nearest, coded[-1]]
            keys |= {results.points[point].key for point in coded}
        if (room := room - len(keys)) < 0 and chosen:
            break
        chosen[results.digests[image]] = keys
    return chosen


def _room_for_crops(results: Results) -> int:
    """Small pictures take less of the page, so there can be more of them."""
    with np.errstate(invalid="ignore", divide="ignore"):
        pixels = 8 * results.measured["size"] / results.measured["bpp"]
    largest = np.max(pixels, where=np.isfinite(pixels), initial=1)
    return int(np.clip(MOST_CROPS * CROP**2 / largest, MOST_CROPS, MOST_SMALL_CROPS))
