"""Machine tasks: COCO average precision, and the detectors that it can use."""

from picodec import Plugin, hookimpl
from picodec_eval.tasks.coco import Coco
from picodec_eval.tasks.torchvision_models import NAMES, TorchvisionDetector
from picodec_eval.tasks.yolo import YoloV8, YoloX


@hookimpl
def picodec_plugins() -> list[Plugin]:
    return [
        Plugin("evaluator", "coco", Coco, summary="a detector's box and mask AP"),
        Plugin("detector", "yolox", YoloX, summary="an ONNX file of the YOLOX family"),
        Plugin("detector", "yolov8", YoloV8, summary="an ONNX file as Ultralytics exports it"),
        *(
            Plugin(
                "detector", name, TorchvisionDetector, extra="torchvision", needs=("torchvision",)
            )
            for name in NAMES
        ),
    ]
