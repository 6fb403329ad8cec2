"""The `bpg` codec."""

from importlib import import_module, metadata
from typing import Literal

import numpy as np

from picodec import Codec, Image, ImageLike, InputError, Options, as_image, knob, option
from picodec_plugins.bpg import colour, hevc
from picodec_plugins.bpg.fileformat import MAGIC, BpgFile, ColourSpace, PixelFormat

_LAYOUTS = {444: PixelFormat.YUV444, 422: PixelFormat.YUV422, 420: PixelFormat.YUV420}
# FFmpeg's limit, in which each side counts with its padding and a margin.
MOST_PIXELS, _MARGIN = 2**28 - 1, 192


class BpgOptions(Options):
    qp: int = knob(29, 0, 51, sweep=(47, 42, 37, 32, 27, 22), more_bits_when_higher=False)
    chroma: Literal[444, 422, 420] = option(444, "chroma subsampling")
    lossless: bool = option(False, "code RGB exactly; qp and chroma are ignored")
    preset: Literal["ultrafast", "fast", "medium", "slow", "veryslow", "placebo"] = option(
        "veryslow", "x265's effort; bpgenc's default is veryslow"
    )


class Bpg(Codec[BpgOptions]):
    signatures, suffixes = (MAGIC,), (".bpg",)

    @property
    def caveat(self) -> str:
        options = self.options
        if options.lossless or (
            options.chroma == 444 and options.preset in ("veryslow", "placebo")
        ):
            return ""
        return "bpg runs below its strong setting, which is bpg:chroma=444:preset=veryslow"

    @property
    def version(self) -> str:
        return f"x265 in PyAV {metadata.version('av')}"

    def load(self) -> None:
        import_module("av")

    def encode(self, image: ImageLike) -> bytes:
        from picodec_plugins.bpg.ffmpeg import encode_picture

        pixels, options = as_image(image), self.options
        height, width = pixels.shape[:2]
        if (height + _MARGIN) * (width + _MARGIN) > MOST_PIXELS:
            raise InputError(
                f"bpg cannot code a {width}x{height} image: its limit is {MOST_PIXELS:,} pixels, "
                f"with {_MARGIN} added to each side; cut it into tiles"
            )
        layout, space = _LAYOUTS[options.chroma], ColourSpace.BT601
        if pixels.ndim == 2:
            layout = PixelFormat.GREY
        elif options.lossless:
            layout, space = PixelFormat.YUV444, ColourSpace.RGB
        # BPG pads to the smallest coding block and no further, and x265 needs 16 pixels.
        block = 8 if min(height, width) > 8 else 16
        padding = [(0, -height % block), (0, -width % block), (0, 0)][: pixels.ndim]
        planes = colour.to_planes(np.pad(pixels, padding, mode="edge"), layout, space)
        settings = f"qp={options.qp}:lossless={options.lossless:d}:min-cu-size={block}"
        units = encode_picture(planes, layout.chroma_idc, options.preset, settings)
        tools = hevc.CodingTools.from_x265(next(u for u in units if hevc.unit_type(u) == hevc.SPS))
        return BpgFile(height, width, layout, space, tools, hevc.first_picture(units, 0)).to_bytes()

    def decode(self, data: bytes) -> Image:
        from picodec_plugins.bpg.ffmpeg import decode_picture

        file = BpgFile.parse(data)

        def decode_layer(layer: int, tools: hevc.CodingTools, chroma: int) -> list[colour.Plane]:
            sets = tools.parameter_sets(file.height, file.width, chroma, file.bit_depth)
            return decode_picture(sets + hevc.first_picture(file.units, layer))

        planes = decode_layer(0, file.tools, file.pixel_format.chroma_idc)
        extra = decode_layer(1, file.extra_tools, 0)[0] if file.extra_tools else None
        return colour.to_image(file, planes, extra)
