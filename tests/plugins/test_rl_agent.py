from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import picodec
import picodec_eval
from helpers import GOLDEN, psnr, read_csv
from picodec import DecodeError, UsageError
from picodec.learned.modelfile import load_tensors
from picodec_plugins.rl_agent.games import make_game

LIGHT, PONG = "tiny_game:Light-v0", "PongNoFrameskip-v4"


@cache
def frames(env="BreakoutNoFrameskip-v4"):
    game = make_game(env)
    random = np.random.default_rng(0)
    return [game.reset(seed=0)[0], *(game.step(random.integers(4))[0] for _ in range(60))]


def score(model, env=LIGHT):
    reward = picodec.get_evaluator("reward", model=model, env=env)
    return np.mean([reward.play(seed, np.copy) for seed in range(10)])


def test_it_learns_a_tiny_game_and_resumes(cli, tmp_path):
    model = tmp_path / "model"
    command = (
        "train",
        "rl-agent",
        "--env",
        LIGHT,
        "--rollout=256",
        "--warm-up=30",
        "--learning-rate=0.004",
        "--out",
        model,
    )
    assert cli(*command, "--steps=30").status == 0
    assert score(model) < 6.5
    assert cli(*command, "--steps=300").status == 0
    assert score(model) > 8
    codec, frame = picodec.get_codec("rl-agent", model=model), make_game(LIGHT).reset(seed=0)[0]
    assert psnr(codec.decode(codec.encode(frame)), frame) > 25
    assert frame in codec.coder.model.seen
    assert frames()[0] not in codec.coder.model.seen
    with pytest.raises(UsageError, match="allow it with env="):
        score(model, env=None)


def test_the_papers_recipe_trains_the_agent_and_then_its_decoder(cli, tmp_path):
    agent, whole = tmp_path / "agent", tmp_path / "whole"
    common = "train", "rl-agent", "--env=tiny_game:Dial-v0", "--rollout=64", "--target-bytes=0"
    paper = "--learn=agent", "--layer=top", "--prior=plain", "--alpha=1e-4"
    assert cli(*common, *paper, "--steps=4", "--out", agent).status == 0
    data = picodec.get_codec("rl-agent", model=agent).encode(frames()[0])
    with pytest.raises(UsageError, match="no decoder yet"):
        picodec.get_codec("rl-agent", model=agent).decode(data)

    later = "--learn=decoder", "--decoder-loss=latent", "--from", agent
    assert cli(*common, *later, "--steps=4", "--out", whole).status == 0
    assert picodec.get_codec("rl-agent", model=whole).decode(data).shape == (84, 84)
    before, after = (load_tensors(file, "RL-agent model")[0] for file in (agent, whole))
    changed = {name.split(".")[0] for name in before if not before[name].equal(after[name])}
    assert changed - {"log_alpha"} == {"decoder", "seen"}


@pytest.mark.parametrize(("target", "direction"), [(0.01, 1), (0, 0), (10_000, -1)])
def test_alpha_adapts_towards_the_target(cli, tmp_path, target, direction):
    arguments = "--env", LIGHT, "--rollout=64", "--warm-up=0", "--alpha=1", "--steps=4"
    cli("train", "rl-agent", *arguments, "--target-bytes", target, "--out", tmp_path / "m")
    log_alpha = load_tensors(tmp_path / "m.checkpoint", "training checkpoint")[0]["model/log_alpha"]
    assert log_alpha.sign() == direction


def test_an_environment_without_pictures_is_refused(cli, tmp_path):
    done = cli("train", "rl-agent", "--env=CartPole-v1", "--out", tmp_path / "m")
    assert (done.status, "pictures are needed" in done.err) == (2, True)


def test_the_rate_is_small_monotonic_and_near_the_estimate():
    sizes = []
    for quality in range(1, 5):
        codec = picodec.get_codec("rl-agent", quality=quality)
        sizes.append(np.mean([len(codec.encode(frame)) for frame in frames()]))
        latents = (codec.coder.analyse(frame, quality - 1) for frame in frames())
        estimate = np.mean([codec.coder.estimated_bits(latent, None) for latent in latents]) / 8
        assert sizes[-1] == pytest.approx(estimate, abs=0.1 * estimate + 1)
    assert all(fewer < more <= 48 for fewer, more in pairwise(sizes))


