"""A common scale only where votes link the codecs."""

import numpy as np
import pytest

import picodec
from helpers import photo, read_csv
from picodec_eval.studies.statistics import bradley_terry, linked_groups


def test_codecs_that_no_vote_links_get_a_scale_each(pico_eval, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    picodec.write_image("a.png", picture := photo(height=32, width=32))
    for name, step, size in (("A", 2, 400), ("B", 4, 400), ("C", 16, 100), ("D", 32, 100)):
        picodec.write_image(f"{name}/a.png", picture // step * step)
        (tmp_path / name / "a.bin").write_bytes(bytes(size))
    codecs = [f"--codec=decoded:folder={name}:name={name}" for name in "ABCD"]
    made = pico_eval("study", "create", "preference", "a.png", *codecs, "--out=study")
    assert "never meet, since their real rates differ: A and C; A and D; B and C" in made.err
    assert "only within these groups: A, B | C, D" in made.err
    assert "compare only within one" in pico_eval("study", "simulate", "study").out
    pico_eval("study", "export", "study")
    rows = read_csv(tmp_path / "study" / "export" / "simulated-findings.csv")
    assert [row["group"] + row["codec"] for row in rows] == ["1A", "1B", "2C", "2D"]
    pairs = read_csv(tmp_path / "study" / "export" / "simulated-pairs.csv")
    assert [row["rate"] for row in rows[::2]] == [row["rate"] for row in pairs] == ["3.12", "0.781"]
    lead = 400 * np.log10(5.5 / 0.5)
    assert [float(row["score"]) for row in rows] == pytest.approx([lead / 2, -lead / 2] * 2)


def test_pairs_that_never_met_are_given_no_ties():
    """Along a chain, each lead follows from that pair's own votes."""
    winners = np.repeat(np.arange(7), 200)
    scores = bradley_terry(winners, winners + 1, np.ones((1, len(winners))))[0]
    assert -np.diff(scores) == pytest.approx([400 * np.log10(200.5 / 0.5)] * 7, abs=0.5)


def test_groups_join_through_other_codecs():
    assert linked_groups(range(6), [(0, 3), (4, 5), (3, 1)]) == [[0, 1, 3], [2], [4, 5]]
