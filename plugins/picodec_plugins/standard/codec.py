"""The standard codecs. Their bytes are ordinary files, with each library's default settings."""

import io
from abc import abstractmethod
from importlib import metadata
from typing import Any, ClassVar, Literal

import numpy as np
import PIL.Image
from PIL import features

from picodec import (
    Codec,
    DecodeError,
    Image,
    ImageLike,
    InputError,
    Options,
    OptionsT,
    as_image,
    knob,
    option,
)
from picodec.toolkit import describe, displayed, open_image, register_formats, thread_count, to_grey


class PillowCodec(Codec[OptionsT]):
    file_format: ClassVar[str]
    library: ClassVar[str]

    @abstractmethod
    def settings(self, image: Image) -> dict[str, Any]:
        """The arguments of Pillow's `save`."""

    @property
    def version(self) -> str:
        return f"{self.library} {features.version(self.library)} in Pillow {PIL.__version__}"

    def load(self) -> None:
        register_formats()

    def encode(self, image: ImageLike) -> bytes:
        self.load()
        pixels, file = as_image(image), io.BytesIO()
        try:
            PIL.Image.fromarray(pixels).save(file, self.file_format, **self.settings(pixels))
        except (OSError, ValueError, RuntimeError) as error:
            size = f"{pixels.shape[1]}x{pixels.shape[0]}"
            raise InputError(
                f"{self.name} cannot code a {size} image: {describe(error)}"
            ) from error
        return file.getvalue()

    def decode(self, data: bytes) -> Image:
        try:
            with open_image(data, [self.file_format]) as opened:
                return displayed(opened, f"the {self.file_format} file")
        except PIL.UnidentifiedImageError as error:
            raise DecodeError(f"this is not a whole {self.file_format} file") from error
        except (OSError, ValueError, RuntimeError, SyntaxError, EOFError) as error:
            raise DecodeError(f"cannot decode the {self.file_format}: {describe(error)}") from error


def _subsampling(chroma: int) -> str:
    return ":".join(str(chroma))


class JpegOptions(Options):
    quality: int = knob(75, 1, 100, sweep=(5, 10, 15, 25, 50, 75, 90))
    chroma: Literal[420, 422, 444] = option(420, "chroma subsampling")
    optimize: bool = option(False, "fit the Huffman tables to the image")


class Jpeg(PillowCodec[JpegOptions]):
    file_format, library, signatures = "JPEG", "libjpeg_turbo", (b"\xff\xd8\xff",)

    def settings(self, image: Image) -> dict[str, Any]:
        subsampling = _subsampling(self.options.chroma if image.ndim == 3 else 444)
        return {**self.options.model_dump(exclude={"chroma"}), "subsampling": subsampling}


class WebpOptions(Options):
    quality: float = knob(75, 0, 100, sweep=(0, 5, 15, 35, 60, 80, 90))
    method: int = option(4, "effort", ge=0, le=6)


class Webp(PillowCodec[WebpOptions]):
    """WebP has no grey mode, so a grey image gets an empty chunk that other readers skip."""

    file_format, library, signatures = "WEBP", "webp", (b"RIFF....WEBP",)
    _GREY_CHUNK = b"GREY\x00\x00\x00\x00"

    def settings(self, image: Image) -> dict[str, Any]:
        return self.options.model_dump()

    def encode(self, image: ImageLike) -> bytes:
        pixels = as_image(image)
        data = super().encode(pixels)
        if pixels.ndim == 3:
            return data
        return b"RIFF" + len(data).to_bytes(4, "little") + data[8:] + self._GREY_CHUNK

    def decode(self, data: bytes) -> Image:
        image = super().decode(data)
        return to_grey(image) if data.endswith(self._GREY_CHUNK) else image


class AvifOptions(Options):
    quality: int = knob(60, 0, 100, sweep=(10, 20, 32, 45, 60, 75, 85))
    chroma: Literal[420, 422, 444] = option(420, "chroma subsampling")
    speed: int = option(6, "0 is slowest and best", ge=0, le=10)


class Avif(PillowCodec[AvifOptions]):
    file_format, library, signatures = "AVIF", "avif", (b"....ftypavi[fs]",)

    def settings(self, image: Image) -> dict[str, Any]:
        return {
            **self.options.model_dump(exclude={"chroma"}),
            "subsampling": _subsampling(self.options.chroma if image.ndim == 3 else 400),
            # libaom's bytes change with its thread count, and results must not.
            "max_threads": 1,
        }


class Jpeg2000Options(Options):
    rate: float = knob(1, 0.01, 24, sweep=(0.125, 0.25, 0.5, 1, 2), help="bits per pixel")


class Jpeg2000(PillowCodec[Jpeg2000Options]):
    file_format, library = "JPEG2000", "jpg_2000"
    signatures = (b"\x00\x00\x00\x0cjP  ", b"\xff\x4f\xff\x51")

    def settings(self, image: Image) -> dict[str, Any]:
        ratio = max(1.0, (24 if image.ndim == 3 else 8) / self.options.rate)
        return {
            "quality_layers": [ratio],
            "irreversible": True,
            "mct": int(image.ndim == 3),
            "num_resolutions": min(6, int(np.log2(min(image.shape[:2]))) + 1),
        }


class JxlOptions(Options):
    quality: float = knob(75, 0, 99, sweep=(0, 8, 20, 45, 70, 85))
    effort: int = option(7, "9 is slowest and best", ge=1, le=9)


class Jxl(PillowCodec[JxlOptions]):
    file_format, signatures = "JXL", (b"\xff\x0a", b"\x00\x00\x00\x0cJXL ")

    @property
    def version(self) -> str:
        return f"libjxl in pillow-jxl-plugin {metadata.version('pillow-jxl-plugin')}"

    def settings(self, image: Image) -> dict[str, Any]:
        return {**self.options.model_dump(), "num_threads": thread_count()}
