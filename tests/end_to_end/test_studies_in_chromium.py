import base64
import io

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

import picodec
from helpers import photo, read_csv
from study_helpers import serving

expect.set_options(timeout=60_000)


def start(browser, address, query="", **screen):
    page, requests = browser.new_page(**screen), []
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: pytest.fail(str(error)))
    page.goto(address + query)
    page.check("#agree")
    page.click("#start")
    return page, requests


def reach(page, number):
    expect(page.locator("#trial")).to_have_attribute("data-ready", str(number))


def panes(page):
    addresses = page.eval_on_selector_all("canvas", "all => all.map((each) => each.toDataURL())")
    files = (io.BytesIO(base64.b64decode(address.split(",")[1])) for address in addresses)
    return [np.array(Image.open(file).convert("RGB")) for file in files]


def test_preference_from_a_run_to_a_trained_metric(browser, pico_eval, cli, photos, tmp_path):
    run, study = tmp_path / "run", tmp_path / "run" / "studies" / "preference"
    pico_eval("run", photos, "--codec=jpeg", "--codec=webp", "--metric=psnr", "--out", run)
    options = (
        "--bpp=1.2,1.6,2",
        "--trials=6",
        "--practice=1",
        "--checks=1",
        "--completion-code=C0DE",
    )
    assert pico_eval("study", "create", "preference", run, *options).status == 0
    with serving(study) as (_, address, results):
        page, requests = start(browser, address, "?PROLIFIC_PID=abc123")
        for number in range(8):
            if number == 3:
                reach(page, 3)
                page.reload()
            reach(page, number)
            left, original, right = (pane.astype(float) for pane in panes(page))
            closer_left = np.square(left - original).sum() < np.square(right - original).sum()
            page.keyboard.press("ArrowLeft" if closer_left else "ArrowRight")
        expect(page.locator("#code")).to_have_text("C0DE")
        assert page.get_attribute("#prolific", "href").endswith("complete?cc=C0DE")
        assert all(url.startswith(address) for url in requests)
        page.goto(results)
        expect(page.locator("main")).to_contain_text("Simulated answers, not people's")
        expect(page.locator(".banner")).to_be_in_viewport()
        with page.expect_download() as started:
            page.get_by_role("link", name="simulated-findings.csv").click()
        scores = [float(row["score"]) for row in read_csv(started.value.path())]
        places = [dot.bounding_box()["x"] for dot in page.locator(".dot").all()]
        assert np.polyfit(scores, places, 1, full=True)[1] < 1 < np.ptp(places)

    pico_eval("study", "export", study)
    [who] = read_csv(study / "export" / "participants.csv")
    assert (who["participant"], who["simulated"], who["failed"]) == ("abc123", "yes", "0")
    assert all(float(row["ms"]) > 0 for row in read_csv(study / "export" / "answers.csv"))
    votes, model = study / "export" / "simulated-votes.csv", tmp_path / "learned"
    assert cli("train", "perceptual", votes, "--out", model).status == 0
    metric = f"--metric=deep-perceptual:model={model}"
    assert (
        pico_eval("agreement", votes, metric, "--metric=psnr", "--out", tmp_path / "a").status == 0
    )
    assert read_csv(tmp_path / "a" / "agreement.csv")[1]["agreement"] == "1"
    pico_eval("report", run)
    assert "Bradley-Terry" in (run / "report.html").read_text()


