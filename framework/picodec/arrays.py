"""The image type: a `uint8` array, `(H, W, 3)` sRGB or `(H, W)` grey."""

import os
from typing import TypeAlias

import numpy as np
import PIL.Image
from numpy.typing import NDArray

from picodec.errors import InputError, UsageError

Image: TypeAlias = NDArray[np.uint8]
ImageLike: TypeAlias = Image | PIL.Image.Image
DEFAULT_MAX_PIXELS = 250_000_000


def max_pixels() -> int:
    text = os.environ.get("PICODEC_MAX_PIXELS", str(DEFAULT_MAX_PIXELS))
    if not text.isdecimal():
        raise UsageError(f"PICODEC_MAX_PIXELS is '{text}'; set it to a whole number of pixels")
    return int(text)


def check_size(height: int, width: int, block: int = 1) -> None:
    """Call with the size that a header claims, before allocating anything.

    To a codec that pads to whole blocks, a thin strip costs as much as one a `block` wide.
    """
    if height < 1 or width < 1:
        raise InputError(f"the image is empty ({width}x{height})")
    if max(height, block) * max(width, block) > max_pixels():
        raise too_large(f"{width}x{height}{', once padded,' * (min(height, width) < block)}")


def too_large(subject: str) -> InputError:
    return InputError(
        f"{subject} is over the limit of {max_pixels():,} pixels; "
        "set PICODEC_MAX_PIXELS to allow it"
    )


def check_image(image: object) -> Image:
    if not isinstance(image, np.ndarray):
        raise InputError(f"an image must be a NumPy array, not {type(image).__name__}")
    if image.dtype != np.uint8:
        raise InputError(f"an image must be uint8, not {image.dtype}; scale it to 0..255")
    if image.ndim != 2 and image.shape[2:] != (3,):
        raise InputError(f"an image must have shape (H, W, 3) or (H, W), not {image.shape}")
    check_size(*image.shape[:2])
    return np.ascontiguousarray(image)


def check_pair(reconstruction: Image, original: Image) -> None:
    if check_image(reconstruction).shape != original.shape:
        raise InputError(
            f"the reconstruction's shape is {reconstruction.shape}, the original's {original.shape}"
        )


def to_rgb(image: Image) -> Image:
    """A colour image as it is, or a grey one in three equal channels."""
    return image if image.ndim == 3 else np.repeat(image[..., None], 3, axis=2)


def to_grey(image: Image) -> Image:
    """A grey image as it is, or a colour one's BT.601 luma."""
    return image if image.ndim == 2 else np.array(PIL.Image.fromarray(image).convert("L"))


def bits_per_pixel(data: bytes, image: Image) -> float:
    """The rate of these bytes as a code for this image."""
    height, width = image.shape[:2]
    return 8 * len(data) / int(height * width)
