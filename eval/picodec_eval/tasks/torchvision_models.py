"""torchvision's detection models, by name."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from importlib import metadata
from typing import Any

import pydantic

from picodec import Detection, Detector, Image, InputError, Options, option
from picodec.toolkit import file_digest, fingerprint
from picodec.weights import torch_weights
from picodec_eval.tasks.categories import COCO, numbered

NAMES = (
    "maskrcnn_resnet50_fpn",
    "maskrcnn_resnet50_fpn_v2",
    "fasterrcnn_resnet50_fpn",
    "fasterrcnn_resnet50_fpn_v2",
    "fasterrcnn_mobilenet_v3_large_fpn",
    "fasterrcnn_mobilenet_v3_large_320_fpn",
    "retinanet_resnet50_fpn",
    "retinanet_resnet50_fpn_v2",
    "fcos_resnet50_fpn",
    "ssd300_vgg16",
    "ssdlite320_mobilenet_v3_large",
)
# torchvision's first COCO weights were trained with no epsilon in their batch norms.
_WITHOUT_EPSILON = ("maskrcnn_resnet50_fpn", "fasterrcnn_resnet50_fpn", "retinanet_resnet50_fpn")
# Each family's layer that scores classes, and for how many anchors it does so.
_CLASSIFIERS = {
    "maskrcnn": ("roi_heads.box_predictor.cls_score.bias", 1),
    "fasterrcnn": ("roi_heads.box_predictor.cls_score.bias", 1),
    "retinanet": ("head.classification_head.cls_logits.bias", 9),
    "fcos": ("head.classification_head.cls_logits.bias", 1),
    "ssd300": ("head.classification_head.module_list.0.bias", 4),
    "ssdlite320": ("head.classification_head.module_list.0.1.bias", 6),
}
COCO_CLASSES = 91


class TorchvisionOptions(Options):
    model: pydantic.FilePath | None = option(None, "a state dict, instead of the COCO weights")


class TorchvisionDetector(Detector[TorchvisionOptions]):
    @cached_property
    def segments(self) -> bool:  # type: ignore[override]
        return self.name.startswith("mask")

    @cached_property
    def fingerprint(self) -> str:
        return fingerprint(self.options.model) if self.options.model else ""

    @property
    def version(self) -> str:
        return f"torchvision {metadata.version('torchvision')}"

    @cached_property
    def categories(self) -> dict[int, str]:  # type: ignore[override]
        """Class 0 is the background."""
        return COCO if self._class_count == COCO_CLASSES else numbered(self._class_count - 1)

    def load(self) -> None:
        _ = self._network

    def __call__(self, image: Image) -> Iterator[Detection]:
        from picodec.learned import to_batch

        found = self._network(to_batch(image, self.device))[0]
        for index, (left, top, right, bottom) in enumerate(found["boxes"].tolist()):
            mask = (found["masks"][index, 0] > 0.5).cpu().numpy() if self.segments else None
            box = left, top, right - left, bottom - top
            yield Detection(int(found["labels"][index]), float(found["scores"][index]), box, mask)

    @cached_property
    def _class_count(self) -> int:
        from picodec.learned import load_state_dict

        if self.options.model is None:
            return COCO_CLASSES
        layer, anchors = _CLASSIFIERS[self.name.partition("_")[0]]
        state = load_state_dict(self.options.model)
        if layer not in state:
            raise InputError(f"{self.options.model} is no {self.name}; set detector= to match it")
        return len(state[layer]) // anchors

    @cached_property
    def _network(self) -> Any:
        import torch
        from torchvision import models

        from picodec.learned import load_into, load_state_dict, pick_device

        network = models.get_model(
            self.name, weights=None, weights_backbone=None, num_classes=self._class_count
        )
        url = models.get_model_weights(self.name).DEFAULT.url
        advice = f"download {url} on a connected machine, and pass it as model=FILE"
        path = self.options.model or replace(torch_weights(self.name, url), by_hand=advice).path()
        if self.options.model is None or f"-{file_digest(path)[:8]}." in url:
            for module in network.modules() if self.name in _WITHOUT_EPSILON else ():
                if isinstance(module, torch.nn.BatchNorm2d):
                    module.eps = 1e-12  # torch refuses exactly zero.
        load_into(network, load_state_dict(path), path)
        return network.eval().requires_grad_(False).to(pick_device(self.device))
