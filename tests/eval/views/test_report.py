import json
from xml.etree import ElementTree

import numpy as np
import pytest
from playwright.sync_api import expect

import picodec
import picodec_eval
from helpers import photo, read_csv
from picodec_eval.views import report
from picodec_eval.views.tables import Table

HOSTILE = "<img src=x onerror=window.hacked=1>.png"
CODECS = ["jpeg:quality=10,30,60,90", "webp:quality=10,30,60,90"]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    for name, file in [("astronaut", HOSTILE), ("chelsea", "=1+1.png"), ("coffee", "c.png")]:
        picodec.write_image(folder / "in" / file, photo(name, 280, 300))
    (folder / "in" / f"broken{HOSTILE}").write_text("</script>")
    with pytest.warns(picodec.PicodecWarning, match="1 failed"):
        picodec_eval.compare(folder / "in", CODECS, out=folder / "run", jobs=2)
    return folder / "run"


@pytest.fixture
def page(browser, run):
    page, trouble = browser.new_page(offline=True, bypass_csp=True), []
    page.on("pageerror", trouble.append)
    page.on(
        "request", lambda request: request.url.startswith("data:") or trouble.append(request.url)
    )
    page.goto((run / "report.html").as_uri())
    yield page
    assert trouble == [(run / "report.html").as_uri()]
    page.close()


def test_the_verdict_comes_first_and_names_stay_text(page):
    expect(page.locator("section").first).to_contain_text("webp wins")
    for section in ("#worst", "#failures", "#image"):
        expect(page.locator(section)).to_contain_text(HOSTILE)
    expect(page.locator("#speed")).to_contain_text("parallel load")
    expect(page.locator("#provenance")).to_contain_text("libjpeg_turbo")
    assert page.evaluate("window.hacked") is None


def test_curves_answer_to_the_pointer_and_the_keyboard(page, run):
    first = read_csv(run / "summary.csv")[0]
    page.locator("#chart path[transform]").first.hover()
    expect(page.locator("#readout")).to_contain_text(f"psnr {float(first['psnr']):.2f}")
    page.mouse.move(0, 0)
    page.focus("#metric")
    for key in ("ArrowDown", "Tab", "Space", "Tab", "ArrowRight", "ArrowRight"):
        page.keyboard.press(key)
    expect(page.locator("#readout")).to_contain_text("jpeg quality=30")
    expect(page.locator("#readout")).to_contain_text("ms-ssim 0.9")


def test_the_viewer_wipes_zooms_and_switches_rate(page):
    before = page.inner_text("#right-caption")
    page.select_option("#rate", label="1 bpp")
    assert page.inner_text("#right-caption") != before
    page.select_option("#zoom", label="8×")  # noqa: RUF001
    page.locator("#pan").press("ArrowRight")
    boxes = "['left', 'right'].map(s => JSON.stringify(byId(s + '-crop').getBoundingClientRect()))"
    left, right = page.evaluate(boxes)
    assert left == right
    assert json.loads(left)["width"] == 8 * 256
    pictures = []
    for key in ("Home", "End"):
        page.locator("#wipe").press(key)
        pictures.append(page.locator("#pan").screenshot())
    assert pictures[0] != pictures[1]


def test_it_fits_a_phone(page):
    page.set_viewport_size({"width": 360, "height": 700})
    page.wait_for_function("document.documentElement.scrollWidth <= 360")
    assert page.locator("#chart").bounding_box()["width"] > 300


def test_crops_give_way_to_the_size_limit(pico_eval, run, tmp_path, monkeypatch):
    monkeypatch.setattr(report, "MOST_CROP_CHARACTERS", 400_000)
    pico_eval("report", run, "--out", tmp_path)
    assert (
        200_000
        < (tmp_path / "report.html").stat().st_size
        < 500_000
        < (run / "report.html").stat().st_size
    )


def test_runs_merge_with_published_curves_and_export(pico_eval, run, tmp_path):
    picodec_eval.compare(
        run.parent / "in" / "c.png", ["jpeg2000", CODECS[0]], "psnr", out=tmp_path / "b"
    )
    curve = {"name": "V$T$M", "results": {"bpp": [0.1, 0.4, 1.6], "psnr-rgb": [27, 33, 41]}}
    (tmp_path / "v.json").write_text(json.dumps(curve))
    out = tmp_path / "merged"
    outcome = pico_eval(
        "report",
        run,
        tmp_path / "b",
        "--anchor=webp",
        "--published",
        tmp_path / "v.json",
        "--out",
        out,
    )
    assert outcome.status == 0
    summary = read_csv(out / "summary.csv")
    assert [row["codec"] for row in summary] == ["jpeg"] * 4 + ["webp"] * 4 + ["jpeg2000"] * 5
    assert {row["images"] for row in summary} == {"1"}
    assert "BD-rate against webp" in outcome.out
    assert picodec.read_image(out / "figures" / "crops.png").std() > 0
    assert r"V\$T\$M (published) & -" in (out / "tables" / "bd-rate.tex").read_text()
    assert "jpeg2000 has no ms-ssim" in (out / "tables" / "bd-rate.md").read_text()
    assert (out / "figures" / "psnr.pdf").read_bytes().startswith(b"%PDF")
    assert ElementTree.parse(out / "figures" / "ms-ssim.svg").getroot().tag.endswith("svg")


def test_every_shared_published_curve_overlays(shared, pico_eval, run, tmp_path):
    flags = [f"--published={file}" for file in (shared / "published").glob("*.json")]
    lines = pico_eval("report", run, *flags, "--out", tmp_path).out.splitlines()
    assert sum("(published)" in line for line in lines) == len(flags)


def test_a_close_race_is_called_close(tmp_path, photos):
    class Padded:
        """JPEG, with a few more bytes on one image and a few fewer on another."""

        def __init__(self, quality):
            self.codec = picodec.get_codec("jpeg", quality=quality)

        def encode(self, image):
            change = 3 if np.array_equal(image, coffee) else -1
            return self.codec.with_options(optimize=change < 0).encode(image) + bytes(
                700 * (change > 0)
            )

        def decode(self, data):
            return self.codec.decode(data)

    coffee = photo("coffee", 96, 128)
    picodec_eval.compare(
        photos, [CODECS[0], *map(Padded, (10, 30, 60, 90))], "psnr", out=tmp_path / "r"
    )
    assert "too close to call" in (tmp_path / "r" / "report.html").read_text()


def test_tables_escape_their_text():
    table = Table("50% & more", ["a_b"], [["<b>|\\x"]])
    assert r"| \<b\>\|\\x |" in table.markdown()
    assert r"\caption{50\% \& more}" in table.latex()
    assert r"\textless{}b\textgreater{}\textbar{}\textbackslash{}x" in table.latex()


def test_a_folder_that_is_no_run_is_refused(pico_eval, tmp_path):
    assert "not a run's folder" in pico_eval("report", tmp_path).err
    (tmp_path / "run.sqlite").write_text("junk" * 100)
    assert "not a database" in pico_eval("report", tmp_path).err
