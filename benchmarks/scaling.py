"""How a run grows with its images and shrinks with its workers. Usage: scaling.py KODAK"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from timing import Cost, run_module

import picodec
from picodec.images import find_images


def run(images: Path, jobs: int) -> Cost:
    with tempfile.TemporaryDirectory() as out:
        work = "--codec=jpeg:quality=10,25,50,75", "--metric=psnr", "--metric=ms-ssim"
        arguments = "picodec_eval", "run", images, *work, f"--jobs={jobs}", "--out", out
        cost = run_module(*arguments, environment={"OMP_NUM_THREADS": str(jobs)})
        page = Path(out, "report.html").stat().st_size / 1e6
    count = len(find_images(images))
    print(
        f"{count} images, {jobs} jobs: {cost.seconds:.1f} s, {cost.megabytes:.0f} MB",
        f"(page {page:.1f} MB)",
    )
    return cost


with tempfile.TemporaryDirectory() as folder:
    for file in find_images(sys.argv[1]):
        for shift in range(10):  # Equal images would be computed only once.
            shifted = np.roll(picodec.read_image(file), shift, axis=1)
            picodec.write_image(Path(folder, str(shift), file.name), shifted)
    few, many, alone = run(Path(folder, "0"), 2), run(Path(folder), 2), run(Path(folder), 1)

print(f"ten times the images: {many.seconds / few.seconds:.1f} times the time,", end=" ")
print(f"{many.megabytes / few.megabytes:.2f} times the memory")
print(f"two workers: {alone.seconds / many.seconds:.2f} times as fast as one")
