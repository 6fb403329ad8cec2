"""`picodec check`: the contract that fair comparisons rely on, tried on one codec."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal

import numpy as np
import PIL.Image

from picodec.arrays import Image, check_pair, to_grey
from picodec.coding.files import check_makes_files
from picodec.errors import PicodecError, describe
from picodec.interfaces import Codec
from picodec.registry import get_codec

TIMEOUT_S = 300
_ERROR_STATUS = 3


@dataclass(frozen=True)
class Finding:
    name: str
    outcome: Literal["ok", "FAIL", "skip"]
    detail: str = ""


class _SkipError(Exception):
    pass


def check_codec(spec: str) -> list[Finding]:
    checks = _Checks(spec)
    findings = []
    named: dict[str, Callable[[], None]] = {
        "round trip": checks.round_trip,
        "PIL input": checks.pil_input,
        "determinism": checks.determinism,
        "fresh-process decode": checks.fresh_process,
        "odd and tiny sizes": checks.sizes,
        "grey": checks.grey,
        "monotonic rate": checks.monotonic_rate,
        "truncated bytes": checks.truncation,
    }
    for name, check in named.items():
        try:
            check()
            findings.append(Finding(name, "ok"))
        except _SkipError as reason:
            findings.append(Finding(name, "skip", str(reason)))
        except Exception as error:
            findings.append(Finding(name, "FAIL", describe(error)))
    return findings


def synthetic_picture(height: int, width: int, seed: int = 0) -> Image:
    """Detail at every scale, as a photograph has."""
    random, total = np.random.default_rng(seed), np.zeros((height, width, 3))
    for cells in (2, 5, 13, 37, 101):
        layer = random.normal(128, 30, (cells, cells, 1)) + random.normal(0, 10, (cells, cells, 3))
        picture = PIL.Image.fromarray(layer.clip(0, 255).astype(np.uint8))
        total += np.asarray(picture.resize((width, height), PIL.Image.Resampling.BICUBIC)) - 128.0
    return np.asarray((128 + total).clip(0, 255), np.uint8)


class _Checks:
    def __init__(self, spec: str) -> None:
        self._spec, self._codec = spec, get_codec(spec)
        check_makes_files(self._codec)
        self._codec.load()
        self._image = self._picture(0)

    def round_trip(self) -> None:
        image = self._image.copy()
        data = self._codec.encode(image)
        _expect(isinstance(data, bytes), f"encode returned {type(data).__name__}, not bytes")
        _expect(np.array_equal(image, self._image), "encode changed the image it was given")
        check_pair(self._codec.decode(data), image)

    def pil_input(self) -> None:
        try:
            data = self._codec.encode(PIL.Image.fromarray(self._image))
        except (AttributeError, TypeError) as error:
            raise PicodecError(f"{describe(error)}; start with picodec.as_image(image)") from error
        check_pair(self._codec.decode(data), self._image)

    def determinism(self) -> None:
        data = self._codec.encode(self._image)
        decoded = self._codec.decode(data)
        self._codec.decode(self._codec.encode(self._picture(1)))
        _expect(
            np.array_equal(decoded, self._codec.decode(data)), "the same bytes decode differently"
        )
        _expect(data == self._codec.encode(self._image), "the same image encodes differently")

    def fresh_process(self) -> None:
        """At another knob value too, unless the knob chooses the model."""
        data, knob = self._codec.encode(self._image), self._codec.options.rate_knob()
        changes: dict[str, Any] = {}
        if knob:
            ends = knob.sweep[0], knob.sweep[-1]
            changes = {knob.name: ends[ends[0] == getattr(self._codec.options, knob.name)]}
            if self._codec.with_options(**changes).fingerprint != self._codec.fingerprint:
                changes = {}
        status, message, decoded = self._decode_elsewhere(data, changes)
        _expect(status == 0, f"it fails in a new process: {message}")
        check_pair(decoded, self._image)
        gap = np.abs(decoded.astype(int) - self._codec.decode(data)).max()
        _expect(gap <= 1, "it gives another picture; the bytes must hold all state and the setting")

    def sizes(self) -> None:
        self._need_any_image()
        for height, width in ((1, 1), (2, 3), (1, 40), (33, 17), (67, 130)):
            self._keeps_shape(synthetic_picture(height, width))

    def grey(self) -> None:
        self._need_any_image()
        self._keeps_shape(to_grey(self._image))

    def monotonic_rate(self) -> None:
        knob = self._codec.options.rate_knob()
        if knob is None:
            raise _SkipError("it has no rate option")
        values = sorted(knob.sweep, reverse=not knob.more_bits_when_higher)
        sizes = [
            len(self._codec.with_options(**{knob.name: v}).encode(self._image)) for v in values
        ]
        rising = all(a <= b for a, b in pairwise(sizes)) and (
            len(sizes) < 2 or sizes[0] < sizes[-1]
        )
        _expect(rising, f"{knob.name}={values} gives {sizes} bytes")

    def truncation(self) -> None:
        if not self._codec.detects_truncation:
            raise _SkipError("it declares that it cannot tell; the .pcd container can")
        data = self._codec.encode(self._image)
        for length in (len(data) // 2, 0):
            status, message, _ = self._decode_elsewhere(data[:length], {})
            _expect(status != 0, f"{length} of {len(data)} bytes decode without an error")
            _expect(status == _ERROR_STATUS, f"{length} of {len(data)} bytes: {message}")

    def _picture(self, seed: int) -> Image:
        domain = self._codec.domain
        if domain is None:
            return synthetic_picture(192, 256, seed)
        picture = synthetic_picture(domain.height, domain.width, seed)
        return to_grey(picture) if domain.grey else picture

    def _need_any_image(self) -> None:
        if domain := self._codec.domain:
            raise _SkipError(f"it takes only {domain} images")

    def _keeps_shape(self, image: Image) -> None:
        try:
            check_pair(self._codec.decode(self._codec.encode(image)), image)
        except Exception as error:
            raise PicodecError(f"for shape {image.shape}: {describe(error)}") from error

    def _decode_elsewhere(self, data: bytes, changes: dict[str, Any]) -> tuple[int, str, Any]:
        with tempfile.TemporaryDirectory() as folder:
            result = Path(folder, "decoded.npy")
            command = [
                sys.executable,
                "-P",
                "-m",
                __name__,
                self._spec,
                json.dumps(changes),
                str(result),
            ]
            try:
                child = subprocess.run(
                    command, input=data, capture_output=True, timeout=TIMEOUT_S, check=False
                )
            except subprocess.TimeoutExpired:
                return -1, f"it hung for {TIMEOUT_S} s", None
            if child.returncode == 0 and result.exists():
                return 0, "", np.load(result, allow_pickle=False)
            if child.returncode == _ERROR_STATUS:
                return _ERROR_STATUS, child.stderr.decode(errors="replace").splitlines()[-1], None
            return -1, f"it crashed the process (status {child.returncode})", None


def _expect(condition: object, problem: str) -> None:
    if not condition:
        raise PicodecError(problem)


def _decode_standard_input(spec: str, changes: str, result: str) -> None:
    codec: Codec[Any] = get_codec(spec, **json.loads(changes))
    try:
        image = codec.decode(sys.stdin.buffer.read())
    except Exception as error:
        print(describe(error), file=sys.stderr)
        sys.exit(_ERROR_STATUS)
    np.save(result, image, allow_pickle=False)


if __name__ == "__main__":
    _decode_standard_input(*sys.argv[1:])
