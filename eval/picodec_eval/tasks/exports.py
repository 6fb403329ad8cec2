"""A YOLO's ONNX file: what it takes, what it says of itself, and how its output is laid out."""

import ast
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from picodec import InputError
from picodec.toolkit import describe, open_onnx

Floats = NDArray[np.float32]
Layout = Literal["yolox", "yolov5", "yolov8", "end-to-end"]
_INPUT_TYPES = {"tensor(float)": np.float32, "tensor(float16)": np.float16}
_USUAL_SIDE = 640


class Export:
    def __init__(self, path: Path, device: str = "cpu") -> None:
        self.path, self._session = path, open_onnx(path, device)
        self._notes = self._session.get_modelmeta().custom_metadata_map
        self._input, *others = self._session.get_inputs()
        shape = self._input.shape
        if others or len(shape) != 4 or (isinstance(shape[1], int) and shape[1] != 3):
            raise self.refusal(f"takes {1 + len(others)} input of shape {shape}, not [1, 3, H, W]")
        if self._input.type not in _INPUT_TYPES:
            raise self.refusal(f"takes a {self._input.type}, not floats")
        if (task := self._notes.get("task", "detect")) not in ("detect", "segment", "pose"):
            raise self.refusal(f"is for the task '{task}'")
        if "detr" in self._notes.get("description", "").lower():
            raise self.refusal("is an RT-DETR")

    def refusal(self, problem: str) -> InputError:
        return InputError(
            f"{self.path} {problem}, so it is no YOLO export that picodec reads; "
            "wrap it in a function of your own, and pass detector=module.name"
        )

    def note(self, key: str) -> Any:
        """Ultralytics stores Python literals."""
        with suppress(KeyError, ValueError, SyntaxError):
            return ast.literal_eval(self._notes[key])
        return None

    @cached_property
    def size(self) -> tuple[int, int]:
        noted = np.broadcast_to(self.note("imgsz") or _USUAL_SIDE, 2)
        fixed = self._input.shape[2:]
        rows, columns = (a if isinstance(a, int) else b for a, b in zip(fixed, noted, strict=True))
        return int(rows), int(columns)

    def cells(self, count: int) -> NDArray[np.int64] | None:
        """The column, row and stride of each grid cell, if this input has `count` of them."""
        grids: list[Any] = []
        for stride in (8, 16, 32, 64):
            rows, columns = np.indices([side // stride for side in self.size]).reshape(2, -1)
            grids.append(np.stack([columns, rows, np.full_like(rows, stride)], 1))
            if len(grids) > 2 and sum(map(len, grids)) == count:
                return np.asarray(np.concatenate(grids), np.int64)
        return None

    def run(self, picture: Floats) -> tuple[Floats, Floats | None]:
        """The candidates and any mask prototypes, for one `(3, H, W)` input."""
        count = self._input.shape[0] if isinstance(self._input.shape[0], int) else 1
        batch = np.ascontiguousarray([picture] * count, _INPUT_TYPES[self._input.type])
        try:
            outputs = self._session.run(None, {self._input.name: batch})
        except Exception as error:  # onnxruntime's errors share no base class.
            raise InputError(f"{self.path} failed to run: {describe(error)}") from error
        tables, maps = ([o[0].astype("f") for o in outputs if o.ndim == n] for n in (3, 4))
        if len(tables) != 1 or len(maps) > 1:
            raise self.refusal(f"has outputs of shape {[list(o.shape) for o in outputs]}")
        return tables[0], maps[0] if maps else None

    @cached_property
    def trial(self) -> tuple[Floats, Floats | None]:
        """A grey picture shows the real shapes, which a file need not declare."""
        return self.run(np.full((3, *self.size), 0.5, np.float32))

    @property
    def mask_channels(self) -> int:
        return 0 if self.trial[1] is None else len(self.trial[1])

    @cached_property
    def layout(self) -> Layout:
        rows, columns = self.trial[0].shape
        if self.needs_no_suppression:
            return "end-to-end"
        if rows > columns > 5 and self.cells(rows) is not None and "task" not in self._notes:
            return "yolox"
        if rows > columns > 5 and rows % 3 == 0 and self.cells(rows // 3) is not None:
            return "yolov5"
        if columns == 6 + self.mask_channels:
            return "end-to-end"
        if 4 < rows < columns or (rows > 4 and self.cells(columns) is not None):
            return "yolov8"
        raise self.refusal(f"has an output of shape {[1, rows, columns]}")

    @property
    def needs_no_suppression(self) -> bool:
        arguments = self.note("args")
        return bool(self.note("end2end") or (isinstance(arguments, dict) and arguments.get("nms")))

    @cached_property
    def names(self) -> list[str]:
        """Of its classes in order. Empty if it has none, or only an exporter's placeholders."""
        noted = self.note("names") or []
        names = [str(noted[key]) for key in sorted(noted)] if isinstance(noted, dict) else noted
        made_up = all(str(name).removeprefix("class").isdecimal() for name in names)
        return [] if made_up else list(map(str, names))

    @cached_property
    def class_count(self) -> int:
        rows, columns = self.trial[0].shape
        if self.layout == "end-to-end" or self._notes.get("task") == "pose":
            return len(self.note("names") or ()) or 80
        count = (rows - 4 if self.layout == "yolov8" else columns - 5) - self.mask_channels
        if count < 1 or len(self.names) not in (0, count):
            raise self.refusal(f"names {len(self.names)} classes but scores {count}")
        return int(count)
