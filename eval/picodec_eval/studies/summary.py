"""What a study found, as tables for the terminal, its results page and a run's report."""

import sqlite3
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from statistics import mean, median

from picodec.datasets.bootstrap import estimate
from picodec_eval.studies.answers import counted_answers, participants
from picodec_eval.studies.statistics import Floats, bradley_terry, resampled_weights, weighted_means
from picodec_eval.studies.store import UNCOMPRESSED, Study, open_study
from picodec_eval.views.table import Table

Answers = Sequence[sqlite3.Row]


def summarise_studies(folders: Iterable[Path]) -> list[tuple[str, list[Table]]]:
    found = []
    for folder in dict.fromkeys(folder.resolve() for folder in folders):
        with open_study(folder) as study:
            found.append((folder.name, summarise(study)))
    return found


def summarise(study: Study) -> list[Table]:
    tabulate = {"preference": _scores, "action": _agreement, "driving": _progress}[
        study.design.kind
    ]
    tables, turnout = [], []
    for simulated, who in ((False, "People"), (True, "Simulated")):
        group = [each for each in participants(study) if each.simulated == simulated]
        answers = counted_answers(study, simulated)
        if answers:
            caption, header, rows = tabulate(study, answers)
            intervals = "with 95% intervals over participants and pictures"
            label = "People" if not simulated else "Simulated answers, not people's"
            tables.append(Table(f"{label}: {caption}, {intervals}", header, rows, 2))
        if group or not simulated:
            finished = sum(each.answered == each.trials for each in group)
            counts = len(group), finished, sum(not each.attentive for each in group), len(answers)
            pace = f"{median(row['ms'] for row in answers):.0f}" if answers else ""
            turnout.append([who, *map(str, counts), pace])
    header = ["who", "joined", "finished", "left out", "answers", "median ms"]
    caption = "Those who failed more than half of their attention checks are left out"
    return [*tables, Table(caption, header, turnout)]


def _scores(study: Study, answers: Answers) -> tuple[str, list[str], list[list[str]]]:
    conditions = {row["id"]: row for row in study.query("SELECT * FROM conditions")}
    rates = {(i, c): bpp for i, c, bpp in study.query("SELECT image, condition, bpp FROM stimuli")}
    by_rate, rows = defaultdict(list), []
    for answer in answers:
        by_rate[conditions[answer["first"]]["target"]].append(answer)
    for rate, votes in sorted(by_rate.items()):
        pairs = [(v["first"], v["second"])[:: 1 if v["answer"] == "left" else -1] for v in votes]
        played = Counter(condition for pair in pairs for condition in pair)
        players = list(played)
        winners, losers = ([players.index(pair[side]) for pair in pairs] for side in (0, 1))
        scores = bradley_terry(winners, losers, _weights(votes))
        for player in scores[0].argsort()[::-1]:
            name, count = conditions[players[player]]["curve"], played[players[player]]
            shown = (v["image"] for v in votes if players[player] in (v["first"], v["second"]))
            real = mean(rates[image, players[player]] for image in shown)
            figures = _figures(scores[:, player], "+.0f")
            rows.append([f"{rate:g} bpp", name, str(count), *figures, f"{real:.4f}"])
    caption = "Bradley-Terry scores at each rate, where 100 points more wins 64% of votes"
    return caption, ["rate", "codec", "votes", "score", "interval", "real bpp"], rows


def _agreement(study: Study, answers: Answers) -> tuple[str, list[str], list[list[str]]]:
    on_original: dict[int, Counter[str]] = defaultdict(Counter)
    action_of = study.design.action_of
    for answer in (answer for answer in answers if answer["first"] == UNCOMPRESSED):
        on_original[answer["image"]][action_of(answer["answer"])] += 1
    scored = []
    for answer in answers:
        action = action_of(answer["answer"])
        own = Counter([action] if answer["first"] == UNCOMPRESSED else [])
        if others := on_original[answer["image"]] - own:
            scored.append((answer, 100 * others[action] / others.total()))
    rates = "SELECT bpp, bits FROM stimuli WHERE condition = ?"
    caption = "how often an action matches another participant's on the original, in percent"
    return caption, _header("actions", "agreement"), _by_condition(study, scored, rates)


def _progress(study: Study, answers: Answers) -> tuple[str, list[str], list[list[str]]]:
    scored = [(answer, answer["progress"]) for answer in answers if answer["last"]]
    rates = "SELECT bpp, bits FROM frames JOIN trials USING (participant, number) WHERE first = ?"
    caption = "percent of the track covered"
    return caption, _header("drives", "progress"), _by_condition(study, scored, rates)


def _header(counted: str, figure: str) -> list[str]:
    return ["codec", "setting", "bpp", "bits", counted, figure, "interval"]


def _by_condition(
    study: Study, scored: list[tuple[sqlite3.Row, float]], rates_sql: str
) -> list[list[str]]:
    rows, conditions = [], study.query("SELECT id, curve, setting FROM conditions").fetchall()
    for condition, curve, setting in [(UNCOMPRESSED, "original", ""), *conditions]:
        own = [(answer, value) for answer, value in scored if answer["first"] == condition]
        if not own:
            continue
        rate = ["", ""]
        if condition != UNCOMPRESSED:
            bpp, bits = map(mean, zip(*study.query(rates_sql, condition), strict=True))
            rate = [f"{bpp:.4f}", f"{bits:.1f}"]
        means = weighted_means([value for _, value in own], _weights([each for each, _ in own]))
        rows.append([curve, setting, *rate, str(len(own)), *_figures(means, ".1f")])
    return rows


def _weights(answers: Answers) -> Floats:
    return resampled_weights([a["participant"] for a in answers], [a["image"] for a in answers])


def _figures(replicates: Floats, style: str) -> list[str]:
    found = estimate(replicates)
    # Resampling unanimous answers gives no spread, which is not the same as certainty.
    known = found.high - found.low > 1e-9
    interval = f"{found.low:{style}} to {found.high:{style}}" if known else ""
    return [f"{found.value:{style}}", interval]
