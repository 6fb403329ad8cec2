import lpips
import numpy as np
import pytest
import torch
from ssimulacra2 import compute_ssimulacra2
from torchmetrics.functional import image as torchmetrics

import picodec
import picodec_eval
from helpers import photo, through
from picodec.learned.features import convolutions
from picodec.learned.tensors import to_batch


def score(name, picture, original):
    return picodec.get_evaluator(name).score(picture, original)


@pytest.mark.parametrize("image", [photo("chelsea"), photo(height=176, width=191)[..., 1]])
@pytest.mark.parametrize("quality", [3, 60])
def test_psnr_and_ms_ssim_agree_with_torchmetrics(image, quality):
    coded = through(f"jpeg:quality={quality}", image)
    pair = to_batch(coded), to_batch(image)
    assert score("psnr", coded, image) == pytest.approx(
        float(torchmetrics.peak_signal_noise_ratio(*pair, data_range=1.0)), abs=1e-4
    )
    expected = torchmetrics.multiscale_structural_similarity_index_measure(*pair, data_range=1.0)
    assert score("ms-ssim", coded, image) == pytest.approx(float(expected), abs=2e-5)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("name", "net", "backbone"), [("lpips", "alex", "alexnet"), ("lpips-vgg", "vgg", "vgg16")]
)
def test_lpips_agrees_with_the_lpips_package(name, net, backbone):
    reference = lpips.LPIPS(net=net, pnet_rand=True, verbose=False)
    layers = [layer for layer in reference.net.modules() if isinstance(layer, torch.nn.Conv2d)]
    for layer, (weight, bias) in zip(layers, convolutions(backbone, "cpu"), strict=True):
        layer.load_state_dict({"weight": weight, "bias": bias})
    image = photo(height=70, width=90)
    coded = through("jpeg:quality=10", image)
    expected = reference(to_batch(coded), to_batch(image), normalize=True).item()
    assert score(name, coded, image) == pytest.approx(expected, abs=1e-5)


def test_lpips_gives_its_authors_figures(shared):
    reference, *patches = (
        picodec.read_image(shared / "lpips" / f"ex_{n}.png") for n in ("ref", "p0", "p1")
    )
    found = [score(name, patch, reference) for name in ("lpips", "lpips-vgg") for patch in patches]
    assert found == pytest.approx([0.7219, 0.1376, 0.5686, 0.4217], abs=1e-4)


def test_jpeg_on_kodak_gives_the_known_figures(shared):
    row = picodec_eval.compare(shared / "kodak", "jpeg:quality=10", ["psnr", "lpips"]).summary.iloc[
        0
    ]
    assert [row["bpp"], row["psnr"], row["lpips"]] == pytest.approx(
        [0.3266, 26.67, 0.3231], rel=1e-3
    )


def test_ssimulacra2_agrees_with_its_package(tmp_path):
    image = photo(height=225, width=230)
    coded = through("jpeg:quality=30", image)
    picodec.write_image(tmp_path / "a.png", image)
    picodec.write_image(tmp_path / "b.png", coded)
    assert score("ssimulacra2", coded, image) == pytest.approx(
        compute_ssimulacra2(tmp_path / "a.png", tmp_path / "b.png"), abs=0.01
    )


@pytest.mark.parametrize("name", ["ms-ssim", "lpips", "ssimulacra2", "deep-perceptual"])
def test_a_digit_is_too_small(name):
    digit = np.zeros((28, 28), np.uint8)
    with pytest.raises(picodec.NotApplicableError, match="pixels on each side"):
        score(name, digit, digit)


def test_extremes_are_not_nan():
    image = photo(height=180, width=180)
    assert (score("psnr", image, image), score("ms-ssim", image, image)) == (np.inf, 1)
    assert score("ms-ssim", 255 - image, image) == 0


def test_different_shapes_are_refused():
    with pytest.raises(picodec.InputError, match="shape"):
        score("psnr", photo(height=8, width=8), photo(height=1, width=8))
