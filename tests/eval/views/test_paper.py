"""What goes into a paper, from one run file."""

import hashlib
import json
import re
import shutil
import subprocess

import numpy as np
import pytest

import picodec
import picodec_eval
import picodec_eval.cli
from helpers import photo, read_csv
from picodec_eval.analysis import kodak
from picodec_eval.analysis.published import find_published, read_published
from picodec_eval.api import reopen
from picodec_eval.run.sources import pixel_digest
from picodec_eval.views.figures import Chart, plot
from picodec_eval.views.strips import Crop, chosen_strip

RUN_FILE = """
codecs = { JPEG = "jpeg:quality=10,40,80", "Web_P & co" = "webp:quality=10,40,80" }
metrics = ["psnr"]
published = ["large=rival.json"]
crops = ["large/coffee:window=10,20,64,48:bpp=1.2"]
out = "run"
jobs = 0

[datasets]
small = "small"
large = { images = "large", codecs = ["jpeg2000:rate=0.5"], metrics = ["ms-ssim"] }
"""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    picodec.write_image(folder / "large" / "coffee.png", photo("coffee", 176, 176))
    for name in ("astronaut", "coffee"):
        picodec.write_image(folder / "small" / f"{name}.png", photo(name, 64, 64))
    rival = {"name": "Rival", "results": {"bpp": [0.05, 0.1, 0.4], "psnr-rgb": [25, 32, 40]}}
    (folder / "rival.json").write_text(json.dumps(rival))
    (folder / "paper.toml").write_text(RUN_FILE)
    with pytest.raises(SystemExit) as stop:
        picodec_eval.cli.main(["run", str(folder / "paper.toml")])
    assert stop.value.code == 0
    return folder / "run"


def test_each_data_set_has_its_own_means_and_bd_rates(run):
    alone = picodec_eval.compare(
        run.parent / "small", ["jpeg:quality=10,40,80", "webp:quality=10,40,80"], "psnr", jobs=0
    )
    summary = read_csv(run / "summary.csv")
    assert [row["dataset"] for row in summary] == ["small"] * 6 + ["large"] * 7
    assert [float(row["psnr"]) for row in summary[:6]] == pytest.approx(list(alone.summary["psnr"]))
    assert [bool(row["ms-ssim"]) for row in summary] == [False] * 6 + [True] * 7
    first = read_csv(run / "tables" / "bd-rate.csv")[0]
    assert float(first["bd_rate"]) == pytest.approx(alone.bd_rates["bd_rate"][0])
    assert {"small-jpeg.json", "large-jpeg.json"} <= {f.name for f in run.glob("compressai/*")}


def test_each_image_has_its_own_bd_rate(run):
    rows = [r for r in read_csv(run / "results.csv") if r["image"] == "astronaut.png"]
    curves = [
        [float(r[key]) for r in own] for own in (rows[:3], rows[3:]) for key in ("bpp", "psnr")
    ]
    first, *others = read_csv(run / "tables" / "bd-rate-per-image.csv")
    assert (first["image"], first["anchor"]) == ("astronaut.png", "JPEG")
    assert float(first["bd_rate"]) == pytest.approx(picodec_eval.bd_rate(*curves))
    assert "too few points" in others[-1]["reason"]


def test_axes_have_names_and_units_and_ms_ssim_is_in_decibels(run):
    found = picodec_eval.load(run)
    panels = found.figure().axes
    assert [(axes.get_title(), axes.get_ylabel()) for axes in panels] == [
        ("small", "PSNR (dB) ↑"),
        ("large", "PSNR (dB) ↑"),
        ("large", "MS-SSIM (dB) ↑"),
    ]
    assert panels[0].get_xlabel() == "Rate (bits per pixel)"
    linear = found.summary["ms-ssim"][6:9].to_numpy()
    assert panels[2].lines[0].get_ydata() == pytest.approx(-10 * np.log10(1 - linear))
    stems = {"all", "large-ms-ssim", "cost-small-psnr", "crops-large-coffee"}
    assert stems <= {file.stem for file in run.glob("figures/*.pdf")}


def test_a_strip_shows_the_window_at_matched_rates(run):
    with reopen([run], None, None, []) as (_, large):
        _, original, *panels = chosen_strip(
            large.results, 0, Crop("", (10, 20, 64, 48), (1.2,))
        ).axes
    assert np.array_equal(original.images[0].get_array(), photo("coffee", 176, 176)[20:68, 10:74])
    labels = [axes.get_xlabel().split("\n") for axes in panels]
    assert [name for name, _ in labels] == ["JPEG", "Web_P & co", "jpeg2000"]
    assert [float(text.split()[0]) for _, text in labels] == pytest.approx([1.2] * 3, rel=0.04)


