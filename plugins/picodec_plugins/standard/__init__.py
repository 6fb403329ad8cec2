"""JPEG, WebP, AVIF, JPEG 2000 and JPEG XL, through Pillow."""

from picodec import Plugin, hookimpl
from picodec_plugins.standard import codec


@hookimpl
def picodec_plugins() -> list[Plugin]:
    return [
        Plugin("codec", "jpeg", codec.Jpeg, summary="JPEG, by libjpeg-turbo"),
        Plugin(
            "codec",
            "jpegli",
            codec.Jpegli,
            summary="JPEG, by jpegli",
            extra="jpegli",
            needs=("ajpegli",),
        ),
        Plugin("codec", "webp", codec.Webp, summary="lossy WebP, by libwebp"),
        Plugin("codec", "avif", codec.Avif, summary="AVIF, by libavif and libaom"),
        Plugin("codec", "jpeg2000", codec.Jpeg2000, summary="JPEG 2000, by OpenJPEG"),
        Plugin("codec", "jxl", codec.Jxl, summary="JPEG XL, by libjxl"),
    ]
