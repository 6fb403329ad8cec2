"""A learned codec's bytes: a few numbers, a payload, and a checksum tied to the model."""

import zlib
from collections.abc import Iterable

from picodec.errors import DecodeError


def frame(numbers: Iterable[int], payload: bytes, fingerprint: str) -> bytes:
    """Join a header of numbers, a payload and a CRC-32 into a codec's bytes.

    Args:
        numbers: Whole numbers from 0 up, such as the picture's size. They are written as LEB128.
        payload: The rest, usually from an entropy coder.
        fingerprint: The model's. The checksum covers it, but it is not stored.
    """
    header = bytearray()
    for number in numbers:
        while number > 0x7F:
            header.append(0x80 | number & 0x7F)
            number >>= 7
        header.append(number)
    body = bytes(header) + payload
    return body + _checksum(body, fingerprint)


def unframe(data: bytes, fingerprint: str) -> "Reader":
    """Undo `frame`. Raises `DecodeError` for damaged bytes, or those of another model.

    Args:
        data: What `frame` returned.
        fingerprint: That of the model which is to decode them.
    """
    if data[-4:] != _checksum(data[:-4], fingerprint):
        raise DecodeError("the data is damaged, cut short, or was made with another model")
    return Reader(data[:-4])


class Reader:
    """Reads what `frame` wrote, in order. Raises `DecodeError` past the end.

    Args:
        body: Framed bytes without their checksum. `unframe` checks and removes it.
    """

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
        """The next bytes.

        Args:
            count: How many.
        """
        self._position += count
        if self._position > len(self._body):
            raise DecodeError("the data is cut short")
        return self._body[self._position - count : self._position]

    def rest(self) -> bytes:
        """All that is left: after the last number, the payload."""
        return self.take(len(self._body) - self._position)


def _checksum(body: bytes, fingerprint: str) -> bytes:
    return zlib.crc32(body, zlib.crc32(fingerprint.encode())).to_bytes(4)
