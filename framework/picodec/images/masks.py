"""Masks: where in a picture the bits should go."""

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import PIL.Image
from numpy.typing import NDArray
from PIL import ImageOps

from picodec.arrays import as_map
from picodec.errors import InputError, PicodecWarning
from picodec.images import open_image, reading
from picodec.images.depth import deep_colour

Values = NDArray[np.float32]


def read_mask(source: Any, height: int, width: int) -> Values:
    """A mask as a `(height, width)` map in [0, 1].

    The mask's largest value counts as 1, whatever its depth. What is painted on a transparent
    ground matters, in any colour. A mask of another size but the same proportions is scaled.

    Args:
        source: A file, a PIL image, an array or a tensor.
        height: That of the picture which it is for.
        width: Likewise.
    """
    name = "the mask"
    if isinstance(source, str | os.PathLike):
        name, data = f"the mask {os.fspath(source)}", Path(source).read_bytes()
        with reading(name), open_image(data) as opened:
            values = _from_picture(opened, deep_colour(opened, data))
    elif isinstance(source, PIL.Image.Image):
        values = _from_picture(source, None)
    else:
        values = as_map(source, name)
    if not np.isfinite(values).all() or values.min() < 0:
        raise InputError(f"{name} holds negative or non-finite values; use 0 for the background")
    rows, columns = values.shape
    if abs(rows * width - columns * height) > max(height, width, rows, columns):
        raise InputError(
            f"{name} is {columns}x{rows} and the image {width}x{height}; "
            "give it the image's proportions"
        )
    if values.min() == values.max():
        state = "is the same everywhere" if values.any() else "is empty"
        message = f"{name} {state}, so it favours no region; paint what matters white on black"
        warnings.warn(message, PicodecWarning, stacklevel=2)
    scaled = PIL.Image.fromarray(values / (values.max() or np.float32(1)))
    return np.array(scaled.resize((width, height), PIL.Image.Resampling.BILINEAR)).clip(0, 1)


def _from_picture(picture: PIL.Image.Image, deep: NDArray[np.uint16] | None) -> Values:
    if deep is not None:
        planes = [PIL.Image.fromarray(plane) for plane in np.moveaxis(deep, 2, 0).astype("f")]
        for plane in planes:
            plane.info = picture.info
        return _from_channels(np.dstack([np.asarray(ImageOps.exif_transpose(p)) for p in planes]))
    picture = ImageOps.exif_transpose(picture)
    if not picture.mode.startswith(("I", "F")):
        picture = picture.convert("RGBA" if picture.has_transparency_data else "RGB")
    return _from_channels(np.atleast_3d(np.asarray(picture, np.float32)))


def _from_channels(values: Values) -> Values:
    # The brightest channel, so that red or blue paint counts as fully as white.
    paint: Values = values[..., :3].max(2)
    cover = values[..., -1]
    if values.shape[2] < 4 or cover.min() == cover.max() > 0:
        return paint
    if not cover.any():
        return cover
    shown = values[cover > cover.max() / 2][:, :3]
    black, light = shown.max(1) == 0, shown.min(1) > 0
    # Black beside grey or white is an ordinary mask, which happens to have a transparent margin.
    is_ordinary = black.any() and light.any() and not np.ptp(shown, axis=1).any()
    return paint * cover if is_ordinary else cover