def test_latex_has_the_best_in_bold_reasons_as_footnotes_and_even_decimals(run):
    text = (run / "tables" / "bd-rate.tex").read_text()
    assert re.search(r"Web\\_P \\& co & \\textbf\{--\d+\.\d\}", text)
    assert r"jpeg2000 & n/a\textsuperscript{a}" in text
    assert r"\textsuperscript{a}too few points" in text.partition(r"\end{tabular}")[2]
    for name in ("summary", "matched-rates", "speed", "cost"):
        rows = [
            line.split("|") for line in (run / f"tables/{name}.md").read_text().splitlines()[4:]
        ]
        for column in zip(*rows, strict=True):
            figures = (re.fullmatch(r"-?\d+\.(\d+)", cell.strip(" *")) for cell in column)
            assert len({len(figure[1]) for figure in figures if figure}) <= 1


def test_the_latex_compiles(run, tmp_path):
    if not shutil.which("pdflatex"):
        pytest.skip("needs pdflatex on the PATH")
    tables = "".join(file.read_text() for file in run.glob("tables/*.tex"))
    start = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "a.tex").write_text(start + tables + r"\end{document}")
    command = ["pdflatex", "-halt-on-error", "a.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, stdin=subprocess.DEVNULL)
    assert done.returncode == 0, done.stdout[-600:]


def test_the_page_names_a_leading_published_curve_and_each_library(browser, run):
    page, trouble = browser.new_page(offline=True), []
    page.on("pageerror", trouble.append)
    page.goto((run / "report.html").as_uri())
    assert "Rival (published) leads" in page.inner_text("#verdict")
    assert re.search("JPEG libjpeg_turbo", page.inner_text("#legend"))
    assert "Decoding time" in page.text_content("#cost-chart")
    assert trouble == []


@pytest.mark.parametrize(
    ("flags", "problem"),
    [
        (["--published=vtm"], "24 Kodak images"),
        (["--published=vtn"], "did you mean 'vtm'"),
        (["--published=rival.json"], "say which data set"),
        (["--crop=coffee"], "several images"),
        (["--crop=cofee.png"], "no image"),
        (["--crop=astronaut:window=60,0,8,8"], "which is 64x64"),
        (["--crop=astronaut:window=1,2"], "left,top,width,height"),
        (["large"], "needs its own name"),
    ],
)
def test_a_wrong_wish_starts_nothing(pico_eval, run, monkeypatch, flags, problem):
    monkeypatch.chdir(run.parent)
    done = pico_eval("run", "--dataset=small", "big=large", *flags, "--out=never")
    assert (done.status, problem in done.err) == (2, True)
    assert not (run.parent / "never").exists()


def test_named_curves_go_only_beside_their_images_with_credit(photos, tmp_path, monkeypatch):
    pixels = sorted(pixel_digest(picodec.read_image(file)) for file in photos.iterdir())
    monkeypatch.setattr(kodak, "_DIGESTS", [hashlib.sha256(" ".join(pixels).encode()).hexdigest()])
    monkeypatch.setattr(kodak, "IMAGES", 3)
    sets, out = {"all": photos, "one": photos / "coffee.png"}, tmp_path / "run"
    work = sets, "jpeg:quality=5", "psnr"
    found = picodec_eval.compare(*work, published=["VTM", "hific"], anchor="vtm", out=out, jobs=0)
    pairs = found.bd_rates[["dataset", "codec", "anchor"]].values.tolist()
    assert pairs == [["all", name, "VTM (published)"] for name in ("jpeg", "HiFiC (published)")]
    assert "Mentzer et al." in " ".join(found.notes)
    picodec_eval.compare(*work, size=64, out=out, jobs=0)
    with pytest.raises(picodec.UsageError, match="Kodak"):
        picodec_eval.load(out, published="vtm")


def test_kodak_is_recognised_and_its_curves_are_the_published_ones(shared):
    pixels = [pixel_digest(picodec.read_image(file)) for file in shared.glob("kodak/*.png")]
    assert kodak.is_kodak(pixels)
    assert not kodak.is_kodak(pixels[1:])
    for name in kodak.CURVES:
        theirs = read_published(next(shared.glob(f"published/{name}*.json"))).series
        for key, values in find_published(name).series.items():
            assert values == pytest.approx(theirs[key], abs=1e-4)


@pytest.mark.parametrize(
    ("metrics", "places"),
    [
        ({"A": "abc", "B": "ac"}, [(0, 0), (0, 1), (0, 2), (1, 0), (1, 2)]),
        ({"A": "ab", "B": "abcde"}, [(0, 0), (0, 1), (1, 0), (1, 1), (1, 2), (2, 0), (2, 1)]),
    ],
)
def test_each_data_set_starts_a_row_of_panels(metrics, places):
    shown = [
        Chart(metric, metric, None, [], "", False, dataset=dataset)
        for dataset, own in metrics.items()
        for metric in own
    ]
    spans = [axes.get_subplotspec() for axes in plot(shown).axes]
    assert [(each.rowspan.start, each.colspan.start) for each in spans] == places
