"""Every command imports this module, so it names the codec without importing torch."""

from collections.abc import Iterator

import pydantic

from picodec import Options, Plugin, hookimpl, knob, option


class PatchOptions(Options):
    quality: int = knob(2, low=1, high=4, sweep=[1, 2, 3, 4])
    model: pydantic.FilePath = option(help="from 'picodec train patches'")


@hookimpl
def picodec_plugins() -> Iterator[Plugin]:
    yield Plugin("codec", "patches", "patches.codec:Patches", PatchOptions, "learned 8x8 patches")
    yield Plugin("trainer", "patches", "patches.codec:train_patches", summary="on photographs")
