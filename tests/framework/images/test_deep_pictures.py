"""More than eight bits, wide colours, and masks."""

import io
import struct
import zlib

import av
import numpy as np
import PIL.Image
import pytest
import torch

import picodec
from helpers import photo
from picodec.images import reading_revision, register_formats
from picodec.images.masks import read_mask

IMAGE = photo(height=32, width=48)


def write_deep(path, values):
    """Pillow cannot write 16-bit colour."""
    values = values.astype(np.uint16)
    if values.ndim == 2:
        return PIL.Image.fromarray(values).save(path)
    encoder = av.CodecContext.create(path.suffix[1:], "w")
    encoder.height, encoder.width = values.shape[:2]
    encoder.pix_fmt = "rgb48le" if path.suffix == ".tiff" else "rgb48be"
    frame = av.VideoFrame.from_ndarray(values, "rgb48le")
    return path.write_bytes(b"".join(map(bytes, [*encoder.encode(frame), *encoder.encode(None)])))


@pytest.mark.parametrize("suffix", ["png", "tiff", "ppm"])
@pytest.mark.parametrize("image", [IMAGE, IMAGE[..., 0]], ids=["colour", "grey"])
@pytest.mark.parametrize("bits", [10, 12, 14])
def test_few_bits_in_sixteen_get_a_warning_and_an_option(tmp_path, suffix, image, bits):
    write_deep(file := tmp_path / f"a.{suffix}", np.rint(image * ((2**bits - 1) / 255)))
    with pytest.warns(picodec.PicodecWarning, match=f"--bit-depth {bits}"):
        picodec.read_image(file)
    assert np.array_equal(picodec.read_image(file, bit_depth=bits), image)
    with pytest.raises(picodec.InputError, match="more than 8 bits"):
        picodec.read_image(file, bit_depth=8)


@pytest.mark.parametrize("shape", [(32, 32), (32, 32, 3)])
def test_lossless_coding_never_drops_bits_silently(cli, tmp_path, shape):
    values = np.random.default_rng(0).integers(0, 65536, shape)
    for stored, warns in [(values // 257 * 257, False), (values, True)]:
        write_deep(tmp_path / "a.png", stored)
        outcome = cli("encode", tmp_path / "a.png", tmp_path / "a.bpg", "--codec=bpg:lossless=true")
        assert (outcome.status, "rounded to 8 bits" in outcome.err) == (0, warns)


def tagged(path, primaries, transfer):
    """sRGB's red as Display P3 stores it, under these code points."""
    register_formats()
    file, picture = io.BytesIO(), PIL.Image.new("RGB", (16, 16), (234, 51, 35))
    picture.save(file, path.suffix[1:], quality=100)
    data = file.getvalue()
    if path.suffix == ".avif":
        start = data.index(b"nclx") + 4
        data = data[:start] + struct.pack(">HH", primaries, transfer) + data[start + 4 :]
    else:
        chunk = b"cICP" + bytes([primaries, transfer, 0, 1])
        data = data[:33] + b"\0\0\0\4" + chunk + zlib.crc32(chunk).to_bytes(4) + data[33:]
    path.write_bytes(data)
    return path


@pytest.mark.parametrize("name", ["a.avif", "a.png"])
def test_primaries_are_applied_and_high_dynamic_range_gets_a_warning(tmp_path, name):
    file = tagged(tmp_path / name, 12, 13)
    assert np.abs(picodec.read_image(file)[9, 9] - [255, 0, 0]).max() < 12
    assert (reading_revision(file), reading_revision(tagged(file, 1, 13))) == ("+primaries", "")
    for transfer, cause in {16: "high dynamic", 18: "high dynamic", 8: "not converted"}.items():
        with pytest.warns(picodec.PicodecWarning, match=cause):
            picodec.read_image(tagged(file, 1, transfer))


REGION = np.tri(24, 32, dtype=np.uint8)


def painted(colour, ground):
    return np.array([ground, colour], np.uint8)[REGION]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "values",
    [
        REGION,
        REGION > 0,
        REGION.astype(np.uint16),
        REGION.astype(np.uint16) * 4095,
        painted((0, 0, 255), (0, 0, 0)),
        painted((255, 255, 255, 255), (0, 0, 0, 0)),
        painted((255, 255, 255, 255), (0, 0, 0, 255)),
        painted((200, 0, 0, 128), (255, 255, 255, 0)),
        painted((0, 255), (0, 0)),
    ],
)
def test_a_mask_is_read_however_it_was_saved(tmp_path, values):
    PIL.Image.fromarray(values).save(tmp_path / "m.png")
    for source in (tmp_path / "m.png", PIL.Image.fromarray(values)):
        assert np.array_equal(read_mask(source, 24, 32), REGION)


def test_masks_may_be_deep_colour_arrays_tensors_or_of_another_size(tmp_path):
    write_deep(tmp_path / "m.png", np.dstack([REGION] * 3))
    for source in (tmp_path / "m.png", REGION * 0.5, torch.tensor(REGION)[None, None]):
        assert np.array_equal(read_mask(source, 24, 32), REGION)
    assert read_mask(REGION, 48, 64).mean() == pytest.approx(REGION.mean(), abs=0.01)
    with pytest.raises(picodec.InputError, match="proportions"):
        read_mask(REGION, 32, 24)


@pytest.mark.parametrize("colour", [(0, 0, 0, 255), (9, 9, 9, 0), (9, 9, 9, 255)])
def test_a_mask_that_marks_nothing_gets_a_warning(colour):
    with pytest.warns(picodec.PicodecWarning, match="favours no region"):
        read_mask(PIL.Image.new("RGBA", (4, 4), colour), 4, 4)
