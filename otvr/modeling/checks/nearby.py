"""Searches for a problem near the declared one that a failed solution does solve.

The search is greedy. Each round tries every slip, fits a weight for the few best, and goes on from
the problem in which the solution has the least error. The thresholds are chosen so that
`tests/modeling/test_slips.py` finds each slip that it plants, and none in a solver that is only
stopped early.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
from scipy.optimize import brentq

from otvr.errors import DivergenceError, UnboundedError
from otvr.layouts import Array
from otvr.modeling.checks.candidates import Candidate, Completion
from otvr.modeling.checks.minimum import Minimum
from otvr.modeling.checks.slips import slips_of, with_term
from otvr.solvers.form import StandardForm
from otvr.solvers.iterate import Iterate
from otvr.solvers.minimising import minimised
from otvr.solvers.start import starting_point
from otvr.solvers.stopping import Estimate

# Slips explain a failure if they bring its error below `_NEARLY` and divide it by `_EXPLAINING`,
# and by `_FURTHER` for each slip after the first.
_NEARLY, _EXPLAINING, _FURTHER = 3e-3, 10, 4
# The search ends once the error passes and has been divided by `_CONVINCING`, or once a round has
# not divided it by `_PROGRESS`.
_CONVINCING, _PROGRESS = 100, 1.25
_MOST_ROUNDS, _MOST_ITERATIONS = 3, 5000
# In each round, weights are fitted for this many of the slips.
_REWEIGHTED = 2
# The factors on a weight that are tried in turn, until the best lies between two of them.
_FACTORS = 2.0, 8.0, 128.0, 1e5
# The relative accuracy of an error, and of a factor on a weight.
_ERROR_ACCURACY, _FACTOR_ACCURACY = 0.05, 0.003


@dataclass(frozen=True)
class _Guess:
    """The solution in a problem that has some `slips`, and `factors` on the weights, by label."""

    candidate: Candidate
    slips: tuple[str, ...] = ()
    factors: Mapping[str, float] = field(default_factory=dict)

    def with_slip(self, words: str, form: StandardForm) -> _Guess:
        return _Guess(replace(self.candidate, form=form), (*self.slips, words), self.factors)

    def with_factor(self, i: int, factor: float) -> _Guess:
        """With the weight of term i at `factor` times the declared one."""
        term = self.candidate.form.terms[i]
        weight = term.weight * factor / self.factors.get(term.label, 1.0)
        form = with_term(self.candidate.form, i, replace(term, weight=weight))
        return _Guess(
            replace(self.candidate, form=form), self.slips, {**self.factors, term.label: factor}
        )

    @property
    def changes(self) -> list[str]:
        """How the problem differs from the declared one, in words."""
        changes, terms = list(self.slips), self.candidate.form.terms
        for label, factor in self.factors.items():
            words = f"the weight of {label} off by a factor of {factor:.3g}"
            others = [t.label for t in terms if t.label != label and not t.functional.indicator]
            words += f" (or that of {others[0]} by {1 / factor:.3g})" if len(others) == 1 else ""
            changes += [words] if factor != 1 else []
        return changes


@dataclass(frozen=True)
class _Trial:
    """A guess, beside the minimiser of its problem."""

    guess: _Guess
    point: Completion
    minimiser: list[Array]
    #: The larger of the relative error in the energy and the violation, from above.
    error: float

    @classmethod
    def of(cls, guess: _Guess, goal: float) -> _Trial:
        """Solves only until the error is known or below `goal`, which for a bad guess is soon."""
        form, tol = guess.candidate.form, goal / 4
        point = guess.candidate.completed(tol)
        energy = point.energy

        def is_known(estimate: Estimate, *_: object) -> bool:
            error = (energy - estimate.energy) / estimate.size
            return max(estimate.error, estimate.violation) <= _ERROR_ACCURACY * error

        start, limit = Iterate(point.x), _MOST_ITERATIONS
        run = minimised("auto", form, start, (), tol=tol, max_iter=limit, observer=is_known)
        minimum = Minimum.at(form, run)
        error = minimum.excess(energy, minimum.energy) + run.estimate.error
        return cls(guess, point, run.x, max(error, point.violations.max()))


def diagnosis(candidate: Candidate, tol: float) -> str:
    """What a solution that has failed does solve, in a sentence."""
    declared = _Trial.of(_Guess(candidate), tol)
    goal = min(tol, declared.error / _CONVINCING)

    def score(trial: _Trial) -> float:
        return max(trial.error, goal / 2) * _FURTHER ** (len(trial.guess.changes) - 1)

    best = min(_search(declared, goal), key=score, default=declared)
    for slip in best.guess.slips if len(best.guess.changes) > 1 else ():
        best = min(best, _without(slip, best, candidate, goal), key=score)
    if (changes := " and ".join(best.guess.changes)) and score(
        best
    ) <= declared.error / _EXPLAINING:
        if best.error <= tol:
            return f"It solves the problem with {changes}."
        if best.error <= _NEARLY:
            return f"It solves the problem with {changes}, but only to {best.error:.2g}."
    if _is_on_the_way(declared):
        return (
            "It looks stopped early: it solves no nearby problem, and lies on the way to the "
            "minimum. If more iterations do not lower the error, the fault is of another kind."
        )
    return "It solves none of the nearby problems that were tried, so the cause is unknown."


def _search(leader: _Trial, goal: float) -> Iterator[_Trial]:
    for _ in range(_MOST_ROUNDS):
        best = leader
        for trial in _round(leader, goal):
            yield trial
            if trial.error <= goal:
                return
            best = min(best, trial, key=lambda trial: trial.error)
        if best.error * _PROGRESS > leader.error:
            return
        leader = best


def _round(leader: _Trial, goal: float) -> Iterator[_Trial]:
    guess, trials = leader.guess, []
    for slip in slips_of(guess.candidate.form, leader.point.x, leader.minimiser):
        with contextlib.suppress(UnboundedError, DivergenceError):
            trials.append(_Trial.of(guess.with_slip(*slip), goal))
            yield trials[-1]
    for trial in leader, *sorted(trials, key=lambda trial: trial.error)[:_REWEIGHTED]:
        for i in _weighted_terms(trial.guess.candidate.form):
            with contextlib.suppress(UnboundedError, DivergenceError):
                yield from _reweighted(trial, i, goal)


def _without(needless: str, trial: _Trial, declared: Candidate, goal: float) -> _Trial:
    """With all its other changes. A slip that led the search on may do nothing in the end."""
    guess = _Guess(declared)
    for words in (words for words in trial.guess.slips if words != needless):
        slips = dict(slips_of(guess.candidate.form, trial.point.x, trial.minimiser))
        guess = guess.with_slip(words, slips[words]) if words in slips else guess
    for i, term in enumerate(guess.candidate.form.terms):
        if term.label in trial.guess.factors:
            guess = guess.with_factor(i, trial.guess.factors[term.label])
    return _Trial.of(guess, goal)


def _reweighted(trial: _Trial, i: int, goal: float) -> Iterator[_Trial]:
    """With the best factor on one term's weight, if there is one.

    The error is convex in that factor, and least where the term has the same value at the solution
    as at the minimiser.
    """
    label = trial.guess.candidate.form.terms[i].label
    first = near = math.log(trial.guess.factors.get(label, 1.0))

    @cache
    def scaled(exponent: float) -> _Trial:
        guess = trial.guess.with_factor(i, math.exp(exponent))
        return trial if exponent == first else _Trial.of(guess, goal)

    def imbalance(exponent: float) -> float:
        found = scaled(exponent)
        mine, true = found.point.costs[i], Completion(found.point.form, found.minimiser).costs[i]
        return (mine - true) / (abs(mine) + abs(true) or 1.0)

    for far in (first + np.copysign(np.log(_FACTORS), -imbalance(first))).tolist():
        if imbalance(near) * imbalance(far) < 0:
            root = brentq(imbalance, near, far, xtol=_FACTOR_ACCURACY)
            # A slip is more often a round factor, such as 2 or 1/2, than one next to it.
            rounded = math.copysign(math.log(float(f"{math.exp(abs(root)):.2g}")), root)
            yield from map(scaled, (rounded, root))
            return
        near = far


def _weighted_terms(form: StandardForm) -> Sequence[int]:
    """The terms whose weights matter. Of two, the one with the data stands for both."""
    weighted = [i for i, term in enumerate(form.terms) if not term.functional.indicator]
    weighted.sort(key=lambda i: form.terms[i].offset is None)
    return weighted if len(weighted) > 2 else weighted[:-1]


def _is_on_the_way(trial: _Trial) -> bool:
    """Whether the solution is nearer to the minimiser than the data, or between zero and that."""
    form, given = trial.guess.candidate.form, trial.guess.candidate.given
    data, left, whole, past = starting_point(form, {}), 0.0, 0.0, 0.0
    for j, x in given.items():
        block, best = form.variables[j], trial.minimiser[j]
        left += block.norm(x - best) ** 2
        whole += block.norm(data[j] - best) ** 2
        past += block.inner(x, x - best)
    return left <= whole or past <= 0
