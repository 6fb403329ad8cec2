"""The saliency codec's worst cases on each picture. Usage: saliency_limits.py SPEC IMAGE..."""

import sys
from itertools import pairwise
from typing import Any

import numpy as np

import picodec

RISING, REPEATED, GENERATIONS = range(0, 101, 2), (0, 10, 30, 50, 70, 80, 90), 50
PSNR = picodec.get_evaluator("psnr")


def through(codec: picodec.Codec[Any], image: picodec.Image, quality: int) -> picodec.Image:
    return codec.decode(codec.with_options(quality=quality).encode(image))


def decay(codec: picodec.Codec[Any], image: picodec.Image, quality: int) -> float:
    first = latest = through(codec, image, quality)
    for _ in range(GENERATIONS - 1):
        previous, latest = latest, through(codec, latest, quality)
        if np.array_equal(previous, latest):
            break
    return fall(PSNR.score(first, image), PSNR.score(latest, image))


def fall(before: float, after: float) -> float:
    return before - after if before > after else 0


def main(spec: str, *files: str) -> None:
    codec = picodec.get_codec(spec)
    for file in files:
        image = picodec.read_image(file)
        scores = [PSNR.score(through(codec, image, quality), image) for quality in RISING]
        step = max(fall(*pair) for pair in pairwise(scores))
        loss = max(decay(codec, image, quality) for quality in REPEATED)
        print(
            f"{file}: {scores[-1]:.1f} dB at the top; a step up loses at most {step:.2f} dB, "
            f"and {GENERATIONS} generations {loss:.2f} dB",
            flush=True,
        )


main(*sys.argv[1:])
