"""The colour code points (ITU-T H.273) and depth of AVIF and PNG files, which Pillow keeps back."""

from collections.abc import Iterator
from typing import Any


def header_facts(data: bytes) -> dict[str, Any]:
    """Entries for a Pillow image's `info`, named as pillow-heif names a HEIC's."""
    if data.startswith(b"\x89PNG"):
        return _from_png(data)
    facts: dict[str, Any] = {}
    for kind, content in _primary_properties(data) if data[4:8] == b"ftyp" else ():
        if kind == b"colr" and content.startswith(b"nclx"):
            facts |= _codes(int.from_bytes(content[4:6]), int.from_bytes(content[6:8]))
        elif kind == b"pixi" and len(content) > 5:
            facts["bit_depth"] = content[5]
    return facts


def _codes(primaries: int, transfer: int) -> dict[str, Any]:
    return {"nclx_profile": {"color_primaries": primaries, "transfer_characteristics": transfer}}


def _from_png(data: bytes) -> dict[str, Any]:
    position = 8
    while (kind := data[position + 4 : position + 8]) not in (b"IDAT", b""):
        if kind == b"cICP" and len(data) > position + 9:
            return _codes(data[position + 8], data[position + 9])
        position += 12 + int.from_bytes(data[position : position + 4])
    return {}


def _boxes(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    position = 0
    while position + 8 <= len(data):
        length, start = int.from_bytes(data[position : position + 4]), position + 8
        if length == 1:
            length, start = int.from_bytes(data[start : start + 8]), start + 8
        kind, end = data[position + 4 : position + 8], position + length if length else len(data)
        if kind != b"mdat":
            yield kind, data[start:end]
        position = max(end, start)


def _primary_properties(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    """A gain map or an alpha plane has properties of its own, which say nothing of the picture."""
    meta = dict(_boxes(dict(_boxes(data)).get(b"meta", b"")[4:]))
    listed = dict(_boxes(meta.get(b"iprp", b"")))
    properties, links = list(_boxes(listed.get(b"ipco", b""))), listed.get(b"ipma", b"")
    if len(links) < 8:
        return
    primary = int.from_bytes(meta.get(b"pitm", b"")[4:])
    id_size, index_size, position = 4 if links[0] else 2, 1 + links[3] % 2, 8
    while position + id_size < len(links):
        start = position + id_size + 1
        item, end = links[position : start - 1], start + index_size * links[start - 1]
        for at in range(start, end, index_size) if int.from_bytes(item) == primary else ():
            index = int.from_bytes(links[at : at + index_size]) % 2 ** (8 * index_size - 1)
            yield from properties[index - 1 : index] if index else ()
        position = end
