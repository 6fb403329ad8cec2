"""The numbers before the symbols. A bad file is refused here, before torch is even imported."""

from dataclasses import dataclass
from typing import Self

from picodec import DecodeError
from picodec.toolkit import check_size, frame, unframe
from picodec_plugins.saliency.allocation import CELL

FORMAT_VERSION = 1
COARSEST_LEVEL, FINEST_LEVEL = 1.75, -6.5
FINENESS_PER_OCTAVE = 128
GREY, HAS_OFFSETS = 1, 2


def fineness_of(quality: float) -> int:
    """The header's form of the knob: how far below the coarsest level, in fixed point."""
    return round(quality / 100 * (COARSEST_LEVEL - FINEST_LEVEL) * FINENESS_PER_OCTAVE)


@dataclass(frozen=True)
class Header:
    height: int
    width: int
    grey: bool
    fineness: int
    offsets_table: int | None
    """The entropy table of the saliency map, if there is one."""

    def __post_init__(self) -> None:
        check_size(self.height, self.width, CELL)

    def around(self, payload: bytes, fingerprint: str) -> bytes:
        table = [] if self.offsets_table is None else [self.offsets_table]
        flags = FORMAT_VERSION << 2 | GREY * self.grey | HAS_OFFSETS * len(table)
        return frame([flags, self.height, self.width, self.fineness, *table], payload, fingerprint)

    @classmethod
    def parse(cls, data: bytes, fingerprint: str) -> tuple[Self, bytes]:
        """The header, and the payload after it."""
        reader = unframe(data, fingerprint)
        flags, height, width, fineness = (reader.number() for _ in range(4))
        if flags >> 2 != FORMAT_VERSION:
            raise DecodeError(f"this is saliency format {flags >> 2}; upgrade picodec")
        if fineness > fineness_of(100):
            raise DecodeError("the header holds a quality above 100")
        table = reader.number() if flags & HAS_OFFSETS else None
        return cls(height, width, bool(flags & GREY), fineness, table), reader.rest()
