import numpy as np
import pytest

import picodec
import picodec_eval
from helpers import photo, psnr, read_csv

IMAGE = photo(height=20, width=40)


@pytest.fixture
def rival(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    picodec.write_image("rival/q1/a.png", IMAGE // 8 * 8)
    return tmp_path / "rival" / "q1"


def bits(name="a.jpg", **options):
    codec = picodec.get_codec("decoded:folder=rival/q1", **options)
    codec.check_names([name])
    data = codec.encode_named(IMAGE, name)
    assert np.array_equal(codec.decode(data), IMAGE // 8 * 8)
    return codec.rate_bits(data)


@pytest.mark.parametrize("stream", ["a.bin", "a.png.cool", "A.266", "a", "a.jxl", "a_qp22.vvc"])
def test_the_rate_is_the_bitstreams(rival, stream):
    for name, size in {stream: 123, "a.log": 5, "a1.bin": 6, "a_2.bin": 7, "._a.bin": 8}.items():
        (rival / name).write_bytes(bytes(size))
    assert bits() == bits("deeper/a.png") == 8 * 123


@pytest.mark.parametrize(
    "table",
    [
        "image,bytes\na,100\n,100\n",
        "folder,image,bytes,psnr\nq2,a,7,30\nq1,a.png,100,31\n",
        "\ufeffFolder;Name;bpp\r\nrival\\q1\\;a.jpg;1,0\r\nother/q1;a.jpg;2\r\n",
        "file\tbits\nq1/a.png\t800\nq2/a.png\t900\n",
        ",Image Name,quality,Size (bytes)\n0,a,q2,7\n1,a,q1,100\n",
        "name,path,bytes,bpp\nrival,/old/q1/a.png,100,1.00\n",
    ],
)
def test_the_rate_is_the_tables(rival, tmp_path, table):
    (tmp_path / "sizes.csv").write_text(table)
    assert bits(sizes="sizes.csv") == 800


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("image,size\na,1\n", "needs a header"),
        ("image,bytes\nb,1\n", "no row for a.jpg"),
        ("image,bytes\na,1\na,2\n", "line 3: a second rate"),
        ("folder,image,bytes\nq2,a,1\n", "no row whose folder is q1"),
        ("image,bpp\na,0\n", "must be above 0"),
        ("image,bytes\na,\n", "'bytes' is empty"),
        ("image;bytes\na;2.000\n", "decimals or thousands"),
        ("image;bits\na;16,008\n", "decimals or thousands"),
    ],
)
def test_a_table_that_cannot_be_right_is_refused(rival, tmp_path, table, cause):
    (tmp_path / "sizes.csv").write_text(table)
    with pytest.raises(picodec.InputError, match=cause):
        bits(sizes="sizes.csv")


@pytest.mark.parametrize(
    ("table", "doubt"),
    [("image,bpp\na,100\n", "check the unit"), ("image,bytes,bpp\na,800,1\n", "disagree")],
)
def test_a_rate_in_the_wrong_unit_gets_a_warning(rival, tmp_path, table, doubt):
    (tmp_path / "sizes.csv").write_text(table)
    with pytest.warns(picodec.PicodecWarning, match=doubt):
        bits(sizes="sizes.csv")


def test_a_second_part_of_a_bitstream_is_named(rival, recwarn):
    for name in ("a.bin", "a_z.bin"):
        (rival / name).write_bytes(b"12")
    with pytest.warns(picodec.PicodecWarning, match=r"is counted, not a_z\.bin"):
        bits()
    picodec.write_image(rival / "a_z.png", IMAGE)
    assert bits() == 16
    assert not recwarn


def test_each_folder_takes_its_own_table(rival, tmp_path):
    picodec.write_image("originals/a.png", IMAGE)
    picodec.write_image("rival/q2/a.png", IMAGE // 4 * 4)
    for name, size in {"1.csv": 100, "2.csv": 200, "3.csv": 300}.items():
        (tmp_path / name).write_text(f"image,bytes\na,{size}\n")
    spec = "decoded:folder=rival/q1,rival/q2:sizes=1.csv,2.csv"
    rows = picodec_eval.compare("originals", spec, "psnr", jobs=0)
    assert rows[["setting", "bpp"]].to_numpy().tolist() == [["folder=q1", 1], ["folder=q2", 2]]
    with pytest.raises(picodec.UsageError, match="as many values each"):
        picodec_eval.compare("originals", f"{spec},3.csv", "psnr", jobs=0)


def test_what_is_missing_unclear_or_of_the_wrong_size_is_named(rival):
    with pytest.raises(picodec.InputError, match=r"no bitstream beside .*a\.png"):
        bits()
    for name in ("a.y", "a.z"):
        (rival / name).write_bytes(b"12")
    with pytest.raises(picodec.InputError, match="choose one with suffix=y"):
        bits()
    assert bits(suffix="z") == 16
    with pytest.raises(picodec.InputError, match=r"no picture for b\.png"):
        bits("b.png")
    codec = picodec.get_codec("decoded:folder=rival/q1:suffix=z")
    with pytest.raises(picodec.InputError, match=r"a\.png is 40x20, but the original a is 39x20"):
        codec.encode_named(IMAGE[:, 1:], "a")
    with pytest.raises(picodec.InputError, match=r"could be of x/a\.png or of y/a\.png"):
        codec.check_names(["x/a.png", "y/a.png"])


def test_results_are_tied_to_the_folders_content(rival):
    before = picodec.get_codec("decoded:folder=rival/q1").fingerprint
    (rival / "a.bin").write_bytes(b"1")
    assert picodec.get_codec("decoded:folder=rival/q1").fingerprint != before


def test_a_rivals_folders_give_its_published_figures(shared):
    for row in read_csv(shared / "rival" / "expected.csv")[::5]:
        codec = picodec.get_codec("decoded", folder=shared / "rival" / row["folder"])
        original = picodec.read_image(shared / "kodak" / f"{row['image']}.png")
        data = codec.encode_named(original, f"{row['image']}.png")
        assert codec.rate_bits(data) == 8 * int(row["bytes"])
        assert psnr(codec.decode(data), original) == pytest.approx(float(row["psnr"]), abs=0.002)


@pytest.mark.parametrize(("picture", "doubt"), [(IMAGE, "equals"), (IMAGE + 128, "very unlike")])
def test_a_picture_that_cannot_be_the_reconstruction_gets_a_warning(rival, picture, doubt):
    picodec.write_image(rival / "a.png", picture)
    (rival / "a.bin").write_bytes(b"12")
    with pytest.warns(picodec.PicodecWarning, match=doubt):
        picodec.get_codec("decoded:folder=rival/q1").encode_named(IMAGE, "a.png")
