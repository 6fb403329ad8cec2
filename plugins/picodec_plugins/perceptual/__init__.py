"""Losses: the classic ones, and a deep perceptual distance learned from people's votes."""

from picodec import Plugin, hookimpl
from picodec.weights.imagenet import BACKBONES, DISTS_WEIGHTS, LPIPS_HEADS
from picodec_plugins.perceptual.options import (
    DeepPerceptualLossOptions,
    DeepPerceptualOptions,
    DistsOptions,
    LpipsOptions,
)


@hookimpl
def picodec_plugins() -> list[Plugin]:
    learned = "a distance learned from people's votes"
    return [
        Plugin("loss", "mse", f"{__name__}.losses:Mse", summary="mean squared error"),
        Plugin("loss", "ms-ssim", f"{__name__}.losses:MsSsim", summary="1 - MS-SSIM"),
        Plugin("loss", "lpips", f"{__name__}.losses:Lpips", LpipsOptions, "LPIPS 0.1"),
        Plugin("loss", "dists", f"{__name__}.dists:DistsLoss", summary="DISTS"),
        Plugin("evaluator", "dists", f"{__name__}.metric:DistsMetric", DistsOptions, "DISTS"),
        Plugin(
            "loss",
            "deep-perceptual",
            f"{__name__}.loss:DeepPerceptualLoss",
            DeepPerceptualLossOptions,
            learned,
        ),
        Plugin(
            "evaluator",
            "deep-perceptual",
            f"{__name__}.metric:DeepPerceptualMetric",
            DeepPerceptualOptions,
            learned,
        ),
        Plugin(
            "trainer",
            "perceptual",
            f"{__name__}.command:train_perceptual",
            summary="the deep-perceptual distance, on a table of votes",
        ),
        Plugin("weights", "alexnet", BACKBONES["alexnet"], summary="ImageNet AlexNet, 10 MB"),
        Plugin("weights", "vgg16", BACKBONES["vgg16"], summary="ImageNet VGG16, 59 MB"),
        Plugin("weights", "lpips", LPIPS_HEADS, summary="LPIPS 0.1's linear heads, 11 kB"),
        Plugin("weights", "dists", DISTS_WEIGHTS, summary="DISTS's channel weights, 12 kB"),
    ]
