"""The `.bpg` file, after version 0.9.5 of its specification."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Self

from picodec import DecodeError
from picodec.toolkit import check_size
from picodec_plugins.bpg.bits import BitReader, BitWriter
from picodec_plugins.bpg.hevc import START_CODE, CodingTools, split_units

MAGIC = b"BPG\xfb"
ICC_PROFILE_TAG = 2
LARGEST_BLOCK = 64


class PixelFormat(IntEnum):
    GREY, YUV420, YUV422, YUV444, YUV420_VIDEO, YUV422_VIDEO = range(6)

    @property
    def chroma_idc(self) -> int:
        return self - 3 if self > PixelFormat.YUV444 else self

    @property
    def subsampling(self) -> tuple[int, int]:
        """Down, then across."""
        return {1: (2, 2), 2: (1, 2)}.get(self.chroma_idc, (1, 1))


class ColourSpace(IntEnum):
    BT601, RGB, YCGCO, BT709, BT2020 = range(5)


class ExtraPlane(IntEnum):
    """The two alpha flags, read as one number."""

    NONE, WHITE, ALPHA, PREMULTIPLIED_ALPHA = range(4)


@dataclass(frozen=True)
class BpgFile:
    height: int
    width: int
    pixel_format: PixelFormat
    colour_space: ColourSpace
    tools: CodingTools
    units: list[bytes]
    bit_depth: int = 8
    limited_range: bool = False
    extra_plane: ExtraPlane = ExtraPlane.NONE
    extra_tools: CodingTools | None = None
    profile: bytes | None = None

    @classmethod
    def parse(cls, data: bytes) -> Self:
        if not data.startswith(MAGIC):
            raise DecodeError("this is not a BPG file")
        read = BitReader(data[len(MAGIC) :])
        layout, alpha1, bit_depth, space = (
            read.bits(3),
            read.bits(1),
            read.bits(4) + 8,
            read.bits(4),
        )
        extended, alpha2, limited, _animated = (read.bits(1) for _ in range(4))
        if layout > max(PixelFormat) or space > max(ColourSpace):
            raise DecodeError("the BPG header names a reserved pixel format or colour space")
        if bit_depth not in (8, 9, 10, 12):
            raise DecodeError(f"FFmpeg cannot decode {bit_depth}-bit HEVC")
        width, height, length = read.ue7(), read.ue7(), read.ue7()
        check_size(height, width, LARGEST_BLOCK)
        profile = _find_profile(BitReader(read.take(read.ue7()))) if extended else None
        read = BitReader(read.take(length or read.bytes_left))
        extra_plane = ExtraPlane(2 * alpha1 + alpha2)
        extra_tools = CodingTools.from_header(read.take(read.ue7())) if extra_plane else None
        tools = CodingTools.from_header(read.take(read.ue7()))
        return cls(
            height,
            width,
            PixelFormat(layout),
            ColourSpace(space),
            tools,
            split_units(read.take(read.bytes_left)),
            bit_depth,
            bool(limited),
            extra_plane,
            extra_tools,
            profile,
        )

    def to_bytes(self) -> bytes:
        """Writes what our encoder makes: one opaque full-range picture."""
        header, tools = BitWriter(), self.tools.to_header()
        picture = bytes([len(tools)]) + tools + START_CODE.join(self.units)
        header.bits(4, self.pixel_format << 1)
        header.bits(4, self.bit_depth - 8)
        header.bits(8, self.colour_space << 4)
        # bpgenc leaves the length at 0; stating it costs a byte or two and exposes truncation.
        header.ue7(self.width, self.height, len(picture))
        return MAGIC + header.finish() + picture


def _find_profile(extensions: BitReader) -> bytes | None:
    while extensions.bytes_left:
        tag, content = extensions.ue7(), extensions.take(extensions.ue7())
        if tag == ICC_PROFILE_TAG:
            return content
    return None
