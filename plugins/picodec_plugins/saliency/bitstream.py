"""Images to real bytes and back, tile by tile so that memory stays small."""

from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from picodec import DecodeError, Image
from picodec.learned import FixedPoint, entropy, from_batch, logistic_bits, pick_device, to_batch
from picodec_plugins.saliency.allocation import CELL, OFFSETS_PER_OCTAVE
from picodec_plugins.saliency.context import Prediction
from picodec_plugins.saliency.header import (
    COARSEST_LEVEL,
    FINENESS_PER_OCTAVE,
    FINEST_LEVEL,
    Header,
    fineness_of,
)
from picodec_plugins.saliency.model import choose_symbols, load_model, unrounded_symbols
from picodec_plugins.saliency.transforms import BLOCK, LATENTS, TRAINED_LEVELS, enlarge

# In latent positions. The halo exceeds the transforms' reach, so their tiles leave no seam.
TRANSFORM_TILE, HALO = 64, 5
ENTROPY_TILE = 128
LARGEST_REUSED_BLOCK = 31 << 20

Window = tuple[slice, slice]


@lru_cache(maxsize=4)
def load_coder(path: Path, fingerprint: str, device: str) -> "Coder":
    return Coder(path, fingerprint, device)


class Coder:
    """The transforms run on the chosen device; the entropy model always runs exactly on the CPU."""

    def __init__(self, path: Path, fingerprint: str, device: str) -> None:
        self._model = load_model(path)[0].requires_grad_(False)
        self._device, self._fingerprint = pick_device(device), fingerprint
        self._maths = FixedPoint()
        # Once glibc has freed a block this large, it reuses smaller ones without page faults.
        np.empty(LARGEST_REUSED_BLOCK, np.uint8)
        self._model.analysis.to(self._device)
        self._model.synthesis.to(self._device)

    @torch.no_grad()
    def encode(self, image: Image, quality: float, offsets: NDArray[np.int32] | None) -> bytes:
        encoder = entropy.Encoder()
        table = _write_offsets(encoder, offsets) if offsets is not None and offsets.any() else None
        height, width = image.shape[:2]
        header = Header(height, width, image.ndim == 2, fineness_of(quality), table)
        level = level_map(header, offsets)
        latents = self._analyse(image, level)
        for tile, _, _ in _tiles(level, ENTROPY_TILE, 0):
            tile_latents = latents[:, *tile].contiguous()
            self._model.context(
                self._maths, level[:, *tile], partial(_write, encoder, tile_latents)
            )
        return header.around(encoder.finish(), self._fingerprint)

    @torch.no_grad()
    def decode(self, header: Header, payload: bytes) -> Image:
        (level, latents), grey = self.read_latents(header, payload), header.grey
        rows, columns = level.shape[1:3]
        image = np.empty((rows * BLOCK, columns * BLOCK, 3)[: 2 if grey else 3], np.uint8)
        for tile, padded, inner in _tiles(level, TRANSFORM_TILE, HALO):
            pixels = self._run(self._model.synthesis, latents[:, *padded], level[:, *padded])
            pixels = pixels[:, *_in_pixels(inner)].permute(0, 3, 1, 2)
            image[_in_pixels(tile)] = from_batch(pixels, grey)
        return np.ascontiguousarray(image[: header.height, : header.width])

    @torch.no_grad()
    def read_latents(self, header: Header, payload: bytes) -> tuple[Tensor, Tensor]:
        """The level map and the latents, which are the same to the bit on every machine."""
        decoder = entropy.Decoder(payload)
        level = level_map(header, _read_offsets(decoder, header))
        latents = torch.empty(*level.shape[:3], LATENTS)
        for tile, _, _ in _tiles(level, ENTROPY_TILE, 0):
            read = partial(_read, decoder)
            latents[:, *tile] = self._model.context(self._maths, level[:, *tile], read)
        return level, latents

    def _analyse(self, image: Image, level: Tensor) -> Tensor:
        padding = [(0, -side % BLOCK) for side in image.shape[:2]] + [(0, 0)] * (image.ndim - 2)
        whole = np.pad(image, padding, mode="edge")
        latents = torch.empty(*level.shape[:3], LATENTS)
        for tile, padded, inner in _tiles(level, TRANSFORM_TILE, HALO):
            pixels = to_batch(whole[_in_pixels(padded)]).permute(0, 2, 3, 1)
            with_halo = self._run(self._model.analysis, pixels, level[:, *padded])
            latents[:, *tile] = with_halo[:, *inner]
        return latents

    def _run(self, transform: Callable[..., Tensor], grid: Tensor, level: Tensor) -> Tensor:
        # Below the trained range only the quantiser gets finer: the networks would add errors.
        level = level.float().clamp(min=TRAINED_LEVELS[0])
        return transform(grid.to(self._device), level.to(self._device)).cpu()


