"""Butteraugli's 3-norm as a metric, from `butteraugli_main` (Debian's libjxl-devtools).

Usage, from the root of a clone: pico-eval run ... --metric benchmarks.butteraugli.butteraugli
"""

import subprocess
import tempfile
from pathlib import Path

import PIL.Image

from picodec import Image
from picodec.toolkit import to_rgb


def butteraugli(reconstruction: Image, original: Image) -> float:
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, "original.ppm"), Path(folder, "reconstruction.ppm")]
        for file, image in zip(files, (original, reconstruction), strict=True):
            PIL.Image.fromarray(to_rgb(image)).save(file)
        command = ["butteraugli_main", *map(str, files), "--pnorm", "3"]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(f"butteraugli_main failed: {done.stderr}")
    return float(done.stdout.split("3-norm:")[1])