def test_pictures_are_pixel_for_pixel_with_zoom_and_flicker(browser, pico_eval, tmp_path):
    original = photo("coffee", 301, 403)
    picodec.write_image(tmp_path / "in.png", original)
    work = tmp_path / "in.png", "--codec=jpeg", "--codec=webp", "--bpp=1", "--out", tmp_path / "s"
    assert pico_eval("study", "create", "preference", *work).status == 0
    with serving(tmp_path / "s") as (_, address, _):
        phone = browser.new_page(viewport={"width": 390, "height": 800})
        phone.goto(address)
        expect(phone.locator("#welcome .cramped")).to_contain_text("too narrow")
        expect(phone.locator("#start")).to_be_disabled()
        phone.set_viewport_size({"width": 800, "height": 600})
        expect(phone.locator("#start")).to_be_enabled()
        for density in (1, 1.25, 1.5, 2):
            viewport = {"width": 1400, "height": 800}
            page, _ = start(browser, address, device_scale_factor=density, viewport=viewport)
            reach(page, 0)
            screen = np.array(Image.open(io.BytesIO(page.screenshot())).convert("RGB"))
            box = page.locator("canvas").nth(1).bounding_box()
            top, left = (round(box[axis] * density) for axis in "yx")
            near = (
                screen[top + y :, left + x :][:301, :403] for y in (-1, 0, 1) for x in (-1, 0, 1)
            )
            assert any(np.array_equal(window, original) for window in near), density
            label = page.locator("#original").bounding_box()
            assert (label["x"], label["width"]) == pytest.approx((box["x"], box["width"]), abs=1)
            assert 0 < box["y"] - label["y"] - label["height"] < 10
        page.keyboard.press("z")
        assert np.array_equal(panes(page)[1][::2, ::2], original)
        page.clock.install()
        page.clock.pause_at(4e9)
        page.keyboard.press("f")
        assert np.array_equal(*panes(page)[:2])
        page.clock.run_for(500)
        assert not np.array_equal(*panes(page)[:2])


def test_action_to_a_trained_model_and_its_next_round(browser, pico_eval, cli, digits, tmp_path):
    first, second, model = tmp_path / "first", tmp_path / "second", tmp_path / "model"
    asking = "--question=Which <b>digit</b>?", *(f"--button={digit}" for digit in range(10))
    work = (
        digits,
        "--codec=pico:mask=random:bits=19,31",
        "--trials=24",
        "--practice=1",
        "--checks=1",
    )
    assert pico_eval("study", "create", "action", *work, *asking, "--out", first).status == 0
    reader = picodec.get_user("digit-judge")
    with serving(first) as (_, address, _):
        preview = browser.new_page()
        preview.goto(f"{address}?assignmentId=ASSIGNMENT_ID_NOT_AVAILABLE")
        expect(preview.locator("#start")).to_be_disabled()
        page, _ = start(browser, address, "?workerId=W1")
        for number in range(26):
            reach(page, number)
            question = page.inner_text("#question")
            seen = reader(panes(page)[0][::10, ::10, 0])
            page.keyboard.press(seen if question == "Which <b>digit</b>?" else question[-2])
        expect(page.locator("#code")).not_to_be_empty()

    pico_eval("study", "export", first)
    log = first / "export" / "simulated-actions.csv"
    assert all(bool(row["mask"]) == (row["treatment"] == "compressed") for row in read_csv(log))
    learn = "--log", log, "--from=digits", "--steps=20", "--no-imagine", "--out", model
    assert "24 simulated" in cli("train", "pico", *learn).out
    assert pico_eval("study", "next", first, "--model", model, "--out", second).status == 0
    assert "pico:mask=learned:model=model" in pico_eval("study", "simulate", second).out


def test_driving_from_the_keyboard(browser, pico_eval, tmp_path):
    work = "--codec=jpeg:quality=10", "--frames=12", "--trials=2", "--practice=0", "--checks=0"
    assert pico_eval("study", "create", "driving", *work, "--out", tmp_path).status == 0
    with serving(tmp_path) as (_, address, _):
        page, _ = start(browser, address)
        for number, key in enumerate(("ArrowLeft", "ArrowRight")):
            reach(page, number)
            page.keyboard.down(key)
            page.keyboard.press("Space")
            expect(page.locator(f"#done:visible, [data-ready='{number + 1}']")).to_have_count(1)
            page.keyboard.up(key)
        expect(page.locator("#code")).not_to_be_empty()
    pico_eval("study", "export", tmp_path)
    log = read_csv(tmp_path / "export" / "simulated-actions.csv")
    assert [row["action"] for row in log] == ["left"] * 12 + ["right"] * 12
    assert picodec.read_image(tmp_path / "export" / log[5]["image"]).shape == (64, 64, 3)
    assert "percent of the track" in pico_eval("study", "summary", tmp_path).out
