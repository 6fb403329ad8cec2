"""A study's answers as the tables that `pico-eval agreement` and the trainers read."""

import sqlite3
from collections.abc import Iterator, Sequence
from pathlib import Path

from picodec.datasets.actions import Trial, parse_mask, write_log
from picodec.datasets.bootstrap import Estimate
from picodec.datasets.votes import VOTE_COLUMNS
from picodec.system.files import write_atomically
from picodec.system.tables import write_table
from picodec_eval.studies.answers import counted_answers, participants
from picodec_eval.studies.sheets import Row, sheets
from picodec_eval.studies.store import SPOILED, UNCOMPRESSED, Study


def export(study: Study, out: Path) -> list[Path]:
    """Returns the tables to train on. Scripts' answers never share one with people's."""
    write_records(study, out)
    write_findings(study, out)
    tables = []
    for simulated in (False, True):
        name = "votes.csv" if study.design.kind == "preference" else "actions.csv"
        table = out / (f"simulated-{name}" if simulated else name)
        answers, pictures = counted_answers(study, simulated), _Pictures(study, out)
        if not answers:
            table.unlink(missing_ok=True)
            continue
        if study.design.kind == "preference":
            write_table(table, [*VOTE_COLUMNS, "simulated"], _votes(answers, pictures, simulated))
        else:
            write_log(table, [_action(study, row, pictures, simulated) for row in answers])
        tables.append(table)
    return tables


class _Pictures:
    """Writes each picture once, and gives its path from the tables."""

    def __init__(self, study: Study, out: Path) -> None:
        self._study, self._out, self._written = study, out, set[str]()

    def stimulus(self, image: int, condition: int) -> str:
        return self.named(f"{image}-{condition or 'original'}", self._study.file(image, condition))

    def named(self, stem: str, content: bytes) -> str:
        name = f"pictures/{stem}.png"
        if name not in self._written:
            self._written.add(name)
            write_atomically(self._out / name, content)
        return name


def _votes(
    answers: Sequence[sqlite3.Row], pictures: _Pictures, simulated: bool
) -> Iterator[list[object]]:
    for row in answers:
        files = (
            pictures.stimulus(row["image"], c) for c in (UNCOMPRESSED, row["first"], row["second"])
        )
        yield [*files, "a" if row["answer"] == "left" else "b", "yes" if simulated else "no"]


def _action(study: Study, row: sqlite3.Row, pictures: _Pictures, simulated: bool) -> Trial:
    compressed = row["first"] != UNCOMPRESSED
    if study.design.kind == "driving":
        place = row["participant"], row["number"], row["step"]
        sql = "SELECT mask, original, png FROM frames WHERE (participant, number, step) = (?, ?, ?)"
        mask, original, decoded = study.query(sql, *place).fetchone()
        stem = "-".join(map(str, place))
        image = pictures.named(f"{stem}-original", original)
        shown = pictures.named(stem, decoded) if compressed else ""
    else:
        sql = "SELECT mask FROM stimuli WHERE image = ? AND condition = ?"
        mask = study.one(sql, row["image"], row["first"])
        image = pictures.stimulus(row["image"], UNCOMPRESSED)
        shown = pictures.stimulus(row["image"], row["first"]) if compressed else ""
    action = study.design.action_of(row["answer"])
    return Trial(compressed, image, parse_mask(mask or ""), action, shown, simulated)


def write_findings(study: Study, out: Path) -> None:
    """The results page's figures, unrounded."""
    for simulated in (False, True):
        prefix, mark = ("simulated-", "yes") if simulated else ("", "no")
        for sheet in sheets(study, counted_answers(study, simulated)):
            file = out / f"{prefix}{sheet.name}.csv"
            if rows := [_flat(row) | {"simulated": mark} for row in sheet.rows]:
                write_table(file, [*rows[0]], ([*row.values()] for row in rows))
            else:
                file.unlink(missing_ok=True)


def _flat(row: Row) -> dict[str, object]:
    flat: dict[str, object] = {}
    for name, value in row.items():
        if isinstance(value, Estimate):
            flat |= {name: value.value, "low": value.low, "high": value.high}
        else:
            flat[name.replace("'s", "").replace(" ", "_")] = value
    return flat


def write_records(study: Study, out: Path) -> None:
    """Everything, with practice, attention checks and those who were left out."""
    yes_no = ("no", "yes")
    write_table(
        out / "participants.csv",
        ["participant", "simulated", "code", "trials", "answered", "checks", "failed", "counted"],
        (
            [
                p.name,
                yes_no[p.simulated],
                p.code,
                p.trials,
                p.answered,
                p.checks,
                p.failed,
                yes_no[p.attentive],
            ]
            for p in participants(study)
        ),
    )
    labels = {UNCOMPRESSED: "original", SPOILED: "spoiled", None: ""}
    labels |= {
        n: f"{c} {s}".strip()
        for n, c, s in study.query("SELECT id, curve, setting FROM conditions")
    }
    rows = study.query(
        """SELECT p.name, simulated, number, step, role, coalesce(i.name, 'track-' || image),
            first, second, answer, expected, ms, progress, at
        FROM answers JOIN trials USING (participant, number)
        JOIN participants p ON p.id = participant LEFT JOIN images i ON i.id = image
        ORDER BY participant, number, step"""
    )
    header = (
        "participant simulated trial step role image first second answer expected ms progress utc"
    )
    write_table(
        out / "answers.csv",
        header.split(),
        ([r[0], yes_no[r[1]], *r[2:6], labels[r[6]], labels[r[7]], *r[8:]] for r in rows),
    )
