"""People's judgements of pictures, read from our CSVs and from the BAPPS and CLIC layouts."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import PIL.Image
from numpy.typing import NDArray

from picodec.arrays import Image, to_grey, to_rgb
from picodec.datasets.bootstrap import draw_counts
from picodec.errors import InputError, PicodecWarning, describe
from picodec.images import read_image
from picodec.system.files import file_digest
from picodec.system.tables import Row, read_headless_table, read_table

VOTE_COLUMNS = ("ref", "a", "b", "preferred")
OPINION_COLUMNS = ("mos", "dmos")
BAPPS_SIDE = 64
Floats = NDArray[np.float64]
Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Judged:
    """What votes and opinion scores have in common: the pictures that people judged.

    Attributes:
        pairs: The distinct (reference, distorted) files, sorted so that each reference is read
            once.
        side: The shorter side at which the set's authors score its pictures, if not their own.
    """

    pairs: list[tuple[Path, Path]]
    side: int | None = field(default=None, kw_only=True)

    def scaled(self, image: Image) -> Image:
        """A picture of this set at the size at which it is scored.

        Args:
            image: A reference or a distorted picture.
        """
        if self.side is None:
            return image
        height, width = (length * self.side // min(image.shape[:2]) for length in image.shape[:2])
        picture = PIL.Image.fromarray(image)
        return np.array(picture.resize((width, height), PIL.Image.Resampling.BILINEAR))

    @cached_property
    def references(self) -> list[Path]:
        """The distinct references, sorted."""
        return sorted({reference for reference, _ in self.pairs})

    @cached_property
    def picture_of_pair(self) -> Indices:
        """Each pair's index into `references`."""
        number = {reference: index for index, reference in enumerate(self.references)}
        return np.array([number[reference] for reference, _ in self.pairs])

    def by_reference(self) -> Iterator[tuple[Path, list[Path]]]:
        """Each reference with its distorted pictures, in the order of `pairs`."""
        groups: dict[Path, list[Path]] = {}
        for reference, distorted in self.pairs:
            groups.setdefault(reference, []).append(distorted)
        yield from groups.items()


@dataclass(frozen=True)
class Votes(Judged):
    """Two-alternative votes. Each array has an entry for each question.

    Attributes:
        a: The index into `pairs` of the first alternative.
        b: That of the second.
        for_a: The votes for the first.
        for_b: The votes for the second.
        simulated: How many of the votes came from scripts.
        subsets: The questions of each part that is scored by itself, if there are several.
    """

    a: Indices
    b: Indices
    for_a: Floats
    for_b: Floats
    simulated: int = 0
    subsets: dict[str, NDArray[np.bool_]] = field(default_factory=dict)

    @property
    def picture(self) -> Indices:
        """Each question's index into `references`."""
        return self.picture_of_pair[self.a]

    @property
    def counts(self) -> Floats:
        """How many votes each question got."""
        return self.for_a + self.for_b

    def predicted(self, goodness: Floats) -> Floats:
        """How many of each question's votes a metric predicts. A tie gets half.

        Args:
            goodness: The metric's score for each of `pairs`, where higher is better.
        """
        a, b = goodness[self.a], goodness[self.b]
        return np.where(a > b, self.for_a, np.where(a < b, self.for_b, self.counts / 2))


