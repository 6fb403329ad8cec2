"""The saliency map's place in the bytes: first, as the change from each cell to the next."""

import numpy as np
import torch

from picodec import DecodeError
from picodec.learned import entropy, logistic_bits
from picodec_plugins.saliency.allocation import CELL, Offsets
from picodec_plugins.saliency.header import Header


def best_table(offsets: Offsets | None) -> int | None:
    """For the header. A map that is zero everywhere is not sent."""
    if offsets is None or not offsets.any():
        return None
    scales = torch.linspace(*entropy.LOG2_SCALE_RANGE, entropy.TABLE_COUNT)[:, None]
    return int(logistic_bits(torch.from_numpy(_changes(offsets)), scales).sum(1).argmin())


def write_offsets(encoder: entropy.Encoder, header: Header, offsets: Offsets | None) -> None:
    if offsets is not None and header.offsets_table is not None:
        encoder.write(_changes(offsets), np.full(offsets.size, header.offsets_table, np.uint8))


def read_offsets(decoder: entropy.Decoder, header: Header) -> Offsets | None:
    if (table := header.offsets_table) is None:
        return None
    if table >= entropy.TABLE_COUNT:
        raise DecodeError("the header names an entropy table that does not exist")
    cells = -(-header.height // CELL), -(-header.width // CELL)
    changes = decoder.read(np.full(cells, table, np.uint8))
    return changes.cumsum(dtype=np.int32).reshape(changes.shape)


def _changes(offsets: Offsets) -> Offsets:
    return np.diff(offsets.reshape(-1), prepend=np.int32(0))
