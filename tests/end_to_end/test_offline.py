"""With PICODEC_OFFLINE=1, nothing goes out and nothing is left in the home folder."""

import os
import socket
import subprocess
import sys

import numpy as np
import pytest

import picodec
from coco_helpers import constant_model
from helpers import photo
from picodec.weights import cache_folder

WATCH = """
import os, sys

def watch(event, arguments):
    if event in ("socket.connect", "socket.getaddrinfo", "socket.gethostbyname", "socket.sendto"):
        print(event, arguments, file=open(os.environ["CONNECTIONS"], "a"))
        raise OSError("no connections in this test")

sys.addaudithook(watch)
"""
WORK = """
import picodec.cli, picodec_eval.cli

metrics = "lpips vmaf ssimulacra2 salient-psnr torchmetrics:metric=ssim coco:model=m.onnx"
flags = " ".join(f"--metric={metric}" for metric in metrics.split())
for main, line in [
    (picodec.cli.main, "encode a.png out/a.pcd"),
    (picodec_eval.cli.main, f"run a.png --codec=jpeg:quality=20,60 {flags} --out=out/run"),
    (picodec_eval.cli.main, "report out/run"),
]:
    try:
        main(line.split())
    except SystemExit as stop:
        assert stop.code == 0, line
"""


def test_encoding_a_run_and_a_report_stay_on_the_machine(cli, tmp_path):
    assert cli("fetch", "alexnet", "lpips", "unisal").status == 0
    home, work, site = (tmp_path / name for name in ("home", "work", "site"))
    for folder in (home, work, site):
        folder.mkdir()
    (site / "sitecustomize.py").write_text(WATCH)
    picodec.write_image(work / "a.png", photo(height=64, width=64))
    constant_model(work / "m.onnx", np.full((84, 7), 0.9))
    # Native libraries pass Python's hooks by, but they take a proxy from the environment.
    with socket.create_server(("127.0.0.1", 0)) as proxy:
        address = f"http://127.0.0.1:{proxy.getsockname()[1]}"
        environment = {
            **{name: os.environ[name] for name in ("PATH", "SYSTEMROOT") if name in os.environ},
            **dict.fromkeys(("http_proxy", "https_proxy", "HTTPS_PROXY"), address),
            "HOME": str(home),
            "PYTHONPATH": os.pathsep.join([str(site), *filter(None, [os.getenv("PYTHONPATH")])]),
            "OMP_NUM_THREADS": "1",
            "PICODEC_OFFLINE": "1",
            "PICODEC_CACHE": str(cache_folder()),
            "CONNECTIONS": str(work / "connections"),
        }
        command = [sys.executable, "-c", WORK]
        child = subprocess.run(command, cwd=work, env=environment, capture_output=True, text=True)
        proxy.setblocking(False)
        with pytest.raises(BlockingIOError):
            proxy.accept()
    assert child.returncode == 0, child.stderr
    assert list(home.rglob("*")) == []
    assert {file.name for file in work.iterdir()} == {"a.png", "m.onnx", "out"}
