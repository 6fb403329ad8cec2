"""`deep-perceptual` as a loss."""

from dataclasses import replace
from functools import cached_property

from torch import Tensor

from picodec import Loss
from picodec.learned.features import SMALLEST_SIDE
from picodec.toolkit import fingerprint
from picodec_plugins.perceptual.model import TERMS, Distance, analyse
from picodec_plugins.perceptual.options import DeepPerceptualLossOptions

SHIFTS = 4


class DeepPerceptualLoss(Loss[DeepPerceptualLossOptions]):
    @cached_property
    def fingerprint(self) -> str:
        return fingerprint(self.options.model_file)

    @cached_property
    def _distance(self) -> Distance:
        distance = Distance.load(self.options.model_file)
        distance.gains[:-TERMS] *= self.options.deep_gain
        return replace(distance, texture_gain=distance.texture_gain * self.options.deep_gain)

    def __call__(
        self, reconstruction: Tensor, original: Tensor, weight: Tensor | None = None
    ) -> Tensor:
        backbone = self._distance.backbone
        # A codec learns to paint a grid that fools a network whose stride always falls in the
        # same place. A shift drawn from the batch itself prevents that, and is still repeatable.
        room = min(original.shape[2:]) >= SMALLEST_SIDE[backbone] + SHIFTS
        draw = int(original.detach()[..., 0, :].mul(255).round().long().sum()) if room else 0
        shift = divmod(draw % SHIFTS**2, SHIFTS)
        first, second = analyse(reconstruction, backbone, shift), analyse(original, backbone, shift)
        return self._distance.between(first, second, weight).mean()
