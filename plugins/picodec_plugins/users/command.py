"""`picodec train user`."""

from dataclasses import astuple
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from typer import Argument, Option

from picodec import InputError
from picodec.datasets import label_of, read_training_pictures
from picodec.toolkit import check_model_output
from picodec_plugins.users.classifier import KIND

VALIDATION_EVERY = 20
HALVES = {"both": slice(None), "even": slice(0, None, 2), "odd": slice(1, None, 2)}


def train_user(
    images: Annotated[
        list[Path], Argument(help="Folders with a subfolder for each label, or IDX files.")
    ],
    out: Annotated[Path, Option(help="The model to write.")] = Path("user.safetensors"),
    size: Annotated[
        int | None, Option(min=8, max=256, help="Side of the pictures. [default: up to 64]")
    ] = None,
    half: Annotated[
        Literal["both", "even", "odd"],
        Option(help="Use every other picture, to train two users that share none."),
    ] = "both",
    width: Annotated[int, Option(min=4, max=256, help="Of the network.")] = 24,
    steps: Annotated[int, Option(min=1, help="Of training.")] = 2000,
    seed: Annotated[int, Option(min=0, help="Another seed gives another user.")] = 0,
) -> None:
    """Train a simulated user, whose action is the label that it reads in a picture.

    Example:
        picodec train user labelled/ --half even --out teacher.safetensors
    """
    from picodec.learned import halved, save_tensors
    from picodec.learned.classifier import fit_classifier

    check_model_output(out, *images)
    pictures = read_training_pictures(images, size)
    labels = np.array([label_of(name) for name in pictures.names])[HALVES[half]]
    if "" in labels or len(set(labels)) < 2:
        raise InputError("put each picture in a subfolder named after its label; it takes two")
    stack, held_out = pictures.images[HALVES[half]], np.arange(1, len(labels) + 1)
    held_out = held_out % VALIDATION_EVERY == 0
    network = fit_classifier(
        stack[~held_out], labels[~held_out].tolist(), steps, width=width, seed=seed
    )
    description = {"domain": astuple(network.domain), "actions": network.actions, "width": width}
    record = {"pictures": int((~held_out).sum()), "half": half, "steps": steps, "seed": seed}
    save_tensors(out, KIND, halved(network), description | {"history": [record]})
    if held_out.any():
        read = np.array(network.actions)[network.log_chances(stack[held_out]).argmax(1).numpy()]
        print(
            f"{np.mean(read == labels[held_out]):.1%} right on {held_out.sum()} held-out pictures"
        )
    print(f"Wrote {out}; use it as the simulated user classifier:model={out}")
