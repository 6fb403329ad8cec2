"""The one training loop: a budget, a schedule, validation, and exact resume."""

import copy
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Generic

import numpy as np
import torch
from torch import Tensor, nn

from picodec.errors import PicodecError, UsageError, describe, warn
from picodec.learned import checkpoints, monitor
from picodec.learned.distributed import GlobalNoise, Processes, join, world_size
from picodec.learned.modelfile import load_into
from picodec.learned.optimizer import Soap
from picodec.learned.task import ModelT, PhotoTask, State, Task
from picodec.system.terminal import on_signals, progress

WARMUP_STEPS = 30
# The learning rate falls linearly to zero over this last part of the budget.
DECAY_SHARE = 0.5
EMA_DECAY = 0.99
MOST_BAD_STEPS_IN_A_ROW = 20
# Checkpoints start early, at doubling intervals, so that a short job leaves one too.
FIRST_CHECKPOINT_S = 10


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

    def done(self, state: State) -> float:
        """The fraction of the schedule that has passed, from 0 to 1.

        Args:
            state: How far training has come.
        """
        return state.step / self.steps if self.steps else state.seconds / 60 / (self.minutes or 1)

    def spent(self, state: State) -> bool:
        """Whether either limit is reached.

        Args:
            state: How far training has come.
        """
        return self.done(state) >= 1 or state.seconds / 60 >= (self.minutes or math.inf)


def train(
    task: Task[ModelT],
    budget: Budget,
    checkpoint: Path | None = None,
    *,
    seed: int = 0,
    save_every_s: float = 300,
    val_every: int = 1000,
    logdir: Path | None = None,
) -> ModelT:
    """Train to the end of the budget. Ctrl-C saves first, and the same call then continues.

    Args:
        task: The model, its optimiser and its loss.
        budget: How long to train.
        checkpoint: The file to save to and to resume from. Without it, nothing can be resumed.
        seed: For the batches and the noise.
        save_every_s: The most seconds of training between two saves.
        val_every: The steps between two validations of a `PhotoTask` whose photos have `val`.
        logdir: A folder for TensorBoard's files.

    Returns:
        A frozen copy of the model, with the running average of its weights: the one that validated
        best, or else the last.
    """
    processes = Processes()
    if task.global_batch:
        processes = join(next(task.model.parameters()).device)
        task.shard = processes.shard(task.global_batch)
        if isinstance(task.optimizer, Soap):
            task.optimizer._damp_first_steps()
    elif checkpoint and world_size() > 1:
        warn("this training is not split over processes, so each of them does all of it")
    run = _Run(task, processes, checkpoint, seed)
    run.restore()
    with closing(monitor.Board(logdir, processes, run.state.step)) as board:
        return run.train(budget, board, save_every_s, val_every)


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


@dataclass(frozen=True)
class _Best(Generic[ModelT]):
    model: ModelT
    state: State
    loss: float


