"""From a saliency map to the side information: how much finer or coarser each cell is coded."""

import numpy as np
import PIL.Image
from numpy.typing import NDArray

from picodec import InputError

CELL = 32
OFFSETS_PER_OCTAVE = 4
LARGEST_OFFSET = 33  # From the finest level to the coarsest.
Offsets = NDArray[np.int32]


def cell_grid(shape: tuple[int, ...]) -> tuple[int, int]:
    return -(-shape[0] // CELL), -(-shape[1] // CELL)


def as_offsets(value: object) -> Offsets:
    array = np.asarray(value)
    if array.ndim != 2 or array.dtype.kind not in "iu" or (np.abs(array) > LARGEST_OFFSET).any():
        raise ValueError(f"give a 2-D array of integers within ±{LARGEST_OFFSET}")
    return array.astype(np.int32)


def cell_offsets(saliency: NDArray[np.float32], strength: float) -> Offsets:
    """Level offsets around zero. The most salient cell's step is `2 ** strength` times finer."""
    if not (saliency.min() >= 0 and saliency.max() <= 1):
        raise InputError("a saliency map must lie between 0 and 1")
    cells = np.asarray(PIL.Image.fromarray(saliency.astype(np.float32, copy=False)).reduce(CELL))
    # Distortion is weighted by a constant plus the saliency, and the best step is 1/sqrt(weight).
    finer = np.rint(OFFSETS_PER_OCTAVE / 2 * np.log2(1 + (4**strength - 1) * cells))
    offsets: Offsets = (np.rint(finer.mean()) - finer).astype(np.int32)
    return offsets
