"""A learned codec's bytes: a few numbers, a payload, and a checksum tied to the model."""

import zlib
from collections.abc import Iterable

from picodec.errors import DecodeError


def frame(numbers: Iterable[int], payload: bytes, fingerprint: str) -> bytes:
    """Numbers are unsigned LEB128. The CRC-32 covers the fingerprint, which is not stored."""
    header = bytearray()
    for number in numbers:
        while number > 0x7F:
            header.append(0x80 | number & 0x7F)
            number >>= 7
        header.append(number)
    body = bytes(header) + payload
    return body + _checksum(body, fingerprint)


def unframe(data: bytes, fingerprint: str) -> "Reader":
    """Undo `frame`. Raises `DecodeError` for damaged bytes, or those of another model."""
    if data[-4:] != _checksum(data[:-4], fingerprint):
        raise DecodeError("the data is damaged, cut short, or was made with another model")
    return Reader(data[:-4])


class Reader:
    """Reads what `frame` wrote, in order. Raises `DecodeError` past the end."""

    def __init__(self, body: bytes) -> None:
        self._body, self._position = body, 0

    def number(self) -> int:
        """The next of the numbers."""
        value = 0
        for shift in range(0, 35, 7):
            byte = self.take(1)[0]
            value |= (byte & 0x7F) << shift
            if byte < 0x80:
                return value
        raise DecodeError("the header holds an impossible number")

    def take(self, count: int) -> bytes:
        """The next `count` bytes."""
        self._position += count
        if self._position > len(self._body):
            raise DecodeError("the data is cut short")
        return self._body[self._position - count : self._position]

    def rest(self) -> bytes:
        """All that is left: after the last number, the payload."""
        return self.take(len(self._body) - self._position)


def _checksum(body: bytes, fingerprint: str) -> bytes:
    return zlib.crc32(body, zlib.crc32(fingerprint.encode())).to_bytes(4)
