"""From a file's colours to opaque sRGB."""

import io
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import PIL.Image
from PIL import ImageCms

from picodec.arrays import Image
from picodec.errors import PicodecWarning

_PROFILE_SPACES = {"L": "GRAY", "RGB": "RGB", "CMYK": "CMYK"}
# The code points of ITU-T H.273, by which a file may name its colours without a profile.
_BT709, _HIGH_DYNAMIC_RANGE = 1, (16, 18)
_LINEAR_OR_LOGARITHMIC, _OTHER_WHITES = (8, 9, 10, 17), (4, 8, 10, 11)
_PRIMARIES = {
    _BT709: ((0.64, 0.33), (0.30, 0.60), (0.15, 0.06)),
    5: ((0.64, 0.33), (0.29, 0.60), (0.15, 0.06)),
    **dict.fromkeys((6, 7), ((0.63, 0.34), (0.31, 0.595), (0.155, 0.07))),
    9: ((0.708, 0.292), (0.170, 0.797), (0.131, 0.046)),
    12: ((0.68, 0.32), (0.265, 0.69), (0.15, 0.06)),
}
_D65 = (0.3127, 0.329)


def over_white(colour: Image, alpha: Image, name: str) -> Image:
    """Blend a transparent picture onto white, with a warning.

    Args:
        colour: The picture without its alpha channel.
        alpha: `(H, W)`, where 255 is opaque.
        name: What to call the picture in the warning.
    """
    if alpha.min() == 255:
        return colour
    warnings.warn(f"{name} has transparency; it was put over white", PicodecWarning, stacklevel=3)
    cover = (alpha if colour.ndim == 2 else alpha[..., None]).astype(np.uint16)
    blended: Image = ((colour * cover + 255 * (255 - cover) + 127) // 255).astype(np.uint8)
    return blended


def to_srgb(picture: PIL.Image.Image, profile: bytes | None, name: str) -> Image:
    """Convert a picture from its colour profile to sRGB.

    Args:
        picture: In Pillow's mode L, RGB or CMYK.
        profile: The ICC profile, or None if the picture has none.
        name: What to call the picture in warnings.
    """
    mode = "L" if picture.mode == "L" else "RGB"
    if profile:
        try:
            source = ImageCms.ImageCmsProfile(io.BytesIO(profile))
            if source.profile.xcolor_space.strip() == _PROFILE_SPACES[picture.mode]:
                target = ImageCms.createProfile("sRGB")
                transform = ImageCms.buildTransform(source, target, picture.mode, "RGB")
                picture = picture if _only_rounds(transform) else transform.apply(picture)
        except (OSError, ValueError, ImageCms.PyCMSError):
            message = f"{name} has a damaged colour profile; it was read as sRGB"
            warnings.warn(message, PicodecWarning, stacklevel=3)
    return np.array(picture if picture.mode == mode else picture.convert(mode))


def _only_rounds(transform: ImageCms.ImageCmsTransform) -> bool:
    """Whether the source is one of the many sRGB profiles, whatever it calls itself."""
    if transform.input_mode == "CMYK":
        return False
    colours = (np.indices((6, 6, 6)).reshape(3, 1, -1).T * 51).astype(np.uint8)
    probe = PIL.Image.fromarray(colours).convert(transform.input_mode)
    change = np.asarray(transform.apply(probe), np.int16) - np.asarray(probe.convert("RGB"))
    return bool(np.abs(change).mean() < 0.5)


def changes_primaries(primaries: int | None) -> bool:
    return primaries != _BT709 and primaries in _PRIMARIES


def from_code_points(
    image: Image, codes: Mapping[str, Any], profile: bytes | None, name: str
) -> Image:
    """Convert from the primaries that a file names, unless its profile has been applied."""
    primaries: Any = codes.get("color_primaries")
    transfer = codes.get("transfer_characteristics")
    tagged = (profile or b"").partition(b"cicp\0\0\0\0")[2][1:2]
    if {transfer, *tagged} & set(_HIGH_DYNAMIC_RANGE):
        message = f"{name} has a high dynamic range, which is not tone-mapped; it will look flat"
        warnings.warn(message, PicodecWarning, stacklevel=3)
    elif not profile and (transfer in _LINEAR_OR_LOGARITHMIC or primaries in _OTHER_WHITES):
        message = f"{name} names a colour space that is not converted; save it as sRGB"
        warnings.warn(message, PicodecWarning, stacklevel=3)
    if profile or image.ndim == 2 or not changes_primaries(primaries):
        return image
    matrix = np.linalg.solve(_to_xyz(_BT709), _to_xyz(primaries)).astype(np.float32)
    levels = np.arange(256) / 255
    light = np.where(levels <= 0.04045, levels / 12.92, ((levels + 0.055) / 1.055) ** 2.4)
    halfway, light = (light[1:] + light[:-1]) / 2, light.astype(np.float32)
    rows = [halfway.searchsorted(light[row] @ matrix.T).astype(np.uint8) for row in image]
    return np.stack(rows)


def _to_xyz(primaries: int) -> Any:
    *columns, white = ([x / y, 1, (1 - x - y) / y] for x, y in (*_PRIMARIES[primaries], _D65))
    return np.transpose(columns) * np.linalg.solve(np.transpose(columns), white)
