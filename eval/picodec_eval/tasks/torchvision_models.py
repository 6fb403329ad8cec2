"""torchvision's detection models, by name."""

from collections.abc import Iterator
from functools import cached_property
from importlib import metadata
from typing import Any

import pydantic

from picodec import Detection, Detector, Image, Options, option
from picodec.toolkit import fingerprint
from picodec.weights import torch_weights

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
    def _network(self) -> Any:
        import torch
        from torchvision import models

        from picodec.learned import load_into, load_state_dict, pick_device

        network = models.get_model(self.name, weights=None, weights_backbone=None)
        path = self.options.model
        if path is None:
            path = torch_weights(self.name, models.get_model_weights(self.name).DEFAULT.url).path()
            for module in network.modules() if self.name in _WITHOUT_EPSILON else ():
                if isinstance(module, torch.nn.BatchNorm2d):
                    module.eps = 1e-12  # torch refuses exactly zero.
        load_into(network, load_state_dict(path), path)
        return network.eval().requires_grad_(False).to(pick_device(self.device))
