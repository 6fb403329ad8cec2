import json

import numpy as np
import pytest
import torch

import picodec
import picodec_eval
from coco_helpers import constant_model
from helpers import photo
from picodec.toolkit import create
from picodec_eval.tasks.resize import resize_linear

IMAGE = photo(height=64, width=64)
CORNERS, CENTRED, BOX = [16, 8, 48, 24], [32, 16, 32, 16], [16, 8, 32, 16]


def table(shape, *rows):
    output = np.zeros(shape)
    for index, row in enumerate(rows):
        output[index, : len(row)] = row
    return output


def precision(folder, model, categories, truth, **options):
    """The AP on one picture, whose only object has the category id `truth`."""
    content = {
        "images": [{"id": "a", "file_name": "a.png", "height": 64, "width": 64}],
        "annotations": [{"image_id": "a", "category_id": truth, "bbox": options.pop("box", BOX)}],
        "categories": [{"id": number, "name": name} for number, name in categories.items()],
    }
    (folder / "a.json").write_text(json.dumps(content))
    options |= {"model": model} if model else {}
    coco = picodec.get_evaluator("coco", annotations=folder / "a.json", **options)
    coco.check_names(["a.png"])
    record = coco.record(IMAGE)
    return round(coco.gather([picodec.Sample("a.png", 1, record, record)])["coco-bbox"])


@pytest.mark.parametrize("size", [(277, 416), (150, 200), (640, 853), (1, 3)])
def test_the_resize_is_opencvs(size):
    cv2, image = pytest.importorskip("cv2"), photo(height=300, width=400)
    difference = resize_linear(image, *size).astype(int) - cv2.resize(image, size[::-1])
    assert np.abs(difference).max() <= 1
    assert np.abs(difference).mean() < 0.01


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("half", [False, True])
@pytest.mark.parametrize(
    "output",
    [
        table((84, 7), [4, 2, np.log(4), np.log(2), 1, 0, 0.9]),
        table((84, 7), [*CENTRED, 1, 0, 0.9]),
        table((252, 7), [*CENTRED, 1, 0, 0.9]),
        table((84, 6), [*CENTRED, 0, 0.9]).T,
        table((300, 6), [*CORNERS, 0.9, 1]),
    ],
    ids=["yolox", "yolox-decoded", "yolov5", "yolov8", "end-to-end"],
)
def test_every_export_is_read_and_matched_by_its_own_names(tmp_path, output, half):
    model = constant_model(tmp_path / "m.onnx", output, half=half, names={0: "ant", 1: "Big bee"})
    assert precision(tmp_path, model, {0: "big_bee", 7: "ant"}, 0) == 100
    assert precision(tmp_path, model, {0: "big_bee", 2: "ant"}, 2) == 0


@pytest.mark.parametrize(("notes", "count"), [({"end2end": False}, 1), ({"end2end": True}, 2)])
def test_only_an_end_to_end_model_is_spared_suppression(tmp_path, notes, count):
    output = table((300, 7), [*CORNERS, 0.9, 3, 1], [*CORNERS, 0.8, 3, 1])
    model = constant_model(tmp_path / "m.onnx", output, np.ones((1, 16, 16)), **notes)
    found = list(create("detector", "yolov8", model=model)(IMAGE))
    assert [(each.category, each.mask.sum()) for each in found] == [(4, 32 * 16)] * count


def test_a_pose_models_keypoints_are_not_classes(tmp_path):
    output = table((84, 8), [*CENTRED, 0.9, 30, 20, 1]).T
    model = constant_model(tmp_path / "m.onnx", output, task="pose", names={0: "person"})
    assert precision(tmp_path, model, {5: "person"}, 5) == 100


def test_cocos_classes_are_matched_by_name_or_refused(tmp_path):
    model = constant_model(tmp_path / "m.onnx", table((84, 84), [*CENTRED, *[0] * 62, 0.9]).T)
    assert precision(tmp_path, model, {72: "tv"}, 72) == 100
    assert precision(tmp_path, model, {19: "tvmonitor"}, 19) == 100
    with pytest.raises(picodec.InputError, match=r"no class for 1 .*'tractor'"):
        precision(tmp_path, model, {72: "tractor"}, 72)


