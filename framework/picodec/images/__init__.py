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
from PIL import ExifTags, ImageOps

from picodec.arrays import Image, ImageLike, check_image, check_size, max_pixels, too_large
from picodec.errors import InputError, PicodecError, PicodecWarning, UsageError, describe
from picodec.images.colour import from_code_points, over_white, to_srgb
from picodec.images.jxlheader import claimed_size
from picodec.system.files import PathLike, atomic_output
from picodec.system.threads import thread_count

IMAGE_SUFFIXES = (
    *(".png", ".apng", ".jpg", ".jpeg", ".jpe", ".jfif", ".webp", ".avif", ".heic", ".heif"),
    *(".jxl", ".jp2", ".j2k", ".tif", ".tiff", ".bmp", ".gif", ".ppm", ".pgm", ".pbm", ".pnm"),
)
LOSSLESS_SUFFIXES = (".png", ".tif", ".tiff", ".bmp", ".ppm", ".pgm", ".pnm", ".webp")
_GREY_MODES = ("1", "L", "LA", "La", "I", "F")


def read_image(path: PathLike) -> Image:
    """The picture as a viewer shows it: upright, opaque, 8-bit, and sRGB or grey."""
    return decode_image(Path(path).read_bytes(), os.fspath(path))[0]


def decode_image(data: bytes, name: str) -> tuple[Image, int]:
    """The picture in a file's bytes, and the EXIF orientation that was applied to it."""
    try:
        with open_image(data) as opened:
            if opened.info.get("default_image"):  # An APNG's still picture, for old viewers.
                opened.seek(1)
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
    if claimed := claimed_size(data):
        check_size(*claimed)
    # Pillow would run a PostScript file, whatever its name, in Ghostscript.
    formats = formats or [name for name in PIL.Image.ID if name != "EPS"]
    # It refuses twice its limit, and does so for an animation's frames too.
    pillow_limit, PIL.Image.MAX_IMAGE_PIXELS = PIL.Image.MAX_IMAGE_PIXELS, max_pixels() // 2 + 1
    try:
        with (
            warnings.catch_warnings(action="ignore", category=PIL.Image.DecompressionBombWarning),
            PIL.Image.open(io.BytesIO(data), formats=formats) as opened,
        ):
            check_size(opened.height, opened.width)
            yield opened
    except PIL.Image.DecompressionBombError as error:
        raise too_large("the image") from error
    finally:
        PIL.Image.MAX_IMAGE_PIXELS = pillow_limit


def as_image(image: ImageLike) -> Image:
    """Validate an array, or convert a PIL image as `read_image` would."""
    if isinstance(image, PIL.Image.Image):
        return check_image(displayed(image, "the image"))
    return check_image(image)


def check_lossless(path: PathLike) -> None:
    if Path(path).suffix.lower() not in LOSSLESS_SUFFIXES:
        raise UsageError(
            f"{path}: pictures are written losslessly; use one of {', '.join(LOSSLESS_SUFFIXES)}"
        )


def write_image(path: PathLike, image: ImageLike) -> None:
    """Write losslessly, so that the file holds exactly these pixels."""
    check_lossless(path)
    with atomic_output(path) as stream:
        format_name = PIL.Image.registered_extensions()[Path(path).suffix.lower()]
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


def displayed(picture: PIL.Image.Image, name: str) -> Image:
    """An open Pillow image as `read_image` would return it. `name` is for warnings."""
    profile = picture.info.get("icc_profile")
    codes = {} if profile else picture.info.get("nclx_profile") or {}
    twelve_bits = getattr(picture, "tag_v2", {}).get(ExifTags.Base.BitsPerSample) == (12,)
    if picture.getexif().get(ExifTags.Base.Orientation, 1) != 1:
        picture = ImageOps.exif_transpose(picture)
    if picture.mode.startswith(("I", "F")):
        picture = _to_eight_bits(picture, 4095 if twelve_bits else 65535)
    mode = "L" if picture.mode in _GREY_MODES else "CMYK" if picture.mode == "CMYK" else "RGB"
    if transparent := picture.has_transparency_data:
        picture = picture.convert("RGBA")
    colour = to_srgb(picture if picture.mode == mode else picture.convert(mode), profile, name)
    colour = from_code_points(colour, codes, name)
    return over_white(colour, np.array(picture.getchannel("A")), name) if transparent else colour


def _to_eight_bits(picture: PIL.Image.Image, peak: int) -> PIL.Image.Image:
    """Pillow's own conversion of deep grey pictures clips at 255."""
    values = np.asarray(picture)
    if not np.isfinite(values).all() or values.min() < 0:
        raise PicodecError("it holds negative or non-finite samples; save it as 8 or 16 bits")
    white = max(1.0 if picture.mode == "F" else peak, float(values.max()))
    grey = PIL.Image.fromarray(np.rint(values * (255 / white)).astype(np.uint8))
    if "transparency" in picture.info:
        grey.putalpha(PIL.Image.fromarray(values != picture.info["transparency"]))
    return grey


@cache
def register_formats() -> None:
    """Teach Pillow AVIF, HEIC and JPEG XL, within this process's share of the cores."""
    import PIL.AvifImagePlugin
    import pillow_heif
    from pillow_jxl import JpegXLImagePlugin

    PIL.Image.init()
    pillow_heif.register_heif_opener(decode_threads=thread_count())
    JpegXLImagePlugin.DECODE_THREADS = PIL.AvifImagePlugin.DEFAULT_MAX_THREADS = thread_count()
