import json

import numpy as np
import onnx
from onnx import helper, numpy_helper

BOX = [8, 16, 24, 16]


def scene(with_object=True):
    image = np.zeros((48, 64), np.uint8)
    image[16:32, 8:32] = 255 * with_object
    return image


def annotate(path, names, crowd=()):
    """Each image has the one box, unless it is named `empty`."""
    content = {"images": [], "annotations": []}
    for number, name in enumerate(names):
        content["images"].append(
            {"id": number, "file_name": f"{name}.jpg", "height": 48, "width": 64}
        )
        entry = {"image_id": number, "category_id": 1, "bbox": BOX, "iscrowd": int(name in crowd)}
        if name != "empty":
            content["annotations"].append(
                entry | {"segmentation": [[8, 16, 32, 16, 32, 32, 8, 32]]}
            )
    path.write_text(json.dumps(content))
    return f"coco:detector=blob:annotations={path}"


def constant_model(path, *outputs, half=False, **notes):
    """An ONNX file with a 64x64 input that always gives these outputs."""

    def value(name, shape):
        kind = onnx.TensorProto.FLOAT16 if half else onnx.TensorProto.FLOAT
        return helper.make_tensor_value_info(name, kind, shape)

    arrays = {
        f"out{index}": output[None].astype("f2" if half else "f4")
        for index, output in enumerate(outputs)
    }
    nodes = [
        helper.make_node("Constant", [], [n], value=numpy_helper.from_array(a))
        for n, a in arrays.items()
    ]
    graph = helper.make_graph(
        nodes, "g", [value("x", [1, 3, 64, 64])], [value(n, a.shape) for n, a in arrays.items()]
    )
    model = helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 13)])
    helper.set_model_props(model, {name: str(note) for name, note in notes.items()})
    onnx.save(model, path)
    return path
