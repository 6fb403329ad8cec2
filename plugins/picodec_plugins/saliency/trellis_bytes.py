"""A trellis path in the bytes: each index under a logistic, cut between its quantiser's points."""

from decimal import Context, Decimal, localcontext
from functools import cache
from itertools import pairwise

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from picodec.learned import entropy
from picodec_plugins.saliency.trellis import SPACING, SUCCESSORS, Path

# Narrower symbols are nearly always zero, and gain nothing from the trellis.
NARROWEST, WIDEST, SCALES_PER_OCTAVE = -2, 6, 4
SCALES = (WIDEST - NARROWEST) * SCALES_PER_OCTAVE
# A table's last two entries on each side stand for the tail, so that its parity is known at once.
_REACH = 4 + (4 << np.arange(SCALES) // SCALES_PER_OCTAVE)


def write_path(encoder: entropy.Encoder, path: Path, log2_scale: Tensor) -> None:
    scales, indices = _scales(log2_scale), path.indices.numpy().astype(np.int32)
    reach, tables = _REACH[scales], _tables()
    pairs_beyond = (np.abs(indices) - reach + 1) // 2
    entries = indices - 2 * np.sign(indices) * pairs_beyond.clip(0) + reach
    numbers = 2 * scales + path.odd.numpy().astype(np.intp)
    encoder.write_in_turn(entries.tolist(), map(tables.__getitem__, numbers.tolist()))
    if len(tails := pairs_beyond[pairs_beyond >= 0].astype(np.int32)):
        encoder.write(tails, _tail_tables(len(tails)))


def read_path(decoder: entropy.Decoder, log2_scale: Tensor) -> Path:
    scales, tables, state = _scales(log2_scale), _tables(), 0
    entries, states = [], bytearray()
    with decoder.in_turn() as read:
        for even_table in (2 * scales).tolist():
            states.append(state)
            entries.append(entry := read(tables[even_table + (state & 1)]))
            state = SUCCESSORS[state][entry & 1]
    reach = _REACH[scales]
    indices = np.array(entries, np.int32) - reach
    if len(tails := np.flatnonzero(np.abs(indices) >= reach - 1)):
        indices[tails] += 2 * np.sign(indices[tails]) * decoder.read(_tail_tables(len(tails)))
    odd = np.frombuffer(states, np.uint8) & 1
    return Path(torch.from_numpy(indices).float(), torch.from_numpy(odd).float())


def _scales(log2_scale: Tensor) -> NDArray[np.intp]:
    above = (log2_scale.numpy() - NARROWEST) * SCALES_PER_OCTAVE
    scales: NDArray[np.intp] = np.minimum(above, SCALES - 1).astype(np.intp)
    return scales


def _tail_tables(count: int) -> NDArray[np.uint8]:
    return entropy.choose_tables(np.full(count, 3.0))


@cache
def _tables() -> list[object]:
    """At `2 * scale + odd`. In exact arithmetic, since they are part of the format."""
    return [entropy.distribution(_counts(scale, odd)) for scale in range(SCALES) for odd in (0, 1)]


def _counts(scale: int, odd: int) -> list[int]:
    with localcontext(Context(prec=30)):
        log2_scale = NARROWEST + (scale + Decimal("0.5")) / SCALES_PER_OCTAVE
        growth = (Decimal(SPACING) / 2 / Decimal(2) ** log2_scale).exp()
        points = [max(2 * index - odd, 0) for index in range(_REACH[scale] + 1)]
        beyond = [int(2**40 / (1 + growth ** (low + high))) for low, high in pairwise(points)]
    side = [more - fewer for more, fewer in pairwise([*beyond, 0])]
    return [*reversed(side), 2**40 - 2 * beyond[0], *side]
