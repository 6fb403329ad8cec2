"""Between BPG's cut-down HEVC header and the parameter sets that a real HEVC stream needs."""

import re
from dataclasses import dataclass
from typing import Self

from picodec import DecodeError, PluginError
from picodec_plugins.bpg.bits import BitReader, BitWriter

START_CODE = b"\x00\x00\x01"
VPS, SPS, PPS = 32, 33, 34
FIRST_NON_SLICE = 32


def split_units(stream: bytes) -> list[bytes]:
    units = (unit.rstrip(b"\x00") for unit in stream.split(START_CODE))
    return [unit for unit in units if len(unit) > 2]


def unit_type(unit: bytes) -> int:
    return unit[0] >> 1 & 0x3F


def unit_layer(unit: bytes) -> int:
    return (unit[0] & 1) << 5 | unit[1] >> 3


def first_picture(units: list[bytes], layer: int) -> list[bytes]:
    """One layer's picture parameters and slices up to its second picture, moved to layer 0."""
    kept, pictures = [], 0
    for unit in units:
        is_slice = unit_type(unit) < FIRST_NON_SLICE
        if unit_layer(unit) == layer and (is_slice or unit_type(unit) == PPS):
            pictures += is_slice and unit[2] >> 7
            if pictures > 1:
                break
            kept.append(bytes([unit[0] & 0xFE, unit[1] & 0x07]) + unit[2:])
    return kept


@dataclass(frozen=True)
class CodingTools:
    """The fields of a sequence parameter set that BPG stores. The rest have fixed values."""

    block_sizes: tuple[int, ...]
    transform_depth: int
    sample_adaptive_offset: int
    pcm: tuple[int, ...] | None
    strong_intra_smoothing: int
    range_extension: int | None

    @classmethod
    def from_header(cls, header: bytes) -> Self:
        read = BitReader(header)
        sizes = tuple(read.golomb() for _ in range(4))
        depth, offsets = read.golomb(), read.bits(1)
        pcm = (read.bits(8), read.golomb(), read.golomb(), read.bits(1)) if read.bits(1) else None
        smoothing = read.bits(1)
        extension = read.bits(9) if read.bits(1) and read.bits(8) >> 7 else None
        if sizes[0] + sizes[1] > 3:
            raise DecodeError("the BPG header gives a block size that HEVC does not have")
        return cls(sizes, depth, offsets, pcm, smoothing, extension)

    @classmethod
    def from_x265(cls, sps: bytes) -> Self:
        read = BitReader(sps[2:].replace(b"\x00\x00\x03", b"\x00\x00"))
        read.bits(8 + 96)  # Identifiers, then profile, tier and level.
        read.golomb()
        if read.golomb() == 3:
            read.bits(1)
        read.golomb(), read.golomb()  # The size.
        cropped = read.bits(1)
        read.golomb(), read.golomb(), read.golomb()  # Bit depths and picture order.
        read.bits(1), read.golomb(), read.golomb(), read.golomb()  # Buffering.
        sizes = tuple(read.golomb() for _ in range(4))
        _, depth = read.golomb(), read.golomb()
        scaling_lists, _, offsets, pcm = (read.bits(1) for _ in range(4))
        if cropped or scaling_lists or pcm or read.golomb() or read.bits(1):
            raise PluginError("this x265 writes a stream that BPG cannot hold; upgrade PyAV")
        _, smoothing = read.bits(1), read.bits(1)
        return cls(sizes, depth, offsets, None, smoothing, None)

    def to_header(self) -> bytes:
        write = BitWriter()
        write.golomb(*self.block_sizes, self.transform_depth)
        self._write_filters(write)
        write.flags(self.strong_intra_smoothing)
        self._write_extension(write)
        return write.finish()

    def parameter_sets(self, height: int, width: int, chroma: int, bit_depth: int) -> list[bytes]:
        """The VPS and SPS that the specification implies."""
        vps = BitWriter()
        vps.bits(16, 0x0C01)  # Identifier 0, one layer, one sub-layer.
        vps.bits(16, 0xFFFF)
        _write_profile(vps)
        _write_buffering(vps)
        vps.bits(6, 0)
        vps.golomb(0)
        vps.flags(0, 0)  # No timing, no extension.

        block = 8 << self.block_sizes[0]
        sps = BitWriter()
        sps.bits(8, 0x01)
        _write_profile(sps)
        sps.golomb(0, chroma)
        if chroma == 3:
            sps.flags(0)
        sps.golomb(width + -width % block, height + -height % block)
        sps.flags(0)  # No cropping window.
        sps.golomb(bit_depth - 8, bit_depth - 8, 4)
        _write_buffering(sps)
        sps.golomb(*self.block_sizes, self.transform_depth, self.transform_depth)
        sps.flags(0, 1)  # No scaling lists; asymmetric partitions.
        self._write_filters(sps)
        sps.golomb(0)  # No reference picture sets.
        sps.flags(0, 1, self.strong_intra_smoothing, 0)  # Long-term, temporal MVP, ..., VUI.
        self._write_extension(sps)
        return [_to_unit(VPS, vps), _to_unit(SPS, sps)]

    def _write_filters(self, write: BitWriter) -> None:
        write.flags(self.sample_adaptive_offset, self.pcm is not None)
        if self.pcm is not None:
            write.bits(8, self.pcm[0])
            write.golomb(*self.pcm[1:3])
            write.flags(self.pcm[3])

    def _write_extension(self, write: BitWriter) -> None:
        write.flags(self.range_extension is not None)
        if self.range_extension is not None:
            write.bits(8, 0x80)
            write.bits(9, self.range_extension)


def _write_profile(write: BitWriter) -> None:
    write.bits(8, 4)  # The range extensions profile...
    write.bits(32, 1 << 27)
    write.bits(48, 0x9 << 44)  # ...progressive frames...
    write.bits(8, 255)  # ...at level 8.5, which has no size limit.


def _write_buffering(write: BitWriter) -> None:
    write.flags(1)
    write.golomb(1, 0, 0)


def _to_unit(kind: int, write: BitWriter) -> bytes:
    write.flags(1)
    escaped = re.sub(rb"\x00\x00(?=[\x00-\x03])", b"\x00\x00\x03", write.finish())
    return bytes([kind << 1, 1]) + escaped
