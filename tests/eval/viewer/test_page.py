import re
import sys

import numpy as np
import pytest
from playwright.sync_api import expect

import picodec
import picodec_eval
from helpers import photo, through
from viewer_helpers import MAPPED, enlarged, staged, viewing

HOSTILE = "<img src=x onerror=hacked=1> #&%.png"
SMALL, WIDE = photo("astronaut", 48, 64), np.tile(photo("coffee", 40, 300), (1, 2, 1))
PAIR = "#image=small.png&left=original&right=jpeg+quality=10"
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def viewer(tmp_path_factory):
    folder = tmp_path_factory.mktemp("viewed")
    for name, image in {"small.png": SMALL, "wide.png": WIDE, HOSTILE: SMALL[8:, 9:]}.items():
        picodec.write_image(folder / "in" / name, image)
    (folder / "mapped_page.py").write_text(MAPPED)
    codecs = ["jpeg:quality=10,50,90", "webp:quality=10,50,90", "mapped_page.Mapped:quality=30"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "path", [str(folder), *sys.path])
        picodec_eval.compare(folder / "in", codecs, "psnr", out=folder / "run", jobs=0)
        with viewing(folder / "run", trusted=True) as served:
            yield served


@pytest.fixture
def visit(browser, viewer):
    pages, trouble = [], []

    def open_page(address="", **screen):
        pages.append(page := browser.new_page(**screen))
        page.on("pageerror", trouble.append)
        page.on("console", lambda message: message.type == "error" and trouble.append(message))
        page.goto(viewer.address + address)
        expect(page.locator("#name")).not_to_be_empty()
        return page

    yield open_page
    for page in pages:
        page.close()
    assert trouble == []


def point_at(page, across, down=0.5):
    box = page.locator("#stage").bounding_box()
    page.mouse.move(box["x"] + across * box["width"], box["y"] + down * box["height"])


def test_the_wipe_follows_the_pointer_and_flicker_and_difference_are_exact(visit):
    page, decoded = visit(PAIR), through("jpeg:quality=10", SMALL)
    zoom = len(staged(page)) // len(SMALL)
    assert zoom * len(SMALL) > 0.8 * page.locator("#stage").bounding_box()["height"]
    for across, picture in ((0.02, decoded), (0.98, SMALL)):
        point_at(page, across)
        assert np.array_equal(staged(page), enlarged(picture, zoom))

    page.keyboard.press("f")
    for turn in ("1", "0"):
        expect(page.locator("#stage")).to_have_attribute("data-turn", turn)
    seen = {}
    for _ in range(2):
        page.click("#stage")
        pixels = staged(page)
        seen[page.locator("#left-tag:visible, #right-tag:visible").inner_text()] = pixels
    assert np.array_equal(seen["original"], enlarged(SMALL, zoom))
    assert np.array_equal(seen["jpeg quality=10"], enlarged(decoded, zoom))

    page.click("#show-difference")
    error = (4 * np.abs(SMALL.astype(int) - decoded)).clip(0, 255)
    assert np.array_equal(staged(page), enlarged(error, zoom))


def test_both_sides_pan_and_zoom_together_at_the_screens_own_pixels(visit):
    page = visit("#image=wide.png&left=original&right=original", device_scale_factor=2)
    page.click("#zoom-true")
    assert np.array_equal(staged(page), WIDE)
    page.click("#mode-side")
    point_at(page, 0.3, 0.3)
    for zoom in (2, 3, 4):
        page.mouse.wheel(0, -100)
        expect(page.locator("#zoom")).to_contain_text(str(zoom))
    expect(page).to_have_url(re.compile("mode=side&zoom=4&x="))
    before, zoomed = staged(page), page.evaluate("location.href")
    page.mouse.down()
    point_at(page, 0.2, 0.3)
    page.mouse.up()
    after = staged(page)
    assert not np.array_equal(before, after)
    assert np.array_equal(after[:160], after[-160:])
    expect(page).not_to_have_url(zoomed)
    page.reload()
    expect(page.locator("#name")).to_have_text("wide.png")
    assert np.array_equal(staged(page), after)


