"""The agent's score, rate and pictures on unseen games. Usage: breakout.py OUT [SPEC [GAMES]]

The emulator's memory gives the true ball and paddle. OUT gets a film strip.
"""

import sys
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy import ndimage

import picodec
from picodec import Image
from picodec_plugins.rl_agent.agent import play
from picodec_plugins.rl_agent.bitstream import Latent
from picodec_plugins.rl_agent.codec import AgentCodec
from picodec_plugins.rl_agent.games import make_game

BALL_X, BALL_Y, PADDLE_X = 99, 101, 72
FIELD_TOP, FIELD_LEFT, PADDLE_ROW, WALL_BLEED = 13, 4, 76, 28
MOST_FRAMES, MEASURED_EVERY, WITHIN = 5000, 5, 2


@dataclass
class Log:
    sizes: list[tuple[int, int, float]] = field(default_factory=list)
    frames: list[tuple[Image, Image, list[int]]] = field(default_factory=list)
    previous: Latent | None = None


def from_latents(frame: Image) -> Latent:
    sent = coder.analyse(frame, codec.options.quality - 1)
    streamed = coder.write(sent, log.previous)
    log.previous = received = coder.read(streamed, log.previous)
    if random.random() < 1 / MEASURED_EVERY:
        data = codec.encode(frame)
        log.sizes.append((len(data), len(streamed), coder.estimated_bits(sent, None) / 8))
        memory = game.get_wrapper_attr("ale").getRAM()[[BALL_X, BALL_Y, PADDLE_X]].tolist()
        log.frames.append((frame, codec.decode(data), memory))
    return received


def from_pictures(frame: Image) -> Latent:
    decoded = coder.synthesise(coder.analyse(frame, codec.options.quality - 1))
    return coder.analyse(decoded, codec.options.quality - 1)


def playing_field(frame: Image) -> "np.typing.NDArray[np.float32]":
    inside = frame[FIELD_TOP:, FIELD_LEFT:-FIELD_LEFT].astype(np.float32)
    inside[:, [0, -1]] = (inside[:, [0, -1]] - WALL_BLEED).clip(0)
    return inside


def find_ball(frame: Image) -> tuple[float, float] | None:
    """The brightest thing that is narrower than a brick, found without knowing the truth."""
    inside = playing_field(frame)
    small = inside - ndimage.grey_opening(inside, size=(1, 3), mode="constant")
    mass = ndimage.uniform_filter(small, 2) * 4
    row, column = np.unravel_index(mass.argmax(), mass.shape)
    return (int(row) + FIELD_TOP - 0.5, int(column) + FIELD_LEFT - 0.5) if mass.max() > 30 else None


def find_paddle(frame: Image) -> float:
    """The middle of the longest bright run in its row."""
    runs = ndimage.label(playing_field(frame)[PADDLE_ROW - FIELD_TOP] > 45)[0]
    longest = np.bincount(runs, runs > 0).argmax()
    return float(FIELD_LEFT + np.flatnonzero(runs == longest).mean())


def hits(frame: Image, memory: list[int]) -> tuple[float, float]:
    """Whether the ball, if there is one, and the paddle are where the memory says."""
    x, y, paddle = memory
    ball, truth = find_ball(frame), ((y + 10.5) * 0.4 - 0.5, (x - 48) * 0.525 - 0.5)
    on_ball = float(ball is not None and np.hypot(*np.subtract(ball, truth)) <= WITHIN)
    middle = (paddle - 47 + min(paddle - 31, 152)) / 2  # It can slide behind the right wall.
    on_paddle = abs(find_paddle(frame) - (middle * 0.525 - 0.5)) <= WITHIN
    return on_ball if 0 < y <= 196 - 11 else np.nan, float(on_paddle)


out, spec = Path(sys.argv[1]), sys.argv[2] if sys.argv[2:] else "rl-agent"
codec, seeds = picodec.get_codec(spec), range(int(sys.argv[3]) if sys.argv[3:] else 30)
assert isinstance(codec, AgentCodec)
coder, game, log = codec.coder, make_game("BreakoutNoFrameskip-v4"), Log()
random, scores = np.random.default_rng(0), []
for seed in seeds:
    log.previous = None
    scores.append(
        [play(coder, game, seed, see, MOST_FRAMES) for see in (from_latents, from_pictures)]
    )
for name, each in zip(("transmitted latents", "decoded frames"), np.transpose(scores), strict=True):
    print(
        f"from {name}: {each.mean():.1f} points, standard error {each.std() / len(each) ** 0.5:.1f}"
    )
print("{:.1f} bytes a frame, {:.1f} in a stream, {:.1f} estimated".format(*np.mean(log.sizes, 0)))

fresh = [entry for entry in log.frames if entry[0] not in coder.model.seen]
print(f"{len(fresh)} of {len(log.frames)} sampled frames are not among the training frames")
for index, name in enumerate(("original", "decoded")):
    ball, paddle = 100 * np.nanmean([hits(pair[index], memory) for *pair, memory in fresh], 0)
    print(f"{name} frames: ball found in {ball:.1f}%, paddle in {paddle:.1f}%")
strip = np.hstack([np.vstack(entry[:2]) for entry in fresh[:: len(fresh) // 6][:6]])
picodec.write_image(out / "breakout-strip.png", strip.repeat(2, 0).repeat(2, 1))
