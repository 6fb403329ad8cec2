import numpy as np
import PIL.Image
import pytest

import picodec
from helpers import photo, psnr
from picodec.files import atomic_output
from picodec.images import find_images


def test_rotation_is_applied(tmp_path):
    image, exif = photo(height=20, width=30), PIL.Image.Exif()
    exif[0x0112] = 6
    PIL.Image.fromarray(image).save(tmp_path / "a.png", exif=exif)
    assert np.array_equal(picodec.read_image(tmp_path / "a.png"), np.rot90(image, -1))


def test_sixteen_bits_are_scaled(tmp_path):
    PIL.Image.fromarray(np.array([[0, 257 * 100, 65535]], np.uint16)).save(tmp_path / "a.png")
    assert picodec.read_image(tmp_path / "a.png").tolist() == [[0, 100, 255]]


def test_grey_with_alpha_goes_over_white_with_a_warning():
    picture = PIL.Image.fromarray(np.array([[[10, 255], [10, 0], [0, 128]]], np.uint8))
    with pytest.warns(picodec.PicodecWarning, match="transparency"):
        assert picodec.as_image(picture).tolist() == [[10, 255, 127]]


@pytest.mark.parametrize(
    "array", [np.zeros((4, 4)), np.zeros((4, 4, 4), np.uint8), np.zeros((0, 4), np.uint8), [[1]]]
)
def test_other_arrays_are_refused(array):
    with pytest.raises(picodec.InputError):
        picodec.as_image(array)


def test_the_pixel_limit_is_adjustable(photos, monkeypatch):
    monkeypatch.setenv("PICODEC_MAX_PIXELS", "100")
    with pytest.raises(picodec.InputError, match="PICODEC_MAX_PIXELS"):
        picodec.read_image(photos / "coffee.png")


def test_folders_are_searched_without_clutter(tmp_path):
    for name in ("a/x.PNG", "b/x.PNG", "é y.jpg", "._x.png", ".git/z.png", "notes.txt"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    (tmp_path / "a" / "loop").symlink_to(tmp_path)
    found = [path.relative_to(tmp_path).as_posix() for path in find_images(tmp_path)]
    assert found == ["é y.jpg", "a/x.PNG", "b/x.PNG"]


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    def interrupted():
        with atomic_output(tmp_path / "a") as stream:
            stream.write(b"new")
            raise KeyboardInterrupt

    (tmp_path / "a").write_bytes(b"old")
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


@pytest.mark.filterwarnings("ignore:.*transparency")
def test_every_shared_format_is_read(shared):
    files = find_images(shared / "formats")
    assert len(files) > 200
    assert all(picodec.read_image(file).dtype == np.uint8 for file in files)
    folder = shared / "formats" / "exif_orientation"
    assert psnr(*(picodec.read_image(folder / f"Portrait_{n}.jpg") for n in (1, 6))) > 20
