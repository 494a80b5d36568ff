"""Every kind of picture under every degradation, against ROF tuned on the clean picture.

These are sections of `quality.py`.
"""

from __future__ import annotations

import functools
import warnings
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import numpy as np

import otvr
from benchmarks import scenes
from benchmarks.scenes import Case
from benchmarks.timing import header
from otvr.tasks import calibration, floors, growth, noise_model, risk

NEAR = 0.7  # dB behind the best ROF
SAME = 0.01  # dB: a result that is the input, but for the solver's tolerance
#: The fitted constants of the noise model and of the search, by module.
CONSTANTS = {
    floors: ("_FLAT_SHARE", "_DISCOUNT", "_CORRELATED", "_ABOVE_WHITE", "_OVER_SURE", "_UNEVEN"),
    growth: ("_BUSY", "_NEARLY"),
    noise_model: ("_JPEG_SHARE", "_UNDER_JPEG", "_ONLY_GRAIN"),
    risk: ("_EPS", "_JPEG_EPS", "_DAMPING", "_SAFETY", "_JPEG_SAFETY"),
    calibration: ("_GRADIENT_FACTOR",),
}


@dataclass(frozen=True)
class Score:
    case: Case
    before: float
    ours: float
    best: float
    warned: bool


def psnr(image: np.ndarray, case: Case) -> float:
    return float(-10 * np.log10(np.mean((image - case.clean) ** 2)))


def restored(case: Case, *model: str, **weights: float) -> otvr.Restoration:
    if case.kernel is None:
        return otvr.denoise(case.observed, *model, **weights)
    return otvr.deblur(case.observed, case.kernel, *model, **weights)


def best_rof(case: Case, start: float) -> float:
    """Climb by factors of 1.5 in `alpha`, and take the top of a parabola through the last three."""

    @functools.cache
    def at(step: int) -> float:
        return psnr(restored(case, "rof", alpha=start * 1.5**step).image, case)

    step, direction = 0, 1 if at(1) > at(0) else -1
    while at(step + direction) > at(step) + SAME:
        step += direction
    before, middle, after = (at(step + k) for k in (-1, 0, 1))
    if middle < max(before, after):
        return max(before, after)
    return middle + (after - before) ** 2 / (8 * (2 * middle - before - after) or 1)


def score(case: Case) -> Score:
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        result = restored(case)
    best = best_rof(case, result.params["alpha"])
    return Score(case, psnr(case.observed, case), psnr(result.image, case), best, bool(said))


def crossed(folder: Path) -> None:
    """Each cell is the mean gain over the input, and then the mean lead over the best ROF."""
    pictures, every, cells = scenes.pictures(folder), [], defaultdict(list)
    for blurred in (False, True):
        header("with blur" if blurred else "no blur", *pictures)
        for case in scenes.cases(pictures, blurred):
            every.append(score(case))
            cells[blurred, case.degradation, case.kind].append(every[-1])
        for degradation in scenes.DEGRADATIONS:
            texts = [_cell(cells[blurred, degradation, kind]) for kind in pictures]
            print(f"| {degradation} | {' | '.join(texts)} |", flush=True)
    for name, groups in (("cells", list(cells.values())), ("pictures", [[s] for s in every])):
        near = sum(np.mean([s.best - s.ours for s in group]) <= NEAR for group in groups)
        print(f"\n{near} of {len(groups)} {name} are within {NEAR} dB of the best ROF.")
    for s in every:
        if s.warned or s.ours < s.before - SAME or s.ours < s.best - NEAR:
            name = (
                f"{s.case.picture}, {s.case.degradation}{', blurred' * (s.case.kernel is not None)}"
            )
            print(f"- {name}: {_cell([s])}{', with a warning' * s.warned}")


def _cell(scores: list[Score]) -> str:
    gain, lead = np.mean([(s.ours - s.before, s.ours - s.best) for s in scores], axis=0)
    return f"{gain:.1f} ({lead:+.1f})"


def constants(folder: Path) -> None:
    """The mean change in PSNR on a third of the cases, with each constant moved by a factor."""
    pictures = scenes.pictures(folder)
    cases = [case for blurred in (False, True) for case in scenes.cases(pictures, blurred)][::3]

    def mean() -> float:
        return float(np.mean([psnr(restored(case, "rof", tol=1e-3).image, case) for case in cases]))

    usual = mean()
    header("constant", "value", "/ 1.4", "x 1.4")
    for module, names in CONSTANTS.items():
        for name in names:
            value, changes = getattr(module, name), []
            for factor in (1 / 1.4, 1.4):
                with mock.patch.object(module, name, value * factor):
                    changes.append(f"{mean() - usual:+.2f}")
            print(f"| {module.__name__}.{name} | {value:g} | {' | '.join(changes)} |", flush=True)
