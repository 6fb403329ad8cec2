"""The `command` codec: two programs, run without a shell and under a time limit."""

import os
import re
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pydantic

from picodec import (
    Codec,
    DecodeError,
    Image,
    ImageLike,
    InputError,
    Knob,
    Options,
    PluginError,
    UsageError,
    as_image,
    option,
    read_image,
    write_image,
)
from picodec.toolkit import check_size, file_digest, frame, to_grey, to_rgb, unframe

_PLACEHOLDER = re.compile(r"\{(input|output|quality|width|height)\}")
# Full-range BT.709, as CompressAI feeds VTM.
_TO_YUV = np.array([[0.2126, 0.7152, 0.0722], [-0.11457, -0.38543, 0.5], [0.5, -0.45415, -0.04585]])
_YUV_CENTRE = (0, 128, 128)


class CommandOptions(Options):
    encode: str = option(
        help="the encoder's command line, with {input}, {output}, {quality}, {width}, {height}",
    )
    decode: str = option(help="the decoder's command line, with {input} and {output}")
    quality: float | None = option(None, "sets the rate; put in place of {quality}")
    range: str | None = option(
        None,
        "FEWEST..MOST, the qualities at the fewest and the most bits; lets --bpp search it",
        encoder_only=True,
        pattern=r"^-?\d+(\.\d+)?\.\.-?\d+(\.\d+)?$",
    )
    format: Literal["png", "ppm", "yuv444"] = option("png", "what the programs read and write")
    suffix: str = option("bin", "of the compressed file", pattern=r"^\w+$")
    name: str = option("command", "its name in tables", encoder_only=True)
    timeout: float = option(300, "seconds for each call", gt=0)

    @pydantic.model_validator(mode="after")
    def _check_lines(self) -> "CommandOptions":
        for name, line in (("encode", self.encode), ("decode", self.decode)):
            if not _words(line) or "{input}" not in line or "{output}" not in line:
                raise ValueError(f"{name} must name a program, {{input}} and {{output}}")
        if "{quality}" in self.encode and self.quality is None and self.range is None:
            raise ValueError("encode has {quality}, so give quality=... or range=...")
        if "{quality}" in self.decode:
            raise ValueError("decode may not use {quality}: the bytes must hold all it needs")
        return self

    def rate_knob(self) -> Knob | None:
        if self.range is None:
            return None
        ends = self.range.split("..")
        fewest, most = map(float, ends)
        integer = not any("." in end for end in ends)
        sweep = np.linspace(fewest, most, 6).round(0 if integer else 3).tolist()
        low, high = sorted((fewest, most))
        return Knob("quality", low, high, tuple(dict.fromkeys(sweep)), integer, most > fewest)

    def rate_option(self) -> str | None:
        return "quality"

    def labelled(self, name: str) -> tuple[str, dict[str, Any]]:
        return self.name, {} if self.quality is None else {"quality": self.quality}


class Command(Codec[CommandOptions]):
    @cached_property
    def version(self) -> str:
        """A rebuilt program or an edited script makes earlier results stale."""
        words = []
        for line in (self.options.encode, self.options.decode):
            program, *arguments = _words(line)
            if (found := shutil.which(program)) is None:
                raise UsageError(f"cannot find the program '{program}'; give its full path")
            words += [found, *arguments]
        files = dict.fromkeys(Path(word) for word in words if os.path.isfile(word))  # noqa: PTH113
        return ", ".join(f"{file.name} {file_digest(file)[:8]}" for file in files)

    def encode(self, image: ImageLike) -> bytes:
        """The program's own bytes, after the size and a checksum that count towards the rate."""
        pixels, options, knob = as_image(image), self.options, self.options.rate_knob()
        height, width = pixels.shape[:2]
        quality = (
            knob.sweep[len(knob.sweep) // 2]
            if knob and options.quality is None
            else options.quality
        )
        with tempfile.TemporaryDirectory() as folder:
            picture, compressed = self._files(folder)
            if options.format == "yuv444":
                planes = _to_bytes(to_rgb(pixels) @ _TO_YUV.T + _YUV_CENTRE)
                picture.write_bytes(planes.transpose(2, 0, 1).tobytes())
            else:
                write_image(picture, to_rgb(pixels) if options.format == "ppm" else pixels)
            values = {"quality": f"{quality or 0:g}", "width": width, "height": height}
            self._run(options.encode, picture, compressed, values)
            return frame([height, 2 * width + (pixels.ndim == 2)], compressed.read_bytes(), "")

    def decode(self, data: bytes) -> Image:
        reader = unframe(data, "")
        height, (width, grey) = reader.number(), divmod(reader.number(), 2)
        check_size(height, width)
        with tempfile.TemporaryDirectory() as folder:
            picture, compressed = self._files(folder)
            compressed.write_bytes(reader.rest())
            self._run(self.options.decode, compressed, picture, {"width": width, "height": height})
            raw = self.options.format == "yuv444"
            image = _read_yuv(picture, height, width) if raw else read_image(picture)
        if image.shape[:2] != (height, width):
            raise DecodeError(
                f"the decoder gave {image.shape[1]}x{image.shape[0]}, not {width}x{height}"
            )
        return to_grey(image) if grey else to_rgb(image)

    def _files(self, folder: str) -> tuple[Path, Path]:
        picture = Path(folder, f"picture.{self.options.format.removesuffix('444')}")
        return picture, Path(folder, f"compressed.{self.options.suffix}")

    def _run(self, line: str, source: Path, target: Path, values: Mapping[str, object]) -> None:
        filled = {"input": source, "output": target, **values}
        # Split first, so that a value with spaces stays one argument.
        words = [_PLACEHOLDER.sub(lambda m: str(filled[m[1]]), word) for word in _words(line)]
        # A file, because a child that outlives the time limit would keep a pipe open.
        with tempfile.TemporaryFile() as log:
            try:
                status = subprocess.run(
                    words,
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    timeout=self.options.timeout,
                    check=False,
                ).returncode
            except subprocess.TimeoutExpired as error:
                limit = self.options.timeout
                raise PluginError(f"{words[0]} took over {limit:g} s; raise timeout=") from error
            if status or not target.exists():
                log.seek(max(0, log.seek(0, 2) - 300))
                outcome = f"failed with status {status}" if status else "wrote no {output}"
                raise PluginError(f"{words[0]} {outcome}: {log.read().decode(errors='replace')}")


def _words(line: str) -> list[str]:
    r"""As a shell splits them, except that the backslashes of `C:\vtm` and `\\nas` stay."""
    kept = re.sub(r"""\\(?![\s"'])""", "\0", line)
    # Before a space or a quote it is an escape, unless it ends a Windows folder's name.
    kept = re.sub(r"""(\b[A-Z]:\0[^"'\\]*|\0\0[^\s"'\\]*|\b[A-Z]:)\\""", "\\1\0", kept)
    return [word.replace("\0", "\\") for word in shlex.split(kept)]


def _read_yuv(path: Path, height: int, width: int) -> Image:
    samples = np.fromfile(path, np.uint8)
    if samples.size != 3 * height * width:
        raise InputError(
            f"the decoder wrote {samples.size} bytes, not 8-bit 4:4:4 of {width}x{height}"
        )
    planes = samples.reshape(3, height, width).transpose(1, 2, 0).astype(np.float64)
    return _to_bytes((planes - _YUV_CENTRE) @ np.linalg.inv(_TO_YUV).T)


def _to_bytes(values: Any) -> Image:
    return np.asarray(np.rint(values).clip(0, 255), np.uint8)
