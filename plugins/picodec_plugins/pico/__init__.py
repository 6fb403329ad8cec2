"""PICO: pragmatic compression, which sends the latent features that a user's actions depend on."""

from picodec import Plugin, hookimpl
from picodec_plugins.pico.codec import PicoCodec
from picodec_plugins.pico.options import VaeOptions
from picodec_plugins.pico.photo.codec import PicoPhotoCodec
from picodec_plugins.pico.photo.saliency import LearnedMask


@hookimpl
def picodec_plugins() -> list[Plugin]:
    command = f"{__name__}.command"
    return [
        Plugin("codec", "pico", PicoCodec, summary="a few bytes that keep a user's action"),
        Plugin("generator", "vae", f"{__name__}.vae:VaeGenerator", VaeOptions, "a beta-VAE"),
        Plugin("trainer", "pico", f"{command}:train_pico", summary="PICO, on a user's actions"),
        Plugin("trainer", "vae", f"{command}:train_vae", summary="a generative model for PICO"),
        Plugin("codec", "pico-photo", PicoPhotoCodec, summary="what a task needs of a photograph"),
        Plugin("saliency", "pico-photo", LearnedMask, summary="where a task needs a photograph"),
        Plugin(
            "trainer",
            "pico-photo",
            f"{__name__}.photo.command:train_pico_photo",
            summary="PICO on photographs, from a user's actions",
        ),
    ]
