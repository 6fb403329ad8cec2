import shutil

import numpy as np
import pytest

import picodec
from helpers import photo, read_csv, through


@pytest.fixture
def agreement(pico_eval, tmp_path):
    for name in ("chelsea", "coffee"):
        image = photo(name, 32, 32)
        picodec.write_image(tmp_path / f"{name}.png", image)
        for quality in (5, 30, 90):
            picodec.write_image(
                tmp_path / f"{name}{quality}.png", through(f"jpeg:quality={quality}", image)
            )

    def call(header, rows, *metrics):
        (tmp_path / "t.csv").write_text("\n".join([header, *rows]))
        outcome = pico_eval(
            "agreement",
            tmp_path / "t.csv",
            *(f"--metric={m}" for m in metrics),
            "--out",
            tmp_path / "out",
        )
        return outcome, {file.stem: read_csv(file) for file in (tmp_path / "out").iterdir()}

    return call


def vote(name, a, b, answer):
    return f"{name}.png,{name}{a}.png,{name}{b}.png,{answer}"


def test_votes_intervals_differences_and_the_ceiling(agreement, faulty):
    rows = [vote("chelsea", 5, 90, answer) for answer in "bbba"] + [vote("coffee", 30, 5, "a")]
    outcome, sheets = agreement("ref,a,b,preferred", rows, "psnr", "gap")
    assert outcome.status == 0
    assert [list(row.values())[:5] for row in sheets["agreement"]] == [
        [name, "5", "0.8", "0.75", "1"] for name in ("psnr", "gap")
    ]
    assert list(sheets["differences"][0].values()) == ["psnr", "gap", "0", "0", "0"]
    assert [row["agreement"] for row in sheets["ceiling"]] == ["0.75", "0.5", "0.75", "0.75"]


def test_each_distinct_picture_is_scored_once_and_a_tie_gets_half(agreement, faulty, tmp_path):
    shutil.copy(tmp_path / "coffee5.png", tmp_path / "coffee6.png")
    _, sheets = agreement("ref,a,b,preferred", [vote("coffee", 5, 6, "a")] * 3, "gap")
    assert faulty() == ["prepare 32", "score cpu"]
    assert sheets["agreement"][0]["agreement"] == "0.5"


@pytest.mark.parametrize(("column", "expected"), [("mos", "1"), ("dmos", "-1")])
def test_opinion_scores_give_rank_correlations(agreement, column, expected):
    rows = [f"coffee.png,coffee{quality}.png,{quality}" for quality in (5, 30, 90)]
    (row,) = agreement(f"ref,dist,{column}", rows, "psnr")[1]["agreement"]
    assert (row["spearman"], row["kendall"]) == (expected, expected)


def test_a_metric_that_cannot_score_spares_the_others(agreement):
    outcome, sheets = agreement(
        "ref,a,b,preferred", [vote("coffee", 5, 90, "b")], "ms-ssim", "psnr"
    )
    assert outcome.status == 1
    assert [row["agreement"] for row in sheets["agreement"]] == ["", "1"]
    assert "176 pixels" in sheets["agreement"][0]["note"]


def test_grouped_scores_compare_only_within_their_group(agreement):
    scores = {"coffee": (1, 2, 3), "chelsea": (70, 90, 80)}
    rows = [
        f"{name}.png,{name}{quality}.png,{score},{name} é"
        for name in scores
        for quality, score in zip((5, 30, 90), scores[name], strict=True)
    ]
    (row,) = agreement("ref,dist,mos,Group", rows, "psnr")[1]["agreement"]
    assert [row[key] for key in ("spearman", "low", "high")] == ["0.75", "0.5", "1"]
    assert (float(row["kendall"]), row["note"]) == (
        pytest.approx(2 / 3, 1e-3),
        "mean within 2 groups",
    )


def test_bapps_is_scored_at_64_pixels_and_by_subset(pico_eval, faulty, tmp_path):
    image = photo(height=128, width=128)
    for subset, shares in {"cnn": [0.2], "color": [1, 1, 0.4]}.items():
        folder = tmp_path / "val" / subset
        (folder / "judge").mkdir(parents=True)
        for index, share in enumerate(shares):
            for part, picture in {"ref": image, "p0": image // 2, "p1": image | 1}.items():
                picodec.write_image(folder / part / f"{index}.png", picture)
            np.save(folder / "judge" / f"{index}.npy", np.array([share], np.float32))
    assert pico_eval("agreement", tmp_path / "val", "--metric=gap", "--out", tmp_path).status == 0
    assert {call for call in faulty() if "prepare" in call} == {"prepare 64"}
    subsets = {row["subset"]: row["agreement"] for row in read_csv(tmp_path / "subsets.csv")}
    assert subsets == {"cnn": "0.2", "color": "0.8"}
    assert read_csv(tmp_path / "agreement.csv")[0]["agreement"] == "0.5"


def test_copies_of_an_original_are_one_picture_and_a_lone_score_is_named(agreement, tmp_path):
    shutil.copy(tmp_path / "coffee.png", tmp_path / "copy.png")
    rows = [f"{ref}.png,coffee{q}.png,{q},{ref}" for ref in ("coffee", "copy") for q in (5, 30)]
    outcome, sheets = agreement("ref,dist,mos,group", [*rows, "copy.png,coffee90.png,1,x"], "psnr")
    assert "over 1 picture" in outcome.out
    assert "line 6: no other score is in the group 'x'" in outcome.err
    assert (sheets["agreement"][0]["spearman"], sheets["agreement"][0]["low"]) == ("1", "")
