"""`deep-perceptual` as a metric."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

from picodec import Image, PreparedEvaluator
from picodec.toolkit import fingerprint
from picodec_plugins.perceptual.options import DeepPerceptualOptions

if TYPE_CHECKING:
    from picodec_plugins.perceptual.model import Distance


class DeepPerceptualMetric(PreparedEvaluator[DeepPerceptualOptions]):
    higher_is_better = False
    value_range = (0, math.inf)

    @cached_property
    def fingerprint(self) -> str:
        return fingerprint(self.options.model_file)

    def prepare(self, original: Image) -> Callable[[Image], float]:
        from picodec.learned import to_batch
        from picodec_plugins.perceptual.model import Analysed, analyse

        def analysed(image: Image) -> Analysed:
            return analyse(to_batch(image, self.device), self._distance.backbone)

        reference = analysed(original)
        return lambda picture: float(self._distance.between(analysed(picture), reference))

    def trained_on(self, original: Image) -> bool:
        from picodec_plugins.perceptual.model import picture_digest

        return picture_digest(original) in self._distance.pictures

    @cached_property
    def _distance(self) -> "Distance":
        from picodec_plugins.perceptual.model import Distance

        return Distance.load(self.options.model_file)
