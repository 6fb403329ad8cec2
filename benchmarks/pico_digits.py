"""The simulated judge's agreement against bits. Usage: pico_digits.py IDX_FILE OUT [MODEL]

It gives the figures of `pico-eval run`, in batches. OUT gets a plot and a grid of samples.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import picodec
from picodec.datasets import label_of
from picodec.datasets.pictures import read_idx
from picodec_eval.views.figures import COLOURS
from picodec_plugins.pico.codec import PicoCodec
from picodec_plugins.pico.options import Mask, PicoOptions

CAPS: dict[Mask, list[int]] = {
    "search": [5, 8, 16, 32, 56],
    "learned": [*range(7, 28, 3), 34, 43, 55],
    "fixed": [*range(6, 33, 3), 42, 51],
    "perceptual": [*range(7, 40, 3), 46, 55],
    "random": [7, 16, 25, 31, 34, 37, 40, 43, 49, 55],
}
pictures, out = read_idx(Path(sys.argv[1])), Path(sys.argv[2])
model, judge = Path(sys.argv[3]) if sys.argv[3:] else None, picodec.get_user("digit-judge")
wanted = np.array(judge.act_on(pictures.images))


def agreement(decoded: picodec.Image) -> float:
    return float(100 * np.mean(np.array(judge.act_on(decoded)) == wanted))


def measure(mask: Mask, bits: int, seed: int | None = None) -> tuple[float, float, float]:
    codec = PicoCodec(PicoOptions(model=model, mask=mask, bits=bits, seed=seed))
    codes = [
        c for part in np.array_split(pictures.images, 20) for c in codec.encode_many(list(part))
    ]
    sizes = np.mean([(codec.code_length(code), len(code)) for code in codes], 0)
    return sizes[0], sizes[1], agreement(codec.decode_many(codes))


def sample_grid() -> picodec.Image:
    """One byte of each digit's first test picture, decoded without a seed and with five."""
    labels = [label_of(name) for name in pictures.names]
    originals = [pictures.images[labels.index(digit)] for digit in "0123456789"]
    rows = []
    for seed in (None, *range(5)):
        codec = PicoCodec(PicoOptions(model=model, bits=8, seed=seed))
        rows.append(np.hstack(list(codec.decode_many(codec.encode_many(originals)))))
    return np.asarray(np.invert(np.vstack(rows)).repeat(2, 0).repeat(2, 1))


figure = Figure((6, 3.8), layout="constrained")
axes = figure.add_subplot(xscale="log", xlabel="bits a digit", ylabel="simulated agreement, %")
for colour, (mask, caps) in zip(COLOURS, CAPS.items(), strict=False):
    bits, sizes, shares = np.array([measure(mask, cap) for cap in caps]).T
    points = (
        f"{b:.1f} bits ({s:.0f} B) {a:.2f}" for b, s, a in zip(bits, sizes, shares, strict=True)
    )
    print(f"mask={mask}: {', '.join(points)}")
    if shares[0] < 80:
        print(f"  80% at {np.interp(80, np.maximum.accumulate(shares), bits):.1f} bits")
    axes.plot(bits, shares, "o-", color=colour, markersize=3, label=f"mask={mask}")
print(f"drawn with seed=0: search at 8 bits {measure('search', 8, 0)[2]:.2f},", end=" ")
print(f"learned at 22 bits {measure('learned', 22, 0)[2]:.2f}")

jpeg = picodec.get_codec("jpeg", quality=1)
files = [jpeg.encode(image) for image in pictures.images]
size, share = np.mean(list(map(len, files))), agreement(np.stack(list(map(jpeg.decode, files))))
print(f"jpeg:quality=1: {size:.0f} bytes {share:.2f}")
axes.plot([8 * size], [share], "ks", label="JPEG, quality 1")
axes.legend()
axes.grid(alpha=0.3)
picodec.write_image(out / "pico-samples.png", sample_grid())
figure.savefig(out / "pico-digits.png", dpi=110)
