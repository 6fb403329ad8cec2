"""Training photographs, held in memory and served as random crops."""

import hashlib
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import PIL.Image
import torch
from torch import Tensor

from picodec.arrays import Image, to_rgb
from picodec.errors import InputError, PicodecWarning, describe
from picodec.images import decode_image, find_images, open_image
from picodec.system.terminal import progress

LONGEST_SIDE = 1024
# A JPEG below about quality 92 is shrunk, so that its artefacts are not learned as detail.
COARSE_JPEG_STEP, COARSE_JPEG_SCALE = 10, 0.6
VALIDATION_EVERY, MOST_VALIDATION_PHOTOS, VALIDATION_SIDE = 50, 24, 256
MOST_PIXELS_HELD = 1_000_000_000


class Photos:
    """Training photographs, held in memory and served as random crops.

    Every fiftieth is kept for validation, and at least one if there are two. Large photographs and
    coarse JPEGs are scaled down.

    Args:
        paths: Pictures or folders. Those that are unreadable or too small are skipped with a
            warning.
        crop: The side of a crop, in pixels.
    """

    def __init__(self, paths: Sequence[Path], crop: int) -> None:
        files = [file for path in paths for file in find_images(path)]
        photos = _load(files, crop)
        if not photos:
            raise InputError(f"no readable photograph is {crop} pixels or more on each side")
        held_out = range(0, len(photos), VALIDATION_EVERY)[:MOST_VALIDATION_PHOTOS]
        self.validation = [_centre(photos[index]) for index in held_out]
        self.training = [p for index, p in enumerate(photos) if index not in held_out] or photos
        self.digest = hashlib.sha256(b"".join(p[::16, ::16].tobytes() for p in photos)).hexdigest()
        areas = np.array([photo.size for photo in self.training], dtype=np.float64)
        self._chances, self._crop = areas / areas.sum(), crop

    def crops(self, random: np.random.Generator, count: int) -> Tensor:
        """`(count, crop, crop, 3)` in [0, 1]; half are mirrored and a quarter lie on their side.

        Args:
            random: The generator that chooses them, as `Task.loss` is given it.
            count: The size of the batch.
        """
        crops = []
        for index in random.choice(len(self.training), count, p=self._chances):
            photo = self.training[index]
            top, left = (random.integers(side - self._crop + 1) for side in photo.shape[:2])
            crop = photo[top : top + self._crop, left : left + self._crop]
            crop = crop[:, ::-1] if random.random() < 0.5 else crop
            crops.append(crop.swapaxes(0, 1) if random.random() < 0.25 else crop)
        return torch.from_numpy(np.stack(crops)).contiguous() / 255


def _load(files: Sequence[Path], crop: int) -> list[Image]:
    photos, share = [], MOST_PIXELS_HELD // len(files)
    with progress("Reading photographs", len(files)) as report:
        for index, file in enumerate(files):
            try:
                photos.append(_centre(_prepare(file, crop), max(crop, int(share**0.5))))
            except (InputError, OSError) as error:
                warnings.warn(f"skipped: {describe(error)}", PicodecWarning, stacklevel=2)
            report(index)
    return photos


def _prepare(file: Path, crop: int) -> Image:
    data = file.read_bytes()
    photo = to_rgb(decode_image(data, str(file))[0])
    height, width, _ = photo.shape
    if min(height, width) < crop:
        raise InputError(f"{file} is smaller than the {crop}-pixel crop")
    with open_image(data) as opened:
        coarse = np.mean(getattr(opened, "quantization", {}).get(0, 0)) > COARSE_JPEG_STEP
    scale = min(COARSE_JPEG_SCALE if coarse else 1, LONGEST_SIDE / max(height, width))
    scale = max(scale, crop / min(height, width))
    size = round(width * scale), round(height * scale)
    return np.asarray(PIL.Image.fromarray(photo).resize(size, PIL.Image.Resampling.LANCZOS))


def _centre(photo: Image, side: int = VALIDATION_SIDE) -> Image:
    top, left = (max(0, (length - side) // 2) for length in photo.shape[:2])
    return photo[top : top + side, left : left + side].copy()
