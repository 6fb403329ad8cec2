"""The standard codecs. Their bytes are ordinary files, with each library's default settings."""

import io
from abc import abstractmethod
from importlib import import_module, metadata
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
    largest_side: ClassVar[int] = 2**30
    most_pixels: ClassVar[int] = 2**40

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
        pixels = as_image(image)
        height, width = pixels.shape[:2]
        refusal = f"{self.name} cannot code a {width}x{height} image"
        for size, limit, unit in [
            (max(height, width), self.largest_side, "pixels a side"),
            (height * width, self.most_pixels, "pixels"),
        ]:
            if size > limit:
                raise InputError(f"{refusal}: its limit is {limit:,} {unit}; cut it into tiles")
        try:
            return self._write(pixels)
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(f"{refusal}: {describe(error)}") from error

    def _write(self, image: Image) -> bytes:
        file = io.BytesIO()
        PIL.Image.fromarray(image).save(file, self.file_format, **self.settings(image))
        return file.getvalue()

    def decode(self, data: bytes) -> Image:
        try:
            with open_image(data, [self.file_format]) as opened:
                return displayed(opened, f"the {self.file_format} file")
        except PIL.UnidentifiedImageError as error:
            raise DecodeError(f"this is not a whole {self.file_format} file") from error
        except (OSError, ValueError, RuntimeError, SyntaxError, EOFError) as error:
            raise DecodeError(f"cannot decode the {self.file_format}: {describe(error)}") from error


def _weaker_than(spec: str) -> str:
    return f"{spec.partition(':')[0]} runs below its strong setting, which is {spec}"


def _subsampling(chroma: int) -> str:
    return ":".join(str(chroma))


class JpegOptions(Options):
    quality: int = knob(75, 1, 100, sweep=(5, 10, 15, 25, 50, 75, 90))
    chroma: Literal[420, 422, 444] = option(420, "chroma subsampling")
    optimize: bool = option(False, "fit the Huffman tables to the image")


class Jpeg(PillowCodec[JpegOptions]):
    file_format, library, signatures = "JPEG", "libjpeg_turbo", (b"\xff\xd8\xff",)
    suffixes, largest_side = (".jpg", ".jpeg", ".jpe", ".jfif"), 65_500

    @property
    def caveat(self) -> str:
        if self.options.optimize:
            return ""
        return f"{_weaker_than('jpeg:optimize=true')}; jpegli is a stronger JPEG encoder"

    def settings(self, image: Image) -> dict[str, Any]:
        subsampling = _subsampling(self.options.chroma if image.ndim == 3 else 444)
        return {**self.options.model_dump(exclude={"chroma"}), "subsampling": subsampling}


class JpegliOptions(Options):
    quality: int = knob(75, 1, 100, sweep=(5, 15, 30, 50, 70, 85, 93))
    chroma: Literal[420, 422, 444] = option(444, "chroma subsampling")


class Jpegli(PillowCodec[JpegliOptions]):
    """Its files are ordinary JPEGs, and are decoded as `jpeg` and browsers decode them."""

    file_format, signatures = "JPEG", Jpeg.signatures
    suffixes, largest_side = Jpeg.suffixes, Jpeg.largest_side

    @property
    def version(self) -> str:
        return f"jpegli in ajpegli {metadata.version('ajpegli')}"

    def load(self) -> None:
        super().load()
        import_module("ajpegli")

    def settings(self, image: Image) -> dict[str, Any]:
        subsampling = str(self.options.chroma) if image.ndim == 3 else "gray"
        return {"quality": self.options.quality, "subsampling": subsampling}

    def _write(self, image: Image) -> bytes:
        return bytes(import_module("ajpegli").encode(image, **self.settings(image)))


class WebpOptions(Options):
    quality: float = knob(75, 0, 100, sweep=(0, 5, 15, 35, 60, 80, 90))
    method: int = option(4, "effort", ge=0, le=6)


class Webp(PillowCodec[WebpOptions]):
    """WebP has no grey mode, so a grey image gets an empty chunk that other readers skip."""

    file_format, library, signatures = "WEBP", "webp", (b"RIFF....WEBP",)
    suffixes, largest_side = (".webp",), 16_383
    _GREY_CHUNK = b"GREY\x00\x00\x00\x00"

    @property
    def caveat(self) -> str:
        return _weaker_than("webp:method=6") if self.options.method < 6 else ""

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
    # libavif writes larger files, but refuses to read them.
    suffixes, largest_side, most_pixels = (".avif",), 32_768, 16_384**2

    @property
    def caveat(self) -> str:
        notes = ["avif's curve depends on libavif's version: 1.4 changed its default tuning"]
        if self.options.chroma != 444 or self.options.speed > 3:
            notes.append(_weaker_than("avif:chroma=444:speed=3"))
        return "; ".join(notes)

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
    suffixes = (".jp2",)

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
    suffixes = (".jxl",)

    @property
    def caveat(self) -> str:
        return _weaker_than("jxl:effort=9") if self.options.effort < 9 else ""

    @property
    def version(self) -> str:
        return f"libjxl in pillow-jxl-plugin {metadata.version('pillow-jxl-plugin')}"

    def settings(self, image: Image) -> dict[str, Any]:
        return {**self.options.model_dump(), "num_threads": thread_count()}
