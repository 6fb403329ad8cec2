"""Which images and settings the report shows as pictures."""

import numpy as np

from picodec_eval.store.records import ORIGINAL
from picodec_eval.store.results import Column, Results

STANDARD_RATES = (0.23, 0.37, 0.67, 1.0)
MOST_IMAGES, MOST_CROPS = 6, 100


def matched_rates(results: Results) -> list[float]:
    """The run's targets, or else the rates that the saliency codec's paper compares at."""
    return sorted({point.target for point in results.points if point.target}) or [*STANDARD_RATES]


def worst_images(
    results: Results, column: Column, points: list[int], count: int
) -> tuple[int, list[int]]:
    """A curve's middle point, and the images that score worst there."""
    point = points[len(points) // 2]
    scores = results.scores[column.metric.key][point]
    order = np.argsort(scores if column.metric.higher_is_better else -scores, kind="stable")
    return point, [int(image) for image in order[:count] if not np.isnan(scores[image])]


def choose_showcase(results: Results) -> dict[str, set[str]]:
    """By image digest, the points to crop: for each curve, those nearest to the matched rates."""
    curves, rates = results.curves().values(), matched_rates(results)
    usable = np.flatnonzero(results.coded)
    images = [int(image) for image in usable[:: max(1, -(-len(usable) // 3))]]
    for column in [column for column in results.columns if not column.metric.gathers][:1]:
        images += [
            image for points in curves for image in worst_images(results, column, points, 1)[1]
        ]
    room = max(1, min(MOST_IMAGES, MOST_CROPS // (1 + len(curves) * len(rates))))
    chosen = {}
    for image in list(dict.fromkeys(images))[:room]:
        bpp, keys = results.measured["bpp"][:, image], {ORIGINAL}
        for points in curves:
            if coded := [point for point in points if not np.isnan(bpp[point])]:
                keys |= {results.points[coded[np.abs(bpp[coded] - r).argmin()]].key for r in rates}
        chosen[results.digests[image]] = keys
    return chosen
