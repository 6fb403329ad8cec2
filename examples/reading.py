"""A photograph, the mask for reading, and AVIF at the same size. Usage: reading.py PHOTO OUT.png"""

import sys
from pathlib import Path

import numpy as np
import PIL.Image
from PIL import ImageDraw

import picodec
from picodec.toolkit import to_rgb


def labelled(image: picodec.Image, label: str) -> picodec.Image:
    card = PIL.Image.new("RGB", (image.shape[1] + 4, image.shape[0] + 28), "white")
    card.paste(PIL.Image.fromarray(image), (2, 26))
    ImageDraw.Draw(card).text((4, 3), label, "black", font_size=17)
    return np.asarray(card)


def draw(photo: picodec.Image, out: Path) -> None:
    photo, codec = to_rgb(photo), picodec.get_codec("pico-photo")
    mask = picodec.get_saliency("pico-photo")(photo)
    strong = picodec.get_codec("avif:chroma=444:speed=3")
    usual = picodec.bits_per_pixel(codec.encode(photo), photo)
    avif = picodec.encode_at_rate(strong, photo, usual).data
    # AVIF's sizes come in steps and have a floor, so pico-photo is the one that matches.
    data = picodec.encode_at_rate(codec, photo, picodec.bits_per_pixel(avif, photo)).data
    top = [
        labelled(photo, "original"),
        labelled((photo * (0.25 + 0.75 * mask[..., None])).astype(np.uint8), "mask for reading"),
    ]
    bottom = [
        labelled(codec.decode(data), f"pico-photo, {len(data):,} bytes"),
        labelled(strong.decode(avif), f"AVIF, {len(avif):,} bytes"),
    ]
    picodec.write_image(out, np.vstack([np.hstack(top), np.hstack(bottom)]))


if __name__ == "__main__":
    draw(picodec.read_image(sys.argv[1]), Path(sys.argv[2]))
