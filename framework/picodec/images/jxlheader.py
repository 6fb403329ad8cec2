"""The size that a JPEG XL file claims. Pillow's plugin decodes it all before it would tell."""

_CODESTREAM, _CONTAINER = b"\xff\x0a", b"JXL"
_SIDE_BITS = (9, 13, 18, 30)
_RATIOS = ((1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))
_HEADER_BYTES = 12


def claimed_size(data: bytes) -> tuple[int, int] | None:
    """Height and width, or None for a file of another kind."""
    start = _codestream_start(data) if data[4:7] == _CONTAINER else data[:_HEADER_BYTES]
    if not start.startswith(_CODESTREAM):
        return None
    remaining = int.from_bytes(start[2:], "little")

    def bits(count: int) -> int:
        nonlocal remaining
        remaining, value = divmod(remaining, 1 << count)
        return value

    in_eighths = bits(1)

    def side() -> int:
        return 8 * (bits(5) + 1) if in_eighths else bits(_SIDE_BITS[bits(2)]) + 1

    height, ratio = side(), bits(3)
    across, down = _RATIOS[ratio - 1]
    return height, height * across // down if ratio else side()


def _codestream_start(data: bytes) -> bytes:
    """It lies in one box, or in numbered parts."""
    start, position = b"", 0
    while position < len(data) and len(start) < _HEADER_BYTES:
        content = position + 8
        length, kind = int.from_bytes(data[position : position + 4]), data[position + 4 : content]
        if length == 1:
            length, content = int.from_bytes(data[content : content + 8]), content + 8
        position = position + length if length else len(data)
        if kind in (b"jxlc", b"jxlp"):
            content += 4 * (kind == b"jxlp")
            start += data[content : min(position, content + _HEADER_BYTES)]
    return start
