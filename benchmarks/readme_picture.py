"""The README's picture: parts of a real report, side by side. Usage: readme_picture.py RUN OUT.jpg

RUN is made if need be, from three of scikit-image's photographs. It needs Chromium.
"""

import io
import shutil
import sys
from importlib.resources import files
from pathlib import Path

import PIL.Image
from playwright.sync_api import sync_playwright

import picodec_eval

MARGIN = 16
run, out = map(Path, sys.argv[1:])
photos = [str(files("skimage") / f"data/{name}.png") for name in ("astronaut", "chelsea", "coffee")]
codecs = {
    "JPEG": "jpeg:optimize=true:quality=8,15,25,50",
    "AVIF": "avif:chroma=444:speed=3:quality=12,28,44,60",
    "saliency": "saliency:quality=25,35,45,58",
}
picodec_eval.compare(photos, codecs, ["lpips", "psnr"], out=run, jobs=0)

with sync_playwright() as playwright:
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
    page = browser.new_page(viewport={"width": 760, "height": 720})
    page.goto((run / "report.html").resolve().as_uri())
    page.get_by_label("Left codec").select_option(label="AVIF")
    page.locator("#stage[aria-busy=false]").hover()
    stage, curves = (
        PIL.Image.open(io.BytesIO(page.locator(part).screenshot()))
        for part in ("#stage", "#curves")
    )

size = curves.width + stage.width + 3 * MARGIN, max(curves.height, stage.height) + 2 * MARGIN
sheet = PIL.Image.new("RGB", size, "white")
sheet.paste(curves, (MARGIN, MARGIN))
sheet.paste(stage, (curves.width + 2 * MARGIN, (sheet.height - stage.height) // 2))
sheet.save(out, quality=92, subsampling=0)
