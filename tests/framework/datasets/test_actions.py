import pytest

from picodec import InputError
from picodec.datasets.actions import Trial, read_log, write_log


def test_a_log_survives_its_file(tmp_path):
    trials = [
        Trial(False, "=1+1.png", None, "-1"),
        Trial(True, "b.png", [], "yes, it is", simulated=True),
        Trial(True, "b.png", [0, 12], "7"),
        Trial(True, "b.png", None, "7", "shown.png"),
    ]
    write_log(tmp_path / "log.csv", trials)
    assert "'=1+1.png" in (tmp_path / "log.csv").read_text()
    assert [trial for trial, _ in read_log(tmp_path / "log.csv")] == trials


def test_an_answer_reads_the_same_whatever_its_spaces(tmp_path):
    log = "treatment,image,mask,action\noriginal,a,,AB\N{NO-BREAK SPACE} 12\n"
    (tmp_path / "log.csv").write_text(log, "utf-8")
    assert read_log(tmp_path / "log.csv")[0][0].action == "AB 12"


@pytest.mark.parametrize(
    ("row", "problem"),
    [("maybe,a,,1", "treatment"), ("compressed,a,1.5,1", "mask"), ("compressed,a,,1", "needs")],
)
def test_a_wrong_log_names_its_line(tmp_path, row, problem):
    (tmp_path / "log.csv").write_text(f"Treatment,Image,Mask,Action\n{row}\n")
    with pytest.raises(InputError, match=f"line 2.*{problem}"):
        read_log(tmp_path / "log.csv")
