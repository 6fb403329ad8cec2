"""Studies of codecs without a rate knob, simulated users' buttons, and recruiting platforms."""

import sys
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from fastapi.testclient import TestClient
from playwright.sync_api import expect

import picodec
import picodec_eval
from helpers import photo
from picodec_eval.studies.assignment import comparable_pairs
from picodec_eval.studies.server import make_app
from picodec_eval.studies.store import open_study


class Fixed:
    def __init__(self, spec, name):
        self.spec, self.name = spec, name

    def encode(self, image):
        return picodec.get_codec(self.spec).encode(image)

    def decode(self, data):
        return picodec.get_codec(self.spec).decode(data)


def pairs(folder):
    """The curves and the ratio of real rates in each question that can be asked."""
    with open_study(folder) as study:
        sql = "SELECT image, condition, curve, bpp FROM stimuli JOIN conditions ON id = condition"
        shown = {(image, number): facts for image, number, *facts in study.query(sql)}
        sides = [(shown[image, a], shown[image, b]) for image, a, b in comparable_pairs(study)]
    return [(a[0], b[0], max(a[1], b[1]) / min(a[1], b[1])) for a, b in sides]


def test_a_run_of_objects_and_arrays_becomes_a_study(pico_eval, tmp_path):
    images = [photo(name, 64, 64) for name in ("astronaut", "coffee")]
    ours = [Fixed(f"jpeg2000:rate={rate}", "ours") for rate in (1, 2)]
    theirs = [Fixed(f"jpeg2000:rate={rate}", "theirs") for rate in (0.5, 1.04, 1.5, 1.95, 3)]
    picodec_eval.compare(images, [*ours, *theirs, "webp:quality=5"], "psnr", out=tmp_path, jobs=0)
    assert pico_eval("study", "create", "preference", tmp_path).status == 0
    found = pairs(tmp_path / "studies" / "preference")
    assert sum(pair[:2] == ("ours", "theirs") for pair in found) == 4
    assert any(pair[:2] == ("ours", "webp") for pair in found)
    assert max(ratio for *_, ratio in found) <= 1.1
    assert "real bpp" in pico_eval("study", "simulate", tmp_path / "studies" / "preference").out


def test_decoded_folders_enter_a_study_and_rivals_aim_at_them(pico_eval, photos, tmp_path):
    codec = picodec.get_codec("jpeg2000:rate=1.5")
    for file in photos.iterdir():
        data = codec.encode(picodec.read_image(file))
        picodec.write_image(tmp_path / "q1" / file.name, codec.decode(data))
        (tmp_path / "q1" / f"{file.stem}.bin").write_bytes(data)
    codecs = "--codec=jpeg", f"--codec=decoded:folder={tmp_path / 'q1'}:name=rival"
    assert (
        pico_eval("study", "create", "preference", photos, *codecs, "--out", tmp_path / "s").status
        == 0
    )
    assert pairs(tmp_path / "s") == [("rival", "jpeg", pytest.approx(1, abs=0.03))] * 3


def test_rates_that_are_far_apart_pair_only_with_a_warning(pico_eval, tmp_path):
    def create(rate, *flags):
        codecs = [Fixed("jpeg2000:rate=2", "a"), Fixed(f"jpeg2000:rate={rate}", "b")]
        picodec_eval.compare(photo(height=96, width=96), codecs, "psnr", out=tmp_path, jobs=0)
        return pico_eval(
            "study", "create", "preference", tmp_path, "--out", tmp_path / f"{rate}", *flags
        )

    assert "may differ by up to 25%" in create(2.35).err
    assert "raise --tolerance" in create(3).err
    assert create(3, "--tolerance=60").status == 0


@pytest.fixture
def is_it_even(pico_eval, tmp_path, monkeypatch):
    """An action study of one trial, made from a run so that no worker need start."""
    monkeypatch.chdir(tmp_path)
    picodec_eval.compare(
        photo(height=28, width=28)[..., 0], Fixed("jpeg", "a"), "psnr", out="run", jobs=0
    )

    def create(*flags):
        asking = (
            "--question=Is it even?",
            "--button=Yes",
            "--button=no",
            "--practice=0",
            "--checks=0",
        )
        return pico_eval("study", "create", "action", "run", *asking, "--out=study", *flags)

    return create


def test_a_simulated_user_is_told_which_buttons_to_press(pico_eval, is_it_even, monkeypatch):
    is_it_even()
    refused = pico_eval("study", "simulate", "study")
    assert (refused.status, "--answer" in refused.err, "--by" in refused.err) == (2, True, True)
    answers = "--answer=0,2,4,6,8=Yes", "--answer=1,3,5,7,9=no"
    assert pico_eval("study", "simulate", "study", "--participants=1", *answers).status == 0
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("evenness.py").write_text("def always(image): return True")
    assert pico_eval("study", "simulate", "study", "--user=evenness.always").status == 0
    with open_study(Path("study")) as study:
        assert [answer for (answer,) in study.query("SELECT answer FROM answers")][1:] == [
            "Yes"
        ] * 5


def take_part(browser, query, typed=""):
    """The page's requests are answered in this process, so that none leaves it."""
    client, page = TestClient(make_app(Path("study"))), browser.new_page()

    def answer(route, request):
        call = request.method, urlsplit(request.url).path
        reply = client.request(*call, content=request.post_data_buffer, headers=request.headers)
        route.fulfill(status=reply.status_code, headers=dict(reply.headers), body=reply.content)

    page.route("**/*", answer)
    page.goto(f"http://localhost/{query}")
    page.check("#agree")
    if typed:
        expect(page.locator("#participant")).to_be_empty()
        expect(page.locator("#participant")).to_have_attribute("required", "")
        page.fill("#participant", typed)
    page.click("#start")
    page.wait_for_selector("#trial[data-ready]")
    page.click("#answers button")
    page.wait_for_selector("#done")
    return page


def test_each_platform_gets_its_own_flow(browser, is_it_even):
    assert "--completion-code" in is_it_even("--platform=prolific").err
    is_it_even("--platform=mturk")
    survey = take_part(browser, "?workerId=${workerId}", typed=" A1B2 ")
    assert (survey.is_visible("#copy"), survey.is_visible("#turk")) == (True, False)
    external = take_part(
        browser, "?workerId=W2&assignmentId=X9&turkSubmitTo=https://www.mturk.com/"
    )
    assert external.get_attribute("#turk", "action") == "https://www.mturk.com/mturk/externalSubmit"
    assert external.input_value("[name=assignmentId]") == "X9"
    assert external.input_value("[name=code]") == external.inner_text("#code")
    with open_study(Path("study"), writable=True) as study:
        assert [name for (name,) in study.query("SELECT name FROM participants")] == ["A1B2", "W2"]
        study.redesign(platform=None)
    assert not take_part(browser, "?PROLIFIC_PID=P3").is_visible("#prolific")
