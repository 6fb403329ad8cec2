"""The one folder, beside its outputs and temporary files, to which picodec writes."""

import os
import sys
from contextlib import suppress
from pathlib import Path

import platformdirs


def cache_folder() -> Path:
    """Where downloads and other things that can be made again are kept."""
    return Path(os.environ.get("PICODEC_CACHE") or platformdirs.user_cache_dir("picodec"))


def confine_matplotlib() -> None:
    """Call before importing it, or it makes two folders in the home. A user's own set-up stays."""
    if "matplotlib" in sys.modules or os.environ.get("MPLCONFIGDIR"):
        return
    with suppress(OSError, RuntimeError):  # There may be no home.
        settings = Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config")
        folders = settings / "matplotlib", Path.home() / ".matplotlib"
        if not any((f / name).exists() for f in folders for name in ("matplotlibrc", "stylelib")):
            os.environ["MPLCONFIGDIR"] = str(cache_folder() / "matplotlib")
