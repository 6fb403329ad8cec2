"""Simulated users that are trained classifiers."""

from abc import abstractmethod
from collections.abc import Hashable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pydantic

from picodec import Domain, Image, NotApplicableError, Options, OptionsT, User, as_image, option
from picodec.datasets import fit_to
from picodec.toolkit import fingerprint

if TYPE_CHECKING:
    from picodec.learned.classifier import Classifier

KIND = "simulated user"
MODELS = Path(__file__).with_name("models")


class TrainedUser(User[OptionsT]):
    @property
    @abstractmethod
    def file(self) -> Path: ...

    @cached_property
    def fingerprint(self) -> str:
        return fingerprint(self.file)

    @cached_property
    def network(self) -> "Classifier":
        from picodec.learned import load_network
        from picodec.learned.classifier import Classifier

        return load_network(
            self.file, KIND, lambda d: Classifier(Domain(*d["domain"]), d["actions"], d["width"])
        )

    def load(self) -> None:
        self.network.eval()

    def __call__(self, image: Image) -> Hashable:
        return self.act_on(as_image(image)[None])[0]

    def act_on(self, images: Image) -> list[Hashable]:
        seen = np.stack([fit_to(image, self.network.domain) for image in images])
        return [self.network.actions[i] for i in self.network.log_chances(seen).argmax(1).tolist()]


class ClassifierOptions(Options):
    model: pydantic.FilePath = option(help="from 'picodec train user'")


class ClassifierUser(TrainedUser[ClassifierOptions]):
    @property
    def file(self) -> Path:
        return self.options.model


class DigitJudge(TrainedUser[Options]):
    @property
    def file(self) -> Path:
        return MODELS / "digit-judge.safetensors"

    def act_on(self, images: Image) -> list[Hashable]:
        if images.shape[1:3] != (28, 28):
            raise NotApplicableError(f"{self.name} reads 28x28 digits; choose another user")
        return super().act_on(images)


class DigitTeacher(DigitJudge):
    @property
    def file(self) -> Path:
        return MODELS / "digit-teacher.safetensors"
