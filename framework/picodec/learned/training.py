"""The one training loop: a budget, a schedule, validation, and exact resume."""

import copy
import math
import signal
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np
import torch
from torch import Tensor, nn

from picodec.errors import PicodecError, UsageError
from picodec.learned.modelfile import load_into, load_tensors, save_tensors
from picodec.learned.optimizer import Soap
from picodec.system.terminal import on_signals, progress

CHECKPOINT = "training checkpoint"
WARMUP_STEPS = 30
DECAY_SHARE = 0.5
AVERAGE_DECAY = 0.99
MOST_BAD_STEPS_IN_A_ROW = 20
ModelT = TypeVar("ModelT", bound=nn.Module)


class Task(ABC, Generic[ModelT]):
    """What one method adds to the training loop. Subclass it, and pass it to `train`."""

    model: ModelT
    """The network to train."""
    optimizer: torch.optim.Optimizer
    """Its optimiser. The schedule takes the learning rates set here as their peak."""
    recipe: dict[str, Any]
    """The choices that define the run. A checkpoint resumes only under the same ones."""
    state: "State"
    """Set by the loop."""

    @abstractmethod
    def loss(self, random: np.random.Generator) -> Tensor:
        """One batch's loss.

        Args:
            random: Draw the batch with this or with torch's generator, so that a run resumes
                exactly.
        """

    @abstractmethod
    def publish(self, model: ModelT, state: "State") -> None:
        """Validate and write the model. The loop calls this whenever it saves.

        Args:
            model: A copy whose weights are a running average.
            state: How far training has come.
        """


@dataclass(frozen=True)
class Budget:
    """How long to train, in total over all resumed runs. Give either limit, or both.

    Attributes:
        steps: The most steps. If it is given, the schedule follows the steps, and else the clock.
        minutes: The most time spent in steps.
    """

    steps: int | None = None
    minutes: float | None = None

    def __post_init__(self) -> None:
        limits = [limit for limit in (self.steps, self.minutes) if limit is not None]
        if not limits or not all(0 < limit < math.inf for limit in limits):
            raise UsageError("training needs a positive number of steps or minutes")

    def done(self, state: "State") -> float:
        """The fraction of the schedule that has passed, from 0 to 1.

        Args:
            state: How far training has come.
        """
        return state.step / self.steps if self.steps else state.seconds / 60 / (self.minutes or 1)

    def spent(self, state: "State") -> bool:
        """Whether either limit is reached.

        Args:
            state: How far training has come.
        """
        return self.done(state) >= 1 or state.seconds / 60 >= (self.minutes or math.inf)


@dataclass
class State:
    """How far training has come, over all resumed runs.

    Attributes:
        step: The steps that are done.
        seconds: The time that they took.
    """

    step: int = 0
    seconds: float = 0.0


def train(
    task: Task[ModelT],
    budget: Budget,
    checkpoint: Path | None = None,
    *,
    seed: int = 0,
    save_every_s: float = 300,
) -> ModelT:
    """Train to the end of the budget. Ctrl-C saves first, and the same call then continues.

    Args:
        task: The model, its optimiser and its loss.
        budget: How long to train.
        checkpoint: The file to save to and to resume from. Without it, nothing can be resumed.
        seed: For the batches and the noise.
        save_every_s: The seconds of training between two saves.

    Returns:
        A frozen copy of the model, with the running average of its weights.
    """
    average = copy.deepcopy(task.model).requires_grad_(False)
    peak_rates = [group["lr"] for group in task.optimizer.param_groups]
    resuming = checkpoint is not None and checkpoint.exists()
    state = _restore(checkpoint, task, average, seed) if checkpoint and resuming else State()
    task.state = state

    def save() -> None:
        if checkpoint:
            _save(checkpoint, task, average, state, seed)
        with torch.no_grad():
            task.publish(average, state)

    last_saved, bad_steps = state.seconds, 0
    stop = threading.Event()  # A flag, so that no step is left half done.
    with (
        on_signals(lambda *_: stop.set(), signal.SIGINT, signal.SIGTERM),
        _flushed_denormals(),
        progress("Training", 1.0) as report,
    ):
        while not budget.spent(state) and not stop.is_set():
            started, done = time.monotonic(), budget.done(state)
            factor = min(1.0, (state.step + 1) / WARMUP_STEPS, (1 - done) / DECAY_SHARE)
            for group, peak in zip(task.optimizer.param_groups, peak_rates, strict=True):
                group["lr"] = peak * factor
            # Seeding every step makes the step number the only random state to resume.
            random = np.random.default_rng([seed, state.step])
            torch.manual_seed(int(random.integers(2**62)))
            bad_steps = 0 if _descend(task, task.loss(random)) else bad_steps + 1
            if bad_steps > MOST_BAD_STEPS_IN_A_ROW:
                raise PicodecError("training diverged; start again with a lower learning rate")
            state.step += 1
            _update_average(average, task.model, state.step)
            state.seconds += time.monotonic() - started
            report(done)
            if state.seconds - last_saved >= save_every_s:
                save()
                last_saved = state.seconds
        save()
        if stop.is_set():
            raise KeyboardInterrupt
    return average