def level_map(header: Header, offsets: NDArray[np.int32] | None) -> Tensor:
    """Exact: doubling bilinearly takes only quarters of numbers that are already fixed point."""
    rows, columns = -(-header.height // BLOCK), -(-header.width // BLOCK)
    base = COARSEST_LEVEL - header.fineness / FINENESS_PER_OCTAVE
    if offsets is None:
        return torch.full((1, rows, columns, 1), base, dtype=torch.float64)
    cells = torch.from_numpy(offsets).double()[None, ..., None] / OFFSETS_PER_OCTAVE
    level = base + enlarge(cells, CELL // BLOCK)[:, :rows, :columns]
    return level.clamp(FINEST_LEVEL, COARSEST_LEVEL)


def _write(encoder: entropy.Encoder, latents: Tensor, prediction: Prediction) -> Tensor:
    limit = entropy.LARGEST_SYMBOL
    symbols = choose_symbols(unrounded_symbols(latents, prediction)).clamp(-limit, limit)
    encoder.write(symbols.int().numpy(), entropy.choose_tables(prediction.log2_scale.numpy()))
    return symbols


def _read(decoder: entropy.Decoder, prediction: Prediction) -> Tensor:
    return torch.from_numpy(decoder.read(entropy.choose_tables(prediction.log2_scale.numpy())))


def _write_offsets(encoder: entropy.Encoder, offsets: NDArray[np.int32]) -> int:
    """Code the change from cell to cell with the table that suits it, and return that table."""
    changes = np.diff(offsets.reshape(-1), prepend=np.int32(0))
    scales = torch.linspace(*entropy.LOG2_SCALE_RANGE, entropy.TABLE_COUNT)[:, None]
    table = int(logistic_bits(torch.from_numpy(changes), scales).sum(1).argmin())
    encoder.write(changes, np.full(len(changes), table, np.uint8))
    return table


def _read_offsets(decoder: entropy.Decoder, header: Header) -> entropy.Symbols | None:
    if (table := header.offsets_table) is None:
        return None
    if table >= entropy.TABLE_COUNT:
        raise DecodeError("the header names an entropy table that does not exist")
    cells = -(-header.height // CELL), -(-header.width // CELL)
    changes = decoder.read(np.full(cells, table, np.uint8))
    return changes.cumsum(dtype=np.int32).reshape(changes.shape)


def _tiles(level: Tensor, size: int, halo: int) -> Iterator[tuple[Window, Window, Window]]:
    """Each tile, the tile with its halo, and the tile's place within that."""

    def spans(length: int) -> Iterator[tuple[slice, slice, slice]]:
        for start in range(0, length, size):
            stop, first = min(start + size, length), max(start - halo, 0)
            yield slice(start, stop), slice(first, stop + halo), slice(start - first, stop - first)

    for rows in spans(level.shape[1]):
        for columns in spans(level.shape[2]):
            yield (rows[0], columns[0]), (rows[1], columns[1]), (rows[2], columns[2])


def _in_pixels(window: Window) -> Window:
    rows, columns = (slice(span.start * BLOCK, span.stop * BLOCK) for span in window)
    return rows, columns