@dataclass(frozen=True)
class Opinions(Judged):
    """Opinion scores, turned so that higher is better.

    Attributes:
        pair: Each score's index into `pairs`.
        score: The scores.
        group: Each score's group, if scores compare only within one.
    """

    pair: Indices
    score: Floats
    group: Indices | None = None

    def correlations(self, goodness: Floats, kendall: bool = False) -> Floats:
        """Spearman's or Kendall's correlation with a score for each pair, in each resample.

        The resamples are of pictures, and the first is the set itself. With groups, each figure is
        the mean of the correlations within them.

        Args:
            goodness: A metric's score for each of `pairs`, where higher is better.
            kendall: Give Kendall's correlation, for the set itself only, in place of Spearman's.
        """
        picture, values = self.picture_of_pair[self.pair], goodness[self.pair]
        counts = draw_counts(len(self.references))[: 1 if kendall else None]
        groups = np.zeros_like(self.pair) if self.group is None else self.group
        totals, weights = np.zeros(len(counts)), np.zeros(len(counts))
        for rows in (np.flatnonzero(groups == group) for group in np.unique(groups)):
            drawn = counts[:, picture[rows]]
            # Repeating all of a group's rows changes its weight, but not its correlation.
            draws = [rows] if np.ptp(picture[rows]) == 0 else [rows.repeat(row) for row in drawn]
            found = np.array([_correlation(values[d], self.score[d], kendall) for d in draws])
            weight = drawn.mean(1) * np.isfinite(found)
            totals, weights = totals + weight * np.nan_to_num(found), weights + weight
        return np.divide(totals, weights, out=np.full_like(totals, np.nan), where=weights > 0)


def _correlation(values: Floats, scores: Floats, kendall: bool) -> float:
    """NaN where people tell nothing apart, and 0 where only the metric does not."""
    from scipy.stats import kendalltau, rankdata

    if len(np.unique(scores)) < 2:
        return np.nan
    if len(np.unique(values)) < 2:
        return 0.0
    ranks = rankdata(values), rankdata(scores)
    return float(kendalltau(*ranks)[0] if kendall else np.corrcoef(*ranks)[0, 1])


_Question = tuple[Path, Path, Path, float, float]


def read_judgements(path: Path) -> Votes | Opinions:
    """Read people's votes or opinion scores.

    Args:
        path: A CSV, or a folder laid out as BAPPS or CLIC is.
    """
    if path.is_dir():
        if (path / "oracle.csv").is_file():
            return read_judgements(path / "oracle.csv")
        return _by_subset(_collect(list(_read_bapps(path))), path)
    rows = read_table(path, VOTE_COLUMNS, *(("ref", "dist", name) for name in OPINION_COLUMNS))
    if rows and set(VOTE_COLUMNS) <= set(rows[0].header):
        votes = _collect([_question(row, ("a", "b")) for row in rows])
        return replace(votes, simulated=sum(row.flag("simulated") for row in rows))
    if rows:
        return _opinions(rows)
    rows = read_headless_table(path, VOTE_COLUMNS)
    if rows and rows[0].cells["preferred"][:1].isdecimal():
        return _collect([_question(row, ("0", "1")) for row in rows])
    raise InputError(
        f"{path} needs the header 'ref,a,b,preferred' or 'ref,dist,mos', or CLIC's rows 'O,A,B,0'"
    )


def read_distorted(path: Path, reference: Image) -> Image:
    """A judged picture, grey or colour as its reference is. Their sizes must match.

    Args:
        path: The distorted picture's file.
        reference: The picture that it was made from.
    """
    image = read_image(path)
    if image.shape[:2] != reference.shape[:2]:
        sizes = (f"{picture.shape[1]}x{picture.shape[0]}" for picture in (image, reference))
        raise InputError("{} is {}, but its reference is {}".format(path, *sizes))
    return to_rgb(image) if reference.ndim == 3 else to_grey(image)


def _question(row: Row, answers: tuple[str, str]) -> _Question:
    answer = row.text("preferred").lower().removesuffix(".0")
    if answer not in answers:
        raise row.wrong(f"the answer is '{answer}'; it must be {answers[0]} or {answers[1]}")
    chose_b = answers.index(answer)
    return row.file("ref"), row.file("a"), row.file("b"), 1 - chose_b, chose_b


