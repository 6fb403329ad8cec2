"""PICO's bytes: which kind of mask, which of its orderings, then a symbol for each feature sent.

Fields have fixed widths, so parsing needs no arithmetic and the cap on bits is exact. A zero
symbol ends the code, which lets the padding to a whole byte end it too.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from picodec import DecodeError, UsageError
from picodec_plugins.pico.options import PREFIXES, Mask


@dataclass(frozen=True)
class Message:
    mask: Mask
    choice: int
    symbols: list[int]


@dataclass(frozen=True)
class Code:
    choices: Mapping[Mask, int]
    """How many orderings each kind of mask has."""
    features: int
    value_bits: int

    def room(self, mask: Mask, bits: int) -> tuple[int, int]:
        """How many orderings can be named, and how many features sent, within `bits`."""
        if bits < len(PREFIXES[mask]):
            raise UsageError(f"mask={mask} needs at least bits={len(PREFIXES[mask])}")
        nameable = min(self.choices[mask], 2 ** min(bits - len(PREFIXES[mask]), 30))
        return nameable, min(self.features, max(0, bits - self.header(mask)) // self.value_bits)

    def header(self, mask: Mask) -> int:
        return len(PREFIXES[mask]) + (self.choices[mask] - 1).bit_length()

    def length(self, message: Message) -> int:
        return len(self._bits(message))

    def write(self, message: Message) -> bytes:
        bits = self._bits(message)
        size = -(-len(bits) // 8)
        return int(bits.ljust(8 * size, "0"), 2).to_bytes(size)

    def read(self, data: bytes) -> Message:
        if not 0 < 8 * len(data) < 40 + self.features * self.value_bits:
            raise DecodeError(f"{len(data)} bytes are not a code of this PICO model")
        bits = "".join(f"{byte:08b}" for byte in data)
        mask = next(mask for mask, prefix in PREFIXES.items() if bits.startswith(prefix))
        start = self.header(mask)
        choice = int(bits[len(PREFIXES[mask]) : start][::-1] or "0", 2)
        fields = range(start, len(bits) - self.value_bits + 1, self.value_bits)
        symbols = [int(bits[at : at + self.value_bits], 2) for at in fields]
        message = Message(mask, choice, symbols[: [*symbols, 0].index(0)][: self.features])
        if choice >= self.choices[mask] or self.write(message) != data:
            raise DecodeError("the data is damaged, or was made with another PICO model")
        return message

    def _bits(self, message: Message) -> str:
        # The lowest bit comes first, so that under a tiny cap the first orderings still fit.
        choice = f"{message.choice:b}"[::-1].rstrip("0")
        header = PREFIXES[message.mask] + choice
        if not message.symbols:
            return header
        values = "".join(f"{symbol:0{self.value_bits}b}" for symbol in message.symbols)
        return header.ljust(self.header(message.mask), "0") + values
