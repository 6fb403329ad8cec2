import numpy as np
import pytest

from picodec import InputError
from picodec.datasets.votes import read_judgements

CLEAN = "ref,dist,mos\nr.png,d/é.png,1.5\nr.png,b.png,2\n"


@pytest.fixture
def read(tmp_path):
    (tmp_path / "d").mkdir()
    for name in ("r.png", "a.png", "b.png", "d/é.png"):
        (tmp_path / name).touch()

    def read_content(content):
        (tmp_path / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_judgements(tmp_path / "t.csv")

    return read_content


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        CLEAN.replace(",", ";").replace("1.5", "1,5"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace("ref,dist,mos", " Ref , DIST,MOS "),
        "Our study\n\n" + CLEAN.replace("\n", "\r\n,,\r\n"),
        CLEAN.replace("/", "\\"),
    ],
)
def test_tables_as_people_save_them(read, content):
    found, clean = read(content), read(CLEAN)
    assert (found.pairs, found.score.tolist()) == (clean.pairs, [1.5, 2])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN.replace("1.5", '"1,500"'), "line 2: '1,500' may hold"),
        (CLEAN.replace("1.5", "1,5"), "line 2: it has 4 cells"),
        (CLEAN.replace(",2", ",nan"), "line 3: 'mos' is 'nan'"),
        (CLEAN.replace("b.png", "c.png"), "line 3: there is no file 'c.png'"),
        ("ref,a,b,preferred\nr.png,a.png,b.png,1\n", "line 2: the answer is '1'"),
        ("ref,a,b,preferred\n", "no rows"),
        ("x,y\n1,2\n", "needs the header"),
    ],
)
def test_errors_name_the_line(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_repeats_add_up_whichever_way_round(read):
    votes = read("ref,a,b,preferred\nr.png,a.png,b.png,A\nr.png,b.png,a.png,b\nr.png,a.png,b.png,b")
    assert (votes.for_a.tolist(), votes.for_b.tolist()) == ([2], [1])


@pytest.mark.parametrize("content", ["r.png,a.png,b.png,0\n", "sep=;\nr.png;a.png;b.png;0.0;\n"])
def test_clic_zero_means_a_is_closer(read, content):
    votes = read(content)
    assert votes.pairs[votes.a[0]][1].name == "a.png"
    assert votes.for_a.tolist() == [1]


def test_bapps_judge_is_the_share_for_p1(tmp_path):
    for part in ("ref", "p0", "p1", "judge"):
        (tmp_path / "val" / "cnn" / part).mkdir(parents=True)
        (tmp_path / "val" / "cnn" / part / "000000.png").touch()
    np.save(tmp_path / "val" / "cnn" / "judge" / "000000.npy", np.array([0.8], np.float32))
    votes = read_judgements(tmp_path)
    assert votes.pairs[votes.b[0]][1].parent.name == "p1"
    assert (votes.for_a.tolist(), votes.for_b.tolist()) == ([1], [4])
