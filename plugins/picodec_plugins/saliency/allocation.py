"""From a saliency map to the side information: how much finer or coarser each cell is coded."""

from pathlib import Path

import numpy as np
import PIL.Image
from numpy.typing import NDArray

from picodec import InputError, read_image
from picodec.toolkit import to_grey

CELL = 32
OFFSETS_PER_OCTAVE = 4


def read_mask(path: Path, height: int, width: int) -> NDArray[np.float32]:
    """White matters and black does not. A mask may be a scaled copy of the picture's shape."""
    mask = to_grey(read_image(path))
    rows, columns = mask.shape
    if abs(rows * width - columns * height) > max(height, width, rows, columns):
        raise InputError(
            f"the mask {path} is {columns}x{rows} and the image {width}x{height}; "
            "give it the image's proportions"
        )
    resized = PIL.Image.fromarray(mask).resize((width, height), PIL.Image.Resampling.BILINEAR)
    # Scaling by the peak lets masks of 0 and 1 work too.
    return np.asarray(resized, np.float32) / np.float32(max(1, mask.max()))


def cell_offsets(saliency: NDArray[np.float32], strength: float) -> NDArray[np.int32]:
    """Level offsets around zero. The most salient cell's step is `2 ** strength` times finer."""
    if not (saliency.min() >= 0 and saliency.max() <= 1):
        raise InputError("a saliency map must lie between 0 and 1")
    cells = np.asarray(PIL.Image.fromarray(saliency.astype(np.float32, copy=False)).reduce(CELL))
    # Distortion is weighted by a constant plus the saliency, and the best step is 1/sqrt(weight).
    finer = np.rint(OFFSETS_PER_OCTAVE / 2 * np.log2(1 + (4**strength - 1) * cells))
    offsets: NDArray[np.int32] = (np.rint(finer.mean()) - finer).astype(np.int32)
    return offsets
