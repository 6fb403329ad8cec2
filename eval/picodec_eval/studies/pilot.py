"""Simulated participants, to try a study and all that follows from it before anyone is paid."""

import secrets
from collections.abc import Callable
from pathlib import Path

from picodec import Image, UsageError, get_evaluator, get_user
from picodec_eval.studies.design import Design
from picodec_eval.studies.driving import Games
from picodec_eval.studies.session import Session, join
from picodec_eval.studies.store import open_study


def simulate(folder: Path, participants: int, spec: str | None) -> None:
    """`spec` is a metric for a preference study, and a user for the others."""
    with open_study(folder) as study:
        design = study.design
    choose, games = _chooser(design, spec), Games()
    for _ in range(participants):
        secret = secrets.token_hex(16)
        with open_study(folder, writable=True) as study:
            join(study, f"simulated-{secrets.token_hex(4)}", secret, simulated=True)
            session = Session(study, secret, games)
            while "code" not in (state := session.state()):
                number, slots = state["number"], range(3 if design.kind == "preference" else 1)
                told = [a for a in design.answers if state["question"].endswith(f"choose {a}.")]
                answer = told[0] if told else choose([session.picture(number, s) for s in slots])
                if answer not in design.answers:
                    raise UsageError(f"the user's action '{answer}' is not among the buttons")
                session.answer(number, state["step"], answer, 0)


def _chooser(design: Design, spec: str | None) -> Callable[[list[Image]], str]:
    if design.kind != "preference":
        user = get_user(spec or ("driver" if design.kind == "driving" else "digit-judge"))
        return lambda pictures: str(user(pictures[0]))
    metric = get_evaluator(spec or "psnr")

    def prefer(pictures: list[Image]) -> str:
        left, right = (metric.score(picture, pictures[1]) for picture in pictures[::2])
        return "left" if (left > right) == metric.higher_is_better else "right"

    return prefer
