"""Bit-level reading and writing, with the integer codes of HEVC and BPG."""

from picodec import DecodeError


class BitReader:
    def __init__(self, data: bytes) -> None:
        self._data, self._position = data, 0

    @property
    def bytes_left(self) -> int:
        return len(self._data) - (self._position + 7) // 8

    def bits(self, count: int) -> int:
        first, end = self._position // 8, self._position + count
        if end > 8 * len(self._data):
            raise DecodeError("the BPG file is cut short")
        self._position = end
        return int.from_bytes(self._data[first : (end + 7) // 8]) >> (-end % 8) & (1 << count) - 1

    def take(self, count: int) -> bytes:
        """Whole bytes, from a byte boundary."""
        if count > self.bytes_left:
            raise DecodeError("the BPG file is cut short")
        first, self._position = self._position // 8, self._position + 8 * count
        return self._data[first : first + count]

    def golomb(self) -> int:
        for zeros in range(32):
            if self.bits(1):
                return (1 << zeros) - 1 + self.bits(zeros)
        raise DecodeError("the BPG header holds an impossible number")

    def ue7(self) -> int:
        value = 0
        for _ in range(5):
            more, value = self.bits(1), value << 7 | self.bits(7)
            if not more:
                return value
        raise DecodeError("the BPG header holds an impossible number")


class BitWriter:
    def __init__(self) -> None:
        self._value = self._length = 0

    def bits(self, count: int, value: int) -> None:
        self._value, self._length = self._value << count | value, self._length + count

    def flags(self, *values: int) -> None:
        for value in values:
            self.bits(1, value)

    def golomb(self, *values: int) -> None:
        for value in values:
            self.bits(2 * (value + 1).bit_length() - 1, value + 1)

    def ue7(self, *values: int) -> None:
        for value in values:
            for shift in reversed(range(0, max(1, value.bit_length()), 7)):
                self.bits(8, (shift > 0) << 7 | value >> shift & 0x7F)

    def finish(self) -> bytes:
        """Pad with zeros to a whole byte."""
        return (self._value << (-self._length % 8)).to_bytes((self._length + 7) // 8)
