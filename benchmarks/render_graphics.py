"""Draws text, panels, shapes and patterns to train on. Usage: render_graphics.py FONTS OUT COUNT"""

import sys
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

SIDE, SUPERSAMPLING = 384, 4
LETTERS = list("eeeeettttaaaooooiiinnnssshhrrddllcumwfgypbvkjxqz")
Colour = tuple[int, ...]


class Painter:
    def __init__(self, seed: int, fonts: list[Path]) -> None:
        self._random, self._fonts = np.random.default_rng(seed), fonts

    def page(self) -> Image.Image:
        """Panels over panels, each with its own content."""
        page = self._panel(SIDE, SIDE)
        for _ in range(self._between(0, 6)):
            panel = self._panel(self._between(40, SIDE), self._between(16, SIDE // 2))
            if self._chance(0.6):
                frame = (0, 0, panel.width - 1, panel.height - 1)
                ImageDraw.Draw(panel).rectangle(frame, outline=self._colour())
            page.paste(panel, (self._between(-20, SIDE - 40), self._between(-10, SIDE - 20)))
        return page

    def _panel(self, width: int, height: int) -> Image.Image:
        start = np.array(self._colour())
        end = start + self._random.normal(0, 25) + self._random.normal(0, 6, 3)
        ramp = np.linspace(start, end if self._chance(0.3) else start, height).clip(0, 255)
        panel = Image.fromarray(ramp.round().astype(np.uint8)[:, None].repeat(width, 1))
        painters = [self._text] * 6 + [self._shapes] * 3 + [self._lines]
        painters[self._between(0, len(painters))](panel)
        return panel

    def _text(self, panel: Image.Image) -> None:
        size = int(9 + self._random.exponential(7))
        subpixel, sharp = self._chance(0.2), self._chance(0.08)
        scale = 3 if subpixel else 1
        font = ImageFont.truetype(self._fonts[self._between(0, len(self._fonts))], size * scale)
        mask = Image.new("L", (panel.width * scale, panel.height * scale))
        draw = ImageDraw.Draw(mask)
        draw.fontmode = "1" if sharp else "L"
        left, spacing = self._between(2, 40), int(size * self._random.uniform(1.2, 3))
        for top in range(self._between(0, size), panel.height, spacing):
            line = " ".join(self._word() for _ in range(self._between(1, 10)))
            draw.text((left * scale, top * scale), line, 255, font)
        cover = np.asarray(mask.resize((mask.width, panel.height), Image.Resampling.BOX)) / 255
        if subpixel:
            cover = (cover + np.roll(cover, 1, 1) + np.roll(cover, -1, 1)) / 3
        cover, paper = cover.reshape(panel.height, panel.width, scale), np.asarray(panel)
        contrasting = np.full(3, 0 if paper.mean() > 128 else 255)
        ink = contrasting if self._chance(0.4) else np.array(self._colour())
        panel.paste(Image.fromarray((paper + cover * (ink - paper)).round().astype(np.uint8)))

    def _shapes(self, panel: Image.Image) -> None:
        scale = SUPERSAMPLING if self._chance(0.85) else 1
        large = panel.resize((panel.width * scale, panel.height * scale), Image.Resampling.NEAREST)
        draw = ImageDraw.Draw(large)
        for _ in range(self._between(2, 16)):
            reach = scale * 2 ** self._random.uniform(2, 7.5)
            centre = self._random.random(2) * large.size
            points = centre + self._random.normal(0, reach, (5, 2))
            box = [*points[:2].min(0), *points[:2].max(0)]
            fill, outline = self._colour(), self._colour()
            width, kind = self._between(0, 4 * scale), self._between(0, 4)
            if kind == 0:
                draw.ellipse(box, fill, outline, width)
            elif kind == 1:
                draw.rounded_rectangle([round(x) for x in box], reach // 8, fill, outline, width)
            elif kind == 2:
                draw.polygon(points.flatten().tolist(), fill)
            else:
                draw.line(points.flatten().tolist(), outline, width + scale, "curve")
        panel.paste(large.reduce(scale))

    def _lines(self, panel: Image.Image) -> None:
        draw, colour = ImageDraw.Draw(panel), self._colour()
        for top in range(0, panel.height, self._between(2, 40)):
            draw.line((0, top, panel.width, top), colour)
        for left in range(0, panel.width, self._between(2, 120)):
            draw.line((left, 0, left, panel.height), colour)

    def _word(self) -> str:
        if self._chance(0.12):
            return f"{self._random.exponential(300):.{self._between(0, 3)}f}"
        word = "".join(self._random.choice(LETTERS, self._between(1, 10)))
        return word.capitalize() if self._chance(0.3) else word

    def _colour(self) -> Colour:
        palettes = (
            [255] * 3,
            [self._between(200, 256)] * 3,
            [self._between(0, 256)] * 3,
            self._random.integers(0, 256, 3).tolist(),
            (self._between(20, 240) + self._random.integers(-15, 16, 3)).tolist(),
            (self._random.integers(0, 2, 3) * 255).tolist(),
        )
        return tuple(palettes[self._between(0, len(palettes))])

    def _between(self, low: int, high: int) -> int:
        return int(self._random.integers(low, high))

    def _chance(self, share: float) -> bool:
        return self._random.random() < share


def main(font_folder: str, out: str, count: str) -> None:
    families = ("DejaVu", "Liberation", "Free", "NotoSans-", "NotoSerif-")
    fonts = sorted(f for f in Path(font_folder).rglob("*.ttf") if f.name.startswith(families))
    if not fonts:
        sys.exit(f"{font_folder} holds no DejaVu, Liberation, FreeFont or Noto font")
    Path(out).mkdir(parents=True, exist_ok=True)
    for seed in range(int(count)):
        Painter(seed, fonts).page().save(Path(out, f"rendered-{seed:04}.ppm"))


main(*sys.argv[1:])
