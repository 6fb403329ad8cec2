"""ONNX detectors of the YOLO families, each fed and read as its authors' own code does."""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import PIL.Image
import pydantic
from numpy.typing import NDArray

from picodec import Detection, Detector, Image, InputError, Options, option
from picodec.toolkit import fingerprint, to_rgb
from picodec_eval.tasks.categories import COCO, numbered
from picodec_eval.tasks.exports import Export, Floats
from picodec_eval.tasks.resize import resize_linear

MOST_DETECTIONS, MOST_CANDIDATES = 100, 30_000
PADDING = 114
# A raw output holds the logarithm of a size in cells, which is never as large as this.
_LARGEST_RAW_SIZE = 10


def family_of(path: Path) -> str:
    return _family(Export(path))


def _family(export: Export) -> str:
    return "yolox" if export.layout == "yolox" else "yolov8"


class YoloOptions(Options):
    model: pydantic.FilePath = option(help="the ONNX file")


class Yolo(Detector[YoloOptions]):
    family = ""

    @cached_property
    def fingerprint(self) -> str:
        return fingerprint(self.options.model)

    @property
    def version(self) -> str:
        return f"{self.family} with its own resize"

    @cached_property
    def categories(self) -> dict[int, str]:  # type: ignore[override]
        count, names = self._export.class_count, self._export.names
        usual = COCO if count == len(COCO) else numbered(count)
        return dict(zip(usual, names, strict=True)) if names else usual

    @cached_property
    def _export(self) -> Export:
        export = Export(self.options.model, self.device)
        if _family(export) != self.family:
            raise InputError(f"{export.path} is not a {self.family} export; leave detector= out")
        return export

    def load(self) -> None:
        """Tries a picture, so that a file of another kind is refused before a run starts."""
        next(iter(self(np.full((64, 64, 3), PADDING, np.uint8))), None)

    def _canvas(self, image: Image, height: int, width: int, top: int, left: int) -> Floats:
        canvas = np.full((*self._export.size, 3), PADDING, np.float32)
        canvas[top : top + height, left : left + width] = resize_linear(
            to_rgb(image), height, width
        )
        return canvas.transpose(2, 0, 1)

    def _gain(self, image: Image) -> float:
        return float(min(np.divide(self._export.size, image.shape[:2])))

    def _checked(self, scores: Floats) -> Floats:
        if scores.size and not -1e-3 <= scores.min() <= scores.max() <= 1.001:
            raise self._export.refusal("gives scores that are not between 0 and 1")
        return scores

    def _detection(self, corners: Floats, kind: int, score: float) -> Detection:
        left, top, right, bottom = corners.tolist()
        box = left, top, right - left, bottom - top
        return Detection(list(self.categories)[kind], float(score), box)


class YoloX(Yolo):
    family = "yolox"

    def __call__(self, image: Image) -> Iterator[Detection]:
        gain = self._gain(image)
        height, width = (max(1, int(side * gain)) for side in image.shape[:2])
        output = self._export.run(self._canvas(image, height, width, 0, 0)[::-1])[0]
        centres, sizes = output[:, :2], output[:, 2:4]
        if sizes.max() <= _LARGEST_RAW_SIZE:
            cells: Any = self._export.cells(len(output))
            centres, sizes = (centres + cells[:, :2]) * cells[:, 2:], np.exp(sizes) * cells[:, 2:]
        boxes, classes = _corners(centres, sizes) / gain, self._checked(output[:, 4:])
        scores = classes[:, :1] * classes[:, 1:]
        rows, kinds = np.nonzero(scores > 0.01)
        scores = scores[rows, kinds]
        for index in _survivors(boxes[rows], kinds, scores, 0.65):
            yield self._detection(boxes[rows[index]], kinds[index], scores[index])


