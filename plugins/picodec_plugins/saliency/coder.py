"""Chooses for each picture among the transform, the pixel coder and lossless packing.

Of the two lossy coders the one with the smaller error wins. Each gets better as the quality rises,
and so does the better of the two.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial
from pathlib import Path

import numpy as np

from picodec import DecodeError, Image
from picodec_plugins.saliency.allocation import CELL, OFFSETS_PER_OCTAVE, Offsets
from picodec_plugins.saliency.bitstream import TransformCoder
from picodec_plugins.saliency.header import FINEST, Header, Method, fineness_of
from picodec_plugins.saliency.maps import announce
from picodec_plugins.saliency.modelfile import load_model
from picodec_plugins.saliency.packing import pack, repeats_itself, unpack
from picodec_plugins.saliency.pixels.bitstream import InexactError, PixelCoder, refined
from picodec_plugins.saliency.screening import Screening, screen

# An exact copy is taken at a quarter more bytes, or at a rate below that of any useful photograph.
EXACT_PREMIUM, NEGLIGIBLE_BPP = 1.25, 0.06
MOST_PREMIUM_OVER_TRANSFORM = 2
# With few symbols or few wrong values, luck can make a lower quality better. It is then used.
FEW_BYTES, FEW_WRONG_VALUES = 2000, 4000
MOST_LOWER_QUALITIES, CLEARLY_BETTER, CLEARLY_WORSE = 12, 0.98, 1.3
# A picture that would never settle goes to the pixel coder, with a step so much finer.
RESCUE_OCTAVES = 1.3


@dataclass(frozen=True)
class Attempt:
    """It keeps no pixels or latents, so that a large picture can afford several."""

    header: Header
    payload: bytes
    error: Callable[[], float]
    """Put off, since most photographs are encoded without ever being decoded."""
    wrong_values: float = math.inf
    """Counted only for the pixel coder."""
    is_adrift: bool = False
    """A decoded picture that the transform would wear down further each time."""


@dataclass(frozen=True)
class Job:
    image: Image
    offsets: Offsets | None
    binding_offsets: Offsets | None
    """The map, if the user asked for it. The pixel coder follows it, and errors count by it."""
    kind: Screening

    def error(self, decoded: Image) -> float:
        total = 0.0
        for row, top in enumerate(range(0, len(decoded), CELL)):
            band = np.s_[top : top + CELL]
            squares = np.square(decoded[band].astype(np.float32) - self.image[band])
            columns = np.atleast_3d(squares).sum((0, 2), np.float64)
            if self.binding_offsets is not None:
                weights = 4.0 ** (-self.binding_offsets[row] / OFFSETS_PER_OCTAVE)
                columns *= weights.repeat(CELL)[: len(columns)]
            total += float(columns.sum())
        return total


@lru_cache(maxsize=4)
def load_coder(path: Path, fingerprint: str, device: str) -> "Coder":
    return Coder(path, fingerprint, device)


class Coder:
    def __init__(self, path: Path, fingerprint: str, device: str) -> None:
        model = load_model(path)
        networks = model.networks().requires_grad_(False)
        self.parameter_count = sum(parameter.numel() for parameter in networks.parameters())
        self.transform = TransformCoder(model.transform, device)
        self._pixels = PixelCoder(model.predictors) if model.predictors else None
        self._version, self._fingerprint = model.version, fingerprint

    def encode(
        self,
        image: Image,
        quality: float,
        find_offsets: Callable[[], Offsets | None],
        *,
        binding: bool,
        transform_only: bool,
    ) -> bytes:
        """A map that is not binding is left out of graphics, and of decoded pictures.

        It would waver as they are coded again and again, and they settle only under a steady one.
        """
        header = replace(Header.of(image, quality), version=self._version)
        # Version 1 follows any map, as it always has.
        pixels = None if transform_only else self._pixels
        binding = binding or pixels is None
        kind = screen(image)
        offsets = find_offsets() if binding or not kind.is_graphic else None
        job = Job(image, offsets, offsets if binding else None, kind)
        if pixels is None:
            job = replace(job, kind=replace(kind, is_clipped=False, is_fragile=False))
            best = self._by_transform(job, header)
        else:
            best = self._best_attempt(pixels, job, header, quality)
        return best.header.around(best.payload, self._fingerprint)

    def decode(self, header: Header, payload: bytes) -> Image:
        if header.version != self._version:
            raise DecodeError(f"version {header.version} bytes need a model of that version")
        if header.method is Method.PACKED:
            return unpack(header, payload)
        if header.method is Method.PIXELS and self._pixels:
            return self._pixels.decode(header, payload)
        return self.transform.synthesise(header, self.transform.read_latents(header, payload))

    def _best_attempt(
        self, pixels: PixelCoder, job: Job, header: Header, quality: float
    ) -> Attempt:
        best = self._attempt(pixels, job, header)
        image, wrong = job.image, best.wrong_values
        if repeats_itself(image):
            packed = _pack_if_fair(pixels, job, best) if wrong else pack(image, len(best.payload))
            if packed:
                return Attempt(replace(header, method=Method.PACKED), packed, lambda: 0)
        rescued = best.header.fineness > header.fineness
        if rescued or (len(best.payload) >= FEW_BYTES and wrong >= FEW_WRONG_VALUES):
            return best
        least = best.error()
        for lower in range(math.ceil(quality) - 1, -1, -1)[:MOST_LOWER_QUALITIES]:
            if least == 0:
                break
            attempt = self._attempt(pixels, job, replace(header, fineness=fineness_of(lower)))
            if (error := attempt.error()) > CLEARLY_WORSE * least:
                break
            if error < CLEARLY_BETTER * least:
                best, least = attempt, error
        return best

    def _attempt(self, pixels: PixelCoder, job: Job, header: Header) -> Attempt:
        if header.fineness == FINEST:
            return _by_pixels(pixels, replace(job, binding_offsets=None), header)
        finer = replace(header, fineness=refined(header.fineness, RESCUE_OCTAVES))
        may_rescue = finer.fineness < FINEST
        by_pixels = cache(partial(_by_pixels, pixels, job))
        # What the pixel coder made is found again, so it never decays. Other pictures fail early.
        for setting in (header, finer) if may_rescue else (header,):
            with suppress(InexactError):
                same = by_pixels(setting, exact=True)
                if len(same.payload) <= EXACT_PREMIUM * len(by_pixels(setting).payload):
                    return same
                break
        best = self._by_transform(job, header)
        if header.level <= job.kind.pixel_level:
            best = _better(best, by_pixels(header))
        return by_pixels(finer) if best.is_adrift and may_rescue else best

    def _by_transform(self, job: Job, header: Header) -> Attempt:
        header = announce(header, job.offsets)
        payload, latents, wear = self.transform.encode(job.image, header, job.offsets)
        worn = wear.shows_at(header.level)
        if worn and job.offsets is not None and job.binding_offsets is None:
            del latents
            return self._by_transform(replace(job, offsets=None), header)
        usual = self._unmeasured(job, header, payload)
        if not (worn and (job.kind.is_clipped or job.kind.is_fragile)):
            return usual
        payload, latents, retraced = self.transform.retrace(job.image, header, job.offsets, latents)
        del latents
        best = _better(usual, self._unmeasured(job, header, payload))
        at_risk = job.kind.is_fragile and wear.is_confirmed_by(retraced)
        return replace(best, is_adrift=at_risk and best.error() > 0)

    def _unmeasured(self, job: Job, header: Header, payload: bytes) -> Attempt:
        return Attempt(header, payload, cache(lambda: job.error(self.decode(header, payload))))


def _better(first: Attempt, second: Attempt) -> Attempt:
    return second if second.error() < first.error() else first


def _pack_if_fair(pixels: PixelCoder, job: Job, lossy: Attempt) -> bytes | None:
    """Judged by the pixel coder's size, which only grows with quality.

    The lossy file can shrink where that coder takes over, and a higher quality must stay exact.
    """
    header = lossy.header
    negligible = NEGLIGIBLE_BPP * header.height * header.width / 8
    by_pixels = header.method is Method.PIXELS
    premium = EXACT_PREMIUM if by_pixels else MOST_PREMIUM_OVER_TRANSFORM
    packed = pack(job.image, int(max(premium * len(lossy.payload), negligible)))
    if packed is None or by_pixels or len(packed) <= negligible:
        return packed
    rival = _by_pixels(pixels, job, header)
    return packed if len(packed) <= EXACT_PREMIUM * len(rival.payload) else None


def _by_pixels(pixels: PixelCoder, job: Job, header: Header, exact: bool = False) -> Attempt:
    header = replace(announce(header, job.binding_offsets), method=Method.PIXELS)
    payload, decoded = pixels.encode(job.image, header, job.binding_offsets, exact=exact)
    error = job.error(decoded)
    return Attempt(header, payload, lambda: error, np.count_nonzero(decoded != job.image))
