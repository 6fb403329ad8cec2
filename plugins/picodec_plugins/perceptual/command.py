"""`picodec train perceptual`."""

import math
from pathlib import Path
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from typer import Argument, Option

from picodec import InputError, UsageError
from picodec.datasets import Votes, estimate, read_judgements, resampled_share
from picodec.toolkit import check_model_output, print_table, say


def train_perceptual(
    source: Annotated[
        Path,
        Argument(metavar="VOTES", help="A ref,a,b,preferred CSV, or BAPPS's or CLIC's folder."),
    ],
    out: Annotated[Path, Option(help="The model to write.")] = Path("perceptual.safetensors"),
    backbone: Annotated[
        str, Option(help="alexnet, or vgg16 at thirty times the cost.")
    ] = "alexnet",
    deep_share: Annotated[
        float, Option(min=0, max=1, help="The deep features' part of a typical distance.")
    ] = 0.15,
    folds: Annotated[int, Option(min=2, help="Cross-validation folds, split by picture.")] = 5,
    device: Annotated[str, Option(help="auto, cpu, cuda or mps.")] = "auto",
) -> None:
    """Learn the deep-perceptual distance from two-alternative votes."""
    from picodec.learned import pick_device
    from picodec.learned.features import CHANNELS
    from picodec_plugins.perceptual.measurements import measure
    from picodec_plugins.perceptual.model import TERMS, Distance, units
    from picodec_plugins.perceptual.train import Prior, cross_validate, fit

    if backbone not in CHANNELS:
        raise UsageError(f"there is no backbone '{backbone}'; choose {' or '.join(CHANNELS)}")
    check_model_output(out, source)
    votes = read_judgements(source)
    if not isinstance(votes, Votes):
        raise InputError(f"{source} holds opinion scores, but training needs votes between pairs")
    if votes.simulated:
        say("warning", f"{votes.simulated} of these votes are simulated, not people's")
    measured = measure(votes, backbone, pick_device(device))
    table = measured.differences * units(backbone, "cpu")
    prior = Prior(backbone, deep_share)
    if len(set(measured.pictures)) > 1:
        rivals = {"lpips": table[:, :-TERMS].sum(1), "psnr": measured.squared_error}
        ours = cross_validate(votes, table, measured.pictures, folds, prior)
        _print_agreement(votes, ours, {name: d.double().numpy() for name, d in rivals.items()})
    else:
        say("warning", "the votes are all about one picture, so the fit cannot be validated")
    gains = fit(votes, table, np.ones(len(votes.a)), prior)
    record = {"votes": round(votes.counts.sum()), "deep_share": deep_share}
    record |= {"simulated": votes.simulated}
    Distance(backbone, gains, sorted(set(measured.pictures))).save(out, record)
    print(f"Wrote {out}; use it as the loss or metric deep-perceptual:model={out}")


def _print_agreement(
    votes: Votes, ours: NDArray[np.float64], rivals: dict[str, NDArray[np.float64]]
) -> None:
    def shares(distances: NDArray[np.float64]) -> NDArray[np.float64]:
        return 100 * resampled_share(votes.predicted(-distances), votes.counts, votes.picture)

    figures = {"deep-perceptual, cross-validated": shares(ours)}
    for name, distances in rivals.items():
        figures |= {
            name: shares(distances),
            f"  gain over {name}": shares(ours) - shares(distances),
        }
    rows = []
    for name, replicates in figures.items():
        found = estimate(replicates)
        interval = "" if math.isnan(found.low) else f"{found.low:.1f} to {found.high:.1f}"
        rows.append([name, f"{found.value:.1f}", interval])
    print_table([f"{votes.counts.sum():.0f} votes", "predicted %", "95% interval"], rows, 1)
