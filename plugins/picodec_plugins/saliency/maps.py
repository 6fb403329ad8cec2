"""The saliency map's place in the bytes: first, as the change from each cell to the next."""

from dataclasses import replace

import numpy as np
import torch

from picodec import DecodeError
from picodec.learned import entropy, logistic_bits
from picodec_plugins.saliency.allocation import LARGEST_OFFSET, Offsets, cell_grid
from picodec_plugins.saliency.header import Header


def announce(header: Header, offsets: Offsets | None) -> Header:
    """The header, with the way this map is coded. A map that is zero everywhere is not sent."""
    if offsets is None or not offsets.any():
        return replace(header, offsets_code=None)
    # A map of two values is far cheaper in units of their difference.
    unit = 1 if header.version == 1 else int(np.gcd.reduce(offsets, None))
    scales = torch.linspace(*entropy.LOG2_SCALE_RANGE, entropy.TABLE_COUNT)[:, None]
    costs = logistic_bits(torch.from_numpy(_changes(offsets) // unit), scales).sum(1)
    return replace(header, offsets_code=(unit - 1) * entropy.TABLE_COUNT + int(costs.argmin()))


def write_offsets(encoder: entropy.Encoder, header: Header, offsets: Offsets | None) -> None:
    if offsets is not None and header.offsets_code is not None:
        unit, table = _unit_and_table(header.offsets_code)
        encoder.write(_changes(offsets) // unit, np.full(offsets.size, table, np.uint8))


def read_offsets(decoder: entropy.Decoder, header: Header) -> Offsets | None:
    if header.offsets_code is None:
        return None
    unit, table = _unit_and_table(header.offsets_code)
    changes = decoder.read(np.full(cell_grid(header.shape), table, np.uint8))
    return (changes * unit).cumsum(dtype=np.int32).reshape(changes.shape)


def _unit_and_table(code: int) -> tuple[int, int]:
    below_unit, table = divmod(code, entropy.TABLE_COUNT)
    if below_unit >= LARGEST_OFFSET:
        raise DecodeError("the header names an entropy table that does not exist")
    return below_unit + 1, table


def _changes(offsets: Offsets) -> Offsets:
    return np.diff(offsets.reshape(-1), prepend=np.int32(0))
