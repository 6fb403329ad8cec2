"""The games that come with trained models."""

from pathlib import Path
from typing import Literal, get_args

ShippedGame = Literal["breakout", "pong"]
_MODELS = Path(__file__).with_name("models")
SHIPPED_MODELS = {game: _MODELS / f"{game}.safetensors" for game in get_args(ShippedGame)}
SHIPPED_JUDGES = {game: _MODELS / f"{game}-ppo.safetensors" for game in get_args(ShippedGame)}
