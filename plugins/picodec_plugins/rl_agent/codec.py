"""The `rl-agent` codec."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import pydantic

from picodec import Codec, Domain, Image, ImageLike, Options, knob, option
from picodec.toolkit import fingerprint
from picodec_plugins.rl_agent.frames import FRAME, QUALITIES
from picodec_plugins.rl_agent.shipped import SHIPPED_MODELS, ShippedGame

if TYPE_CHECKING:
    from picodec_plugins.rl_agent.bitstream import Coder, Latent


class AgentOptions(Options):
    quality: int = knob(3, 1, QUALITIES, sweep=range(1, QUALITIES + 1))
    stream: bool = option(False, "in a game or a stream(), code each frame given the one before")
    model: pydantic.FilePath | None = option(None, "from 'picodec train rl-agent'; replaces game")
    game: ShippedGame = option("breakout", "which shipped model")


class AgentCodec(Codec[AgentOptions]):
    detects_truncation = False

    @property
    def domain(self) -> Domain:
        return FRAME

    @property
    def caveat(self) -> str:
        known = "the game that it learned" if self.options.model else self.options.game.title()
        return f"rl-agent's model suits only {known}; game= or model= chooses another"

    @cached_property
    def fingerprint(self) -> str:
        return fingerprint(self._model_file)

    @property
    def coder(self) -> "Coder":
        from picodec_plugins.rl_agent.bitstream import load_coder

        return load_coder(self._model_file, self.fingerprint)

    def load(self) -> None:
        self.coder.model.eval()

    def parameter_count(self) -> int:
        model = self.coder.model
        parts = model.encoder, model.decoder, model.prior
        return sum(each.numel() for part in parts for each in part.parameters())

    def encode(self, image: ImageLike) -> bytes:
        return self.stream().encode(image)

    def decode(self, data: bytes) -> Image:
        return self.stream().decode(data)

    def stream(self) -> "AgentStream":
        return AgentStream(self.coder, self.options)

    @property
    def _model_file(self) -> Path:
        return self.options.model or SHIPPED_MODELS[self.options.game]


class AgentStream:
    """Frames must arrive whole and in order. Start a new stream to recover from a lost one."""

    def __init__(self, coder: "Coder", options: AgentOptions) -> None:
        self._coder, self._options = coder, options
        self._sent: Latent | None = None
        self._received: Latent | None = None

    def encode(self, image: ImageLike) -> bytes:
        previous = self._sent if self._options.stream else None
        self._sent = self._coder.analyse(FRAME.admit(image, "rl-agent"), self._options.quality - 1)
        return self._coder.write(self._sent, previous)

    def receive(self, data: bytes) -> "Latent":
        """The latent alone, which is all that the agent needs."""
        self._received = self._coder.read(data, self._received)
        return self._received

    def decode(self, data: bytes) -> Image:
        return self._coder.synthesise(self.receive(data))
