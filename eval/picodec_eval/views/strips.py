"""Strips of labelled crops: the same window of one image from every codec, at matched rates."""

import math
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import TYPE_CHECKING, Self

from picodec import Image, InputError, PicodecWarning, UsageError, encode_at_rate
from picodec.arrays import to_rgb
from picodec.images import decode_image
from picodec.options import suggest
from picodec_eval.run.decodings import decode_first
from picodec_eval.run.jobs import busiest_window
from picodec_eval.run.pictures import Pictures, can_rebuild
from picodec_eval.run.runfile import parse_numbers
from picodec_eval.run.verification import psnr, squared_error
from picodec_eval.store.results import Results
from picodec_eval.views.figures import page_width
from picodec_eval.views.latex import PLAIN, Formulas

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CLOSE_ENOUGH, MOST_RATE_RATIO = 1.03, 1.15
PANEL_INCHES, NARROWEST_PANEL_INCHES, LABEL_INCHES, LETTERS_AN_INCH = 1.5, 1.25, 0.16, 16
Window = tuple[slice, slice]


@dataclass(frozen=True)
class Crop:
    """What `--crop IMAGE[:window=X,Y,W,H][:bpp=X,Y]` asks for."""

    image: str
    window: tuple[int, ...] = ()
    rates: tuple[float, ...] = ()

    @classmethod
    def parse(cls, text: str) -> Self:
        image, *rest = re.split(r":(\w+)=", text)
        options = dict(zip(rest[::2], rest[1::2], strict=True))
        for name in options.keys() - {"window", "bpp"}:
            raise UsageError(f"a crop has no option '{name}'; {suggest(name, ['window', 'bpp'])}")
        window = parse_numbers(options.get("window"), "a crop's window") or []
        whole = all(value >= 0 and value.is_integer() for value in window)
        if window and not (len(window) == 4 and whole and min(window[2:]) > 0):
            raise UsageError("a crop's window is left,top,width,height in pixels: 300,200,128,128")
        rates = parse_numbers(options.get("bpp"), "a crop's bpp") or []
        if not all(0 < rate < math.inf for rate in rates):
            raise UsageError("a crop's bpp must be above 0")
        return cls(image.strip().replace("\\", "/"), tuple(map(int, window)), tuple(rates))

    def find(self, sets: Sequence[tuple[str, Sequence[str]]]) -> tuple[int, int]:
        """The data set and the image. Its suffix and folders may be left out."""
        paths = {
            (index, image): f"{dataset}/{name}".lstrip("/")
            for index, (dataset, names) in enumerate(sets)
            for image, name in enumerate(names)
        }
        found = [at for at, path in paths.items() if path == self.image] or [
            at
            for at, path in paths.items()
            for form in (path, path.removesuffix(PurePosixPath(path).suffix))
            if f"/{form}".endswith(f"/{self.image}")
        ]
        if len(set(found)) > 1:
            raise UsageError(f"{self.image} names several images; write {paths[found[0]]}, for one")
        if not found:
            known = list(paths.values())
            hint = suggest(self.image, known) if len(known) < 30 else f"{known[0]} is one"
            raise UsageError(f"there is no image '{self.image}' to crop; {hint}")
        return found[0]

    def window_in(self, original: Image) -> Window:
        if not self.window:
            return busiest_window(original)
        (left, top, width, height), (tall, wide) = self.window, original.shape[:2]
        if left + width > wide or top + height > tall:
            raise UsageError(f"the window reaches outside {self.image}, which is {wide}x{tall}")
        return slice(top, top + height), slice(left, left + width)


@dataclass(frozen=True)
class Panel:
    curve: str
    bpp: float
    psnr: float
    picture: Image


def chosen_strip(
    results: Results, image: int, crop: Crop, formulas: Formulas = PLAIN, width: float | None = None
) -> "Figure":
    """A row for each rate. A built-in codec that lacks such a setting codes the image anew."""
    pictures, rows = Pictures(results), []
    original = pictures.original(image)
    window, curves = crop.window_in(original), _coded_points(results, image)
    if not curves:
        raise InputError(f"no codec coded {results.names[image]}, so it has no crops")
    for rate in crop.rates or [_best_match(results, image, curves)[1]]:
        panels = []
        for name, points in curves.items():
            bpp, picture = _at_rate(results, pictures, image, points, rate)
            panels.append(Panel(name, bpp, psnr(squared_error(picture, original)), picture[window]))
        if off := [p for p in panels if _ratio(p.bpp, rate) > MOST_RATE_RATIO]:
            rates = ", ".join(f"{panel.curve} has {panel.bpp:.3f}" for panel in off)
            message = f"the crops of {results.names[image]} aim at {rate:.3f} bpp, but {rates}"
            warnings.warn(message, PicodecWarning, stacklevel=2)
        rows.append(panels)
    return _plot(original[window], rows, (original, window), results.convention, formulas, width)