def _read_bapps(root: Path) -> Iterator[_Question]:
    """`judge/N.npy` holds the share of people who preferred `p1/N.png` to `p0/N.png`."""
    folders = sorted(judge.parent for judge in root.rglob("judge") if any(judge.glob("*.npy")))
    if not folders:
        raise InputError(f"{root} has neither CLIC's oracle.csv nor BAPPS's ref, p0, p1 and judge")
    for folder in folders:
        judges = sorted((folder / "judge").glob("[!.]*.npy"))
        shares = np.array([_read_share(judge) for judge in judges])
        # The files do not say how many people voted: 5 in BAPPS's validation sets, 2 in the rest.
        whole = (n for n in range(1, 21) if np.allclose(shares * n, np.rint(shares * n), atol=1e-3))
        people = next(whole, 1)
        patches = [{p.stem: p for p in (folder / part).glob("*")} for part in ("ref", "p0", "p1")]
        for judge, share in zip(judges, shares, strict=True):
            if not all(judge.stem in found for found in patches):
                raise InputError(f"{judge} lacks its picture in ref, p0 or p1")
            reference, first, second = (found[judge.stem] for found in patches)
            for_second = round(share * people, 3)
            yield reference, first, second, people - for_second, for_second


def _by_subset(votes: Votes, root: Path) -> Votes:
    """As BAPPS's authors score it: each folder by itself, on patches scaled to 64 pixels."""
    folders = [file.parent.parent.relative_to(root).as_posix() for file in votes.references]
    asked = np.array(folders)[votes.picture]
    subsets = {name: asked == name for name in sorted(set(folders))}
    return replace(votes, side=BAPPS_SIDE, subsets=subsets if len(subsets) > 1 else {})


def _read_share(path: Path) -> float:
    try:
        share = float(np.load(path, allow_pickle=False).item())
    except (ValueError, EOFError) as error:
        raise InputError(f"{path} does not hold one number: {describe(error)}") from error
    if not 0 <= share <= 1:
        raise InputError(f"{path} holds {share}, which is not a share between 0 and 1")
    return share


def _collect(questions: list[_Question]) -> Votes:
    """Repeats of a question are added up, whichever way round they were asked."""
    pairs = sorted({(ref, side) for ref, a, b, _, _ in questions for side in (a, b)})
    number = {pair: index for index, pair in enumerate(pairs)}
    tallies: dict[tuple[int, int], Floats] = {}
    for ref, a, b, for_a, for_b in questions:
        (first, for_first), (second, for_second) = sorted(
            [(number[ref, a], for_a), (number[ref, b], for_b)]
        )
        tallies.setdefault((first, second), np.zeros(2))[:] += (for_first, for_second)
    sides, counts = np.array(list(tallies)), np.array(list(tallies.values()))
    return Votes(pairs, sides[:, 0], sides[:, 1], counts[:, 0], counts[:, 1])


def _opinions(rows: list[Row]) -> Opinions:
    column = next(name for name in OPINION_COLUMNS if name in rows[0].header)
    # Sets often keep a copy of the original beside each rate, and it is still one picture.
    first: dict[str, Path] = {}
    references = sorted({row.file("ref") for row in rows})
    same = {path: first.setdefault(file_digest(path), path) for path in references}
    rated = [(same[row.file("ref")], row.file("dist")) for row in rows]
    number = {pair: index for index, pair in enumerate(sorted(set(rated)))}
    scores = np.array([row.number(column) for row in rows]) * (1.0 if column == "mos" else -1.0)
    groups = None
    if "group" in rows[0].header:
        groups = np.unique([row.text("group") for row in rows], return_inverse=True)[1]
        if groups.max() + 1 == len(rows):
            raise rows[0].wrong("no two scores share a group, so none can be compared")
        for row in (
            row for row, n in zip(rows, np.bincount(groups)[groups], strict=True) if n == 1
        ):
            problem = row.wrong(f"no other score is in the group '{row.text('group')}'")
            warnings.warn(f"{problem}, so it is left out", PicodecWarning, stacklevel=2)
    return Opinions(list(number), np.array([number[pair] for pair in rated]), scores, groups)
