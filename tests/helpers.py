import csv
import math
import subprocess
import sys
import time
from functools import cache
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageDraw

import picodec

ROOT = Path(__file__).parent.parent
GOLDEN = ROOT / "tests" / "golden"
OLD_CPU = {
    "ATEN_CPU_CAPABILITY": "default",
    "ONEDNN_MAX_CPU_ISA": "SSE41",
    "MKL_CBWR": "COMPATIBLE",
    "OMP_NUM_THREADS": "1",
}


@cache
def _whole(name):
    return picodec.read_image(str(files("skimage") / "data" / f"{name}.png"))


def photo(name="astronaut", height=None, width=None):
    """One of scikit-image's photographs, or a crop from its middle."""
    image = _whole(name)
    height, width = height or image.shape[0], width or image.shape[1]
    top, left = (image.shape[0] - height) // 3, (image.shape[1] - width) // 2
    return image[top : top + height, left : left + width].copy()


def printed_digits(count, numbers=range(10), seed=0):
    """28x28 digits in Pillow's font, a little turned and shifted, with their numbers."""
    random, images = np.random.default_rng(seed), []
    labels = np.resize(numbers, count)
    for number in labels:
        large = Image.new("L", (56, 56))
        centre, size = 28 + random.uniform(-2, 2, 2), random.uniform(42, 50)
        style = {"anchor": "mm", "font_size": size, "stroke_width": 1}
        ImageDraw.Draw(large).text(tuple(centre), str(number), 255, **style)
        images.append(np.array(large.rotate(random.uniform(-15, 5)).reduce(2)))
    return np.stack(images), labels


def psnr(first, second):
    error = np.mean((first.astype(float) - second) ** 2)
    return 10 * math.log10(255**2 / error) if error else math.inf


def through(spec, image):
    codec = picodec.get_codec(spec)
    return codec.decode(codec.encode(image))


def read_csv(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def peak_megabytes(arguments, folder):
    """Runs `picodec`. The kernel's usual figure for a child would start at its parent's."""
    if sys.platform != "linux":
        pytest.skip("reads /proc")
    script = (
        "import atexit, pathlib, sys, picodec.cli;"
        "atexit.register(lambda: print(pathlib.Path('/proc/self/status').read_text()));"
        "picodec.cli.main(sys.argv[1:])"
    )
    command = [sys.executable, "-c", script, *arguments]
    child = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    return child, int(child.stdout.split("VmHWM:")[1].split()[0]) / 1000


def wait_until(condition):
    """The limit only stops a broken test from hanging."""
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)
