"""BPG, Fabrice Bellard's HEVC picture format, written and read through PyAV."""

from picodec import Plugin, hookimpl
from picodec_plugins.bpg.codec import Bpg


@hookimpl
def picodec_plugins() -> list[Plugin]:
    return [Plugin("codec", "bpg", Bpg, summary="BPG files, coded by x265")]
