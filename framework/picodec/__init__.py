"""Image compression that keeps what matters: the interfaces, the registry and image files."""

from picodec.arrays import Image, ImageLike, bits_per_pixel
from picodec.errors import (
    DecodeError,
    InputError,
    NotApplicableError,
    PicodecError,
    PicodecWarning,
    PluginError,
    UsageError,
    WeightsError,
)
from picodec.images import as_image, read_image, write_image
from picodec.interfaces import (
    Codec,
    DatasetEvaluator,
    Detection,
    Detector,
    Domain,
    Evaluator,
    Loss,
    PreparedEvaluator,
    Saliency,
    Sample,
    User,
)
from picodec.options import Options, knob, option
from picodec.ratesearch import encode_at_rate
from picodec.registry import (
    Plugin,
    get_codec,
    get_evaluator,
    get_loss,
    get_saliency,
    get_user,
    hookimpl,
    plugins,
)

__all__ = [
    "Codec",
    "DatasetEvaluator",
    "DecodeError",
    "Detection",
    "Detector",
    "Domain",
    "Evaluator",
    "Image",
    "ImageLike",
    "InputError",
    "Loss",
    "NotApplicableError",
    "Options",
    "PicodecError",
    "PicodecWarning",
    "Plugin",
    "PluginError",
    "PreparedEvaluator",
    "Saliency",
    "Sample",
    "UsageError",
    "User",
    "WeightsError",
    "as_image",
    "bits_per_pixel",
    "encode_at_rate",
    "get_codec",
    "get_evaluator",
    "get_loss",
    "get_saliency",
    "get_user",
    "hookimpl",
    "knob",
    "option",
    "plugins",
    "read_image",
    "write_image",
]
