"""Other people's codecs: CompressAI's zoo, and any pair of programs."""

from picodec import Plugin, hookimpl
from picodec_plugins.external.command import Command
from picodec_plugins.external.zoo import CompressAi


@hookimpl
def picodec_plugins() -> list[Plugin]:
    return [
        Plugin(
            "codec",
            "compressai",
            CompressAi,
            summary="a model of CompressAI's zoo, or your checkpoint of one",
            extra="compressai",
            needs=("compressai",),
        ),
        Plugin(
            "codec", "command", Command, summary="any encoder and decoder programs, such as VTM"
        ),
    ]
