"""The one entropy-coding layer: a range coder over tables built in exact arithmetic."""

from collections.abc import Iterator
from decimal import Context, Decimal, localcontext
from functools import cache
from typing import Any

import constriction
import numpy as np
from numpy.typing import NDArray

from picodec.errors import DecodeError

LOG2_SCALE_RANGE = (-4.5, 6.0)
TABLES_PER_OCTAVE = 8
TABLE_COUNT = round((LOG2_SCALE_RANGE[1] - LOG2_SCALE_RANGE[0]) * TABLES_PER_OCTAVE) + 1
LARGEST_SYMBOL = 2**16 - 1
_ESCAPE = constriction.stream.model.Uniform(LARGEST_SYMBOL + 1)

Symbols = NDArray[np.int32]
Tables = NDArray[np.uint8]


def choose_tables(log2_scale: NDArray[np.float64]) -> Tables:
    """The nearest logistic table. Exact, provided that the scales are in fixed point."""
    index = np.rint((log2_scale - LOG2_SCALE_RANGE[0]) * TABLES_PER_OCTAVE)
    tables: Tables = index.clip(0, TABLE_COUNT - 1).astype(np.uint8)
    return tables


class Encoder:
    def __init__(self) -> None:
        self._coder = constriction.stream.queue.RangeEncoder()

    def write(self, symbols: Symbols, tables: Tables) -> None:
        for reach, model, where in _by_table(tables):
            chosen = symbols.reshape(-1)[where]
            self._coder.encode(chosen.clip(-reach, reach) + np.int32(reach), model)
            beyond = np.abs(chosen) - np.int32(reach)
            if beyond.max() >= 0:
                self._coder.encode(beyond[beyond >= 0], _ESCAPE)

    def finish(self) -> bytes:
        """Trailing zero bytes are left out; the decoder supplies them."""
        return bytes(self._coder.get_compressed().astype(">u4").tobytes().rstrip(b"\x00"))


class Decoder:
    def __init__(self, data: bytes) -> None:
        words = np.frombuffer(data + bytes(-len(data) % 4), ">u4").astype(np.uint32)
        self._coder = constriction.stream.queue.RangeDecoder(words)

    def read(self, tables: Tables) -> Symbols:
        symbols = np.empty(tables.size, np.int32)
        for reach, model, where in _by_table(tables):
            chosen = self._decode(model, len(where)) - reach
            escaped = np.flatnonzero(np.abs(chosen) == reach)
            if len(escaped):
                chosen[escaped] += np.sign(chosen[escaped]) * self._decode(_ESCAPE, len(escaped))
            symbols[where] = chosen
        return symbols.reshape(tables.shape)

    def _decode(self, model: Any, count: int) -> Symbols:
        try:
            return np.asarray(self._coder.decode(model, count))
        except AssertionError as error:
            raise DecodeError("the entropy-coded data is damaged") from error


def _by_table(tables: Tables) -> Iterator[tuple[int, Any, NDArray[np.intp]]]:
    """Symbols are coded table by table, which takes one call for each instead of each symbol."""
    flat = tables.reshape(-1)
    order, ends = np.argsort(flat, kind="stable"), np.bincount(flat).cumsum().tolist()
    for index, (start, end) in enumerate(zip([0, *ends], ends, strict=False)):
        if end > start:
            yield *_logistic_table(index), order[start:end]


@cache
def _logistic_table(index: int) -> tuple[int, Any]:
    """The outermost entry on each side stands for the whole tail, and an escape follows it."""
    with localcontext(Context(prec=30)):
        scale = Decimal(2) ** (Decimal(LOG2_SCALE_RANGE[0]) + Decimal(index) / TABLES_PER_OCTAVE)
        reach = int(12 * scale) + 3
        half_step = (Decimal("0.5") / scale).exp()
        odds, tails = half_step, []
        for _ in range(reach):
            tails.append(int(2**40 / (1 + odds)))
            odds *= half_step * half_step
    counts = np.diff([0, *reversed(tails), *(2**40 - tail for tail in tails), 2**40])
    return reach, constriction.stream.model.Categorical(counts.astype(np.float64), perfect=False)