def test_unnamed_classes_go_in_order_with_a_warning_or_by_a_list(tmp_path):
    model = constant_model(tmp_path / "m.onnx", table((84, 7), [*CENTRED, 1, 0, 0.9]))
    with pytest.warns(picodec.PicodecWarning, match="matched in order"):
        assert precision(tmp_path, model, {0: "ant", 1: "bee"}, 1) == 100
    with pytest.raises(picodec.InputError, match="names=FILE"):
        precision(tmp_path, model, {0: "ant", 1: "fly", 9: "bee"}, 9)
    (tmp_path / "names.txt").write_text("ant\r\nbee\r\n\r\n", "utf-16")
    assert precision(tmp_path, model, {9: "bee"}, 9, names=tmp_path / "names.txt") == 100


@pytest.mark.parametrize(
    ("output", "notes", "cause"),
    [
        (np.zeros((6, 84)), {"task": "obb"}, "task 'obb'"),
        (np.zeros((6, 84)), {"names": {0: "ant"}}, "names 1 classes but scores 2"),
        (np.full((6, 84), -5), {}, "not between 0 and 1"),
        (np.zeros((300, 90)), {}, "output of shape"),
        (np.full((300, 6), 0.5), {}, "rows that are not"),
        (np.zeros(1000), {}, "outputs of shape"),
    ],
)
def test_other_models_are_refused_before_any_work(tmp_path, output, notes, cause):
    model = constant_model(tmp_path / "m.onnx", output, **notes)
    with pytest.raises(picodec.InputError, match=cause):
        precision(tmp_path, model, {1: "ant"}, 1)


def test_boxes_in_another_format_get_a_warning(tmp_path):
    model = constant_model(tmp_path / "m.onnx", np.zeros((5, 84)), names=["ant"])
    for box in ([40, 40, 60, 60], [0.5, 0.5, 0.2, 0.2]):
        with pytest.warns(picodec.PicodecWarning, match="left, top, width and height"):
            precision(tmp_path, model, {1: "ant"}, 1, box=box)


def test_a_function_is_a_detector_and_editing_it_gives_new_figures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    source = "import picodec\ndef find(image):\n    return [picodec.Detection(3, 0.9, {})]\n"
    (tmp_path / "my_detector.py").write_text(source.format(BOX))
    assert precision(tmp_path, None, {3: "ant"}, 3, detector="my_detector.find") == 100
    with pytest.warns(picodec.PicodecWarning, match="numbers COCO's categories in its own way"):
        precision(tmp_path, None, {2: "car"}, 2, detector="my_detector.find")
    spec = "coco:detector=my_detector.find"
    found = picodec_eval.compare([IMAGE], "jpeg:quality=50", spec, jobs=0).summary
    assert found["coco-bbox-vs-original"].round().tolist() == [100, 100]
    before = picodec.get_evaluator(spec).version
    (tmp_path / "my_detector.py").write_text(source.format(CORNERS))
    assert picodec.get_evaluator(spec).version != before


@pytest.mark.parametrize(
    "name", ["ssdlite320_mobilenet_v3_large", "fasterrcnn_mobilenet_v3_large_320_fpn"]
)
def test_a_torchvision_detector_may_have_its_own_classes(tmp_path, name):
    models = pytest.importorskip("torchvision.models")
    network = models.get_model(name, weights_backbone=None, num_classes=3)
    torch.save(network.state_dict(), tmp_path / "m.pth")
    detector = create("detector", name, model=tmp_path / "m.pth")
    assert list(detector.categories) == [1, 2]
    assert {found.category for found in detector(IMAGE)} <= {1, 2}
    with pytest.raises(picodec.InputError, match="is no fcos"):
        create("detector", "fcos_resnet50_fpn", model=tmp_path / "m.pth").load()
