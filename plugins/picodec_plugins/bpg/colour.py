"""Between RGB and BPG's planes."""

from typing import Any

import numpy as np
import PIL.Image
from numpy.typing import NDArray

from picodec import Image
from picodec.toolkit import over_white, to_srgb
from picodec_plugins.bpg.fileformat import BpgFile, ColourSpace, ExtraPlane, PixelFormat

Plane = NDArray[np.float32]
_RED_AND_BLUE = {
    ColourSpace.BT601: (0.299, 0.114),
    ColourSpace.BT709: (0.2126, 0.0722),
    ColourSpace.BT2020: (0.2627, 0.0593),
}
_MARGIN = 8


def _from_rgb(space: ColourSpace) -> Plane:
    if space == ColourSpace.RGB:
        return np.array([[0, 1, 0], [0, 0, 1], [1, 0, 0]], np.float32)
    if space == ColourSpace.YCGCO:
        return np.array([[1, 2, 1], [-1, 2, -1], [2, 0, -2]], np.float32) / np.float32(4)
    red, blue = _RED_AND_BLUE[space]
    luma = np.array([red, 1 - red - blue, blue])
    differences = ([0, 0, 1] - luma) / (2 - 2 * blue), ([1, 0, 0] - luma) / (2 - 2 * red)
    return np.array([luma, *differences], np.float32)


def to_planes(image: Image, layout: PixelFormat, space: ColourSpace) -> list[Image]:
    """The image's sides must be even."""
    if image.ndim == 2:
        return [image]
    first, *others = (image @ row for row in _from_rgb(space))
    down, across = layout.subsampling
    if space != ColourSpace.RGB:
        others = [_resample(plane, 1 / down, 1 / across) + np.float32(128) for plane in others]
    return [_to_bytes(plane) for plane in (first, *others)]


def to_image(file: BpgFile, planes: list[Plane], extra: Plane | None) -> Image:
    peak, unit = 2**file.bit_depth - 1, 2 ** (file.bit_depth - 8)
    black, span = (16 * unit, 219 * unit) if file.limited_range else (0, peak)
    height, width = file.height, file.width
    colour = (planes[0][:height, :width, None] - black) / span
    if len(planes) > 1:
        centre = black if file.colour_space == ColourSpace.RGB else 128 * unit
        if file.limited_range and file.colour_space in _RED_AND_BLUE:
            span = 224 * unit
        down, across = file.pixel_format.subsampling
        shift = 0.25 if file.pixel_format > PixelFormat.YUV444 else 0
        visible = (plane[: -(-height // down), : -(-width // across)] for plane in planes[1:])
        chroma = [_resample((plane - centre) / span, down, across, shift) for plane in visible]
        colour = np.dstack([colour, *(plane[:height, :width] for plane in chroma)])
        colour = colour @ np.linalg.inv(_from_rgb(file.colour_space)).T
    if extra is None:
        return _finish(colour, file.profile)
    cover = extra[:height, :width, None] / peak
    if file.extra_plane == ExtraPlane.WHITE:
        return _finish(colour.clip(0, 1) * cover, None)
    if file.extra_plane == ExtraPlane.PREMULTIPLIED_ALPHA:
        colour = colour / np.maximum(cover, 1e-6)
    alpha = _to_bytes(cover[..., 0] * 255)
    return over_white(_finish(colour, file.profile), alpha, "the BPG file")


def _finish(colour: NDArray[np.floating[Any]], profile: bytes | None) -> Image:
    image = _to_bytes((colour if colour.shape[2] == 3 else colour[..., 0]) * 255)
    return to_srgb(PIL.Image.fromarray(image), profile, "the BPG file") if profile else image


def _to_bytes(values: NDArray[np.floating[Any]]) -> Image:
    return (values + 0.5).clip(0, 255).astype(np.uint8)


def _resample(
    plane: NDArray[np.floating[Any]], down: float, across: float, shift: float = 0
) -> Plane:
    """Lanczos with repeated edges; `shift` moves the samples right, for video's chroma siting."""
    if down == across == 1:
        return plane.astype(np.float32, copy=False)
    height, width = plane.shape
    padded = PIL.Image.fromarray(np.pad(plane.astype(np.float32), _MARGIN, mode="edge"))
    box = _MARGIN + shift, _MARGIN, _MARGIN + shift + width, _MARGIN + height
    size = round(width * across), round(height * down)
    return np.asarray(padded.resize(size, PIL.Image.Resampling.LANCZOS, box))
