"""`pico-eval view` in Chromium, on 5,000 images and on 24 megapixels. Usage: viewer_speed.py DIR

The two runs are made in DIR the first time.
"""

import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.resources import files
from pathlib import Path

import numpy as np
import psutil  # type: ignore[import-untyped]
from playwright.sync_api import Browser, Page, sync_playwright

import picodec
import picodec_eval

IMAGES, SIDE, LARGE = 5000, 48, (4000, 6000)


def make_runs(folder: Path) -> None:
    photo = picodec.read_image(str(files("skimage") / "data" / "astronaut.png"))
    if not (folder / "many" / "report.html").exists():
        for index in range(IMAGES):
            top, left = (6 * each for each in divmod(index, 75))
            picodec.write_image(folder / "crops" / f"{index}.png", photo[top:, left:][:SIDE, :SIDE])
        codecs = "jpeg:quality=10,30,60,90:chroma=420,444"
        picodec_eval.compare(folder / "crops", codecs, "psnr", out=folder / "many")
    if not (folder / "large" / "report.html").exists():
        large = np.tile(photo, (8, 12, 1))[: LARGE[0], : LARGE[1]]
        picodec.write_image(folder / "large.png", large)
        picodec_eval.compare(
            folder / "large.png", "jpeg:quality=20,80", "psnr", out=folder / "large"
        )


def processor_seconds() -> float:
    """Of the server, the browser and this script."""
    total = time.process_time()
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            total += sum(child.cpu_times()[:2])
    return total


@contextmanager
def timed(step: str, page: Page | None = None, times: int = 1) -> Iterator[None]:
    """Until the page has loaded and drawn all that the step asked for."""
    started, used = time.perf_counter(), processor_seconds()
    yield
    if page:
        settle(page)
    wall, used = time.perf_counter() - started, processor_seconds() - used
    print(f"  {step}: {wall / times:.2f} s, {used / times:.2f} s of processor time")


def settle(page: Page) -> None:
    page.wait_for_function("() => !document.querySelector('[aria-busy=true]')")


@contextmanager
def viewing(browser: Browser, run: Path) -> Iterator[Page]:
    print(run.name)
    command = [sys.executable, "-m", "picodec_eval", "view", str(run), "--port=0"]
    page = browser.new_page(viewport={"width": 1440, "height": 900}, bypass_csp=True)
    page.set_default_timeout(300_000)
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            assert server.stdout
            with timed("start the server"):
                address = server.stdout.readline().split()[1]
            with timed("first page", page):
                page.goto(address)
            yield page
            print(f"  server's memory: {psutil.Process(server.pid).memory_info().rss / 1e6:.0f} MB")
        finally:
            server.kill()
    page.close()


def look_through_many(page: Page) -> None:
    with timed("next image", times=10):
        for _ in range(10):
            page.keyboard.press("n")
            settle(page)
    with timed("sort by score", page):
        page.select_option("#order", "worst")
    with timed("hide a curve", page):
        page.locator("#legend input[type=checkbox]").first.click()
    with timed("plot against the anchor", page):
        page.click("#plot-savings")


def look_at_large(page: Page) -> None:
    with timed("zoom to true pixels", page):
        page.keyboard.press("1")
    page.mouse.move(800, 300)
    with timed("move the wipe", times=20):
        for step in range(20):
            page.mouse.move(400 + 20 * step, 300)
            settle(page)
    with timed("pan by 700 pixels", page):
        page.mouse.down()
        page.mouse.move(80, 300)
        page.mouse.up()
    with timed("another setting", page):
        page.keyboard.press("]")
    with timed("difference of the whole picture", page):
        page.keyboard.press("0")
        page.keyboard.press("d")


make_runs(runs := Path(sys.argv[1]))
with sync_playwright() as playwright:
    chromium = playwright.chromium.launch(executable_path=shutil.which("chromium"))
    for name, look in (("many", look_through_many), ("large", look_at_large)):
        with viewing(chromium, runs / name) as opened:
            look(opened)
