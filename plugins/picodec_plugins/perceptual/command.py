"""`picodec train perceptual`."""

import math
from pathlib import Path
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from typer import Argument, Option

from picodec import InputError, UsageError
from picodec.datasets import Opinions, Votes, estimate, read_judgements, resampled_share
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
    scores: Annotated[
        Path | None, Option(help="A ref,dist,mos CSV from which to weigh a texture term.")
    ] = None,
) -> None:
    """Learn the deep-perceptual distance from two-alternative votes.

    Example:
        picodec train perceptual votes.csv --out mine.safetensors
    """
    import torch

    from picodec.learned import pick_device
    from picodec.learned.features import CHANNELS
    from picodec_plugins.perceptual.balance import Parts, best_gain, harmless_gains, leave_one_out
    from picodec_plugins.perceptual.measurements import measure
    from picodec_plugins.perceptual.model import TERMS, Distance, units
    from picodec_plugins.perceptual.train import Prior, cross_validate, fit

    if backbone not in CHANNELS:
        raise UsageError(f"there is no backbone '{backbone}'; choose {' or '.join(CHANNELS)}")
    check_model_output(out, source, scores)
    votes = read_judgements(source)
    if not isinstance(votes, Votes):
        raise InputError(f"{source} holds opinion scores, but training needs votes between pairs")
    opinions = read_judgements(scores) if scores else None
    if opinions is not None and not isinstance(opinions, Opinions):
        raise InputError(f"{scores} holds votes, but --scores needs the columns ref,dist,mos")
    if votes.simulated:
        say("warning", f"{votes.simulated} of these votes are simulated, not people's")
    measured = measure(votes, backbone, pick_device(device))
    table = measured.differences * units(backbone, "cpu")
    prior = Prior(backbone, deep_share)
    gains, pictures = fit(votes, table, np.ones(len(votes.a)), prior), set(measured.pictures)
    validated = len(pictures) > 1
    detail = table @ gains
    if validated:
        detail = torch.from_numpy(cross_validate(votes, table, measured.pictures, folds, prior))
    voted, texture_gain = Parts(detail, measured.texture), 0.0
    if opinions is not None:
        found = measure(opinions, backbone, pick_device(device))
        rated = Parts(found.differences * units(backbone, "cpu") @ gains, found.texture)
        candidates = harmless_gains(votes, voted)
        texture_gain = best_gain(opinions, rated, candidates)
        pictures |= set(found.pictures)
        if len(opinions.references) > 1:
            held = estimate(opinions.correlations(-leave_one_out(opinions, rated, candidates)))
            print(
                f"Spearman with {len(opinions.score)} scores, leaving one picture out: "
                f"{held.value:.3f} ({held.low:.3f} to {held.high:.3f})"
            )
    if validated:
        rivals = {"lpips": table[:, :-TERMS].sum(1), "psnr": measured.squared_error}
        others = {name: distances.double().numpy() for name, distances in rivals.items()}
        _print_agreement(votes, voted.distances(texture_gain), others)
    else:
        say("warning", "the votes are all about one picture, so the fit cannot be validated")
    record = {"votes": round(votes.counts.sum()), "deep_share": deep_share}
    record |= {"simulated": votes.simulated}
    Distance(backbone, gains, sorted(pictures), texture_gain).save(out, record)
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
