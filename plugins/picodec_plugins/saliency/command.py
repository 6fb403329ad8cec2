"""The arguments of `picodec train saliency`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from picodec.toolkit import check_model_output
from picodec_plugins.saliency.codec import SHIPPED_MODELS


def train_saliency(
    photos: Annotated[list[Path], Argument(help="Folders of photographs.")],
    out: Annotated[Path, Option(help="The model to write.")] = Path("saliency.safetensors"),
    loss: Annotated[
        list[str] | None,
        Option(help="NAME[:weight=W]; repeat to combine. Weights are shares. [default: mse]"),
    ] = None,
    start: Annotated[
        str | None, Option("--from", help="Fine-tune 'perceptual', 'psnr' or a model file.")
    ] = None,
    minutes: Annotated[
        float | None, Option(help="Time budget, over all resumed runs. [default: 60]")
    ] = None,
    steps: Annotated[int | None, Option(help="Step budget; makes the run repeatable.")] = None,
    batch: Annotated[int, Option(min=1)] = 8,
    crop: Annotated[int, Option(min=32, help="Side of a crop, in pixels.")] = 128,
    learning_rate: Annotated[
        float | None, Option(min=0, help="[default: 0.003, or 0.001 with --from]")
    ] = None,
    seed: Annotated[int, Option(min=0)] = 0,
    device: Annotated[str, Option(help="auto, cpu, cuda or mps.")] = "auto",
) -> None:
    """Train the saliency codec. The same command continues from OUT.checkpoint."""
    from picodec.learned import Budget, train
    from picodec_plugins.saliency.train import Recipe, SaliencyTask

    budget = Budget(steps, 60 if minutes is None and steps is None else minutes)
    start_file = SHIPPED_MODELS.get(start, Path(start)) if start else None
    check_model_output(out, start_file)
    rate = learning_rate or (1e-3 if start else 3e-3)
    recipe = Recipe(photos, loss or ["mse"], start_file, batch, crop, rate, seed)
    train(SaliencyTask(recipe, out, device), budget, Path(f"{out}.checkpoint"), seed=seed)
    print(f"Wrote {out}; use it with --codec saliency:model={out}")
