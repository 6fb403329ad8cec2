"""LPIPS with VGG and DISTS, in pico-eval and in a plain loop over their authors' packages.

Usage: deep_metrics.py KODAK [IMAGES]. It needs `pip install lpips DISTS-pytorch`.
"""

import sys
import time
import warnings
from importlib import import_module
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import torch
from torchvision.models import vgg

import picodec
import picodec_eval
from picodec.learned import to_batch
from picodec.learned.features import convolutions

QUALITIES = 10, 25, 50, 75
METRICS = ["lpips-vgg", "dists"]


def cached_vgg(**_: object) -> Any:
    """torchvision's layers with the same weights from our cache, so that nothing is downloaded."""
    network = torch.nn.Module()
    network.features = layers = vgg.make_layers(vgg.cfgs["D"])
    weighted = (layer for layer in layers if isinstance(layer, torch.nn.Conv2d))
    for layer, (weight, bias) in zip(weighted, convolutions("vgg16", "cpu"), strict=True):
        layer.load_state_dict({"weight": weight, "bias": bias})
    return network


def plain_loop(files: list[Path]) -> Any:
    package = import_module("DISTS_pytorch")
    # The package looks for its weights in the environment's root, wherever it is installed.
    with patch("torchvision.models.vgg16", cached_vgg), patch("sys.prefix", package.__path__[0]):
        lpips, dists = import_module("lpips").LPIPS(net="vgg", verbose=False), package.DISTS()
    scores = []
    for image in map(picodec.read_image, files):
        for codec in (picodec.get_codec("jpeg", quality=quality) for quality in QUALITIES):
            pair = [to_batch(each) for each in (codec.decode(codec.encode(image)), image)]
            with torch.no_grad():
                scores.append([float(lpips(*pair, normalize=True)), float(dists(*pair))])
    return np.reshape(scores, (len(files), len(QUALITIES), -1)).mean(0)


def ours(files: list[Path]) -> Any:
    spec = f"jpeg:quality={','.join(map(str, QUALITIES))}"
    return picodec_eval.compare(files, spec, METRICS, jobs=0).summary[METRICS].to_numpy()


warnings.simplefilter("ignore")
chosen = sorted(Path(sys.argv[1]).glob("*.png"))[: int(sys.argv[2]) if sys.argv[2:] else None]
means, seconds = [], []
for work in (plain_loop, ours):
    started = time.process_time()
    means.append(work(chosen))
    seconds.append(time.process_time() - started)
print(f"{len(chosen)} images, in seconds of processor time")
print(f"plain loop  {seconds[0]:7.1f}")
print(f"pico-eval   {seconds[1]:7.1f}, {seconds[1] / seconds[0]:.0%} of that")
print(f"largest difference of a mean: {np.abs(means[0] - means[1]).max():.1e}")
