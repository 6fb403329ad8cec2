"""PICO learns from some people's answers, and is tested on others'. Usage: bubbles.py FOLDER OUT

FOLDER is as for `bubbles_data.py`. OUT gets a figure without faces, and the ratings of each fit, so
that the same command goes on where it stopped.
"""

import sys
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import PIL.Image
from bubbles_data import FIRST_BLOCKS, OF_EACH_SEX, SEXES, SIDE, Array, read_answers, read_faces
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter
from scipy.stats import rankdata

import picodec
from picodec.datasets import Trial, write_log
from picodec.datasets.bootstrap import estimate, resampled_share
from picodec.toolkit import print_table
from picodec_plugins.pico.photo.discriminators import distil, evidence
from picodec_plugins.pico.photo.masks import BLOCK, importance
from picodec_plugins.pico.photo.model import MaskModel
from picodec_plugins.pico.photo.train import LEAST_EVIDENCE, scored_trials
from picodec_plugins.pico.photo.trials import TrialLog

ENLARGED, FOLDS = 512, 5
GRID = ENLARGED // BLOCK
TEACHERS = 7, 14, 28, 56, 111
# The trainer needs actions on originals, which nobody was shown. It is given the true sex.
ORIGINALS = 2
LANDMARKS = (44, 55), (83, 55), (64, 96)  # The mean face's eyes and mouth.

