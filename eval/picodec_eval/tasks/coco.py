"""The `coco` metric: does a detector still see the same things?"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pydantic
from numpy.typing import NDArray

from picodec import DatasetEvaluator, Detector, Image, InputError, Options, Sample, option
from picodec.toolkit import create
from picodec_eval.tasks.annotations import Annotations, Truth
from picodec_eval.tasks.yolo import family_of

DEFAULT_DETECTOR = "maskrcnn_resnet50_fpn"


class CocoOptions(Options):
    annotations: pydantic.FilePath | None = option(
        None, "COCO instances; without them the originals' detections are the reference"
    )
    model: pydantic.FilePath | None = option(None, "an ONNX file, or a torchvision state dict")
    detector: str | None = option(None, f"by default the ONNX file's family, or {DEFAULT_DETECTOR}")
    confidence: float = option(0.5, "least score of a reference detection", ge=0, le=1)


class Coco(DatasetEvaluator[CocoOptions]):
    value_range = (0, 100)

    @property
    def fingerprint(self) -> str:
        return self._detector.fingerprint

    @property
    def version(self) -> str:
        return self._detector.version

    def load(self) -> None:
        self._detector.load()

    def check_names(self, names: Sequence[str]) -> None:
        for name in names if self._annotations else ():
            assert self._annotations is not None
            self._annotations.of(name)

    def record(self, image: Image) -> dict[str, Any]:
        from picodec_eval.tasks.precision import encode_mask

        objects = [
            {
                "category_id": int(found.category),
                "score": round(float(found.score), 6),
                "bbox": [round(float(side), 2) for side in found.box],
                **({} if found.mask is None else {"segmentation": encode_mask(found.mask)}),
            }
            for found in self._detector(image)
        ]
        return {"size": image.shape[:2], "masks": self._detector.segments, "objects": objects}

    def gather(self, samples: Sequence[Sample]) -> dict[str, float]:
        from picodec_eval.tasks.precision import average_precision

        return {column: average_precision(m) for column, m in self._match(samples).items()}

    def resample(
        self, samples: Sequence[Sample], counts: NDArray[np.int64]
    ) -> dict[str, list[float]]:
        from picodec_eval.tasks.precision import average_precision, resampled_precision

        return {
            column: [average_precision(matched), *resampled_precision(matched, counts)[1:]]
            for column, matched in self._match(samples).items()
        }

    def _match(self, samples: Sequence[Sample]) -> dict[str, Any]:
        from picodec_eval.tasks.precision import match

        truths = [self._truth(sample) for sample in samples]
        found = [self._in_annotated_frame(s, t) for s, t in zip(samples, truths, strict=True)]
        masks = samples[0].record["masks"] and (
            not self._annotations or self._annotations.has_masks
        )
        suffix = "" if self._annotations else "-vs-original"
        kinds = ("bbox", "segm") if masks else ("bbox",)
        return {f"coco-{kind}{suffix}": match(truths, found, kind) for kind in kinds}

    def _truth(self, sample: Sample) -> Truth:
        if self._annotations:
            return self._annotations.of(sample.name)
        sure = [o for o in sample.original["objects"] if o["score"] >= self.options.confidence]
        height, width = sample.original["size"]
        return Truth(height, width, [entry | {"iscrowd": 0} for entry in sure])

    def _in_annotated_frame(self, sample: Sample, truth: Truth) -> list[dict[str, Any]]:
        """The detector sees the upright picture, but some annotations ignore the rotation flag."""
        from picodec_eval.tasks.precision import to_stored_frame

        (height, width), objects = sample.record["size"], sample.record["objects"]
        if (height, width) == (truth.height, truth.width):
            return list(objects)
        if (width, height) == (truth.height, truth.width) and sample.orientation >= 5:
            return [to_stored_frame(o, height, width, sample.orientation) for o in objects]
        raise InputError(
            f"{sample.name} is {width}x{height}, but is annotated as {truth.width}x{truth.height}"
        )

    @cached_property
    def _annotations(self) -> Annotations | None:
        return Annotations(self.options.annotations) if self.options.annotations else None

    @cached_property
    def _detector(self) -> Detector[Any]:
        model, name = self.options.model, self.options.detector
        if name is None:
            name = (
                family_of(model) if model and model.suffix.lower() == ".onnx" else DEFAULT_DETECTOR
            )
        detector: Detector[Any] = create(
            "detector", name, device=self.device, **({"model": model} if model else {})
        )
        return detector
