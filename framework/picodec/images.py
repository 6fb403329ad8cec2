"""The one image reader: any file to the upright, opaque, 8-bit sRGB picture a viewer shows."""

import io
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np
import PIL.Image
from PIL import ExifTags, ImageCms, ImageOps

from picodec.arrays import Image, ImageLike, check_image, check_size
from picodec.errors import InputError, PicodecError, PicodecWarning, UsageError, describe
from picodec.files import PathLike, atomic_output
from picodec.threads import thread_count

IMAGE_SUFFIXES = (
    *(".png", ".apng", ".jpg", ".jpeg", ".jpe", ".jfif", ".webp", ".avif", ".heic", ".heif"),
    *(".jxl", ".jp2", ".j2k", ".tif", ".tiff", ".bmp", ".gif", ".ppm", ".pgm", ".pbm", ".pnm"),
)
LOSSLESS_SUFFIXES = (".png", ".tif", ".tiff", ".bmp", ".ppm", ".pgm", ".pnm", ".webp")
_GREY_MODES = ("1", "L", "LA", "La", "I", "F")
_PROFILE_SPACES = {"L": "GRAY", "RGB": "RGB", "CMYK": "CMYK"}


def read_image(path: PathLike) -> Image:
    return decode_image(Path(path).read_bytes(), os.fspath(path))[0]


def decode_image(data: bytes, name: str) -> tuple[Image, int]:
    """The picture in a file's bytes, and the EXIF orientation that was applied to it."""
    try:
        with open_image(data) as opened:
            orientation = opened.getexif().get(ExifTags.Base.Orientation, 1)
            return displayed(opened, name), orientation if orientation in range(1, 9) else 1
    except PIL.UnidentifiedImageError as error:
        raise InputError(f"{name} is not an image, or not in a known format") from error
    except (PicodecWarning, MemoryError):
        raise
    except Exception as error:  # Pillow's decoders raise many kinds.
        raise InputError(f"cannot read {name}: {describe(error)}") from error


@contextmanager
def open_image(data: bytes, formats: list[str] | None = None) -> Iterator[PIL.Image.Image]:
    """Open with Pillow, under our pixel limit instead of its own."""
    register_formats()
    pillow_limit, PIL.Image.MAX_IMAGE_PIXELS = PIL.Image.MAX_IMAGE_PIXELS, None
    try:
        with PIL.Image.open(io.BytesIO(data), formats=formats) as opened:
            check_size(opened.height, opened.width)
            yield opened
    finally:
        PIL.Image.MAX_IMAGE_PIXELS = pillow_limit


def as_image(image: ImageLike) -> Image:
    """Validate an array, or convert a PIL image as `read_image` would."""
    if isinstance(image, PIL.Image.Image):
        return check_image(displayed(image, "the image"))
    return check_image(image)


def write_image(path: PathLike, image: ImageLike) -> None:
    """Write losslessly, so that the file holds exactly these pixels."""
    suffix = Path(path).suffix.lower()
    if suffix not in LOSSLESS_SUFFIXES:
        raise UsageError(
            f"{path}: pictures are written losslessly; use one of {', '.join(LOSSLESS_SUFFIXES)}"
        )
    with atomic_output(path) as stream:
        format_name = PIL.Image.registered_extensions()[suffix]
        PIL.Image.fromarray(as_image(image)).save(stream, format_name, lossless=True)


def find_images(path: PathLike) -> list[Path]:
    """The file itself, or the pictures anywhere under a folder, without hidden files."""
    root = Path(path)
    if not root.exists():
        raise InputError(f"{root} does not exist; name an image or a folder of images")
    if not root.is_dir():
        return [root]
    found: list[Path] = []
    visited = set()
    for folder, subfolders, names in os.walk(root, followlinks=True):
        visited.add(os.path.realpath(folder))
        subfolders[:] = sorted(
            name
            for name in subfolders
            if not name.startswith(".") and os.path.realpath(Path(folder, name)) not in visited
        )
        files = (Path(folder, name) for name in sorted(names) if not name.startswith("."))
        found.extend(file for file in files if file.suffix.lower() in IMAGE_SUFFIXES)
    if not found:
        raise InputError(f"{root} holds no images")
    return found


def over_white(colour: Image, alpha: Image, name: str) -> Image:
    if alpha.min() == 255:
        return colour
    warnings.warn(f"{name} has transparency; it was put over white", PicodecWarning, stacklevel=3)
    cover = (alpha if colour.ndim == 2 else alpha[..., None]).astype(np.uint16)
    blended: Image = ((colour * cover + 255 * (255 - cover) + 127) // 255).astype(np.uint8)
    return blended


def to_srgb(picture: PIL.Image.Image, profile: bytes | None, name: str) -> Image:
    """Convert an L, RGB or CMYK picture from its colour profile."""
    mode = "L" if picture.mode == "L" else "RGB"
    if profile:
        try:
            source = ImageCms.ImageCmsProfile(io.BytesIO(profile))
            fits = source.profile.xcolor_space.strip() == _PROFILE_SPACES[picture.mode]
            # Converting from one sRGB profile to another would only add rounding errors.
            if fits and not (source.profile.profile_description or "").startswith("sRGB"):
                target = ImageCms.createProfile("sRGB")
                converted = ImageCms.profileToProfile(picture, source, target, outputMode="RGB")
                picture = converted or picture
        except (OSError, ImageCms.PyCMSError):
            message = f"{name} has a damaged colour profile; it was read as sRGB"
            warnings.warn(message, PicodecWarning, stacklevel=3)
    return np.array(picture if picture.mode == mode else picture.convert(mode))


def displayed(picture: PIL.Image.Image, name: str) -> Image:
    profile = picture.info.get("icc_profile")
    if picture.getexif().get(ExifTags.Base.Orientation, 1) != 1:
        picture = ImageOps.exif_transpose(picture)
    if picture.mode.startswith(("I", "F")):
        picture = _to_eight_bits(picture)
    mode = "L" if picture.mode in _GREY_MODES else "CMYK" if picture.mode == "CMYK" else "RGB"
    if not picture.has_transparency_data:
        return to_srgb(picture if picture.mode == mode else picture.convert(mode), profile, name)
    picture = picture.convert("RGBA")
    colour = to_srgb(picture.convert(mode), profile, name)
    return over_white(colour, np.array(picture.getchannel("A")), name)


def _to_eight_bits(picture: PIL.Image.Image) -> PIL.Image.Image:
    """Pillow's own conversion of deep grey pictures clips at 255."""
    values = np.asarray(picture)
    if not np.isfinite(values).all() or values.min() < 0:
        raise PicodecError("it holds negative or non-finite samples; save it as 8 or 16 bits")
    white = max(1.0 if picture.mode == "F" else 65535.0, float(values.max()))
    grey = PIL.Image.fromarray(np.rint(values * (255 / white)).astype(np.uint8))
    if "transparency" in picture.info:
        grey.putalpha(PIL.Image.fromarray(values != picture.info["transparency"]))
    return grey


@cache
def register_formats() -> None:
    import PIL.AvifImagePlugin
    import pillow_heif
    from pillow_jxl import JpegXLImagePlugin

    PIL.Image.init()
    pillow_heif.register_heif_opener(decode_threads=thread_count())
    JpegXLImagePlugin.DECODE_THREADS = PIL.AvifImagePlugin.DEFAULT_MAX_THREADS = thread_count()
