"""The learned mask as a saliency plugin, for any codec, loss or metric that takes a map."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import PIL.Image
from numpy.typing import NDArray

from picodec import ImageLike, Saliency, as_image
from picodec.toolkit import fingerprint
from picodec_plugins.pico.photo.options import SHIPPED_MODEL, MaskOptions

if TYPE_CHECKING:
    from picodec_plugins.pico.photo.model import MaskModel


class LearnedMask(Saliency[MaskOptions]):
    @cached_property
    def fingerprint(self) -> str:
        return fingerprint(self.options.model or SHIPPED_MODEL)

    @property
    def model(self) -> "MaskModel":
        from picodec_plugins.pico.photo.model import load_model

        return load_model(self.options.model or SHIPPED_MODEL, self.fingerprint)

    def load(self) -> None:
        self.blocks(np.zeros((1, 1), np.uint8))

    def blocks(self, image: ImageLike) -> NDArray[np.float32]:
        """A value in [0, 1] for each block. A model that learned nothing keeps them all."""
        from picodec_plugins.pico.photo.masks import grid_of, importance

        pixels = as_image(image)
        if not self.model.learned:
            return np.ones(grid_of(pixels.shape), np.float32)
        return importance(self.model.risks(pixels))

    def __call__(self, image: ImageLike) -> NDArray[np.float32]:
        pixels = as_image(image)
        return enlarged(self.blocks(pixels), pixels.shape)


def enlarged(blocks: NDArray[Any], shape: tuple[int, ...]) -> NDArray[np.float32]:
    """From a value for each block to one for each pixel."""
    from picodec_plugins.pico.photo.masks import BLOCK

    height, width = shape[:2]
    covered, small = (
        (0, 0, width / BLOCK, height / BLOCK),
        PIL.Image.fromarray(blocks.astype(np.float32)),
    )
    return np.array(small.resize((width, height), PIL.Image.Resampling.BILINEAR, covered)).clip(
        0, 1
    )
