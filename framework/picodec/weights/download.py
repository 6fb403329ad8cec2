"""Downloads, from a URL or from the user's own package index."""

import subprocess
import sys
from pathlib import Path
from urllib.request import urlopen

from picodec.errors import WeightsError
from picodec.system.terminal import progress

TIMEOUT_S = 60


def download(url: str, target: Path) -> None:
    with urlopen(url, timeout=TIMEOUT_S) as response, target.open("wb") as file:
        length = float(response.headers.get("Content-Length") or 0) or None
        with progress(f"Downloading {target.name}", length) as report:
            while chunk := response.read(1 << 20):
                file.write(chunk)
                report(file.tell())


def download_package_file(project: str, target: Path) -> None:
    """Fetch the file named as `target` from wherever pip or uv would find the project."""
    script = Path(__file__).with_name("indexes.py")
    command = [sys.executable, "-P", str(script), project, str(target)]
    with progress(f"Downloading {target.name}", None):
        child = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, check=False)
    if child.returncode:
        lines = child.stderr.decode(errors="replace").strip().splitlines()
        raise WeightsError(lines[-1] if lines else "pip could not be started")
