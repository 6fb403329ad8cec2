"""The arguments of `picodec train rl-agent`."""

import shlex
from pathlib import Path
from typing import Annotated, Literal

from typer import Option

from picodec.toolkit import check_model_output, format_spec
from picodec_plugins.rl_agent.shipped import SHIPPED_MODELS


def train_agent(
    env: Annotated[
        str,
        Option(
            metavar="ID", help="A Gymnasium environment with pictures; or module:ID or module.Env."
        ),
    ] = "BreakoutNoFrameskip-v4",
    out: Annotated[Path, Option(help="The model to write.")] = Path("rl-agent.safetensors"),
    start: Annotated[
        str | None, Option("--from", help="A pretrained start: 'breakout', 'pong' or a model file.")
    ] = None,
    learn: Annotated[
        Literal["joint", "agent", "decoder"],
        Option(help="The paper trains the agent, and then --from it the decoder."),
    ] = "joint",
    layer: Annotated[
        Literal["early", "top"],
        Option(help="A latent for each 6x6 block, or the paper's one vector."),
    ] = "early",
    prior: Annotated[
        Literal["context", "plain"], Option(help="The paper's is plain: a scale for each latent.")
    ] = "context",
    alpha: Annotated[float, Option(min=1e-12, help="The weight of a bit.")] = 0.03,
    target_bytes: Annotated[
        float, Option(min=0, help="Adapt alpha to this mean size of a frame; 0 keeps it fixed.")
    ] = 30,
    decoder_loss: Annotated[
        Literal["mse", "latent", "both"], Option(help="Whether to compare pixels or latents.")
    ] = "both",
    motion_weight: Annotated[
        float, Option(min=0, help="Extra weight in the MSE for pixels near a change.")
    ] = 20,
    warm_up: Annotated[
        int | None,
        Option(min=0, help="Steps as an autoencoder alone. [default: 3000 for a new joint model]"),
    ] = None,
    rollout: Annotated[int, Option(min=64, max=16384, help="Frames between updates.")] = 1024,
    learning_rate: Annotated[float, Option(min=1e-9, help="At its peak.")] = 2e-3,
    minutes: Annotated[
        float | None, Option(help="Time budget, over all resumed runs. [default: 60]")
    ] = None,
    steps: Annotated[int | None, Option(help="Step budget.")] = None,
    seed: Annotated[int, Option(min=0, help="For the first weights and the games.")] = 0,
    device: Annotated[str, Option(help="auto, cpu, cuda or mps.")] = "auto",
) -> None:
    """Train an agent and its codec. The same command continues from OUT.checkpoint.

    Example:
        picodec train rl-agent --env PongNoFrameskip-v4 --minutes 60 --out pong.safetensors
    """
    from picodec.learned import Budget, train
    from picodec_plugins.rl_agent.games import names_code
    from picodec_plugins.rl_agent.train import AgentTask, Recipe

    budget = Budget(steps, 60 if minutes is None and steps is None else minutes)
    start_file = _start_file(start) if start else None
    check_model_output(out, start_file)
    if warm_up is None:
        warm_up = 3000 if learn == "joint" and not start else 0
    losses = alpha, target_bytes, decoder_loss, motion_weight
    recipe = Recipe(env, learn, layer, prior, *losses, warm_up, rollout, learning_rate)
    task = AgentTask(recipe, start_file, out, device, seed)
    train(task, budget, Path(f"{out}.checkpoint"), seed=seed, save_every_s=120)
    # A model file never makes picodec import code, so the user's own game is named again.
    codec = format_spec("rl-agent", {"model": out})
    metric = format_spec("reward", {"model": out} | ({"env": env} if names_code(env) else {}))
    print(f"Wrote {out}; use it with {shlex.join(['--codec', codec, '--metric', metric])}")


def _start_file(start: str) -> Path:
    if start == "pong" and Path(start).is_file():  # Earlier releases took this name for a file.
        return Path(start)
    return SHIPPED_MODELS.get(start, Path(start))
