import os
import shutil
import subprocess
import sys

from helpers import ROOT, read_csv


def test_a_pip_installed_plugin_conforms_and_appears_in_a_run(photos, tmp_path):
    source = shutil.copytree(ROOT / "tests" / "example_plugin", tmp_path / "source")
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}

    def python(*arguments):
        command = [sys.executable, "-m", *arguments]
        return subprocess.run(command, env=environment, check=True, capture_output=True, text=True)

    offline = "--no-deps", "--no-index", "--no-build-isolation"
    python("pip", "install", *offline, "--target", tmp_path / "site", source)
    assert "[picodec-posterize 1.0]" in python("picodec", "list").stdout
    assert "FAIL" not in python("picodec", "check", "posterize").stdout
    python("picodec_eval", "run", photos, "--codec=posterize", "--out", tmp_path / "run")
    summary = read_csv(tmp_path / "run" / "summary.csv")
    assert [row["setting"] for row in summary] == ["bits=2", "bits=3", "bits=4", "bits=6"]