def test_a_dot_opens_its_picture_and_the_address_holds_the_state(visit):
    page = visit("#image=wide.png&left=original&right=webp+quality=50")
    mark = page.locator("#chart .mark circle").bounding_box()
    page.keyboard.press("p")
    page.keyboard.press("[")
    page.mouse.click(mark["x"] + mark["width"] / 2, mark["y"] + mark["height"] / 2)
    expect(page.locator("#readout")).to_contain_text("wide.png, webp quality=50")
    expect(page.locator("#name")).to_have_text("wide.png")
    expect(page.locator("#right-tag")).to_have_text("webp quality=50")

    rows = page.locator("#legend tbody tr")
    expect(rows.nth(1)).to_contain_text(re.compile(r"-\d+\.\d%"))
    page.get_by_label("Anchor on webp").check()
    rows.first.get_by_role("checkbox").uncheck()
    page.reload()
    expect(rows.first).to_contain_text(re.compile(r"\+\d+\.\d%"))
    expect(page.locator("#chart polyline")).to_have_count(2)
    page.go_back()
    expect(page.locator("#chart polyline")).to_have_count(3)
    page.click("#plot-savings")
    expect(page.locator("#chart")).to_contain_text("Bits at equal PSNR")


def test_going_back_wins_over_a_view_that_is_not_yet_in_the_address(visit):
    page = visit(PAIR)
    page.click("#show-difference")
    # Timers now fire at the worst moment: after Back has changed the address, before hashchange.
    page.evaluate("() => { setTimeout = (late) => addEventListener('popstate', late); }")
    page.click("#zoom-true")
    expect(page.locator("#zoom-true")).to_have_attribute("aria-pressed", "true")
    page.go_back()
    expect(page.locator("#show-picture")).to_have_attribute("aria-pressed", "true")


def test_savings_are_against_the_anchor_on_the_same_image(visit):
    ratios = visit().evaluate("""() => savingDots({
        set: {
            images: ["a", "b"], curves: [{name: "anchor"}, {name: "ours"}],
            pointsOf: (name) => (name === "ours" ? [2] : [0, 1]), bpp: [[1, 1], [4, 4], [1, 1]],
        },
        metric: {higherIsBetter: false, scores: [[40, 40], [20, 20], [30, 10]]},
        anchor: "anchor", hidden: [],
    })[0].y.map(String)""")
    assert ratios == ["0.5", "NaN"]


def test_unequal_rates_are_flagged_and_maps_lie_over_the_picture(visit):
    page = visit("#image=wide.png&left=jpeg+quality=90&right=mapped_page.Mapped+quality=30")
    expect(page.locator("#unequal")).to_contain_text("the left has")
    page.click("#match")
    expect(page.locator("#left-tag")).not_to_have_text("jpeg quality=90")
    page.click("#show-saliency")
    expect(page.locator("#left")).to_contain_text("jpeg offers no such map")
    point_at(page, 0.01)
    dark, bright = np.hsplit(staged(page), 2)
    assert dark.mean() < 100 < 170 < bright.mean()
    point_at(page, 0.7)
    expect(page.locator("#region")).to_have_text("right 1.00")
    page.click("#show-bits")
    expect(page.locator("#right")).to_contain_text(re.compile(r"Maps ([\d,]+) of the \1 bytes"))


def test_names_stay_text_and_it_fits_a_phone(visit):
    page = visit("#image=gone.png", viewport={"width": 360, "height": 700})
    expect(page.locator("#trouble")).to_contain_text('image "gone.png"')
    page.fill("#find", "SMALL")
    page.press("#find", "Enter")
    expect(page.locator("#position")).to_have_text("1 of 1")
    page.fill("#find", "onerror")
    page.locator("#frames button").click()
    page.reload()
    expect(page.locator("#name")).to_have_text(HOSTILE)
    assert page.evaluate("[window.hacked, document.documentElement.scrollWidth]") == [None, 360]
