"""The pixel coder's bytes. It decodes to the same pixels on every machine."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product

import numpy as np
import torch
from torch import Tensor

from picodec import Image
from picodec.learned import FixedPoint, entropy
from picodec.toolkit import to_rgb
from picodec_plugins.saliency.allocation import CELL, OFFSETS_PER_OCTAVE, Offsets
from picodec_plugins.saliency.header import FINEST, Header
from picodec_plugins.saliency.maps import read_offsets, write_offsets
from picodec_plugins.saliency.pixels.choice import choose
from picodec_plugins.saliency.pixels.predictor import (
    LOSSLESS_LEVEL,
    Context,
    Lattice,
    Predictors,
    correct,
    remember,
)
from picodec_plugins.saliency.pixels.surroundings import Batch, from_planes, refine, to_planes

TILE = 1024
# By fineness. At low qualities the step is just fine enough for most graphics to choose this coder,
# under which they never decay. The slopes are binary fractions, so every level is exact.
LEVELS = {0: 10.25, 544: 6.0, 800: 4.5, FINEST: LOSSLESS_LEVEL}


class InexactError(Exception):
    """The picture holds a colour that this setting cannot give."""


class PixelCoder:
    def __init__(self, predictors: Predictors) -> None:
        self._predictors, self._maths = predictors, FixedPoint()

    @torch.no_grad()
    def encode(
        self, image: Image, header: Header, offsets: Offsets | None, *, exact: bool = False
    ) -> tuple[bytes, Image]:
        """The payload, and the picture that it decodes to.

        With `exact` that is the image itself, which succeeds where this setting made the image.
        """
        encoder = entropy.Encoder()
        write_offsets(encoder, header, offsets)

        def code(planes: Tensor, levels: Tensor, batch: Batch) -> Tensor:
            context, target = Context.of(self._maths, batch, levels), batch.pick(planes)
            strict = (context.level <= LOSSLESS_LEVEL) | exact
            predictor = self._predictors[batch.phase]
            choice = choose(self._maths, predictor, context, target, grey=header.grey, exact=strict)
            if exact and not torch.equal(choice.colour, target):
                raise InexactError
            changed = np.zeros(target.shape[1], bool)
            changed[choice.changed.numpy()] = True
            encoder.write_flags(changed, choice.change_odds.numpy())
            if changed.any():
                encoder.write_flags(choice.second.numpy(), choice.second_odds.numpy())
                for symbols, log2_scale in choice.symbols:
                    encoder.write(symbols.int().numpy(), entropy.choose_tables(log2_scale.numpy()))
            return remember(context, choice.kept, choice.colour)

        decoded = np.empty_like(image)
        for window, levels in _tiles(header, offsets):
            planes = to_planes(torch.from_numpy(to_rgb(image[window]).copy())[None])
            decoded[window] = _paint(levels, header.grey, partial(code, planes))
        return encoder.finish(), decoded

    @torch.no_grad()
    def decode(self, header: Header, payload: bytes) -> Image:
        decoder = entropy.Decoder(payload)

        def read(lattice: Lattice) -> tuple[Tensor, Tensor]:
            tables = entropy.choose_tables(lattice.log2_scale.numpy())
            symbols = torch.from_numpy(decoder.read(tables)).float()
            return symbols, lattice.value(symbols)

        def code(levels: Tensor, batch: Batch) -> Tensor:
            context, predictor = (
                Context.of(self._maths, batch, levels),
                self._predictors[batch.phase],
            )
            state, odds, kept = predictor.keep(self._maths, context)
            changed = torch.from_numpy(np.flatnonzero(decoder.read_flags(odds.numpy())))
            if len(changed) == 0:
                return remember(context, kept, kept)
            odds, both = predictor.alternatives(self._maths, state.index_select(0, changed))
            fields = torch.where(
                torch.from_numpy(decoder.read_flags(odds.numpy())), both[1], both[0]
            )
            colour = correct(self._maths, context.select(changed), fields, header.grey, read)
            return remember(context, kept, kept.index_copy(1, changed, colour))

        image = np.empty(header.shape, np.uint8)
        for window, levels in _tiles(header, read_offsets(decoder, header)):
            image[window] = _paint(levels, header.grey, code)
        return image


def base_level(fineness: int) -> float:
    """Log2 of the quantiser step, on a scale of 255. Exact in a float32."""
    return float(np.interp(fineness, list(LEVELS), list(LEVELS.values())))


def refined(fineness: int, octaves: float) -> int:
    """The fineness whose step is so many octaves smaller, or the lossless one."""
    rising = sorted(LEVELS, reverse=True)
    levels = [LEVELS[key] for key in rising]
    return round(float(np.interp(base_level(fineness) - octaves, levels, rising)))


def _paint(levels: Tensor, grey: bool, code: Callable[[Tensor, Batch], Tensor]) -> Image:
    tile = from_planes(refine(1, levels.shape[2], levels.shape[3], partial(code, levels)))[0]
    return (tile[..., 1] if grey else tile).byte().numpy()


def _tiles(header: Header, offsets: Offsets | None) -> Iterator[tuple[tuple[slice, slice], Tensor]]:
    """Each tile's place, and the level of each of its pixels."""
    for top, left in product(range(0, header.height, TILE), range(0, header.width, TILE)):
        rows = torch.arange(top, min(top + TILE, header.height))
        columns = torch.arange(left, min(left + TILE, header.width))
        levels = torch.tensor(base_level(header.fineness)).expand(1, 1, len(rows), len(columns))
        if offsets is not None:
            spread = torch.from_numpy(offsets)[rows // CELL][:, columns // CELL]
            levels = levels + spread * (1 / OFFSETS_PER_OCTAVE)
        yield (slice(top, top + TILE), slice(left, left + TILE)), levels
