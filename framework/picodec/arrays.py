"""The image type: a `uint8` array, `(H, W, 3)` sRGB or `(H, W)` grey."""

import os
import sys
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import PIL.Image
from numpy.typing import NDArray

from picodec.errors import InputError, UsageError

Image: TypeAlias = NDArray[np.uint8]
"""A picture: a `uint8` array, `(H, W, 3)` in sRGB or `(H, W)` in grey."""
if TYPE_CHECKING:
    from torch import Tensor

    ImageLike: TypeAlias = Image | PIL.Image.Image | Tensor
    """What `as_image` takes: such an array, a PIL image, or a torch tensor in [0, 1]."""
else:
    ImageLike = Image | PIL.Image.Image
# Resizing and colour conversion in floating point overshoot by this much.
_ROUNDING_ERROR = 1e-5
DEFAULT_MAX_PIXELS = 250_000_000


def max_pixels() -> int:
    text = os.environ.get("PICODEC_MAX_PIXELS", str(DEFAULT_MAX_PIXELS))
    if not text.isdecimal():
        raise UsageError(f"PICODEC_MAX_PIXELS is '{text}'; set it to a whole number of pixels")
    return int(text)


def check_size(height: int, width: int, block: int = 1) -> None:
    """Raise `InputError` for a size that is empty or over the limit of pixels.

    Call it with the size that a header claims, before allocating anything.

    Args:
        height: In pixels.
        width: In pixels.
        block: The side of the blocks that the codec pads to. A thin strip costs as much as one that
            is a block wide.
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


def is_tensor(thing: object) -> bool:
    """Whether it is a torch tensor. torch is not imported to find out."""
    return isinstance(thing, getattr(sys.modules.get("torch"), "Tensor", ()))


def is_module(thing: object) -> bool:
    """Whether something is a torch module. torch is not imported to find out.

    Args:
        thing: Any object.
    """
    return isinstance(thing, getattr(sys.modules.get("torch.nn"), "Module", ()))


def check_image(image: object) -> Image:
    """A valid array as it is, or a torch tensor as one."""
    return _check_array(_from_tensor(image) if is_tensor(image) else image)


def _from_tensor(tensor: Any) -> NDArray[Any]:
    values = _to_numpy(tensor)
    if values.ndim == 4 and len(values) == 1:
        values = values[0]
    if values.ndim == 3 and len(values) in (1, 3):
        values = values.transpose(1, 2, 0)
    if values.shape[2:] == (1,):
        values = values[..., 0]
    if values.ndim != 2 and values.shape[2:] != (3,):
        raise InputError(
            f"a tensor must be one image, (3, H, W) or (1, H, W), not {tuple(tensor.shape)}"
        )
    if values.dtype.kind != "f":
        return values
    return np.asarray(np.rint(_within_unit(values, "a float image") * 255), np.uint8)


def _to_numpy(tensor: Any) -> NDArray[Any]:
    tensor = tensor.detach().cpu()
    return np.asarray((tensor.float() if tensor.is_floating_point() else tensor).numpy())


def _within_unit(values: NDArray[Any], subject: str) -> NDArray[Any]:
    low, high = (values.min(), values.max()) if values.size else (0, 0)
    if not -_ROUNDING_ERROR <= low <= high <= 1 + _ROUNDING_ERROR:
        raise InputError(
            f"{subject} must lie in [0, 1], but runs from {low:.4g} to {high:.4g}; "
            "scale it, or clamp it"
        )
    return np.asarray(values.clip(0, 1))


def as_map(values: Any, subject: str = "a map") -> NDArray[np.float32]:
    """A mask or a saliency map as `(H, W)` floats in [0, 1].

    Args:
        values: An array, a tensor or a PIL image. Floats must lie in [0, 1] already; booleans and
            whole numbers are divided by their peak.
        subject: What to call it in errors.
    """
    if isinstance(values, PIL.Image.Image) and len(values.getbands()) > 1:
        values = values.convert("L")
    found = _to_numpy(values) if is_tensor(values) else np.asarray(values)
    while found.ndim > 2 and len(found) == 1:
        found = found[0]
    if found.dtype.kind in "buif" and found.ndim == 3 and found.shape[2] in (1, 3):
        found = found.max(2)
    if found.ndim != 2 or not found.size or found.dtype.kind not in "buif":
        raise InputError(
            f"{subject} must be numbers of shape (H, W), not {found.dtype} of shape {found.shape}"
        )
    if found.dtype.kind != "f":
        found = found / max(1, int(found.max()))
    return np.ascontiguousarray(_within_unit(found, subject), np.float32)


def _check_array(image: object) -> Image:
    if not isinstance(image, np.ndarray):
        raise InputError(f"an image must be a NumPy array, not {type(image).__name__}")
    if image.dtype != np.uint8:
        raise InputError(f"an image must be uint8, not {image.dtype}; scale it to 0..255")
    if image.ndim != 2 and image.shape[2:] != (3,):
        raise InputError(f"an image must have shape (H, W, 3) or (H, W), not {image.shape}")
    check_size(*image.shape[:2])
    return np.ascontiguousarray(image)


def check_pair(reconstruction: Image, original: Image) -> None:
    if _check_array(reconstruction).shape != original.shape:
        raise InputError(
            f"the reconstruction's shape is {reconstruction.shape}, the original's {original.shape}"
        )


def to_rgb(image: Image) -> Image:
    """A colour image as it is, or a grey one in three equal channels.

    Args:
        image: A colour or grey picture.
    """
    return image if image.ndim == 3 else np.repeat(image[..., None], 3, axis=2)


def to_grey(image: Image) -> Image:
    """A grey image as it is, or a colour one's BT.601 luma.

    Args:
        image: A colour or grey picture.
    """
    return image if image.ndim == 2 else np.array(PIL.Image.fromarray(image).convert("L"))


def bits_per_pixel(data: bytes, image: Image) -> float:
    """The rate of these bytes as a code for this image: `8 * len(data) / (H * W)`.

    Args:
        data: What a codec's `encode` returned.
        image: The picture that was coded. Only its size is used.
    """
    height, width = (check_image(image) if is_tensor(image) else image).shape[:2]
    return 8 * len(data) / int(height * width)