def fit(
    model: ModelT,
    loss: Callable[[np.random.Generator], Tensor],
    steps: int,
    learning_rate: float = 3e-3,
    seed: int = 0,
) -> ModelT:
    """Train a network that takes seconds, and so needs no checkpoint.

    Args:
        model: The network, which is trained with `Soap`.
        loss: Gives one batch's loss, drawn with the generator that it is passed.
        steps: How many batches.
        learning_rate: At its peak.
        seed: For the batches and the noise.

    Returns:
        A frozen copy of the model, with the running average of its weights.
    """

    class Quick(Task[ModelT]):
        def loss(self, random: np.random.Generator) -> Tensor:
            return loss(random)

        def publish(self, model: ModelT, state: State) -> None:
            """The caller takes the model that `train` returns."""

    task = Quick()
    task.model, task.optimizer = model, Soap(model.parameters(), learning_rate)
    return train(task, Budget(steps), seed=seed)


def _descend(task: Task[ModelT], loss: Tensor) -> bool:
    task.optimizer.zero_grad()
    torch.autograd.backward(loss)
    usable = bool(nn.utils.clip_grad_norm_(task.model.parameters(), 1.0).isfinite())
    if usable:
        task.optimizer.step()
    return usable


@torch.no_grad()
def _update_average(average: nn.Module, model: nn.Module, step: int) -> None:
    share = max(1 - AVERAGE_DECAY, 10 / (step + 9))
    for mean, parameter in zip(average.parameters(), model.parameters(), strict=True):
        mean.lerp_(parameter, share)
    for kept, buffer in zip(average.buffers(), model.buffers(), strict=True):
        kept.copy_(buffer)


def _save(path: Path, task: Task[ModelT], average: nn.Module, state: State, seed: int) -> None:
    parts = {"model": task.model.state_dict(), "average": average.state_dict()}
    parts |= {f"optimizer{i}": slots for i, slots in task.optimizer.state_dict()["state"].items()}
    tensors = {f"{part}/{k}": v for part, values in parts.items() for k, v in values.items()}
    recipe = task.recipe | {"seed": seed}
    save_tensors(path, CHECKPOINT, tensors, {"recipe": recipe, "state": vars(state)})


def _restore(path: Path, task: Task[ModelT], average: nn.Module, seed: int) -> State:
    tensors, description = load_tensors(path, CHECKPOINT)
    for name, value in (task.recipe | {"seed": seed}).items():
        if (before := description["recipe"].get(name)) != value:
            raise UsageError(
                f"{path} was trained with {name}={before}, not {value}; "
                "repeat that command to resume, or choose another --out"
            )
    parts: dict[str, dict[str, Tensor]] = {}
    for key, tensor in tensors.items():
        part, name = key.split("/", 1)
        parts.setdefault(part, {})[name] = tensor.clone()
    load_into(task.model, parts.pop("model"), path)
    load_into(average, parts.pop("average"), path)
    slots = {int(part.removeprefix("optimizer")): values for part, values in parts.items()}
    task.optimizer.load_state_dict(task.optimizer.state_dict() | {"state": slots})
    return State(**description["state"])


@contextmanager
def _flushed_denormals() -> Iterator[None]:
    """The vanishing gradients of silent channels would slow every multiplication on a CPU."""
    np.finfo(np.float32), np.finfo(np.float64)  # NumPy warns if it first looks while they are off.
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(False)
