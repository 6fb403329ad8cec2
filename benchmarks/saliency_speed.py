"""The saliency codec beside mbt2018-mean, and on 24 megapixels. Usage: saliency_speed.py IMAGE"""

import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from timing import run_module

import picodec


def seconds(*works: Callable[[], object]) -> list[float]:
    """Medians, taken in turns so that a busy moment of the machine falls on each alike."""
    times = np.zeros((22, len(works)))
    for turn, index in np.ndindex(times.shape):
        started = time.perf_counter()
        works[index]()
        times[turn, index] = time.perf_counter() - started
    return list(np.median(times[2:], 0))


def compare_speed(image: picodec.Image) -> None:
    import torch
    from compressai.zoo import mbt2018_mean

    from picodec.learned import to_batch

    ours, batch = picodec.get_codec("saliency"), to_batch(image).contiguous()
    theirs = mbt2018_mean(3).eval()  # Untrained: only its speed is used.
    theirs.update()
    with torch.no_grad():
        data, coded = ours.encode(image), theirs.compress(batch)
        for name, our_work, their_work in (
            ("encode", lambda: ours.encode(image), lambda: theirs.compress(batch)),
            ("decode", lambda: ours.decode(data), lambda: theirs.decompress(**coded)),
        ):
            mine, other = seconds(our_work, their_work)
            print(
                f"{name}: {mine:.3f} s, mbt2018-mean {other:.3f} s, {other / mine:.1f} times slower"
            )


def measure_large(image: picodec.Image) -> None:
    with tempfile.TemporaryDirectory() as folder:
        large, coded = Path(folder, "large.ppm"), Path(folder, "large.pcd")
        padding = (0, 4000 - image.shape[0]), (0, 6000 - image.shape[1]), (0, 0)
        picodec.write_image(large, np.pad(image, padding, mode="symmetric"))
        for name, source, target in (("encode", large, coded), ("decode", coded, large)):
            cost = run_module("picodec", name, source, target)
            print(f"{name} 6000x4000: {cost.seconds:.0f} s, {cost.megabytes:.0f} MB")


# The large image comes first, since a child's peak memory starts at its parent's.
measure_large(picodec.read_image(sys.argv[1]))
compare_speed(picodec.read_image(sys.argv[1]))
