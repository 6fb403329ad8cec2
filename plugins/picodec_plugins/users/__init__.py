"""Simulated users. They see decoded pixels alone, so they can judge any codec."""

from picodec import Plugin, hookimpl
from picodec_plugins.users.classifier import ClassifierUser, DigitJudge, DigitTeacher
from picodec_plugins.users.driver import Driver


@hookimpl
def picodec_plugins() -> list[Plugin]:
    return [
        Plugin("user", "digit-judge", DigitJudge, summary="simulated; reads digits, for scoring"),
        Plugin(
            "user", "digit-teacher", DigitTeacher, summary="simulated; reads digits, for training"
        ),
        Plugin("user", "classifier", ClassifierUser, summary="simulated; from 'train user'"),
        Plugin("user", "driver", Driver, summary="simulated; steers in CarRacing"),
        Plugin(
            "trainer",
            "user",
            f"{__name__}.command:train_user",
            summary="a simulated user, on labelled pictures",
        ),
    ]
