"""ONNX detectors of the YOLOX and YOLOv8 families."""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import PIL.Image
import pydantic
from numpy.typing import NDArray

from picodec import Detection, Detector, Image, InputError, Options, option
from picodec.toolkit import fingerprint, open_onnx, to_rgb

Floats = NDArray[np.float32]
_UNUSED_IDS = {12, 26, 29, 30, 45, 66, 68, 69, 71, 83}
COCO_IDS = [number for number in range(1, 91) if number not in _UNUSED_IDS]
MOST_DETECTIONS, MOST_CANDIDATES = 100, 10_000
PADDING = 114


def family_of(path: Path) -> str:
    """YOLOX puts its candidates in rows and YOLOv8 in columns."""
    shape = open_onnx(path).get_outputs()[0].shape
    sizes = [size if isinstance(size, int) else np.inf for size in shape]
    if len(sizes) != 3:
        raise InputError(f"{path} has an output of shape {shape}, which no YOLOX or YOLOv8 has")
    return "yolox" if sizes[1] > sizes[2] else "yolov8"


class YoloOptions(Options):
    model: pydantic.FilePath = option(help="the ONNX file")


class Yolo(Detector[YoloOptions]):
    @cached_property
    def fingerprint(self) -> str:
        return fingerprint(self.options.model)

    @cached_property
    def _session(self) -> Any:
        return open_onnx(self.options.model, self.device)

    def load(self) -> None:
        _ = self._session

    def _letterbox(self, image: Image, centred: bool) -> tuple[Floats, float, Floats]:
        """The network's input, the scale that was applied, and the picture's corner within it."""
        shape = self._session.get_inputs()[0].shape[2:]
        rows, columns = (side if isinstance(side, int) else 640 for side in shape)
        scale = min(rows / image.shape[0], columns / image.shape[1])
        height, width = (max(1, round(side * scale)) for side in image.shape[:2])
        top, left = ((rows - height) // 2, (columns - width) // 2) if centred else (0, 0)
        canvas = np.full((rows, columns, 3), PADDING, np.float32)
        resized = PIL.Image.fromarray(to_rgb(image)).resize(
            (width, height), PIL.Image.Resampling.BILINEAR
        )
        canvas[top : top + height, left : left + width] = resized
        return canvas.transpose(2, 0, 1)[None], scale, np.array([left, top], np.float32)

    def _run(self, batch: Floats) -> list[Floats]:
        name = self._session.get_inputs()[0].name
        return [
            output[0] for output in self._session.run(None, {name: np.ascontiguousarray(batch)})
        ]


class YoloX(Yolo):
    def __call__(self, image: Image) -> Iterator[Detection]:
        batch, scale, _ = self._letterbox(image, centred=False)
        output = self._run(batch[:, ::-1])[0]
        rows, columns = batch.shape[2:]
        cells = np.array(
            [
                (column, row, stride)
                for stride in (8, 16, 32)
                for row in range(rows // stride)
                for column in range(columns // stride)
            ]
        )
        if len(cells) != len(output):
            raise InputError(f"{self.options.model} does not have YOLOX's {len(cells)} grid cells")
        centres, sizes = output[:, :2] + cells[:, :2], np.exp(output[:, 2:4])
        boxes = _corners(centres, sizes) * cells[:, 2:] / scale
        for _, detection in _select(boxes, output[:, 4:5] * output[:, 5:], 0.01, 0.65, image):
            yield detection


class YoloV8(Yolo):
    @cached_property
    def segments(self) -> bool:  # type: ignore[override]
        return len(self._session.get_outputs()) > 1

    def __call__(self, image: Image) -> Iterator[Detection]:
        batch, scale, corner = self._letterbox(image, centred=True)
        columns, *prototypes = self._run(batch / np.float32(255))
        output = columns.T
        last_class = len(columns) - (len(prototypes[0]) if prototypes else 0)
        boxes = _corners(output[:, :2] - corner, output[:, 2:4]) / scale
        for row, found in _select(boxes, output[:, 4:last_class], 0.001, 0.7, image):
            mask = None
            if prototypes:
                logits = np.tensordot(output[row, last_class:], prototypes[0], 1)
                shrink = logits.shape[1] / batch.shape[3]
                mask = _paste_mask(logits, found, scale * shrink, corner * shrink, image)
            yield Detection(found.category, found.score, found.box, mask)


def _corners(centres: Floats, sizes: Floats) -> Floats:
    return np.hstack([centres - sizes / 2, centres + sizes / 2])


def _select(
    boxes: Floats, scores: Floats, least_score: float, most_overlap: float, image: Image
) -> Iterator[tuple[int, Detection]]:
    """Per-class non-maximum suppression. Yields each survivor's row too."""
    rows, classes = np.nonzero(scores > least_score)
    order = np.argsort(-scores[rows, classes], kind="stable")[:MOST_CANDIDATES]
    rows, classes = rows[order], classes[order]
    ids = COCO_IDS if scores.shape[1] == len(COCO_IDS) else range(1, scores.shape[1] + 1)
    areas = (boxes[:, 2:] - boxes[:, :2]).prod(1)
    for _ in range(MOST_DETECTIONS):
        if len(rows) == 0:
            return
        row, kind, rows, classes = rows[0], classes[0], rows[1:], classes[1:]
        left, top, right, bottom = boxes[row].clip(0, image.shape[1::-1] * 2).tolist()
        box = left, top, right - left, bottom - top
        yield row, Detection(ids[kind], float(scores[row, kind]), box)
        near, far = (
            np.maximum(boxes[row, :2], boxes[rows, :2]),
            np.minimum(boxes[row, 2:], boxes[rows, 2:]),
        )
        shared = (far - near).clip(0).prod(1)
        apart = shared <= most_overlap * (areas[row] + areas[rows] - shared)
        rows, classes = rows[apart | (classes != kind)], classes[apart | (classes != kind)]


def _paste_mask(
    logits: Floats, found: Detection, scale: float, corner: Floats, image: Image
) -> NDArray[np.bool_]:
    """Enlarges only the part inside the box."""
    x, y, width, height = found.box
    left, top, right, bottom = round(x), round(y), round(x + width), round(y + height)
    mask = np.zeros(image.shape[:2], np.bool_, order="F")
    if right > left and bottom > top:
        source = np.array([left, top, right, bottom]) * scale + np.tile(corner, 2)
        region = PIL.Image.fromarray(logits).resize(
            (right - left, bottom - top),
            PIL.Image.Resampling.BILINEAR,
            tuple(source.clip(0, logits.shape[::-1] * 2).tolist()),
        )
        mask[top:bottom, left:right] = np.asarray(region) > 0
    return mask
