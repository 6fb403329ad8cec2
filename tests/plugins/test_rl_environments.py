"""The user's own environments: where they are found, and the layouts of their pictures."""

import shlex
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.wrappers import FrameStackObservation

import picodec
from picodec_plugins.rl_agent.games import make_game
from picodec_plugins.rl_agent.observations import GreyFrames
from tiny_game import LAYOUTS, Light

OWN = """
import gymnasium, tiny_game

class Lamp(tiny_game.Light):
    pass

gymnasium.register("Lamp-v0", Lamp)
"""


def played(game):
    return [game.reset(seed=3)[0], *(game.step(0)[0] for _ in range(6))]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_newest_picture(layout):
    expected = played(make_game("tiny_game:Light-v0"))
    assert len({frame.tobytes() for frame in expected}) == 2
    assert np.array_equal(played(GreyFrames(LAYOUTS[layout](Light()), "mine")), expected)


def test_a_stack_of_vectors_is_no_picture():
    game = FrameStackObservation(gymnasium.make("CartPole-v1"), 8)
    with pytest.raises(picodec.UsageError, match="pictures are needed"):
        GreyFrames(game, "mine")


def test_an_atari_game_that_the_user_has_preprocessed_is_taken_as_it_is():
    def preprocessed():
        game = gymnasium.wrappers.AtariPreprocessing(gymnasium.make("BreakoutNoFrameskip-v4"))
        return FrameStackObservation(game, 4)

    gymnasium.register("StackedBreakout-v0", preprocessed)
    frame = make_game("StackedBreakout-v0").reset(seed=0)[0]
    assert np.array_equal(frame, preprocessed().reset(seed=0)[0][-1])


@pytest.mark.filterwarnings("ignore:.*Overriding environment")
@pytest.mark.parametrize("env", ["myenv:Lamp-v0", "myenv.Lamp"])
def test_an_environment_in_the_current_folder_trains_and_plays(
    env, cli, pico_eval, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.path", [each for each in sys.path if each])
    Path("myenv.py").write_text(OWN)
    small = "--rollout=64", "--warm-up=0", "--steps=1", "--out=m"
    advised = shlex.split(cli("train", "rl-agent", "--env", env, *small).out.split("it with")[1])
    assert pico_eval("run", *advised, "--jobs=0", "--out=run").status == 0
    reward = picodec.get_evaluator("reward", model="m", env=env)
    assert 0 < reward.play(0, np.copy) <= 10
    before = reward.version
    Path("myenv.py").write_text(OWN + "# Edited.\n")
    assert reward.version != before
    with pytest.raises(picodec.UsageError, match="allow it with env="):
        picodec.get_evaluator("reward", model="m").play(0, np.copy)


def test_a_missing_module_is_named_with_the_folder_that_was_searched():
    with pytest.raises(
        picodec.UsageError, match=r"cannot import absent: there is no absent\.py in"
    ):
        make_game("absent:Lamp-v0")
