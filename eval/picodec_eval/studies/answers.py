"""The answers that count, and the participants they came from."""

import sqlite3
from dataclasses import dataclass

from picodec_eval.studies.store import Study


@dataclass(frozen=True)
class Participant:
    id: int
    name: str
    simulated: bool
    code: str
    trials: int
    answered: int
    checks: int
    failed: int

    @property
    def attentive(self) -> bool:
        return 2 * self.failed <= self.checks


def participants(study: Study) -> list[Participant]:
    rows = study.query(
        """SELECT id, name, simulated, code, count(*), count(answer),
            total(answer IS NOT NULL AND role = 'check'), total(answer != expected)
        FROM participants JOIN trials t ON t.participant = id
        LEFT JOIN answers a ON a.participant = id AND a.number = t.number AND last GROUP BY id"""
    )
    return [
        Participant(number, name, bool(simulated), code, *map(int, counts))
        for number, name, simulated, code, *counts in rows
    ]


def counted_answers(study: Study, simulated: bool) -> list[sqlite3.Row]:
    """Main trials of attentive participants: people's, or else scripts', and never both."""
    counted = {p.id for p in participants(study) if p.attentive and p.simulated == simulated}
    rows = study.query(
        """SELECT * FROM answers JOIN trials USING (participant, number) WHERE role = 'main'
        ORDER BY participant, number, step"""
    )
    return [row for row in rows if row["participant"] in counted]