class YoloV8(Yolo):
    """Ultralytics' exports: YOLOv5, YOLOv8 and those laid out like it, and end-to-end ones."""

    family = "yolov8"

    @cached_property
    def segments(self) -> bool:  # type: ignore[override]
        return self._export.mask_channels > 0

    def __call__(self, image: Image) -> Iterator[Detection]:
        export, gain = self._export, self._gain(image)
        height, width = (max(1, round(side * gain)) for side in image.shape[:2])
        top, left = (export.size[0] - height) // 2, (export.size[1] - width) // 2
        output, prototypes = export.run(self._canvas(image, height, width, top, left) / 255)
        output = output.T if export.layout == "yolov8" else output
        corner, gains = np.array([left, top] * 2), np.divide([width, height] * 2, _extent(image))
        corners, rows, kinds, scores = self._candidates(output)
        overlap = 1 if export.needs_no_suppression else 0.6 if export.layout == "yolov5" else 0.7
        for index in _survivors(corners[rows], kinds, scores, overlap):
            box = ((corners[rows[index]] - corner) / gains).clip(0, _extent(image))
            found, mask = self._detection(box, kinds[index], scores[index]), None
            if prototypes is not None:
                logits = np.tensordot(output[rows[index], -len(prototypes) :], prototypes, 1)
                shrink = logits.shape[1] / export.size[1]
                mask = _paste_mask(logits, box, gains * shrink, corner * shrink, image)
            yield Detection(found.category, found.score, found.box, mask)

    def _candidates(self, output: Floats) -> tuple[Floats, Any, Any, Floats]:
        """Every row's corners; then the row, class and score of each candidate."""
        export = self._export
        if export.layout == "end-to-end":
            rows = np.flatnonzero(self._checked(output[:, 4]) > 0.001)
            if not np.isin(output[rows, 5], range(export.class_count)).all():
                raise export.refusal("has rows that are not x1, y1, x2, y2, score and class")
            return output[:, :4], rows, output[rows, 5].astype(int), output[rows, 4]
        first = 5 if export.layout == "yolov5" else 4
        scores = self._checked(output[:, first : first + export.class_count])
        scores = scores * output[:, 4:5] if export.layout == "yolov5" else scores
        rows, kinds = np.nonzero(scores > 0.001)
        return _corners(output[:, :2], output[:, 2:4]), rows, kinds, scores[rows, kinds]


def _extent(image: Image) -> tuple[int, ...]:
    return image.shape[1::-1] * 2


def _corners(centres: Floats, sizes: Floats) -> Floats:
    return np.hstack([centres - sizes / 2, centres + sizes / 2])


def _survivors(boxes: Floats, kinds: Any, scores: Floats, most_overlap: float) -> list[int]:
    """Per-class non-maximum suppression, best first."""
    waiting, kept = np.argsort(-scores, kind="stable")[:MOST_CANDIDATES], list[int]()
    areas = (boxes[:, 2:] - boxes[:, :2]).prod(1)
    while len(waiting) and len(kept) < MOST_DETECTIONS:
        best, waiting = waiting[0], waiting[1:]
        kept.append(best)
        near = np.maximum(boxes[best, :2], boxes[waiting, :2])
        shared = (np.minimum(boxes[best, 2:], boxes[waiting, 2:]) - near).clip(0).prod(1)
        apart = shared <= most_overlap * (areas[best] + areas[waiting] - shared)
        waiting = waiting[apart | (kinds[waiting] != kinds[best]) | (most_overlap == 1)]
    return kept


def _paste_mask(
    logits: Floats, box: Floats, gains: Any, corner: Any, image: Image
) -> NDArray[np.bool_]:
    """Enlarges only the part inside the box."""
    left, top, right, bottom = inside = np.ceil(box).astype(int)
    mask = np.zeros(image.shape[:2], np.bool_, order="F")
    if right > left and bottom > top:
        region = PIL.Image.fromarray(logits).resize(
            (right - left, bottom - top),
            PIL.Image.Resampling.BILINEAR,
            tuple((inside * gains + corner).clip(0, logits.shape[::-1] * 2).tolist()),
        )
        mask[top:bottom, left:right] = np.asarray(region) > 0
    return mask
