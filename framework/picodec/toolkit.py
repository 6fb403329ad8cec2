"""What plugins of any kind may use. Importing it is cheap: torch is in `picodec.learned`."""

from picodec.arrays import as_map, check_size, to_grey, to_rgb
from picodec.coding.framing import Reader, frame, unframe
from picodec.errors import describe
from picodec.images import displayed, open_image, register_formats
from picodec.images.colour import over_white, to_srgb
from picodec.registry import create
from picodec.spec import format_spec
from picodec.system.files import (
    check_model_output,
    file_digest,
    fingerprint,
    refuse_overwrite,
    write_atomically,
)
from picodec.system.onnx import open_onnx
from picodec.system.tables import Row, read_json
from picodec.system.terminal import print_table, progress, say
from picodec.system.threads import thread_count

__all__ = [
    "Reader",
    "Row",
    "as_map",
    "check_model_output",
    "check_size",
    "create",
    "describe",
    "displayed",
    "file_digest",
    "fingerprint",
    "format_spec",
    "frame",
    "open_image",
    "open_onnx",
    "over_white",
    "print_table",
    "progress",
    "read_json",
    "refuse_overwrite",
    "register_formats",
    "say",
    "thread_count",
    "to_grey",
    "to_rgb",
    "to_srgb",
    "unframe",
    "write_atomically",
]
