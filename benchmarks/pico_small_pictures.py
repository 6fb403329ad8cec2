"""Two simulated users with different tasks, on one generative model of photographs.

    pico_small_pictures.py faces OUT CELEBA_SAMPLES ATTRIBUTES.csv
    pico_small_pictures.py cars OUT STANFORD_TRAIN DEVKIT COLOURS

CELEBA_SAMPLES holds IDENTITY_NUMBER.jpg, and COLOURS a subfolder for each colour. In the copy of
Stanford Cars that this reads, cars are cropped and red and blue swapped.
What is already in OUT is used again.
"""

import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import PIL.Image
from PIL import ImageOps
from scipy.io import loadmat
from timing import run_module

import picodec
from picodec.datasets import estimate, read_training_pictures
from picodec.datasets.bootstrap import draw_counts
from picodec.images import find_images
from picodec.system.tables import read_table
from picodec_plugins.pico.codec import PicoCodec
from picodec_plugins.pico.options import Mask, PicoOptions

SIDE, FACES_OF_EACH_KIND, TEST_EVERY = 32, 2200, 6
CASES: list[tuple[Mask, int]] = [("learned", 16), ("learned", 28), ("search", 8)]
BODIES = {"Sedan": "low", "Coupe": "low", "Convertible": "low"}
BODIES |= {"SUV": "tall", "Van": "tall", "Minivan": "tall", "Cab": "tall"}
Filed = Iterator[tuple[list[str], str, PIL.Image.Image]]


def faces(samples: Path, attributes: Path) -> Filed:
    """A third each wear glasses, a hat, or neither. No person is in both training and test."""
    rows = read_table(attributes, ("image_id", "eyeglasses", "wearing_hat"))
    wears = {r.text("image_id"): (r.text("eyeglasses"), r.text("wearing_hat")) for r in rows}
    taken = Counter[tuple[str, str]]()
    for file in find_images(samples):
        person, name = file.name.split("_")
        taken[wears[name]] += 1
        if taken[wears[name]] <= FACES_OF_EACH_KIND:
            folders = ["pool", f"glasses/{wears[name][0]}", f"hats/{wears[name][1]}"]
            picture = PIL.Image.open(file).crop((19, 25, 159, 165))
            yield ["test"] if int(person) % TEST_EVERY == 0 else folders, file.stem, picture


def cars(photos: Path, devkit: Path, colours: Path) -> Filed:
    models = [name[0] for name in loadmat(devkit / "cars_meta.mat")["class_names"][0]]
    for index, entry in enumerate(loadmat(devkit / "cars_train_annos.mat")["annotations"][0]):
        *_, model, name = (field.item() for field in entry)
        if body := next((BODIES[w] for w in models[model - 1].split() if w in BODIES), None):
            swapped = picodec.read_image(photos / name)[..., ::-1]
            folders = ["test"] if index % TEST_EVERY == 0 else ["pool", f"body/{body}"]
            yield folders, str(index), PIL.Image.fromarray(swapped)
    for index, file in enumerate(find_images(colours)):
        yield [f"colour/{file.parent.name}"], str(index), PIL.Image.open(file).convert("RGB")


def train(name: str, *arguments: object) -> Path:
    if not (out / name).exists():
        run_module("picodec", "train", *arguments, "--out", out / name)
    return out / name


def agreement(model: Path, judge: Path, mask: Mask, bits: int) -> "np.typing.NDArray[np.float64]":
    codec = PicoCodec(PicoOptions(model=model, mask=mask, bits=bits))
    user = picodec.get_user("classifier", model=judge)
    decoded = codec.decode_many(codec.encode_many(list(test)))
    same = np.array(user.act_on(decoded)) == np.array(user.act_on(test))
    return np.asarray(100 * draw_counts(len(test)) @ same / len(test))


kind, out, sources = sys.argv[1], Path(sys.argv[2]), list(map(Path, sys.argv[3:]))
tasks = ("glasses", "hats") if kind == "faces" else ("colour", "body")
if not (out / "vae").exists():
    for folders, stem, picture in faces(*sources) if kind == "faces" else cars(*sources):
        # Padded rather than squeezed, since proportions are part of a body type.
        small = ImageOps.pad(picture, (SIDE, SIDE), PIL.Image.Resampling.LANCZOS, "grey")
        for folder in folders:
            picodec.write_image(out / folder / f"{stem}.png", small)
vae = train("vae", "vae", out / "pool", "--latents=32", "--beta=0.5", "--steps=2000")
start = train("start", "pico", out / "pool", f"--generator=vae:model={vae}", "--steps=200")
models, judges = {}, {}
for task in tasks:
    lessons = out / task, "--steps=600"
    teacher = train(f"{task}.teacher", "user", *lessons, "--half=even")
    judges[task] = train(f"{task}.judge", "user", *lessons, "--half=odd", "--seed=1")
    user = f"--user=classifier:model={teacher}"
    models[task] = train(f"{task}.pico", "pico", out / "pool", "--from", start, user, "--steps=700")

test = read_training_pictures([out / "test"]).images
print(f"Agreement in percent on {len(test)} pictures, with the 95% interval of own minus other")
for task, other in (tasks, tasks[::-1]):
    print(f"{task}, all sent: {agreement(models[task], judges[task], 'fixed', 4096)[0]:.1f}")
    for mask, bits in CASES:
        own, crossed = (agreement(models[each], judges[task], mask, bits) for each in (task, other))
        gain = estimate(own - crossed)
        figures = (
            f"own {own[0]:.1f}, other's {crossed[0]:.1f} ({gain.low:+.1f} to {gain.high:+.1f})"
        )
        print(f"{task}, mask={mask} at {bits} bits: {figures}")
