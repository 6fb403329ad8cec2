"""VVC (H.266) intra pictures: VVenC writes them, and PyAV reads them."""

from picodec import Plugin, hookimpl
from picodec_plugins.vvc.codec import Vvc


@hookimpl
def picodec_plugins() -> list[Plugin]:
    summary = "a VVC stream of one picture, coded by VVenC"
    return [Plugin("codec", "vvc", Vvc, summary=summary, extra="vvc", needs=("imageio_ffmpeg",))]
