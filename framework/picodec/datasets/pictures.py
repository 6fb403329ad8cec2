"""Sets of small pictures: MNIST's IDX files, and folders whose subfolders are labels."""

import gzip
import math
import re
import struct
import warnings
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import numpy as np
import PIL.Image
from PIL import ImageOps

from picodec.arrays import Image, max_pixels, to_grey, to_rgb
from picodec.errors import InputError, PicodecWarning, describe
from picodec.images import find_images, read_image
from picodec.interfaces import Domain
from picodec.system.terminal import progress

LARGEST_DEFAULT_SIDE = 64
_IDX_NAME = re.compile(r"(?!\.)(.*?)[-.]?images[-.]idx3[-.]ubyte(\.gz)?")


@dataclass(frozen=True)
class Pictures:
    """Named pictures of one shape.

    Attributes:
        names: Each picture's path within its folder.
        images: A stack, `(N, H, W)` or `(N, H, W, 3)`.
    """

    names: list[str]
    images: Image

    @property
    def domain(self) -> Domain:
        """The shape that they share."""
        return Domain.of(self.images[0])


def label_of(name: str) -> str:
    """The folder that a picture lies in. Empty if it has none.

    Args:
        name: A picture's name, such as `7/00012.png`.
    """
    return PurePosixPath(name).parent.name


def find_idx(path: Path) -> list[Path]:
    """The IDX image file itself, or those that lie directly in a folder, packed or not."""
    candidates = sorted(path.iterdir()) if path.is_dir() else [path]
    files = [file for file in candidates if _IDX_NAME.fullmatch(file.name)]
    return [file for file in files if not (file.suffix == ".gz" and file.with_suffix("") in files)]


def read_idx(path: Path) -> Pictures:
    """Named as in a labelled folder, `t10k/7/00000`, if the labels' file lies beside it."""
    images, prefix = _read_idx_array(path, 3), _IDX_NAME.sub(r"\1", path.name)
    labels_name = re.sub(r"images([-.])idx3", r"labels\1idx1", path.name).removesuffix(".gz")
    beside = (path.with_name(labels_name + suffix) for suffix in ("", ".gz"))
    labels_file = next((file for file in beside if file.is_file()), None)
    if labels_file is None:
        return Pictures([f"{prefix}-{index:05}" for index in range(len(images))], images)
    labels = _read_idx_array(labels_file, 1)
    if len(labels) != len(images):
        raise InputError(f"{labels_file} has {len(labels)} labels for {len(images)} images")
    return Pictures([f"{prefix or 'idx'}/{y}/{i:05}" for i, y in enumerate(labels)], images)


def _read_idx_array(path: Path, axes: int) -> Image:
    with path.open("rb") as file:
        packed = file.read(2) == b"\x1f\x8b"
    try:
        with gzip.open(path) if packed else path.open("rb") as stream:
            magic, *shape = struct.unpack(f">{axes + 1}I", stream.read(4 * axes + 4))
            if magic != 0x800 + axes or not 0 < math.prod(shape) <= 4 * max_pixels():
                raise ValueError(f"its header claims type {magic:#x} and shape {shape}")
            return np.frombuffer(stream.read(math.prod(shape)), np.uint8).reshape(shape)
    except (gzip.BadGzipFile, EOFError, ValueError, struct.error, zlib.error) as error:
        raise InputError(f"{path} is not a whole IDX file of bytes: {describe(error)}") from error


def fit_to(image: Image, domain: Domain) -> Image:
    """Crop the middle to the domain's proportions, and scale it.

    Args:
        image: A picture of any size, in colour or grey.
        domain: The size that it should have, and whether it should be grey.
    """
    image = to_grey(image) if domain.grey else to_rgb(image)
    if Domain.of(image) == domain:
        return image
    size = domain.width, domain.height
    return np.array(ImageOps.fit(PIL.Image.fromarray(image), size, PIL.Image.Resampling.LANCZOS))


def read_training_pictures(paths: Sequence[Path], shape: Domain | int | None = None) -> Pictures:
    """Read pictures into one stack. Unreadable files are skipped with a warning.

    Args:
        paths: Pictures, folders or MNIST's IDX files.
        shape: A domain, or the side of a square. Without it, pictures keep their size if all have
            the same one of at most 64 pixels, and become 64x64 otherwise.
    """
    named: dict[str, Image] = {}
    for path in paths:
        for name, image in _read(path, shape):
            named[f"{path.as_posix()}/{name}" if name in named else name] = image
    if not named:
        raise InputError("there is no readable picture to train on")
    if not isinstance(shape, Domain):
        sizes = {image.shape[:2] for image in named.values()}
        size = sizes.pop() if len(sizes) == 1 else (LARGEST_DEFAULT_SIDE,) * 2
        shape = Domain(size[0], size[1], all(image.ndim == 2 for image in named.values()))
    return Pictures(list(named), np.stack([fit_to(image, shape) for image in named.values()]))


def _read(path: Path, shape: Domain | int | None) -> Iterator[tuple[str, Image]]:
    def shrunk(image: Image) -> Image:
        if isinstance(shape, Domain):
            return fit_to(image, shape)
        if shape is None and max(image.shape[:2]) <= LARGEST_DEFAULT_SIDE:
            return image
        side = shape or LARGEST_DEFAULT_SIDE
        return fit_to(image, Domain(side, side, image.ndim == 2))

    if idx_files := find_idx(path):
        # A folder of MNIST holds its test set too, which is not for training.
        training = [file for file in idx_files if not re.search("t10k|test", file.name)]
        for pictures in map(read_idx, training or idx_files):
            yield from zip(pictures.names, map(shrunk, pictures.images), strict=True)
        return
    files = find_images(path)
    with progress("Reading pictures", len(files)) as report:
        for index, file in enumerate(files):
            name = file.relative_to(path).as_posix() if path.is_dir() else file.name
            try:
                yield name, shrunk(read_image(file))
            except (InputError, OSError) as error:
                warnings.warn(f"skipped: {describe(error)}", PicodecWarning, stacklevel=2)
            report(index)
