"""A frame's bytes: one range-coded message, which starts with its quality."""

from functools import lru_cache
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from picodec import DecodeError, Image, UsageError
from picodec.learned import FixedPoint, entropy, logistic_bits
from picodec_plugins.rl_agent.model import load_model

# The first symbol: 0 for a frame that follows another in a stream, else that of its quality.
FOLLOWS, QUALITY_SYMBOLS = 0, (-2, -1, 1, 2)
HEADER_SCALE = torch.tensor([-1.0], dtype=torch.float64)
LARGEST_VALUE = 1000


class Latent:
    """What is transmitted of one frame."""

    def __init__(self, symbols: Tensor, quality: int) -> None:
        self.symbols, self.quality = symbols.double(), torch.tensor([quality])


class Coder:
    def __init__(self, file: Path) -> None:
        self.model, self._maths = load_model(file), FixedPoint()

    def analyse(self, frame: Image, quality: int) -> Latent:
        symbols = self.model.symbols(torch.tensor(frame)[None] / 255, torch.tensor([quality]))
        return Latent(symbols.clamp(-LARGEST_VALUE, LARGEST_VALUE), quality)

    def values(self, latent: Latent) -> Tensor:
        """What the policy and the decoder take."""
        return self.model.latents(latent.symbols, latent.quality)

    def synthesise(self, latent: Latent) -> Image:
        if not self.model.description["has_decoder"]:
            raise UsageError("this agent has no decoder yet; train one with --learn decoder")
        frame = self.model.reconstruct(self.values(latent))[0]
        return np.asarray(frame.clamp(0, 1).mul(255).round().byte())

    def write(self, latent: Latent, previous: Latent | None) -> bytes:
        encoder = entropy.Encoder()
        for residuals, scales in self._passes(latent, previous):
            encoder.write(residuals.int().numpy(), entropy.choose_tables(scales.numpy()))
        return encoder.finish() or b"\x00"

    def estimated_bits(self, latent: Latent, previous: Latent | None) -> float:
        return sum(float(logistic_bits(*each).sum()) for each in self._passes(latent, previous))

    def read(self, data: bytes, previous: Latent | None) -> Latent:
        if not data:
            raise DecodeError("the data is empty")
        decoder = entropy.Decoder(data)

        def read_pass(_: slice, centre: Tensor, scales: Tensor) -> Tensor:
            residuals = torch.from_numpy(decoder.read(entropy.choose_tables(scales.numpy())))
            symbols = centre.round().clamp(-LARGEST_VALUE, LARGEST_VALUE) + residuals
            if symbols.abs().max() > LARGEST_VALUE:
                raise DecodeError("the data is damaged, or was made with another model")
            return symbols

        first = int(read_pass(slice(0), torch.zeros(1), HEADER_SCALE))
        if first in QUALITY_SYMBOLS:
            quality, past = QUALITY_SYMBOLS.index(first), None
        elif first == FOLLOWS and previous is not None:
            quality, past = int(previous.quality), previous.symbols
        else:
            raise DecodeError("the data is damaged, or needs the earlier frames of its stream")
        return Latent(
            self.model.prior(self._maths, torch.tensor([quality]), past, read_pass), quality
        )

    def _passes(self, latent: Latent, previous: Latent | None) -> list[tuple[Tensor, Tensor]]:
        """The residuals and log2 scales of the header, and of each pass."""
        first = FOLLOWS if previous else QUALITY_SYMBOLS[int(latent.quality)]
        passes = [(torch.tensor([float(first)]), HEADER_SCALE)]

        def note(channels: slice, centre: Tensor, scales: Tensor) -> Tensor:
            symbols = latent.symbols[..., channels]
            passes.append((symbols - centre.round().clamp(-LARGEST_VALUE, LARGEST_VALUE), scales))
            return symbols

        self.model.prior(self._maths, latent.quality, previous and previous.symbols, note)
        return passes


@lru_cache(maxsize=4)
def load_coder(file: Path, content: str) -> Coder:
    """`content` is the file's fingerprint, so that a file that was written again is read again."""
    return Coder(file)
