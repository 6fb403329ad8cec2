"""Pictures with text and a QR code, for `pico_photo_tasks.py`.

Usage: pico_photo_pictures.py PLATES PHOTOS FONTS OPENALPR OUT

PLATES is `Lp/` of TechKhid/LicensePlateDetection: Open Images' cars, squeezed to 416x416. They and
PHOTOS, with a word drawn on each, make OUT/train. OPENALPR is `endtoend/` of openalpr/benchmarks,
and makes OUT/validation and OUT/test. The plates' boxes only place the crops and the QR codes.
"""

import sys
import zlib
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np
import pico_photo_users as users
from PIL import Image, ImageDraw, ImageFont, ImageOps

TRAINING_SIZE, TEST_SIZE = (320, 256), (512, 320)
PLATE_AREAS, MOST_ENLARGEMENT, CROPS_OF_A_CAR = (1500, 3200), 1.3, 2
TEST_PICTURES, VALIDATION_PICTURES = 100, 40
SIGNS = "ABCDEFGHKLMNPRSTUVWXYZ23456789"
Box = tuple[float, float, float, float]
"""Left, top, width and height."""
random = np.random.default_rng(0)


def window(photo: Image.Image, plate: Box, size: tuple[int, int]) -> tuple[Image.Image, Box]:
    """A part of the photograph with the plate at a random place, and at a size that can be read."""
    corner, sides = np.array(plate[:2]), np.array(plate[2:])
    wanted = min(MOST_ENLARGEMENT, np.sqrt(random.uniform(*PLATE_AREAS) / sides.prod()))
    scale = max(wanted, *np.divide(size, photo.size))
    extent = np.minimum(np.divide(size, scale), photo.size)
    start = (corner - (extent - sides) * random.uniform(0.1, 0.9, 2)).clip(0, photo.size - extent)
    part = photo.resize(size, Image.Resampling.LANCZOS, (*start, *(start + extent).round(4)))
    return part, (*((corner - start) * scale), *(sides * scale))


def paste(photo: Image.Image, card: Image.Image, avoid: Box | None) -> Box:
    """The card is drawn four times too large, so that it turns and shrinks smoothly."""
    card = card.rotate(random.uniform(-10, 10), Image.Resampling.BICUBIC, expand=True).reduce(4)
    for _ in range(100):
        left, top = map(int, random.integers(np.subtract(photo.size, card.size).clip(1)))
        x, y, width, height = avoid or (-1000, 0, 0, 0)
        if not (-card.width < left - x < width and -card.height < top - y < height):
            break
    photo.paste(card, (left, top), card)
    return left, top, *card.size


def with_code(photo: Image.Image, text: Box) -> Image.Image:
    modules = cv2.QRCodeEncoder.create().encode(str(random.integers(10**7, 10**8)))
    side = round(4 * len(modules) * random.uniform(2.4, 3))
    dark, light = (tuple(base + random.integers(35, size=3)) for base in (25, 185))
    card = Image.fromarray(modules).resize((side, side), Image.Resampling.NEAREST)
    paste(photo, ImageOps.colorize(card, dark, light).convert("RGBA"), text)
    return photo


def with_word(photo: Image.Image, fonts: list[Path]) -> tuple[Image.Image, Box]:
    word = "".join(random.choice(list(SIGNS), random.integers(4, 9)))
    word = word.capitalize() if random.random() < 0.5 else word
    font = ImageFont.truetype(fonts[random.integers(len(fonts))], 4 * int(random.integers(13, 27)))
    left, top, right, bottom = map(int, font.getbbox(word))
    colours = [tuple(base + random.integers(90, size=3)) for base in (0, 165)]
    ink, paper = colours[:: random.choice([1, -1])]
    margin = int(random.integers(12, 48))
    card = Image.new("RGBA", (right - left + 2 * margin, bottom - top + 2 * margin), paper)
    ImageDraw.Draw(card).text((margin - left, margin - top), word, ink, font)
    return photo, paste(photo, card, None)


def training(plates: Path, photos: Path, fonts: list[Path]) -> Iterator[tuple[str, Image.Image]]:
    for file in sorted(plates.glob("*/images/*.jpg")):
        car = Image.open(file).convert("RGB").resize((555, 416), Image.Resampling.LANCZOS)
        labels = (file.parent.parent / "labels" / file.name).with_suffix(".txt").read_text()
        rows = [line.split() for line in labels.splitlines() if line.startswith("0 ")]
        boxes = [np.array(row[1:5], float) * (car.size * 2) for row in rows]
        x, y, width, height = max(boxes, key=lambda box: box[2] * box[3], default=[0] * 4)
        if width * height * MOST_ENLARGEMENT**2 >= PLATE_AREAS[0] and width < 200:
            plate = x - width / 2, y - height / 2, width, height
            for crop in range(CROPS_OF_A_CAR):
                yield f"car-{file.stem[:16]}-{crop}", with_code(*window(car, plate, TRAINING_SIZE))
    for file in sorted(photos.iterdir()):
        photo = ImageOps.fit(Image.open(file).convert("RGB"), TRAINING_SIZE)
        yield f"word-{file.stem}", with_code(*with_word(photo, fonts))


def unseen(folder: Path) -> Iterator[tuple[str, Image.Image]]:
    """Each car once, if both judges are right about the uncompressed picture."""
    notes = {}
    for note in sorted(folder.glob("[beu][rus]/*.txt")):
        notes[users.plain(note.read_text().split()[5])] = note
    for number in sorted(notes, key=lambda number: zlib.crc32(number.encode())):
        note = notes[number]
        x, y, width, height = map(float, note.read_text().split()[1:5])
        car = Image.open(next(note.parent.glob(f"{note.stem}.jp*g"))).convert("RGB")
        picture = with_code(*window(car, (x, y, width, height), TEST_SIZE))
        pixels = np.array(picture)
        usable = users.code_judge(pixels) and users.text_judge(pixels) == number
        print("kept" if usable else "left out", note.name)
        if usable:
            yield f"{note.parent.name}-{note.stem}", picture


if __name__ == "__main__":
    plates, photos, font_folder, openalpr, out = map(Path, sys.argv[1:])
    for part in ("train", "validation", "test"):
        (out / part).mkdir(parents=True)
    for name, picture in training(plates, photos, sorted(font_folder.rglob("*.ttf"))):
        picture.save(out / "train" / f"{name}.png", compress_level=1)
    parts = ["validation"] * VALIDATION_PICTURES + ["test"] * TEST_PICTURES
    for part, (name, picture) in zip(parts, unseen(openalpr), strict=False):
        picture.save(out / part / f"{name}.png")
