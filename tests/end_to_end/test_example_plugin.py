import os
import shutil
import subprocess
import sys

import numpy as np

import picodec
from helpers import OLD_CPU, ROOT, photo, psnr, read_csv


def pip_install(plugin, folder):
    source = shutil.copytree(plugin, folder / "source")
    offline = "--no-deps", "--no-index", "--no-build-isolation"
    python(folder, "pip", "install", *offline, "--target", folder / "site", source)


def python(folder, *arguments, **variables):
    environment = os.environ | {"PYTHONPATH": str(folder / "site")} | variables
    command = [sys.executable, "-m", *arguments]
    child = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert child.returncode == 0, child.stdout + child.stderr
    return child.stdout


def test_a_pip_installed_plugin_conforms_and_appears_in_a_run(photos, tmp_path):
    pip_install(ROOT / "tests" / "example_plugin", tmp_path)
    assert "[picodec-posterize 1.0]" in python(tmp_path, "picodec", "list")
    assert "FAIL" not in python(tmp_path, "picodec", "check", "posterize")
    python(tmp_path, "picodec_eval", "run", photos, "--codec=posterize", "--out", tmp_path / "run")
    summary = read_csv(tmp_path / "run" / "summary.csv")
    assert [row["setting"] for row in summary] == ["bits=2", "bits=3", "bits=4", "bits=6"]


def test_a_pip_installed_learned_codec_learns_and_decodes_anywhere(photos, tmp_path):
    pip_install(ROOT / "examples" / "learned_plugin", tmp_path)
    model, original = tmp_path / "p.safetensors", photo("motorcycle_left", 203, 301)
    picodec.write_image(tmp_path / "unseen.png", original)
    python(tmp_path, "picodec", "train", "patches", photos, "--steps=300", "--out", model)
    spec, file = f"patches:model={model}", tmp_path / "a.pcd"
    assert "FAIL" not in python(tmp_path, "picodec", "check", spec)
    python(tmp_path, "picodec", "encode", tmp_path / "unseen.png", file, "--codec", spec)
    decoded = []
    for machine in ({"OMP_NUM_THREADS": "2"}, OLD_CPU):
        python(tmp_path, "picodec", "decode", file, tmp_path / "a.png", "--model", model, **machine)
        decoded.append(picodec.read_image(tmp_path / "a.png").astype(int))
    assert np.abs(decoded[0] - decoded[1]).max() <= 1
    assert psnr(decoded[1], original) > 22
    assert picodec.bits_per_pixel(file.read_bytes(), original) < 2
