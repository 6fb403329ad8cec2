"""The arguments of `picodec train compressai`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from picodec.toolkit import format_spec


def train_network(
    photos: Annotated[list[Path], Argument(help="Folders of photographs.")],
    arch: Annotated[
        str, Option(metavar="SPEC", help="As in mynet.Net:N=128, or a model of CompressAI's.")
    ] = "mbt2018-mean",
    out: Annotated[Path, Option(help="The model to write.")] = Path("compressai.safetensors"),
    loss: Annotated[
        list[str] | None,
        Option(help="NAME[:weight=W]; repeat it, with weights that sum to 1. [default: mse]"),
    ] = None,
    lmbda: Annotated[
        float, Option("--lambda", "--lmbda", help="As CompressAI's for MSE: 0.0018 to 0.18.")
    ] = 0.013,
    saliency: Annotated[
        str | None, Option(metavar="SPEC", help="Weight the losses by this model, such as unisal.")
    ] = None,
    emphasis: Annotated[
        float, Option(min=1, help="How many times more the most salient pixels count.")
    ] = 4,
    start: Annotated[Path | None, Option("--from", help="Fine-tune this checkpoint.")] = None,
    minutes: Annotated[
        float | None, Option(help="Time budget, over all resumed runs. [default: 60]")
    ] = None,
    steps: Annotated[int | None, Option(help="Step budget; makes the run repeatable.")] = None,
    batch: Annotated[int, Option(min=1, help="Crops in one step.")] = 8,
    crop: Annotated[
        int | None, Option(min=16, help="Side of a crop. [default: 128, or the next that fits]")
    ] = None,
    optimizer: Annotated[str, Option(help="soap or adam.")] = "soap",
    learning_rate: Annotated[
        float | None, Option(min=0, help="[default: 0.001; a tenth with adam or --from]")
    ] = None,
    seed: Annotated[int, Option(min=0, help="For the first weights and the crops.")] = 0,
    device: Annotated[str, Option(help="auto, cpu, cuda or mps.")] = "auto",
) -> None:
    """Train any network with likelihoods. The same command continues from OUT.checkpoint.

    Examples:
        picodec train compressai photos/ --arch mynet.Net --lambda 0.01 --out a.pth
        picodec train compressai photos/ --arch mynet.Net --from a.pth --loss lpips --out b.pth
    """
    from picodec.learned import Budget, train
    from picodec_plugins.external.networks.train import NetworkTask, Recipe

    budget = Budget(steps, 60 if minutes is None and steps is None else minutes)
    rate = learning_rate or (1e-4 if start or optimizer == "adam" else 1e-3)
    recipe = Recipe(
        arch=arch,
        losses=loss or ["mse"],
        lmbda=lmbda,
        saliency=None if saliency == "none" else saliency,
        emphasis=emphasis,
        batch=batch,
        crop=crop,
        optimizer=optimizer,
        learning_rate=rate,
    )
    task = NetworkTask(recipe, photos, start, out, seed, device)
    train(task, budget, Path(f"{out}.checkpoint"), seed=seed)
    print(f"Wrote {out}; use it with --codec {format_spec('compressai', task.codec_options)}")
