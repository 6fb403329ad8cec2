"""Simulated participants, to try a study and all that follows from it before anyone is paid."""

import re
import secrets
from collections.abc import Callable, Hashable, Sequence
from pathlib import Path

from picodec import Image, UsageError, get_evaluator, get_user
from picodec.datasets.actions import action_text
from picodec_eval.studies.design import LONGEST_ANSWER, Design
from picodec_eval.studies.driving import Games
from picodec_eval.studies.session import Session, join
from picodec_eval.studies.store import open_study


def simulate(
    folder: Path, participants: int, spec: str | None, answers: Sequence[str] = ()
) -> None:
    """`spec` is a metric for a preference study, and a user for the others.

    Each of `answers`, as in `0,2,4=yes`, says which button some of the user's actions press.
    """
    with open_study(folder) as study:
        design = study.design
    choose, games = _chooser(design, spec, answers), Games()
    for _ in range(participants):
        secret = secrets.token_hex(16)
        with open_study(folder, writable=True) as study:
            join(study, f"simulated-{secrets.token_hex(4)}", secret, simulated=True)
            session = Session(study, secret, games)
            while "code" not in (state := session.state()):
                number, slots = state["number"], range(3 if design.kind == "preference" else 1)
                told = re.search(r"your attention: (?:choose|type) (.*)\.$", state["question"])
                answer = told[1] if told else choose([session.picture(number, s) for s in slots])
                session.answer(number, state["step"], answer, 0)


def _chooser(
    design: Design, spec: str | None, answers: Sequence[str]
) -> Callable[[list[Image]], str]:
    if design.kind != "preference":
        user = get_user(spec or ("driver" if design.kind == "driving" else "digit-judge"))
        buttons = _buttons(design.answers, answers)
        if design.typed:
            return lambda pictures: _type(action_text(user(pictures[0])), buttons)
        return lambda pictures: _press(user(pictures[0]), buttons, user.name, design.answers)
    metric = get_evaluator(spec or "psnr")
    if not hasattr(metric, "score"):
        raise UsageError(f"{spec} scores a data set, so it cannot choose between two pictures")

    def prefer(pictures: list[Image]) -> str:
        left, right = (metric.score(picture, pictures[1]) for picture in pictures[::2])
        return "left" if (left > right) == metric.higher_is_better else "right"

    return prefer


def _buttons(names: list[str], answers: Sequence[str]) -> dict[str, str]:
    """The button for each action: its namesake in any case, yes or no for a truth, or as told."""
    buttons = {name.lower(): name for name in names}
    truths = {"true": "yes", "false": "no"}
    buttons = {truth: buttons[word] for truth, word in truths.items() if word in buttons} | buttons
    buttons |= {name: name for name in names}
    for text in answers:
        actions, _, button = text.partition("=")
        if button.strip() not in names:
            raise UsageError(
                f"cannot read --answer {text}; write ACTION,ACTION=BUTTON, with one of the buttons "
                f"{', '.join(names)}"
            )
        buttons |= {action.strip(): button.strip() for action in actions.split(",")}
    return buttons


def _type(action: str, buttons: dict[str, str]) -> str:
    return buttons.get(action, action[:LONGEST_ANSWER])


def _press(action: Hashable, buttons: dict[str, str], user: str, names: list[str]) -> str:
    if button := buttons.get(str(action)) or buttons.get(str(action).lower()):
        return button
    raise UsageError(
        f"{user} answers '{action}', but the buttons are {', '.join(names)}; say which button each "
        f"action presses, as in --answer {action},...={names[0]}, or pass --by module.function, "
        "your own function from a picture to a button"
    )