def stored_strip(results: Results, formulas: Formulas, width: float | None) -> "Figure | None":
    """From the crops that the run stored: the image and settings whose rates agree best."""
    choices = []
    for image, cropped in results.cropped().items():
        if None in cropped:
            curves = {
                name: stored
                for name, points in _coded_points(results, image).items()
                if (stored := [point for point in points if point in cropped])
            }
            if curves:
                spread, rate = _best_match(results, image, curves)
                choices.append((-len(curves), spread, image, rate, curves))
    if not choices:
        return None
    _, spread, image, rate, curves = min(choices, key=lambda choice: choice[:3])
    if spread > MOST_RATE_RATIO:
        name = f"{results.dataset}/{results.names[image]}".lstrip("/")
        message = f"the stored crops' rates differ by {spread - 1:.0%}"
        advice = "" if results.played else f"; --crop {name} matches them"
        warnings.warn(message + advice, PicodecWarning, stacklevel=2)

    def read(point: int | None) -> Image:
        return decode_image(results.crop(image, point) or b"", "a crop")[0]

    panels = []
    for name, points in curves.items():
        point = _nearest(results, image, points, rate)
        bpp = results.measured["bpp"][point, image]
        panels.append(Panel(name, bpp, results.psnr(image, point), read(point)))
    return _plot(read(None), [panels], None, results.convention, formulas, width)


def _coded_points(results: Results, image: int) -> dict[str, list[int]]:
    bpp = results.measured["bpp"][:, image]
    coded = {name: [p for p in points if bpp[p] > 0] for name, points in results.curves().items()}
    return {name: points for name, points in coded.items() if points}


def _ratio(first: float, second: float) -> float:
    return max(first / second, second / first)


def _nearest(results: Results, image: int, points: list[int], rate: float) -> int:
    return min(points, key=lambda point: _ratio(results.measured["bpp"][point, image], rate))


def _best_match(results: Results, image: int, curves: dict[str, list[int]]) -> tuple[float, float]:
    """The stored rate that all curves come nearest to, after how far the farthest is from it."""
    bpp = results.measured["bpp"][:, image].tolist()
    rates = [bpp[point] for points in curves.values() for point in points]
    return min(
        (
            max(
                _ratio(bpp[_nearest(results, image, each, rate)], rate) for each in curves.values()
            ),
            rate,
        )
        for rate in rates
    )


def _at_rate(
    results: Results, pictures: Pictures, image: int, points: list[int], rate: float
) -> tuple[float, Image]:
    point = _nearest(results, image, points, rate)
    bpp, info = float(results.measured["bpp"][point, image]), results.points[point]
    if _ratio(bpp, rate) > CLOSE_ENOUGH and info.decodable and can_rebuild(info):
        original = pictures.original(image)
        with pictures.codec(info) as codec:
            if codec.options.rate_knob():
                found = encode_at_rate(codec, original, rate)
                return found.bpp, decode_first(found.codec, found.data, original)
    return bpp, pictures.reconstruction(image, point)


def _plot(
    original: Image,
    rows: list[list[Panel]],
    whole: tuple[Image, Window] | None,
    convention: str,
    formulas: Formulas,
    width: float | None,
) -> "Figure":
    """A row with more panels than a page holds goes on in the next."""
    from textwrap import fill

    from matplotlib.figure import Figure
    from matplotlib.patches import Rectangle

    page, leading, count = page_width(width), 1 + bool(whole), len(rows[0])
    most = max(1, int(page / NARROWEST_PANEL_INCHES) - leading)
    across = math.ceil(count / math.ceil(count / most))
    columns = leading + across
    inches = page / columns if width else min(PANEL_INCHES, page / columns)

    def label(panel: Panel) -> str:
        score = "exact" if math.isinf(panel.psnr) else f"{panel.psnr:.1f} dB"
        figures = f"{panel.bpp:.3f} bpp" + f", {score}" * (not math.isnan(panel.psnr))
        letters = math.inf if formulas.holds_one(panel.curve) else LETTERS_AN_INCH * inches
        name = panel.curve if len(panel.curve) <= letters else fill(panel.curve, int(letters))
        return f"{formulas.plotted(name)}\n{figures}"

    cells = [
        [("Original", original), *((label(p), p.picture) for p in row[start : start + across])]
        for row in rows
        for start in range(0, count, across)
    ]
    lines = max(text.count("\n") + 1 for row in cells for text, _ in row)
    height = inches * min(3, len(original) / len(original[0])) + LABEL_INCHES * lines
    figure = Figure((inches * columns, height * len(cells)), layout="constrained")
    if convention:
        figure.suptitle(f"Convention: {convention}", fontsize=8, parse_math=False)
    grid = figure.subplots(len(cells), columns, squeeze=False)
    for axes_row, row in zip(grid, cells, strict=True):
        for axes, (text, picture) in zip(axes_row[bool(whole) :], row, strict=False):
            axes.imshow(to_rgb(picture), interpolation="none")
            axes.set_xlabel(text, fontsize=8, labelpad=2)
    for axes in grid.flat:
        axes.set(xticks=[], yticks=[], frame_on=False)
    if whole:
        corner = whole[1][1].start - 0.5, whole[1][0].start - 0.5
        grid[0, 0].imshow(to_rgb(whole[0]))
        grid[0, 0].add_patch(
            Rectangle(corner, len(original[0]), len(original), fill=False, color="red")
        )
    return figure
