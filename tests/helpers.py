import csv
import math
import time
from functools import cache
from importlib.resources import files
from pathlib import Path

import numpy as np

import picodec

ROOT = Path(__file__).parent.parent
GOLDEN = ROOT / "tests" / "golden"


@cache
def _whole(name):
    return picodec.read_image(str(files("skimage") / "data" / f"{name}.png"))


def photo(name="astronaut", height=None, width=None):
    """One of scikit-image's photographs, or a crop from its middle."""
    image = _whole(name)
    height, width = height or image.shape[0], width or image.shape[1]
    top, left = (image.shape[0] - height) // 3, (image.shape[1] - width) // 2
    return image[top : top + height, left : left + width].copy()


def psnr(first, second):
    error = np.mean((first.astype(float) - second) ** 2)
    return 10 * math.log10(255**2 / error) if error else math.inf


def through(spec, image):
    codec = picodec.get_codec(spec)
    return codec.decode(codec.encode(image))


def read_csv(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def wait_until(condition):
    """The limit only stops a broken test from hanging."""
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)