folder, out = Path(sys.argv[1]), Path(sys.argv[2])
out.mkdir(parents=True, exist_ok=True)
answers, stored = read_answers(folder, FIRST_BLOCKS), read_faces(folder)
faces = np.concatenate([stored, stored[..., ::-1]])
shown = answers.face + len(stored) * answers.flag
kept = np.zeros((len(shown), GRID * GRID), bool)
answer, row, column = answers.holes
kept[answer, row * GRID // SIDE * GRID + column * GRID // SIDE] = True
people = np.random.default_rng(0).permutation(answers.person.max() + 1)
folds = np.array_split(people, FOLDS)
# A staircase changed the number of holes, so only one person's answers at one number compare.
stratum = np.unique(np.stack([answers.person, answers.count]), axis=1, return_inverse=True)[
    1
].ravel()
strata = np.split(np.argsort(stratum, kind="stable"), np.bincount(stratum).cumsum()[:-1])


def enlarged(face: Array) -> Array:
    return np.array(PIL.Image.fromarray(face).resize((ENLARGED,) * 2, PIL.Image.Resampling.BICUBIC))


def teaching(fold: int, teachers: int) -> Array:
    """Whether each answer is learned from. They are people of the folds that follow this one."""
    others = np.concatenate(folds[fold + 1 :] + folds[:fold])
    return np.isin(answers.person, others[:teachers])


def shuffled_answers() -> Array:
    """A control: right and wrong change places within each stratum, and so say nothing of holes."""
    right, random = answers.right.copy(), np.random.default_rng(0)
    for rows in strata:
        right[rows] = random.permutation(right[rows])
    return right


@cache
def whole_log(shuffled: bool) -> TrialLog:
    """Read as `picodec train pico-photo --log` reads it."""
    sex = np.arange(len(faces)) // OF_EACH_SEX % 2
    trials = [Trial(False, f"{i}.png", None, SEXES[s]) for i, s in enumerate(sex)] * ORIGINALS
    rights = shuffled_answers() if shuffled else answers.right
    for face, mask, right in zip(shown, kept, rights, strict=True):
        said = SEXES[sex[face] if right else 1 - sex[face]]
        trials.append(Trial(True, f"{face}.png", np.flatnonzero(mask).tolist(), said))
    history = TrialLog(None)
    with TemporaryDirectory() as place:
        for index, picture in enumerate(faces):
            PIL.Image.fromarray(enlarged(picture)).save(f"{place}/{index}.png", compress_level=0)
        write_log(Path(place, "log.csv"), trials)
        history.replay(Path(place, "log.csv"), [])
    return history


def remembered(name: str, compute: Callable[[], dict[str, Array]]) -> dict[str, Array]:
    file = out / f"{name}.npz"
    if not file.exists():
        np.savez(out / "partial.npz", allow_pickle=False, **compute())
        (out / "partial.npz").replace(file)
    return dict(np.load(file))


def pico(fold: int, teachers: int, shuffled: bool = False) -> dict[str, Array]:
    """The trainer's evidence, and the risks that it fits, whether or not it would keep them."""

    def fit() -> dict[str, Array]:
        whole, first = whole_log(shuffled), ORIGINALS * len(faces)
        rows = [*range(first), *(first + np.flatnonzero(teaching(fold, teachers)))]
        history = replace(whole, log=[whole.log[row] for row in rows])
        examples = list(scored_trials(history, 0).values())
        model = MaskModel({"learned": True, "size": None})
        model.weight.data, model.bias.data = distil(examples)
        risks = [model(features).numpy().ravel() for features in whole.features.values()]
        return {"maps": np.array(risks), "evidence": np.array(evidence(examples))}

    return remembered(f"{'shuffled' if shuffled else 'pico'}-{teachers}-{fold}", fit)


def saliency(name: str) -> Array:
    def compute() -> dict[str, Array]:
        model = picodec.get_saliency(name)
        maps = (model(enlarged(face)).reshape(GRID, BLOCK, GRID, BLOCK) for face in faces)
        return {"maps": np.array([each.mean((1, 3)).ravel() for each in maps])}

    return remembered(name, compute)["maps"]


def average(fold: int, teachers: int, blur: float = 0) -> Array:
    """The mean mask of right answers less that of wrong ones: a classification image."""
    rows = teaching(fold, teachers)
    masks, right = kept[rows], answers.right[rows] == 1
    # More holes make any answer likelier to be right, so each block counts against the others.
    usual = masks.mean(0) / masks.mean(0).sum()
    excess = masks - masks.sum(1, keepdims=True) * usual
    difference = (excess[right].mean(0) - excess[~right].mean(0)).reshape(GRID, GRID)
    return np.asarray(gaussian_filter(difference, blur).ravel())


def centre() -> Array:
    offsets = np.indices((GRID, GRID)) - (GRID - 1) / 2
    return np.asarray(np.exp(-np.square(offsets).sum(0) / (2 * (GRID / 4) ** 2)).ravel())


def ratings(maps: Array) -> Array:
    """Of each mask. A face's own map is scaled, so that knowing an easy face earns nothing."""
    if maps.ndim == 1:
        return np.asarray(kept @ maps)
    return np.asarray((kept * (maps / (maps @ kept.mean(0))[:, None])[shown]).sum(1))


def held_out(maps_of: Callable[[int], Array]) -> Array:
    """Each answer's rating, by what was learned without its person."""
    rated = np.zeros(len(shown))
    for fold, tested in enumerate(folds):
        rows = np.isin(answers.person, tested)
        rated[rows] = ratings(maps_of(fold))[rows]
    return rated


def halves(rated: Array) -> tuple[Array, Array]:
    """Percent right in the higher and the lower half of each stratum, for each resample."""
    high, low = np.zeros((2, len(rated)))
    for rows in strata:
        half, ranks = len(rows) // 2, rankdata(rated[rows], "ordinal")
        if np.ptp(rated[rows]):
            high[rows], low[rows] = ranks > len(rows) - half, ranks <= half
    higher, lower = (resampled_share(h * answers.right, h, answers.person) for h in (high, low))
    return 100 * higher, 100 * lower


def gain(rated: Array) -> Array:
    return np.asarray(np.subtract(*halves(rated)))


def text(replicates: Array) -> str:
    found = estimate(replicates)
    return f"{found.value:+.1f} ({found.low:+.1f} to {found.high:+.1f})"


def learners(teachers: int) -> dict[str, Array]:
    return {
        "PICO": held_out(lambda fold: pico(fold, teachers)["maps"]),
        "PICO, shuffled": held_out(lambda fold: pico(fold, teachers, shuffled=True)["maps"]),
        "plain average": held_out(lambda fold: average(fold, teachers)),
        "blurred average": held_out(lambda fold: average(fold, teachers, blur=1)),
    }


def draw(file: Path) -> None:
    most = TEACHERS[-1]
    risks = np.concatenate([pico(fold, most)["maps"] for fold in range(FOLDS)])
    panels = {
        "PICO's mean mask": np.mean([importance(each.reshape(GRID, GRID)) for each in risks], 0),
        "PICO's mean risk": risks.mean(0),
        "plain average": np.mean([average(fold, most) for fold in range(FOLDS)], 0),
        "gaze": saliency("gaze").mean(0),
    }
    reached = np.zeros((SIDE, SIDE))
    reached[row, column] = 1
    figure = Figure(figsize=(9, 2.6), layout="constrained")
    for axes, (title, values) in zip(figure.subplots(1, len(panels)), panels.items(), strict=True):
        axes.imshow(values.reshape(GRID, GRID), "magma", extent=(0, SIDE, SIDE, 0))
        axes.contour(reached, [0.5], colors="white", linewidths=0.7)
        axes.scatter(*np.transpose(LANDMARKS), marker="+", color="cyan")
        axes.set(title=title, xticks=[], yticks=[])
    figure.savefig(file, dpi=100)


print(f"{len(shown)} answers by {len(people)} people; {answers.right.mean():.1%} are right")
rivals = {name: ratings(saliency(name)) for name in ("gaze", "unisal")}
rivals |= {"centre": ratings(centre()), "blocks kept": ratings(np.ones(GRID * GRID))}
methods = learners(TEACHERS[-1]) | rivals
table = []
for method, rated in methods.items():
    shares = [f"{each[0]:.1f}" for each in halves(rated)]
    table.append([method, *shares, text(gain(rated)), text(gain(methods["PICO"]) - gain(rated))])
print_table(["masks rated by", "high", "low", "gain", "PICO's lead"], table, 1)

table = []
for count in TEACHERS:
    found = [float(pico(fold, count)["evidence"]) for fold in range(FOLDS)]
    passed = f"{sum(each >= LEAST_EVIDENCE for each in found)} of {FOLDS}"
    gains = [text(gain(rated)) for rated in learners(count).values()]
    table.append(
        [str(teaching(0, count).sum()), " ".join(f"{z:.1f}" for z in found), passed, *gains]
    )
print_table(["answers", "evidence", "passed", *learners(TEACHERS[0])], table, 0)
chance = [pico(fold, n, shuffled=True)["evidence"] for n in TEACHERS for fold in range(FOLDS)]
print(f"the most evidence in {len(chance)} fits to shuffled answers is {np.max(chance):.1f}")
draw(out / "pico-bubbles.png")
