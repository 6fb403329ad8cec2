"""What a plugin implements. Constructors stay cheap: load torch and weights on first use."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import (
    TYPE_CHECKING,
    Any,
    ClassVar,
    Generic,
    Literal,
    Protocol,
    Self,
    TypeVar,
    cast,
    get_args,
)

import numpy as np
from numpy.typing import NDArray

from picodec.arrays import Image, ImageLike, check_pair, is_module
from picodec.errors import InputError
from picodec.images import as_image
from picodec.options import Options

if TYPE_CHECKING:
    from torch import Tensor

OptionsT = TypeVar("OptionsT", bound=Options)
"""Stands for a plugin's own subclass of `Options`, as in `Codec[MyOptions]`."""


class Component(ABC, Generic[OptionsT]):
    """What every kind of plugin has in common.

    Args:
        options: An instance of the plugin's options class. By default, every option has its
            default.
    """

    name = ""
    """Set by the registry."""
    device = "cpu"
    """The torch device that the user asked for. Plugins without torch ignore it."""
    shown_as = ""
    """The label that the user gave with `name=`, if any."""
    wrapped: Any = None
    """The user's own function, object or network, if this component only adapts one."""

    def __init__(self, options: OptionsT | None = None) -> None:
        self.options: OptionsT = self.options_class()() if options is None else options

    @classmethod
    def options_class(cls) -> type[OptionsT]:
        """The class in the brackets of `class Mine(Codec[MyOptions])`."""
        bases = (base for parent in cls.__mro__ for base in vars(parent).get("__orig_bases__", ()))
        named = (kind for base in bases for kind in get_args(base) if isinstance(kind, type))
        return cast("type[OptionsT]", next((k for k in named if issubclass(k, Options)), Options))

    @property
    def fingerprint(self) -> str:
        """Names the weights in use, if any. Files and cached results are tied to it."""
        return ""

    @property
    def version(self) -> str:
        """Names the library that does the work. Cached results are tied to it."""
        return ""

    def load(self) -> None:
        """Obtain and load whatever is heavy. A run calls this before it starts any clock."""

    def with_options(self, **changes: Any) -> Self:
        """A copy with these options changed and validated.

        Args:
            **changes: New values by option name, such as `quality=80`.
        """
        changed = type(self)(self.options.parse(self.name, self.options.given() | changes))
        return self._pass_on_to(changed)

    def _pass_on_to(self, changed: Self) -> Self:
        changed.name, changed.device = self.name, self.device
        if self.shown_as:
            changed.shown_as = self.shown_as
        return changed


@dataclass(frozen=True)
class Domain:
    """The only images that a special-purpose codec takes.

    Attributes:
        height: In pixels.
        width: In pixels.
        grey: Whether they are grey, and not in colour.
    """

    height: int
    width: int
    grey: bool

    @classmethod
    def of(cls, image: Image) -> Domain:
        """The domain that holds this image.

        Args:
            image: Any picture.
        """
        return cls(image.shape[0], image.shape[1], image.ndim == 2)

    def __str__(self) -> str:
        return f"{self.width}x{self.height} {'grey' if self.grey else 'colour'}"

    def admit(self, image: ImageLike, owner: str) -> Image:
        """The image as an array. Raises `InputError` unless it is of this domain.

        Args:
            image: An array, a PIL image or a tensor.
            owner: The name of the codec, for the error.
        """
        pixels = as_image(image)
        if Domain.of(pixels) != self:
            raise InputError(f"{owner} takes only {self} images, not {Domain.of(pixels)}")
        return pixels


@dataclass(frozen=True)
class RegionMap:
    """A number for each square region of a picture, which `pico-eval view` lays over it.

    Attributes:
        values: `(rows, columns)`, from the top left corner. The regions cover the picture, and may
            reach past its right and bottom edges, as a codec's padding does.
        side: The width and height of a region, in pixels.
    """

    values: NDArray[np.floating[Any]]
    side: int


class Stream(Protocol):
    """One end of a connection: it encodes a sequence of frames, or decodes one, in order."""

    def encode(self, image: ImageLike) -> bytes:
        """The bytes of the next frame.

        Args:
            image: That frame.
        """

    def decode(self, data: bytes) -> Image:
        """The next frame.

        Args:
            data: What the other end's `encode` returned for it.
        """


