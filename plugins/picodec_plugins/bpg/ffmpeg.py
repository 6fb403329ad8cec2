"""One HEVC picture in or out of PyAV."""

from fractions import Fraction

import av
import numpy as np

from picodec import DecodeError, Image, InputError
from picodec.toolkit import thread_count
from picodec_plugins.bpg.colour import Plane
from picodec_plugins.bpg.hevc import START_CODE, split_units

_FORMATS = ("gray", "yuv420p", "yuv422p", "yuv444p")


def encode_picture(planes: list[Image], chroma: int, preset: str, settings: str) -> list[bytes]:
    height, width = planes[0].shape
    frame = av.VideoFrame(width, height, _FORMATS[chroma])
    for target, plane in zip(frame.planes, planes, strict=True):
        target.update(np.pad(plane, ((0, 0), (0, target.line_size - target.width))).tobytes())
    encoder = av.CodecContext.create("libx265", "w")
    assert isinstance(encoder, av.VideoCodecContext)
    encoder.width, encoder.height, encoder.pix_fmt = width, height, _FORMATS[chroma]
    encoder.time_base, encoder.framerate = Fraction(1, 25), Fraction(25)
    # As bpgenc sets it. A pool, even of one thread, keeps the bytes the same on every machine.
    fixed = f"keyint=1:rect=1:amp=1:info=0:log-level=none:frame-threads=1:pools={thread_count()}"
    # A long, thin picture fits no HEVC level, and a BPG file names none.
    fixed += ":allow-non-conformance=1"
    encoder.options = {"preset": preset, "tune": "ssim", "x265-params": f"{fixed}:{settings}"}
    try:
        packets = [*encoder.encode(frame), *encoder.encode(None)]
    except av.FFmpegError as error:
        raise InputError(f"x265 refuses a {width}x{height} picture; cut it into tiles") from error
    return split_units(b"".join(map(bytes, packets)))


def decode_picture(units: list[bytes]) -> list[Plane]:
    decoder = av.CodecContext.create("hevc", "r")
    decoder.thread_count = 1
    decoder.options = {"err_detect": "explode"}
    packet = av.Packet(b"".join(START_CODE + unit for unit in units))
    try:
        frames = [*decoder.decode(packet), *decoder.decode(None)]
    except av.FFmpegError as error:
        raise DecodeError(f"the BPG file's picture is damaged: {error.strerror}") from error
    if not frames:
        raise DecodeError("the BPG file holds no picture; it is damaged or cut short")
    sample = np.uint16 if frames[0].format.components[0].bits > 8 else np.uint8
    return [
        np.frombuffer(memoryview(plane), sample)
        .reshape(plane.height, -1)[:, : plane.width]
        .astype(np.float32)
        for plane in frames[0].planes
    ]
