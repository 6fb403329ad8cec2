"""Crops of the saliency codec and AVIF at 0.25 bpp. Usage: beside_avif.py OUT.png IMAGE..."""

import sys

import numpy as np
import PIL.Image
from PIL import ImageDraw

import picodec

BPP, HEIGHT, WIDTH = 0.25, 224, 288


def labelled(image: picodec.Image, label: str) -> picodec.Image:
    top, left = (image.shape[0] - HEIGHT) // 3, (image.shape[1] - WIDTH) // 3
    card = PIL.Image.new("RGB", (WIDTH + 4, HEIGHT + 24), "white")
    card.paste(PIL.Image.fromarray(image[top : top + HEIGHT, left : left + WIDTH]), (2, 22))
    ImageDraw.Draw(card).text((4, 3), label, "black", font_size=15)
    return np.asarray(card)


rows = []
for original in map(picodec.read_image, sys.argv[2:]):
    cards = [labelled(original, "original")]
    for name in ("saliency", "avif"):
        found = picodec.encode_at_rate(picodec.get_codec(name), original, BPP)
        cards.append(labelled(found.codec.decode(found.data), f"{name}, {found.bpp:.3f} bpp"))
    rows.append(np.hstack(cards))
picodec.write_image(sys.argv[1], np.vstack(rows))
