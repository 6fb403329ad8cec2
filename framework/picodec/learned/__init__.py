"""The toolkit for learned codecs: training, entropy coding and model files. It imports torch."""

from picodec.learned import entropy
from picodec.learned.arithmetic import Arithmetic, FixedPoint, FloatingPoint
from picodec.learned.distributed import is_main_process
from picodec.learned.losses import weighted_losses
from picodec.learned.modelfile import halved, load_into, load_network, load_tensors, save_tensors
from picodec.learned.optimizer import Soap
from picodec.learned.photos import Photos
from picodec.learned.rate import logistic_bits, trainable_bits
from picodec.learned.task import PhotoTask, State, Task
from picodec.learned.tensors import (
    batch_to_stack,
    from_batch,
    pick_device,
    pointwise,
    stack_to_batch,
    to_batch,
    weighted_mean,
)
from picodec.learned.training import Budget, fit, train
from picodec.weights.statedict import Checkpoint, load_state_dict, read_checkpoint

__all__ = [
    "Arithmetic",
    "Budget",
    "Checkpoint",
    "FixedPoint",
    "FloatingPoint",
    "PhotoTask",
    "Photos",
    "Soap",
    "State",
    "Task",
    "batch_to_stack",
    "entropy",
    "fit",
    "from_batch",
    "halved",
    "is_main_process",
    "load_into",
    "load_network",
    "load_state_dict",
    "load_tensors",
    "logistic_bits",
    "pick_device",
    "pointwise",
    "read_checkpoint",
    "save_tensors",
    "stack_to_batch",
    "to_batch",
    "train",
    "trainable_bits",
    "weighted_losses",
    "weighted_mean",
]
