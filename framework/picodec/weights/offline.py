"""`PICODEC_OFFLINE`, for our own downloads and for those of other libraries."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

from picodec.errors import WeightsError

_guarded = ContextVar("guarded", default=False)


def is_offline() -> bool:
    return os.environ.get("PICODEC_OFFLINE", "0") not in ("", "0")


def refuse_if_offline() -> None:
    if is_offline():
        raise WeightsError("PICODEC_OFFLINE is set")


@contextmanager
def honouring_offline() -> Iterator[None]:
    """Put this round a library that downloads by itself, so that `PICODEC_OFFLINE` stops it."""
    os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")
    if is_offline():
        os.environ.setdefault("HF_HUB_OFFLINE", "1")
        _watch_sockets()
    token = _guarded.set(is_offline())
    try:
        yield
    finally:
        _guarded.reset(token)


@cache
def _watch_sockets() -> None:
    def refuse(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "socket.getaddrinfo" and _guarded.get():
            raise WeightsError(
                f"weights would come from {arguments[0]}, but PICODEC_OFFLINE is set; run once on "
                "a connected machine, and copy that library's cache"
            )

    sys.addaudithook(refuse)
