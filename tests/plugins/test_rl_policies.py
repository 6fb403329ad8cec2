"""`reward:agent=`: the user's own policy, and a PPO agent."""

import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from gymnasium.wrappers import FrameStackObservation
from stable_baselines3 import PPO

import picodec
from helpers import read_csv
from picodec.learned import save_tensors
from picodec_plugins.rl_agent import ppo
from picodec_plugins.rl_agent.observations import DecodedFrames
from tiny_game import LAYOUTS, Light, changed, grey

LIGHT = "tiny_game:Light-v0"
MINE = """
import random
import numpy as np, torch

def act(picture):
    return int(picture[:, 6:].sum() > picture[:, :6].sum())

def dial(picture):
    return torch.tensor([act(picture) - 0.5])

def tensor(picture):
    return torch.tensor([act(picture)])

def guess(picture):
    return (random.getrandbits(1) + np.random.randint(2) + int(torch.randint(2, ()))) % 2

class Tires:
    turns = 0

    def __call__(self, picture):
        self.turns += 1
        return act(picture) if self.turns <= 3 else 1 - act(picture)

def serve(frame):
    assert (frame.shape, frame.dtype) == ((84, 84), np.uint8)
    return 1

silent, far, pair, number = (lambda _: None), (lambda _: 2), (lambda _: (np.array(1), None)), 3
"""
SB3 = """
from stable_baselines3 import PPO

model = PPO.load("agent")

def act(observation):
    return model.predict(observation)[0]
"""


