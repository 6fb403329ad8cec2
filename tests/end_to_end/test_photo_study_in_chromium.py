import base64
import io

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

import picodec
from helpers import photo, read_csv
from picodec_eval.studies.store import open_study
from study_helpers import serving

PICTURES = 6
expect.set_options(timeout=60_000)


def take_part(browser, address, name):
    """Types the brightness of the picture's corner, and presses the button at first."""
    page = browser.new_page()
    page.on("pageerror", lambda error: pytest.fail(str(error)))
    page.goto(f"{address}?participant={name}")
    page.check("#agree")
    page.click("#start")
    for number in range(PICTURES + 1):
        expect(page.locator("#trial")).to_have_attribute("data-ready", str(number))
        question = page.inner_text("#question")
        file = base64.b64decode(page.eval_on_selector("canvas", "c => c.toDataURL()").split(",")[1])
        corner = np.array(Image.open(io.BytesIO(file)).convert("L"))[:32, :32].mean()
        if "attention" in question:
            page.keyboard.type(f"{question.split()[-1][:-1].upper()}\n")
        elif number in (0, 1):
            page.click("button[value='No idea']")
        else:
            # Enter alone sends nothing, and no key is a button's shortcut here.
            page.keyboard.type(f"\nFrom 1 to {corner // 32:.0f}\n")
    expect(page.locator("#code")).not_to_be_empty()


def test_typed_answers_on_random_masks_train_the_next_round(browser, pico_eval, cli, tmp_path):
    for index in range(PICTURES):
        picodec.write_image(tmp_path / "in" / f"{index}.png", photo()[index * 30 :][:64, 200:296])
    first, second, model = tmp_path / "first", tmp_path / "second", tmp_path / "model"
    asking = "--question=How bright?", "--typed", "--button=No idea", "--practice=0", "--checks=1"
    work = tmp_path / "in", "--codec=pico-photo:mask=random:seed=1,2", *asking
    assert pico_eval("study", "create", "action", *work, "--out", first).status == 0
    with serving(first) as (_, address, _):
        for name in ("one", "two"):
            take_part(browser, address, name)

    assert "picodec train pico-photo --log" in pico_eval("study", "export", first).out
    assert {row["failed"] for row in read_csv(first / "export" / "participants.csv")} == {"0"}
    log = read_csv(file := first / "export" / "simulated-actions.csv")
    assert all(bool(row["mask"]) == (row["treatment"] == "compressed") for row in log)
    assert {row["action"][:7] for row in log} == {"No idea", "from1to"}
    assert "12 of the 12" in cli("train", "pico-photo", "--log", file, "--out", model).out
    assert pico_eval("study", "next", first, "--model", model, "--out", second).status == 0
    with open_study(second) as study:
        assert all("mask=explore" in codec for codec in study.design.codecs)
        assert study.one("SELECT count(*) FROM stimuli WHERE mask != ''") == 2 * PICTURES
