import dataclasses

import numpy as np
import PIL.Image
import pytest

import picodec
from helpers import psnr, through
from picodec.coding.container import Container

SAMPLE = Container("faulty", {"step": 8}, [], "", 2, 3, b"payload")


@pytest.mark.parametrize("codec", ["jpeg", "webp", "avif", "jpeg2000", "jxl", "bpg"])
def test_standard_files_are_recognised_without_flags(cli, photos, tmp_path, codec):
    source, coded = photos / "coffee.png", tmp_path / "coded"
    assert cli("encode", source, coded, "--codec", codec).status == 0
    assert cli("decode", coded, tmp_path / "out.png").status == 0
    expected = through(codec, picodec.read_image(source))
    assert np.array_equal(picodec.read_image(tmp_path / "out.png"), expected)
    assert f"{8 * coded.stat().st_size / (96 * 128):.4f} bpp" in cli("info", coded).out


def test_a_jpeg_opens_elsewhere(cli, photos, tmp_path):
    cli("encode", photos / "coffee.png", tmp_path / "a.jpg", "--codec", "jpeg:quality=90")
    with PIL.Image.open(tmp_path / "a.jpg") as opened:
        assert psnr(np.array(opened), picodec.read_image(photos / "coffee.png")) > 30


def test_other_codecs_get_a_container_that_is_not_counted(cli, faulty, photos, tmp_path):
    source, coded = photos / "coffee.png", tmp_path / "a.pcd"
    assert cli("encode", source, coded, "--codec", "faulty:step=1").status == 0
    assert cli("decode", coded, tmp_path / "out.png").status == 0
    image = picodec.read_image(source)
    assert np.array_equal(picodec.read_image(tmp_path / "out.png"), image)
    payload = picodec.get_codec("faulty", step=1).encode(image)
    assert f"{len(payload)} bytes" in cli("info", coded).out


def test_a_file_cannot_name_a_command(cli, tmp_path):
    line = f"touch {tmp_path}/ran {{input}} {{output}}"
    forged = dataclasses.replace(SAMPLE, codec="command", options={"encode": line, "decode": line})
    (tmp_path / "a.pcd").write_bytes(forged.to_bytes())
    outcome = cli("decode", tmp_path / "a.pcd", tmp_path / "out.png")
    assert outcome.status == 2
    assert "never stores" in outcome.err
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("encode coffee.png coffee.png --codec jpeg", "also an input"),
        ("encode absent.png a.jpg --codec jpeg", "absent.png: No such file"),
        ("encode coffee.png a.jpg --codec jpeg:quality=1,2", "one is needed"),
        ("encode coffee.png a.jpg --codec jpeg --mask coffee.png", "no option 'mask'"),
        ("encode coffee.png a.jpg --codec jpeg --bpp 0", "above 0"),
        ("encode coffee.png a.png", "writes .pcd files"),
        ("encode coffee.png a.jpg --codec saliency", "leave out --codec to use jpeg"),
        ("encode coffee.png a.jpg --bytes 100", "smallest file has"),
        ("encode coffee.png a.jpg --bytes 9000 --bpp 1", "only one of"),
        ("encode coffee.png a.jpg --target 35", "write it as psnr=35"),
        ("encode coffee.png a.jpg --target ms-ssim=35", "so not to 35"),
        ("encode . coffee.png", "OUT must be one too"),
        ("decode . out", "holds no compressed files"),
        ("decode coffee.png a.png", "neither a .pcd"),
        ("train nothing", "no trainer 'nothing'"),
        ("train saliency . --out coffee.png", "is not a model"),
        ("encode", "Missing argument"),
    ],
)
def test_a_wrong_call_is_one_line_and_status_2(cli, photos, monkeypatch, arguments, cause):
    monkeypatch.chdir(photos)
    outcome = cli(*arguments.split())
    assert (outcome.status, len(outcome.err.splitlines())) == (2, 1)
    assert cause in outcome.err
    assert len(list(photos.iterdir())) == 3


def test_a_rate_out_of_reach_is_a_warning(cli, photos, tmp_path):
    outcome = cli("encode", photos / "coffee.png", tmp_path / "a", "--codec=jpeg", "--bpp=0.01")
    assert outcome.status == 0
    assert "cannot reach 0.01 bpp" in outcome.err
