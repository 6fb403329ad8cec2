"""What a researcher decides about a study."""

from typing import Literal, Self

import pydantic

from picodec import Options
from picodec.datasets.driving import FRAMES_PER_EPISODE, STEERING

Kind = Literal["preference", "action", "driving"]
Platform = Literal["prolific", "mturk"]

QUESTIONS: dict[Kind, str] = {
    "preference": "Which side looks more like the original in the middle?",
    "driving": "Keep the car on the road.",
}
INSTRUCTIONS: dict[Kind, str] = {
    "preference": "You will see an original picture between two copies of it. Choose the copy that "
    "looks more like the original. Drag to see other parts, zoom in, and use flicker to swap the "
    "copies with the original twice a second. If you cannot tell, guess.",
    "action": "You will see one picture at a time. Answer the question about it with the buttons "
    "or their keys. Some pictures are unclear: give your best guess.",
    "driving": "You will steer a car for a few seconds at a time. It keeps its own speed. Hold the "
    "left or right arrow key to turn, and stay on the grey road.",
}
CONSENT = (
    "Taking part is voluntary, and you can stop at any time by closing this page. We store your "
    "participant id, your answers and their times for research, and no IP address."
)
USUAL_TRIALS: dict[Kind, int] = {"preference": 40, "action": 100, "driving": 10}
USUAL_TOLERANCE = 10.0


class Design(Options):
    kind: Kind
    codecs: list[str]
    bpp: list[float]
    question: str
    buttons: list[str]
    instructions: str
    consent: str
    trials: int = pydantic.Field(ge=1, le=10_000)
    practice: int = pydantic.Field(ge=0, le=100)
    checks: int = pydantic.Field(ge=0, le=100)
    participants: int = pydantic.Field(ge=1)
    completion_code: str | None = pydantic.Field(pattern=r"^[\w-]{1,64}$")
    frames: int = pydantic.Field(FRAMES_PER_EPISODE, ge=1, le=10_000)
    platform: Platform | None = None
    tolerance: float | None = pydantic.Field(None, gt=0)
    """By how many percent the real rates of a pair may differ."""

    @pydantic.model_validator(mode="after")
    def _complete(self) -> Self:
        plain = {button.strip() for button in self.buttons} - {""}
        if self.kind == "action" and not (self.question and len(plain) == len(self.buttons) > 1):
            raise ValueError("an action study needs --question and two or more different --button")
        if self.platform == "prolific" and not self.completion_code:
            raise ValueError("Prolific accepts only its own code; give it with --completion-code")
        return self

    @property
    def answers(self) -> list[str]:
        return {"preference": ["left", "right"], "action": self.buttons, "driving": [*STEERING]}[
            self.kind
        ]
