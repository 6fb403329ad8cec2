"""What a method gives the training loop: its model, its loss and how it is saved."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
import torch
from torch import Tensor, nn

from picodec.arrays import Image
from picodec.learned.photos import Photos

ModelT = TypeVar("ModelT", bound=nn.Module)
Scorer = Callable[[Image], tuple[Mapping[str, float], Image]]


@dataclass
class State:
    """How far training has come, over all resumed runs.

    Attributes:
        step: The steps that are done.
        seconds: The time that they took.
    """

    step: int = 0
    seconds: float = 0.0


class Task(ABC, Generic[ModelT]):
    """What one method adds to the training loop. Subclass it, and pass it to `train`."""

    model: ModelT
    """The network to train."""
    optimizer: torch.optim.Optimizer
    """Its optimiser. The schedule takes the learning rates set here as their peak."""
    recipe: dict[str, Any]
    """The choices that define the run. A checkpoint resumes only under the same ones."""
    state: State
    """Set by the loop."""
    global_batch: int | None = None
    """The samples in one step. Setting it lets torchrun split them over processes."""
    shard = slice(None)
    """Set by the loop: this process's part of the global batch, of which `loss` gives the mean."""
    figures: Mapping[str, Tensor | float] = {}
    """What `loss` leaves here, such as the rate, is logged for TensorBoard beside the loss."""

    @abstractmethod
    def loss(self, random: np.random.Generator) -> Tensor:
        """One batch's loss.

        Args:
            random: Draw the batch with this or with torch's generator, so that a run resumes
                exactly.
        """

    @abstractmethod
    def publish(self, model: ModelT, state: State) -> None:
        """Write the model. The loop calls this whenever it saves, in one process only.

        Args:
            model: A copy whose weights are a running average.
            state: How far training has come.
        """


class PhotoTask(Task[ModelT]):
    """A `Task` whose crops the loop reads ahead, and whose model it validates."""

    photos: Photos
    """What to train and to validate on."""
    crops: Tensor
    """Set by the loop before each `loss`: a `shard` of `global_batch` crops, as `Photos.crops`."""

    def scorer(self, model: ModelT) -> Scorer | None:
        """A function from a validation picture to its figures by name, and its reconstruction.

        If `photos` has `val`, the model with the lowest mean of the figure `"loss"` is published.

        Args:
            model: A copy whose weights are a running average.
        """
        return None
