"""A participant's way through a study, apart from how it is served."""

import hashlib
import random
import secrets
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import PIL.Image

from picodec import Image, PicodecError
from picodec_eval.studies.assignment import assign
from picodec_eval.studies.driving import Games
from picodec_eval.studies.store import SPOILED, UNCOMPRESSED, Study, Trial

SPOILED_BLOCK = 12


class RefusedError(PicodecError):
    """What a participant asked cannot be done. `status` is HTTP's."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


def join(study: Study, name: str, secret: str, simulated: bool) -> None:
    """The participant brings the secret, so a request whose reply was lost can be sent again."""
    design = study.design
    if study.one("SELECT 1 FROM participants WHERE secret = ?", _digest(secret)):
        return
    if study.one("SELECT 1 FROM participants WHERE name = ?", name):
        raise RefusedError(409, "This id has already started. Go on in the browser it started in.")
    count = study.one("SELECT count(*) FROM participants WHERE simulated = ?", simulated)
    if count >= design.participants:
        raise RefusedError(403, "This study is full.")
    code = design.completion_code or secrets.token_hex(4).upper()
    trials = assign(study, simulated, random.SystemRandom())
    participant = study.insert(
        "participants", name=name, secret=_digest(secret), simulated=simulated, code=code
    )
    for number, trial in enumerate(trials):
        study.insert("trials", participant=participant, number=number, **asdict(trial))


@dataclass
class Session:
    study: Study
    secret: str
    games: Games

    def __post_init__(self) -> None:
        sql = "SELECT id FROM participants WHERE secret = ?"
        self._id: int = self.study.one(sql, _digest(self.secret))
        if not self._id:
            raise RefusedError(401, "You have not joined this study.")

    def state(self) -> dict[str, Any]:
        """All that the page is told. Nothing in it depends on the codec or the treatment."""
        total = self.study.one("SELECT count(*) FROM trials WHERE participant = ?", self._id)
        number, step = self._position()
        if number == total:
            code = self.study.one("SELECT code FROM participants WHERE id = ?", self._id)
            return {"number": number, "total": total, "code": code}
        trial, question = self._trial(number), self.study.design.question
        if trial.expected and self.study.design.kind != "preference":
            verb = "type" if self.study.design.typed else "choose"
            question = f"This one checks your attention: {verb} {trial.expected}."
        facts = {
            "question": question,
            "practice": trial.role == "practice",
            "live": self._live(trial),
        }
        return {"number": number, "total": total, "step": step, **facts}

    def picture(self, number: int, slot: int) -> Image:
        """Only the current trial's. A preference trial has three, from left to right."""
        trial, kind = self._trial(number), self.study.design.kind
        slots = [trial.first] if trial.second is None else [trial.first, UNCOMPRESSED, trial.second]
        if number != self._position()[0] or not 0 <= slot < len(slots):
            raise RefusedError(404, "There is no such picture in your current trial.")
        if kind == "driving":
            return self.games.current(self.study, self._id, number, trial).frame.shown
        picture = self.study.picture(trial.image, slots[slot])
        return _spoil(picture) if slots[slot] == SPOILED else picture

    def answer(self, number: int, step: int, answer: str, ms: float) -> None:
        """The first answer to a question stands; sending one again changes nothing."""
        trial = self._trial(number)
        if not self.study.design.accepts(answer):
            raise RefusedError(422, "That is not one of the answers.")
        if trial.expected:
            answer = self.study.design.action_of(answer)
        if (number, step) < self._position():
            return
        if (number, step) != self._position():
            raise RefusedError(409, "That is not your current trial.")
        place = {"participant": self._id, "number": number, "step": step}
        last, progress = True, None
        if self._live(trial):
            game = self.games.current(self.study, self._id, number, trial)
            self.study.insert("frames", **place, **game.frame.columns)
            game.steer(answer)
            last, progress = game.drive.over, game.drive.progress
        self.study.insert("answers", **place, answer=answer, ms=ms, last=last, progress=progress)

    def _live(self, trial: Trial) -> bool:
        return self.study.design.kind == "driving" and trial.role != "check"

    def _position(self) -> tuple[int, int]:
        latest = self.study.query(
            """SELECT number, step, last FROM answers WHERE participant = ?
            ORDER BY number DESC, step DESC LIMIT 1""",
            self._id,
        ).fetchone()
        number, step, last = latest or (-1, 0, True)
        return (number + 1, 0) if last else (number, step + 1)

    def _trial(self, number: int) -> Trial:
        row = self.study.query(
            """SELECT role, image, first, second, expected FROM trials
            WHERE participant = ? AND number = ?""",
            self._id,
            number,
        ).fetchone()
        if row is None:
            raise RefusedError(404, "You have no such trial.")
        return Trial(*row)


def _digest(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def _spoil(image: Image) -> Image:
    """Coarse blocks of shifted brightness, which show even on a plain picture."""
    blocks = np.asarray(PIL.Image.fromarray(image).reduce(SPOILED_BLOCK), np.int16)
    chequer = np.indices(blocks.shape[:2]).sum(0) % 2 * 40 - 20
    shifted = (blocks + (chequer if image.ndim == 2 else chequer[..., None])).clip(0, 255)
    large: Image = shifted.astype(np.uint8).repeat(SPOILED_BLOCK, 0).repeat(SPOILED_BLOCK, 1)
    return large[: image.shape[0], : image.shape[1]]
