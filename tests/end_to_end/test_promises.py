"""Programs and files made with a release keep working. Golden files are added, never changed."""

import json
import shlex
import shutil

import numpy as np
import pytest
import torch

import picodec
from helpers import GOLDEN, psnr
from picodec.learned.modelfile import load_tensors
from picodec.learned.training import Budget, train
from public_names import RECORD, public_names
from regression import Regression

COPY = shlex.quote("cp {input} {output}")
GIVEN_AGAIN = {
    "command": [f"--codec=command:encode={COPY}:decode={COPY}"],
    "compressai": ["--model", GOLDEN / "compressai" / "untrained.safetensors"],
}


def test_no_public_name_is_lost_and_each_is_recorded():
    then, now = (
        {(name, fact) for name, facts in names.items() for fact in ["exists", *facts]}
        for names in (json.loads(RECORD.read_text()), public_names())
    )
    assert then - now == set(), "this breaks programs or files that were made with a release"
    assert now - then == set(), "record what is new: python tests/public_names.py"


@pytest.mark.parametrize(
    "file", sorted(GOLDEN.glob("*/*.pcd")), ids=lambda f: f"{f.parent.name}/{f.name}"
)
def test_golden_pcd_files_decode(cli, tmp_path, file):
    outcome = cli("decode", file, tmp_path / "a.png", *GIVEN_AGAIN.get(file.parent.name, []))
    assert outcome.status == 0, outcome.err
    expected = picodec.read_image(file.with_suffix(".png"))
    assert np.abs(picodec.read_image(tmp_path / "a.png").astype(int) - expected).max() <= 1


@pytest.mark.parametrize("suffix", ["jpg", "webp", "avif", "jp2", "jxl"])
@pytest.mark.parametrize("kind", ["colour", "grey"])
def test_golden_standard_files_decode(cli, tmp_path, kind, suffix):
    assert cli("decode", GOLDEN / "standard" / f"{kind}.{suffix}", tmp_path / "a.png").status == 0
    source = picodec.read_image(GOLDEN / "standard" / f"{kind}.png")
    assert psnr(picodec.read_image(tmp_path / "a.png"), source) > 33


def test_every_codec_has_a_golden_file():
    ours = {p.name for p in picodec.plugins() if p.kind == "codec" and p.package[:8] == "picodec "}
    standard = {"jpeg", "webp", "avif", "jpeg2000", "jxl"}
    assert ours - standard <= {folder.name for folder in GOLDEN.iterdir()}


def test_a_golden_checkpoint_resumes(tmp_path):
    checkpoint, task = shutil.copy(GOLDEN / "training.checkpoint", tmp_path / "c"), Regression()
    stored = load_tensors(checkpoint, "training checkpoint")[0]
    assert torch.equal(train(Regression(), Budget(21), checkpoint).weight, stored["average/weight"])
    train(task, Budget(60), checkpoint)
    train(whole := Regression(), Budget(60))
    assert len(task.losses) == 39
    assert task.losses[0].item() == pytest.approx(whole.losses[21].item(), rel=0.05)
    assert {int(slots["step"]) for slots in task.optimizer.state.values()} == {60}