class Codec(Component[OptionsT]):
    """Turns a picture into bytes and back. Subclass it, and implement `encode` and `decode`.

    The bytes hold all that a fresh decoder needs, beyond the choice of model.
    """

    signatures: ClassVar[tuple[bytes, ...]] = ()
    """Regular expressions for the start of the codec's own file format, if it has one."""
    suffixes: ClassVar[tuple[str, ...]] = ()
    """Of that format's files, the usual one first. `picodec encode` picks the codec by them."""
    detects_truncation: ClassVar[bool] = True
    """False for a code of a few bytes, which has no room for a length or a checksum."""

    @property
    def domain(self) -> Domain | None:
        """The only images that it takes, if not all."""
        return None

    @property
    def caveat(self) -> str:
        """What a reader of its curve must know, such as a weak setting. Reports show it."""
        return ""

    @property
    def rate_kind(self) -> Literal["real", "estimated", "recorded"]:
        """Where the rate comes from: the bytes, a network's likelihoods, or another's files.

        Unless it is `real`, the bytes only carry a picture and its rate: their length and the time
        that they take mean nothing.
        """
        return "real"

    @abstractmethod
    def encode(self, image: ImageLike) -> bytes:
        """Compress a picture.

        Args:
            image: An array, a PIL image or a tensor; `as_image` makes an array of each.
        """

    def encode_named(self, image: ImageLike, name: str) -> bytes:
        """What a run calls in place of `encode`, for a codec that needs the picture's name.

        Args:
            image: As for `encode`.
            name: The image's path below the folder that was given.
        """
        return self.encode(image)

    @abstractmethod
    def decode(self, data: bytes) -> Image:
        """An image of the original's shape. Raise `DecodeError` for damaged bytes.

        Args:
            data: What `encode` returned, perhaps in another process.
        """

    def stream(self) -> Stream:
        """A fresh end of a connection. Override this to code each frame given earlier ones."""
        return self

    def check_names(self, names: Sequence[str]) -> None:
        """Raise, before a run starts, if images with these names cannot be coded.

        Args:
            names: Each image's path below the folder that was given.
        """

    def with_fingerprint(self, fingerprint: str) -> Self:
        """The codec to decode a file of this model. Override this to pick an older shipped one.

        Args:
            fingerprint: That of the model which made the file.
        """
        return self

    def rate_bits(self, data: bytes) -> float:
        """The bits that count as the rate. Only a `rate_kind` other than `real` may change them.

        Args:
            data: What `encode` returned.
        """
        return 8 * len(data)

    def estimate_bits(self, image: ImageLike) -> float | None:
        """What the entropy model expects the image to cost. Reported beside the real rate.

        Args:
            image: As for `encode`.
        """
        return None

    def parameter_count(self) -> int | None:
        """The size of its torch networks; by default, of those that are its attributes."""
        self.load()
        held: list[Any] = [
            self,
            self.wrapped,
            *vars(self).values(),
            *getattr(self.wrapped, "__dict__", {}).values(),
        ]
        sizes = {id(p): p.numel() for net in held if is_module(net) for p in net.parameters()}
        return sum(sizes.values()) or None

    def code_length(self, data: bytes) -> int:
        """The bits in use, without the padding to a whole byte. Reported beside the rate.

        Args:
            data: What `encode` returned.
        """
        return 8 * len(data)

    def sent_features(self, data: bytes) -> Sequence[int] | None:
        """The mask of a codec that sends some latent features, for a log of actions.

        Args:
            data: What `encode` returned.
        """
        return None

    def saliency_map(self, data: bytes) -> RegionMap | None:
        """Which regions the encoder favoured, as far as its bytes tell.

        Args:
            data: What `encode` returned.

        Returns:
            Values from 0 (coded most coarsely) to 1 (most finely), or None if there is no map.
        """
        return None

    def bit_map(self, data: bytes) -> RegionMap | None:
        """Where the bits went. Headers, and whatever else belongs to no region, are left out.

        Args:
            data: What `encode` returned.

        Returns:
            The bits spent on each region, or None if these bytes cannot be told apart by region.
        """
        return None


class Loss(Component[OptionsT]):
    """A differentiable distortion to train with, on `(N, C, H, W)` batches in [0, 1]."""

    @abstractmethod
    def __call__(
        self, reconstruction: Tensor, original: Tensor, weight: Tensor | None = None
    ) -> Tensor:
        """The batch's mean distortion.

        Args:
            reconstruction: The network's output.
            original: Its input, of the same shape.
            weight: `(N, 1, H, W)`. It multiplies the distortion pixel by pixel, and is not
                normalised.
        """


class Metric(Component[OptionsT]):
    """What all kinds of evaluator have in common."""

    higher_is_better = True
    """False for a distance, such as LPIPS."""
    value_range = (-math.inf, math.inf)
    """The lowest and the highest possible score."""
    saturates_at_one = False
    """If so, BD-rates are taken over `-10 log10(1 - value)`, as is usual for MS-SSIM."""

    @property
    def caveat(self) -> str:
        """What a reader of its figures must know. Runs print it, and reports show it."""
        return ""


class Evaluator(Metric[OptionsT]):
    """Scores one reconstruction. Raises `NotApplicableError` where it is undefined."""

    @abstractmethod
    def score(self, reconstruction: Image, original: Image) -> float:
        """The figure for one reconstruction.

        Args:
            reconstruction: The decoded picture, of the original's shape.
            original: The picture that was coded.
        """

    def trained_on(self, original: Image) -> bool:
        """Whether this picture was among those the metric was fitted to.

        Args:
            original: A picture that is about to be scored.
        """
        return False


