"""A study's figures with their intervals, as numbers."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import mean

from picodec.datasets.bootstrap import Estimate, estimate
from picodec_eval.studies.design import USUAL_TOLERANCE
from picodec_eval.studies.statistics import (
    Floats,
    bradley_terry,
    linked_groups,
    resampled_weights,
    weighted_means,
)
from picodec_eval.studies.store import UNCOMPRESSED, Answer, Study

Answers = Sequence[Answer]
Row = dict[str, str | int | float | Estimate]


@dataclass(frozen=True)
class ScoreTable:
    """Each row has one `Estimate`."""

    name: str
    caption: str
    rows: list[Row]


def score_tables(study: Study, answers: Answers) -> list[ScoreTable]:
    """The findings, and for a preference study its pairs."""
    if study.design.kind == "preference":
        votes = _Votes(study, answers)
        return [votes.scores(), votes.pairs()]
    return [(_agreement if study.design.kind == "action" else _progress)(study, answers)]


class _Votes:
    def __init__(self, study: Study, answers: Answers) -> None:
        conditions, self._rates = study.conditions(), study.stimulus_rates()
        self._names = {number: each.curve for number, each in conditions.items()}
        self._most_apart = 1 + (study.design.tolerance or USUAL_TOLERANCE) / 100
        # Reversed, so that each target is left with its first condition, which set that rate.
        self._leaders = {each.target or 0.0: n for n, each in reversed(conditions.items())}
        by_target = defaultdict(list)
        for answer in answers:
            by_target[conditions[answer["first"]].target or 0.0].append(answer)
        self._groups = [
            (self._rate_of(votes, target), votes)
            for target in sorted(by_target)
            for votes in _linked(by_target[target])
        ]
        self._apart = [rate for rate, _ in self._groups] != sorted(by_target)

    def scores(self) -> ScoreTable:
        rows = list[Row]()
        for number, (rate, votes) in enumerate(self._groups, 1):
            scale: Row = {"rate": rate, "group": number} if self._apart else {"rate": rate}
            rows += [scale | row for row in self._on_one_scale(votes)]
        caption = "Bradley-Terry scores at each rate, where a lead of 100 wins 64% of votes"
        caption += " (no vote links two groups, so scores compare only within one)" * self._apart
        return ScoreTable("findings", caption, rows)

    def _rate_of(self, votes: Answers, target: float) -> float:
        """The target, unless these codecs met only each other and far from it."""
        shown = [(vote["image"], vote[side]) for vote in votes for side in ("first", "second")]
        real = mean(self._rates[stimulus] for stimulus in shown)
        led = any(condition == self._leaders[target] for _, condition in shown)
        near = target / self._most_apart <= real <= target * self._most_apart
        return target if led or near else float(f"{real:.3g}")

    def _on_one_scale(self, votes: Answers) -> Iterator[Row]:
        pairs = list(map(_winner_and_loser, votes))
        played = Counter(condition for pair in pairs for condition in pair)
        players = list(played)
        winners, losers = ([players.index(pair[side]) for pair in pairs] for side in (0, 1))
        scores = bradley_terry(winners, losers, _weights(votes))
        for place in scores[0].argsort()[::-1]:
            player = players[place]
            yield {
                "codec": self._names[player],
                "votes": played[player],
                "score": _estimate(scores[:, place]),
                "real bpp": self._real_rate(player, votes),
            }

    def pairs(self) -> ScoreTable:
        rows: list[Row] = []
        for rate, votes in self._groups:
            by_pair = defaultdict(list)
            for vote in votes:
                by_pair[tuple(sorted(_winner_and_loser(vote)))].append(vote)
            for pair, own in sorted(by_pair.items()):
                winners = [_winner_and_loser(vote)[0] for vote in own]
                codec, rival = sorted(pair, key=winners.count, reverse=True)
                preferred = weighted_means([100 * (w == codec) for w in winners], _weights(own))
                rows.append(
                    {
                        **{"rate": rate, "codec": self._names[codec], "rival": self._names[rival]},
                        **{"votes": len(own), "preferred": _estimate(preferred)},
                        "real bpp": self._real_rate(codec, own),
                        "rival's bpp": self._real_rate(rival, own),
                    }
                )
        return ScoreTable("pairs", "how often a codec was preferred to its rival, in percent", rows)

    def _real_rate(self, condition: int, votes: Answers) -> float:
        shown = (vote["image"] for vote in votes if condition in (vote["first"], vote["second"]))
        return float(mean(self._rates[image, condition] for image in shown))


def _linked(votes: Answers) -> list[Answers]:
    """The votes of each group of codecs that they link."""
    pairs = {(vote["first"], vote["second"]) for vote in votes}
    groups = linked_groups({condition for pair in pairs for condition in pair}, pairs)
    return [[vote for vote in votes if vote["first"] in group] for group in groups]


def _winner_and_loser(vote: Answer) -> tuple[int, ...]:
    return (vote["first"], vote["second"])[:: 1 if vote["answer"] == "left" else -1]


def _agreement(study: Study, answers: Answers) -> ScoreTable:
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
    caption = "how often an action matches another participant's on the original, in percent"
    return ScoreTable("findings", caption, _by_condition(study, scored, "actions", "agreement"))


def _progress(study: Study, answers: Answers) -> ScoreTable:
    scored = [(answer, answer["progress"]) for answer in answers if answer["last"]]
    rows = _by_condition(study, scored, "drives", "progress")
    return ScoreTable("findings", "percent of the track covered", rows)


def _by_condition(
    study: Study, scored: list[tuple[Answer, float]], counted: str, figure: str
) -> list[Row]:
    rows: list[Row] = []
    conditions = ((n, each.curve, each.setting) for n, each in study.conditions().items())
    for condition, curve, setting in [(UNCOMPRESSED, "original", ""), *conditions]:
        own = [(answer, value) for answer, value in scored if answer["first"] == condition]
        if not own:
            continue
        bpp = bits = math.nan
        if condition != UNCOMPRESSED:
            bpp, bits = map(mean, zip(*study.rates_shown(condition), strict=True))
        means = weighted_means([value for _, value in own], _weights([each for each, _ in own]))
        facts: Row = {"codec": curve, "setting": setting, "bpp": float(bpp), "bits": float(bits)}
        rows.append(facts | {counted: len(own), figure: _estimate(means)})
    return rows


def _weights(answers: Answers) -> Floats:
    return resampled_weights([a["participant"] for a in answers], [a["image"] for a in answers])


def _estimate(replicates: Floats) -> Estimate:
    found = estimate(replicates)
    # Resampling unanimous answers gives no spread, which is not the same as certainty.
    return found if found.high - found.low > 1e-9 else Estimate(found.value, math.nan, math.nan)