@pytest.fixture(autouse=True)
def mine(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.path", list(sys.path))
    Path("mine.py").write_text(MINE)


def reward(agent, env=LIGHT, **options):
    return picodec.get_evaluator("reward", agent=agent, env=env, **options)


def played(game):
    observations = [game.reset(seed=3)[0], *(game.step(0)[0] for _ in range(6))]
    assert all(each in game.observation_space for each in observations if type(each) is not dict)
    return np.array([each["pixels"] if type(each) is dict else each for each in observations])


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_frame_is_sent_once_and_none_gets_past_the_codec(layout):
    sent = []

    def transmit(frame):
        sent.append(frame)
        return 255 - frame

    seen = played(DecodedFrames(LAYOUTS[layout](Light()), "mine", transmit))
    expected = played(LAYOUTS[layout](changed(Light(), np.invert)))
    assert (seen.dtype, seen.tolist()) == (expected.dtype, expected.tolist())
    assert len(sent) == 7
    assert {frame.shape for frame in sent} <= {(12, 12), (12, 12, 3)}


def test_a_stacks_black_padding_is_not_sent():
    game = FrameStackObservation(grey(Light()), 4, padding_type="zero")
    first = DecodedFrames(game, "mine", np.invert).reset(seed=0)[0]
    assert first.any(axis=(1, 2)).tolist() == [False, False, False, True]


def test_channels_that_are_no_stack_are_all_sent():
    def two(game):
        return changed(grey(game), lambda picture: np.stack([picture, picture // 2]))

    seen = played(DecodedFrames(two(Light()), "mine", np.invert))
    assert np.array_equal(seen, 255 - played(two(Light())))


@pytest.mark.parametrize(
    ("agent", "env"), [("act", LIGHT), ("tensor", LIGHT), ("dial", "tiny_game.Dial")]
)
def test_a_policy_sees_only_what_the_codec_returns(agent, env):
    metric = reward(f"mine.{agent}", env)
    assert (metric.play(0, np.copy), metric.play(0, np.fliplr)) == (10, 0)
    assert f"mine.{agent}" in metric.caveat


def test_a_class_starts_each_game_anew():
    assert [reward("mine.Tires").play(seed, np.copy) for seed in (0, 1)] == [3, 3]


def test_a_policy_that_draws_its_actions_repeats_and_leaves_the_callers_draws_alone():
    before = np.random.get_state()[1].tolist()
    first, again = ([reward("mine.guess").play(s, np.copy) for s in range(6)] for _ in range(2))
    assert first == again != first[:1] * 6
    assert np.random.get_state()[1].tolist() == before


def test_a_bare_atari_game_is_preprocessed_for_any_policy():
    codec = picodec.get_codec("rl-agent")
    metric = reward("mine.serve", "BreakoutNoFrameskip-v4", frames=3)
    assert metric.play(0, lambda frame: codec.decode(codec.encode(frame))) == 0


def test_a_run_follows_edits_to_the_policy(pico_eval):
    def scores():
        spec = "reward:env=tiny_game.Light:agent=mine.act:games=2"
        done = pico_eval("run", "--codec=jpeg:quality=90", "--metric", spec, "--jobs=0", "--out=r")
        assert done.status == 0
        return [float(row["reward"]) for row in read_csv(Path("r/summary.csv"))]

    assert scores() == [10, 10]
    Path("mine.py").write_text(MINE.replace("() > picture", "() < picture"))
    assert scores() == [0, 0]


def test_a_policy_that_fails_is_named_for_the_original_frames_too(pico_eval):
    spec = "reward:env=tiny_game.Light:agent=mine.serve:games=1"
    done = pico_eval("run", "--codec=jpeg:quality=90", "--metric", spec, "--jobs=0", "--out=r")
    assert (done.status, "original episode-0: agent=mine.serve" in done.out + done.err) == (1, True)


def test_a_stable_baselines3_model_plays_and_its_weights_are_followed():
    Path("theirs.py").write_text(SB3)
    fingerprints = set()
    for seed in (0, 1):
        PPO("MlpPolicy", Light(), seed=seed, device="cpu").save("agent")
        sys.modules.pop("theirs", None)
        metric = reward("theirs.act")
        assert 0 < metric.play(0, np.copy) == metric.play(0, np.copy) < 10
        fingerprints.add(metric.fingerprint)
    assert len(fingerprints) == 2


def test_a_ppo_agent_acts_on_the_newest_decoded_frame():
    policy = ppo.PpoPolicy({"env": LIGHT, "actions": 2}).requires_grad_(False)
    for parameter in policy.parameters():
        parameter.zero_()
    first, second, features = (policy.cnn.layers[index].weight for index in (0, 2, 5))
    first[0, -1], second[0, 0] = 1, 1
    features.view(-1, 32, 9, 9)[0, 0, :, :4] = features.view(-1, 32, 9, 9)[1, 0, :, 5:] = 1
    policy.actor.weight[:, :2] = torch.eye(2)
    save_tensors(Path("ppo.safetensors"), ppo.KIND, policy.state_dict(), policy.description)
    metric = reward("ppo", model="ppo.safetensors")
    assert (metric.play(0, np.copy), metric.play(0, np.fliplr)) == (10, 0)


@pytest.mark.parametrize(
    ("agent", "game"), [("ppo", "breakout"), ("ppo", "pong"), ("rl-agent", "pong")]
)
def test_a_shipped_agent_scores_only_when_it_sees(agent, game):
    metric = reward(agent, env=None, game=game, frames=600)
    assert metric.play(0, np.copy) >= metric.play(0, np.zeros_like) + 6
    assert game.title() in metric.caveat


@pytest.mark.parametrize(
    ("options", "problem"),
    [
        ({"agent": "dqn"}, "is not rl-agent, ppo or a path"),
        ({"agent": "ppo"}, "has 2 actions, but this agent learned 4"),
        ({"agent": "ppo", "game": "tetris"}, "'breakout' or 'pong'"),
        ({"agent": "mine.act", "env": None}, "needs its game"),
        ({"agent": "mine.act", "model": "mine.py"}, "leave out model="),
        ({"agent": "mine.act", "env": "CartPole-v1"}, "pictures are needed"),
        ({"agent": "mine.number"}, "cannot be called"),
        ({"agent": "mine.silent"}, r"returned None, but the game takes Discrete\(2\)"),
        ({"agent": "mine.serve"}, r"failed on an observation of Box.*12, 12, 3.*AssertionError"),
        ({"agent": "mine.act", "env": "builtins.list"}, "one gymnasium.Env, not list"),
        ({"agent": "mine.far"}, "returned 2, but"),
        ({"agent": "mine.pair"}, "return only its first part"),
        ({"agent": "rl-agent"}, "has 2 actions, but this agent learned 4"),
    ],
)
def test_a_wrong_agent_is_refused(options, problem):
    with pytest.raises(picodec.UsageError, match=problem):
        reward(**options).play(0, np.copy)
