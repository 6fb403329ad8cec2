"""The classic losses."""

import torch
from torch import Tensor
from torch.nn import functional

from picodec import Loss, NotApplicableError, Options
from picodec.images.ssim import (
    CONTRAST_FLOOR,
    LUMINANCE_FLOOR,
    SCALE_EXPONENTS,
    WINDOW,
    gaussian_window,
)
from picodec.learned import weighted_mean
from picodec.learned.features import channel_distances, features, lpips_heads
from picodec_plugins.perceptual.options import LpipsOptions


class Mse(Loss[Options]):
    def __call__(
        self, reconstruction: Tensor, original: Tensor, weight: Tensor | None = None
    ) -> Tensor:
        return weighted_mean((reconstruction - original).square(), weight).mean()


class MsSsim(Loss[Options]):
    """Each scale's 1 - SSIM, summed with MS-SSIM's exponents as weights.

    That is 1 - MS-SSIM to first order, but it can be weighted pixel by pixel and has no root to
    give infinite gradients. A crop too small for five scales uses those that fit.
    """

    def __call__(
        self, reconstruction: Tensor, original: Tensor, weight: Tensor | None = None
    ) -> Tensor:
        scales = min(len(SCALE_EXPONENTS), (min(original.shape[2:]) // WINDOW).bit_length())
        if scales == 0:
            raise NotApplicableError(f"ms-ssim needs {WINDOW} pixels on each side")
        total, first, second = original.new_zeros(()), reconstruction, original
        for scale, exponent in enumerate(SCALE_EXPONENTS[:scales]):
            mean_a, mean_b = _blur(first), _blur(second)
            power, gap = mean_a.square() + mean_b.square(), (mean_a - mean_b).square()
            spread = _blur(first.square() + second.square()) - power + CONTRAST_FLOOR
            similarity = 1 - (_blur((first - second).square()) - gap) / spread
            if scale == scales - 1:
                similarity = similarity * (1 - gap / (power + LUMINANCE_FLOOR))
            total = total + exponent * weighted_mean(1 - similarity, weight).mean()
            first, second = functional.avg_pool2d(first, 2), functional.avg_pool2d(second, 2)
        return total


def _blur(batch: Tensor) -> Tensor:
    channels = batch.shape[1]
    window = torch.from_numpy(gaussian_window()).to(batch).expand(channels, 1, 1, -1)
    across = functional.conv2d(batch, window, groups=channels)
    return functional.conv2d(across, window.transpose(2, 3), groups=channels)


class Lpips(Loss[LpipsOptions]):
    def __call__(
        self, reconstruction: Tensor, original: Tensor, weight: Tensor | None = None
    ) -> Tensor:
        backbone = self.options.backbone
        maps = features(reconstruction, backbone), features(original, backbone)
        return (
            channel_distances(*maps, weight) @ lpips_heads(backbone, str(original.device))
        ).mean()