class PreparedEvaluator(Evaluator[OptionsT]):
    """An evaluator that analyses each original once, for all of its reconstructions."""

    @abstractmethod
    def prepare(self, original: Image) -> Callable[[Image], float]:
        """A function that scores any reconstruction of this original.

        Args:
            original: The picture that was coded.
        """

    def score(self, reconstruction: Image, original: Image) -> float:
        reconstruction, original = as_image(reconstruction), as_image(original)
        check_pair(reconstruction, original)
        return self.prepare(original)(reconstruction)


@dataclass(frozen=True)
class Sample:
    """One image's part in a data-set figure.

    Attributes:
        name: The image's path below the folder that was given.
        orientation: The EXIF orientation that was applied when the file was read; 1 for none.
        original: What `DatasetEvaluator.record` returned for the original.
        record: What it returned for the reconstruction.
    """

    name: str
    orientation: int
    original: Any
    record: Any


class DatasetEvaluator(Metric[OptionsT]):
    """Gathers a record of each image into figures for the whole set, as COCO AP does."""

    @abstractmethod
    def record(self, image: Image) -> Any:
        """What is stored of an original or a reconstruction. It must be JSON.

        Args:
            image: An original or a reconstruction.
        """

    @abstractmethod
    def gather(self, samples: Sequence[Sample]) -> dict[str, float]:
        """The figures for a set of images, by column name.

        Args:
            samples: One for each image, all from the same codec and setting.
        """

    def check_names(self, names: Sequence[str]) -> None:
        """Raise, before any work is done, if images with these names cannot be gathered.

        Args:
            names: Each image's path below the folder that was given.
        """

    def resample(
        self, samples: Sequence[Sample], counts: NDArray[np.int64]
    ) -> dict[str, list[float]]:
        """The figures for each resample of the images, which give their intervals.

        Override this if there is a faster way than gathering again.

        Args:
            samples: As for `gather`.
            counts: A row for each resample, which says how often each sample is drawn. Row 0 draws
                each once.
        """
        drawn = [
            self.gather([samples[i] for i in np.repeat(np.arange(len(samples)), row)])
            for row in counts
        ]
        return {column: [figures[column] for figures in drawn] for column in drawn[0]}


class EpisodeEvaluator(Metric[OptionsT]):
    """Plays games through a codec. In a run, its episodes take the place of images."""

    @abstractmethod
    def episodes(self) -> Sequence[int]:
        """The seed of each episode."""

    @abstractmethod
    def play(self, seed: int, transmit: Callable[[Image], Image]) -> float:
        """Play one episode, and return its score.

        Args:
            seed: One of `episodes()`.
            transmit: Sends a frame through the codec. The player sees only what it returns.
        """


class Saliency(Component[OptionsT]):
    """Predicts where in a picture people look."""

    @abstractmethod
    def __call__(self, image: Image) -> NDArray[np.float32]:
        """An `(H, W)` map in [0, 1], high where people look.

        Args:
            image: The picture.
        """


class User(Component[OptionsT]):
    """A simulated stand-in for a person doing a task."""

    @abstractmethod
    def __call__(self, image: Image) -> Hashable:
        """What the user does on seeing a picture, such as the digit that they read.

        Args:
            image: An original or a reconstruction.
        """

    def act_on(self, images: Image) -> list[Hashable]:
        """The action for each of a stack of images. Override this if a batch is faster.

        Args:
            images: `(N, H, W)` or `(N, H, W, 3)`.
        """
        return [self(image) for image in images]


class Generator(Component[OptionsT]):
    """A task-agnostic generative model, whose latent features PICO chooses among."""

    @abstractmethod
    def encode(self, images: Image) -> NDArray[np.float32]:
        """The latent features of some pictures, `(N, features)`.

        Args:
            images: A stack of N pictures of the generator's domain.
        """

    @abstractmethod
    def decode(self, latents: NDArray[np.float32]) -> Image:
        """The stack of N pictures that some latent features describe.

        Args:
            latents: `(N, features)`.
        """

    @property
    @abstractmethod
    def domain(self) -> Domain:
        """The images that it models."""


@dataclass(frozen=True)
class Detection:
    """One object that a detector found.

    Attributes:
        category: A category id of the annotations.
        score: The detector's confidence, from 0 to 1.
        box: Left, top, width and height, in pixels.
        mask: `(H, W)`, true on the object, if the detector segments.
    """

    category: int
    score: float
    box: tuple[float, float, float, float]
    mask: NDArray[np.bool_] | None = None


class Detector(Component[OptionsT]):
    """Finds objects, for the `coco` metric."""

    segments = False
    """Whether its detections have masks."""
    categories: Mapping[int, str] | None = None
    """The name of each category id that it gives. Annotations are then matched by name."""

    @abstractmethod
    def __call__(self, image: Image) -> Iterable[Detection]:
        """The objects in a picture.

        Args:
            image: An original or a reconstruction, at its full size.
        """
