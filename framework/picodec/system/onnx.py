"""ONNX models, run within this process's share of the cores."""

import os
from pathlib import Path
from typing import Any

from picodec.errors import InputError, describe
from picodec.system.threads import thread_count

# ONNX Runtime's telemetry starts as it is imported, even by a plugin, and stores a device id.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"


def open_onnx(path: Path, device: str = "cpu") -> Any:
    """An ONNX Runtime session that keeps to `thread_count()` threads.

    Args:
        path: The ONNX file.
        device: `"cuda"` is used if onnxruntime-gpu is installed. Anything else means the CPU.
    """
    import onnxruntime

    onnxruntime.disable_telemetry_events()
    settings = onnxruntime.SessionOptions()
    settings.intra_op_num_threads, settings.log_severity_level = thread_count(), 3
    # Spinning threads would take the cores from the torch work that follows.
    settings.add_session_config_entry("session.intra_op.allow_spinning", "0")
    providers: list[Any] = ["CPUExecutionProvider"]
    if (
        device.startswith("cuda")
        and "CUDAExecutionProvider" in onnxruntime.get_available_providers()
    ):
        providers.insert(0, ("CUDAExecutionProvider", {"device_id": device[5:] or "0"}))
    try:
        return onnxruntime.InferenceSession(str(path), settings, providers=providers)
    except Exception as error:  # onnxruntime's errors share no base class.
        raise InputError(f"{path} is not a usable ONNX model: {describe(error)}") from error