def test_pongs_model_keeps_its_ball_in_a_few_bytes():
    codec, frame = picodec.get_codec("rl-agent", game="pong"), frames(PONG)[25]
    data, court = codec.encode(frame), np.s_[16:75, 12:72]
    assert len(data) <= 48
    assert np.ptp(frame[court]) > 60
    assert codec.decode(data)[court].argmax() == frame[court].argmax()


def test_training_starts_from_pong_unless_a_file_has_that_name(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command = "train", "rl-agent", "--env", PONG, "--from=pong", "--rollout=64", "--steps=1"
    start = picodec.get_codec("rl-agent", game="pong")
    for out in ("pong", "later"):
        assert cli(*command, "--out", f"{out}.new").status == 0
        trained = picodec.get_codec("rl-agent", model=Path(f"{out}.new").rename(out))
        assert trained.coder.model.description["history"][-1]["start"] == start.fingerprint
        start = trained


def test_a_stream_gives_the_same_frames_in_fewer_bytes():
    codec = picodec.get_codec("rl-agent", stream=True)
    sender, receiver = codec.stream(), picodec.get_codec("rl-agent").stream()
    streamed, alone = list(map(sender.encode, frames())), list(map(codec.encode, frames()))
    assert np.array_equal(list(map(receiver.decode, streamed)), list(map(codec.decode, alone)))
    assert sum(map(len, streamed)) < sum(map(len, alone))
    with pytest.raises(DecodeError, match="earlier frames"):
        codec.decode(streamed[5])


def test_outliers_escape():
    coder = picodec.get_codec("rl-agent").coder
    latent = coder.analyse(frames()[9], 2)
    plain = coder.write(latent, None)
    latent.symbols[0, 7, 7, -1] = -900
    assert coder.read(coder.write(latent, None), None).symbols.equal(latent.symbols)
    assert len(coder.write(latent, None)) < len(plain) + 12


@given(st.binary(max_size=60))
def test_any_bytes_decode_or_are_refused(data):
    try:
        shape = picodec.get_codec("rl-agent").decode(data).shape
    except DecodeError:
        return
    assert shape == (84, 84)


def test_it_conforms(cli):
    assert cli("check", "rl-agent").status == 0


@pytest.mark.golden
def test_a_golden_stream_decodes():
    receiver = picodec.get_codec("rl-agent").stream()
    codes = (GOLDEN / "rl-agent" / "stream.hex").read_text().split()
    decoded = np.hstack([receiver.decode(bytes.fromhex(code)) for code in codes]).astype(int)
    assert np.abs(decoded - picodec.read_image(GOLDEN / "rl-agent" / "stream.png")).max() <= 1


def test_one_run_plots_score_against_bytes(pico_eval, tmp_path):
    work = "--codec=rl-agent:quality=3:stream=false,true", "--codec=jpeg:quality=50", "--jobs=1"
    done = pico_eval("run", *work, "--metric=reward:games=2:frames=120", "--out", tmp_path)
    assert (done.status, "Means over episodes" in done.out) == (0, True)
    control, alone, stream, jpeg = read_csv(tmp_path / "summary.csv")
    assert float(stream["bytes"]) < float(alone["bytes"]) < float(jpeg["bytes"])
    assert float(stream["reward"]) == float(alone["reward"]) >= 1 <= float(control["reward"])
    assert "rl-agent's model suits only Breakout" in done.out
    assert "bytes a frame" in (tmp_path / "report.html").read_text()
    figures = pico_eval("report", tmp_path, "--out", tmp_path / "figures")
    assert ("rates differ" in figures.err, "--crop" in figures.err) == (True, False)
    with pytest.raises(UsageError, match="its own episodes"):
        picodec_eval.compare(frames()[0], ["jpeg"], ["reward"])


def test_every_spelling_of_an_atari_id_gets_its_preprocessing():
    frames = [make_game(name).reset(seed=1)[0] for name in ("ALE/Pong-v5", "ale_py:ALE/Pong-v5")]
    assert np.array_equal(*frames)
    with pytest.raises(picodec.UsageError, match="no NOOP action"):
        make_game("ALE/Backgammon-v5")