class _Run(Generic[ModelT]):
    """Every process takes the same turns, since any turn may wait for the others."""

    def __init__(
        self, task: Task[ModelT], processes: Processes, checkpoint: Path | None, seed: int
    ) -> None:
        self._task, self._processes, self._file, self._seed = task, processes, checkpoint, seed
        self._photos = task.photos if isinstance(task, PhotoTask) else None
        self._is_main = processes.rank == 0
        self._average = copy.deepcopy(task.model).requires_grad_(False)
        self._peak_rates = [group["lr"] for group in task.optimizer.param_groups]
        self._best: _Best[ModelT] | None = None
        self._bad_steps = 0
        self.state = task.state = State()

    def restore(self) -> None:
        """The main process reads for all, so that machines need not share a folder."""
        task, file, processes = self._task, self._file, self._processes
        if not file:
            return
        recipe = task.recipe | {"seed": self._seed}
        for name, value in processes.from_main(recipe).items() if processes.count > 1 else ():
            if recipe.get(name) != value:
                raise UsageError(f"the processes differ in {name}: {value} and {recipe.get(name)}")
        found = self._is_main and file.exists()
        if not (stored := processes.from_main(checkpoints.read(file) if found else None)):
            return
        parts, description = stored
        for name, value in recipe.items():
            before = description["recipe"].get(name)
            if before != value and not (self._photos and self._photos._were(before, value)):
                raise UsageError(
                    f"{file} was trained with {name}={before}, not {value}; "
                    "repeat that command to resume, or choose another --out"
                )
        load_into(task.model, parts["model"], file)
        load_into(self._average, parts["average"], file)
        checkpoints.restore_optimizer(task.optimizer, parts)
        self.state = task.state = State(**description["state"])
        same_validation = self._photos and self._photos._resume(description.get("photos"))
        if same_validation and (best := description["best"]):
            self._best = _Best(copy.deepcopy(self._average), State(**best["state"]), best["loss"])
            load_into(self._best.model, parts["best"], file)

    def train(self, budget: Budget, board: monitor.Board, save_s: float, val_every: int) -> ModelT:
        state, has_val = self.state, bool(self._photos and self._photos.val)
        if self._photos:
            self._print(str(self._photos))
        published_at = checkpointed_at = state.seconds
        signalled, stopping = threading.Event(), False  # A flag, so that no step is left half done.
        with ExitStack() as stack:
            stack.enter_context(
                on_signals(lambda *_: signalled.set(), signal.SIGINT, signal.SIGTERM)
            )
            stack.enter_context(_flushed_denormals())
            report = stack.enter_context(progress("Training", 1.0)) if self._is_main else None
            next_loss = stack.enter_context(self._losses())
            while not budget.spent(state) and not stopping:
                started, done = time.monotonic(), budget.done(state)
                self._step(next_loss, done, board)
                stopping = self._agree(time.monotonic() - started, signalled.is_set())
                if report:
                    report(done)
                if budget.spent(state) or stopping:
                    break
                val_is_due = has_val and state.step % val_every == 0
                if val_is_due or state.seconds - published_at >= save_s:
                    self._save(board, validate=val_is_due or not has_val)
                    published_at = checkpointed_at = state.seconds
                elif state.seconds >= max(FIRST_CHECKPOINT_S, 2 * checkpointed_at):
                    self._checkpoint()
                    checkpointed_at = state.seconds
            board.flush(state.step)
            # A scheduler leaves seconds after its signal, and a validation may take minutes.
            self._save(board, validate=not (has_val and stopping) or state.step % val_every == 0)
        if stopping or signalled.is_set():
            raise KeyboardInterrupt
        if self._best and self._best.state.step != state.step:
            self._print(f"The model of step {self._best.state.step} validated best, and is kept.")
        return self._best.model if self._best else self._average

    @contextmanager
    def _losses(self) -> Iterator[Callable[[], Tensor]]:
        """Gives a function that returns the loss of the next step."""
        task, batch, batches = self._task, self._task.global_batch or 0, None
        loss = self._processes.parallel(task.model, task.loss)
        if self._photos and batch:
            batches = self._photos._batches(batch, task.shard, self._seed, self.state.step)

        def next_loss() -> Tensor:
            if batches and isinstance(task, PhotoTask):
                task.crops = next(batches)
            # Seeding every step makes the step number the only random state to resume.
            random = np.random.default_rng([self._seed, self.state.step])
            torch.manual_seed(int(random.integers(2**62)))
            with GlobalNoise(task.shard, batch) if self._processes.count > 1 else nullcontext():
                return loss(random)

        with closing(batches) if batches else nullcontext():
            yield next_loss

    def _step(self, next_loss: Callable[[], Tensor], done: float, board: monitor.Board) -> None:
        task, state, batch = self._task, self.state, self._task.global_batch or 1
        factor = min(1.0, (state.step + 1) / WARMUP_STEPS, (1 - done) / DECAY_SHARE)
        for group, peak in zip(task.optimizer.param_groups, self._peak_rates, strict=True):
            group["lr"] = peak * factor
        loss = next_loss()
        # Gradients are averaged over processes, whose shards may differ in size.
        weight = len(range(batch)[task.shard]) / batch if self._processes.count > 1 else 1
        usable = _descend(task, loss * (weight * self._processes.count))
        self._bad_steps = 0 if usable else self._bad_steps + 1
        if self._bad_steps > MOST_BAD_STEPS_IN_A_ROW:
            raise PicodecError("training diverged; start again with a lower learning rate")
        state.step += 1
        _update_average(self._average, task.model, state.step)
        rate = self._peak_rates[0] * factor
        if board.is_on:
            figures = {"loss": loss, **task.figures, "learning rate": rate}
            board.add_step(state.step, figures, weight)

    def _agree(self, seconds: float, signalled: bool) -> bool:
        """On the clock, and on whether to stop, which it returns."""
        unsaid = bool(self._photos and self._photos._unsaid)
        seconds, stopping, any_unsaid = self._processes.largest([seconds, signalled, unsaid])
        self.state.seconds += seconds
        if any_unsaid:
            self._pass_on_warnings()
        return bool(stopping)

    def _pass_on_warnings(self) -> None:
        if photos := self._photos:
            unsaid, photos._unsaid = self._processes.gather(photos._unsaid), []
            photos._say(message for each in unsaid for message in each if self._is_main)

    @torch.no_grad()
    def _save(self, board: monitor.Board, validate: bool) -> None:
        self._checkpoint()
        if validate and self._validate(board):
            self._checkpoint()
        kept = self._best or _Best(self._average, self.state, math.inf)
        if self._is_main:
            self._task.publish(kept.model, kept.state)
        self._processes.largest([0])  # A barrier: NCCL would not wait as long as gloo does.

    def _checkpoint(self) -> None:
        if not (self._file and self._is_main):
            return
        networks, best = {"model": self._task.model, "average": self._average}, self._best
        description = {
            "recipe": self._task.recipe | {"seed": self._seed},
            "state": vars(self.state),
            "photos": self._photos and self._photos._settings(),
            "best": best and {"state": vars(best.state), "loss": best.loss},
        }
        networks |= {"best": best.model} if best else {}
        checkpoints.write(self._file, networks, self._task.optimizer, description)

    def _validate(self, board: monitor.Board) -> bool:
        """Whether the model is the best so far. Each process scores some of the pictures."""
        task, state, processes = self._task, self.state, self._processes
        if not isinstance(task, PhotoTask):
            return False
        scores, failure = monitor.Scores(), ""
        try:
            if scorer := task.scorer(self._average):
                for picture in task.photos._validation_shard(processes.rank, processes.count):
                    scores.add(picture, *scorer(picture))
        except PicodecError as error:  # A network's early bytes may fail, and later ones work.
            failure = describe(error)
        self._pass_on_warnings()
        if failure := max(processes.gather(failure)):
            task.photos._say([f"a validation failed, and training goes on: {failure}"])
            return False
        means = monitor.means(processes.gather(scores.rows))
        loss, lowest = means.get("loss", math.inf), self._best.loss if self._best else math.inf
        if is_best := bool(task.photos.val) and loss < lowest:
            self._best = _Best(copy.deepcopy(self._average), replace(state), loss)
        if means:
            board.add_validation(state.step, means, scores.pictures)
            self._print(monitor.line(state.step, state.seconds, means) + " (best)" * is_best)
        return is_best

    def _print(self, line: str) -> None:
        if self._is_main:
            print(line, flush=True)


def _descend(task: Task[ModelT], loss: Tensor) -> bool:
    task.optimizer.zero_grad()
    torch.autograd.backward(loss)
    usable = bool(nn.utils.clip_grad_norm_(task.model.parameters(), 1.0).isfinite())
    if usable:
        task.optimizer.step()
    return usable


@torch.no_grad()
def _update_average(average: nn.Module, model: nn.Module, step: int) -> None:
    share = max(1 - EMA_DECAY, 10 / (step + 9))
    for mean, parameter in zip(average.parameters(), model.parameters(), strict=True):
        mean.lerp_(parameter, share)
    for kept, buffer in zip(average.buffers(), model.buffers(), strict=True):
        kept.copy_(buffer)


@contextmanager
def _flushed_denormals() -> Iterator[None]:
    """The vanishing gradients of collapsed channels would slow every multiplication on a CPU."""
    np.finfo(np.float32), np.finfo(np.float64)  # NumPy warns if it first looks while they are off.
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(False)
