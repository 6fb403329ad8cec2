"""Downloads, from a URL or from the user's own package index."""

import ast
import base64
import html
import os
import re
import ssl
import subprocess
import sys
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urljoin, urlsplit
from urllib.request import Request, urlopen

from picodec.errors import WeightsError, describe
from picodec.system.terminal import progress

DEFAULT_INDEX = "https://pypi.org/simple"
TIMEOUT_S = 60


def download(url: str, target: Path, certificates: str | None = None) -> None:
    with _open(url, certificates) as response, target.open("wb") as file:
        length = float(response.headers.get("Content-Length") or 0) or None
        with progress(f"Downloading {target.name}", length) as report:
            while chunk := response.read(1 << 20):
                file.write(chunk)
                report(file.tell())


def download_package_file(project: str, target: Path) -> None:
    """Fetch the file named as `target`. `pip download` would run a source archive's set-up code."""
    settings = _pip_settings()
    index = settings.get("index-url") or os.environ.get("UV_DEFAULT_INDEX") or DEFAULT_INDEX
    problems = []
    for root in [index, *settings.get("extra-index-url", "").split()]:
        page = f"{root.rstrip('/')}/{project}/"
        try:
            download(
                _find_link(page, target.name, settings.get("cert")), target, settings.get("cert")
            )
        except (OSError, WeightsError) as error:
            problems.append(f"{urlsplit(page).hostname or page}: {describe(error)}")
        else:
            return
    raise WeightsError(problems[0])


def _find_link(page: str, filename: str, certificates: str | None) -> str:
    with _open(page + "index.html" if page.startswith("file:") else page, certificates) as response:
        text = response.read().decode(errors="replace")
    for link in re.findall(r"""href\s*=\s*["']([^"'#]+)""", text):
        url = urljoin(page, html.unescape(link))
        if unquote(urlsplit(url).path).endswith(f"/{filename}"):
            return str(url)
    raise WeightsError(f"it does not list {filename}")


def _open(url: str, certificates: str | None) -> Any:
    parts = urlsplit(url)
    request = Request(parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl())
    request.add_header("Accept", "text/html, */*")
    if parts.username:
        secret = base64.b64encode(unquote(f"{parts.username}:{parts.password or ''}").encode())
        request.add_unredirected_header("Authorization", f"Basic {secret.decode()}")
    return urlopen(
        request, timeout=TIMEOUT_S, context=ssl.create_default_context(cafile=certificates)
    )


def _pip_settings() -> dict[str, str]:
    """pip's configuration, with the environment above its files. Empty where there is neither."""
    command = [sys.executable, "-m", "pip", "config", "list"]
    listing = subprocess.run(command, capture_output=True, text=True, check=False).stdout
    settings = {}
    for section in ("global", "install", "download"):
        for name, value in re.findall(rf"^{section}\.([\w-]+)=('.*')$", listing, re.MULTILINE):
            settings[name] = ast.literal_eval(value)
    for name in ("index-url", "extra-index-url", "cert"):
        if value := os.environ.get(f"PIP_{name.upper().replace('-', '_')}"):
            settings[name] = value
    return settings
