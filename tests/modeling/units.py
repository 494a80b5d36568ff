"""Declares a random model in otvr, in any units."""

from dataclasses import dataclass

import numpy as np

import otvr
from otvr.modeling.expressions import Expression
from otvr.modeling.operations.arithmetic import cast
from otvr.spaces import odl
from tests.modeling.random_models import RELATIONS, Term, evaluate


@dataclass(frozen=True)
class Units:
    """Values become `value * (x + offset)`, lengths `length * l`, and the energy
    `energy * (E + constant)`."""

    value: float = 1.0
    offset: float = 0.0
    length: float = 1.0
    energy: float = 1.0
    constant: float = 0.0

    @classmethod
    def from_seed(cls, seed):
        rng = np.random.default_rng([seed, 1])
        value, length, energy = 10 ** rng.uniform(-9, 9, 3)
        offset, constant = rng.choice([-1, 0, 1], 2) * 10 ** rng.uniform(0, 4, 2)
        return cls(*map(float, (value, offset, length, energy, constant)))

    def plain_energy(self, energy):
        return energy / self.energy - self.constant

    def of_plain(self, x):
        return self.value * (x + self.offset)


PLAIN = Units()


def declare(model, units=PLAIN, dtype="float64"):
    """The model's Problem, and its variables."""
    grid, h, s = model.grid, units.length, units.value
    X = otvr.image_space(grid.shape, dtype, h * np.array(grid.sides))
    if grid.weights is not None:
        weights = (h**grid.ndim * grid.weights).astype(dtype)
        X = odl.uniform_discr(X.min_pt, X.max_pt, X.shape, dtype=dtype, weighting=weights)
    X = X**grid.channels if grid.channels else X
    spaces = {"image": X, "field": otvr.Gradient(X).range}
    variables = [otvr.Variable(spaces[kind]) for kind in model.variables]
    shifted = [x - s * units.offset if units.offset else x for x in variables]

    def apply(name, arguments, e):
        if name == "channel_sum":
            return e.sum(axis=0) if h < 1 else sum(e)
        if name == "spelled":
            # A chain may hold data, which is in the plain units.
            return Expression(cast((s * arguments[0](e / s))._node, X))
        operator, order = {
            "gradient": (otvr.Gradient, 1),
            "divergence": (otvr.Divergence, 1),
            "convolution": (otvr.Convolution, 0),
            "mask": (otvr.Mask, 0),
            "laplacian_power": (
                otvr.LaplacianPower,
                name == "laplacian_power" and 2 * arguments[0],
            ),
        }[name]
        return h**order * (operator(X, *arguments) @ e)

    def affine(e):
        return evaluate(e, shifted, apply, lambda a, e: a * e, lambda a: s * a)

    def term(t):
        """The term, in the plain units of the energy."""
        e, options, unit = affine(t.argument), t.options, s * h**grid.ndim
        if model.spelled and t.name in ("norm1", "sum_squares"):
            total = (abs(e / s) if t.name == "norm1" else (e / s) ** 2).sum()
            return t.weight * np.prod(grid.sides) * total
        if t.name == "linear" and h < 1:
            return t.weight * np.prod(grid.sides) / s * (options[0] * e).sum()
        if t.name == "linear":
            cost = odl.functionals.QuadraticForm(vector=e.space.element(options[0].astype(dtype)))
            return t.weight / unit * otvr.term(cost, e)
        if t.name in ("huber", "kl_divergence"):
            options = (s * options[0],)
        elif t.name == "kr_norm":
            options = options[0], options[1] / h
        elif t.name in ("norm", "nuclear_norm"):
            options = (options[0], 0) if t.name == "norm" else ()
        elif t.name == "field_norm":
            unit = s * h ** (grid.ndim / options[0])
        unit *= {"sum_squares": s, "tv": 1 / h, "lip_norm": h, "g_norm": h ** (1 - grid.ndim)}.get(
            t.name, 1
        )
        return t.weight / unit * getattr(otvr, t.name)(e, *options)

    def constraint(c):
        if isinstance(c.left, Term):
            return term(c.left) <= c.right
        (first, *others), holds = c.left.summands, RELATIONS[c.relation]
        if not others and not first.operators and np.all(first.scale == 1):
            return holds(variables[first.variable], units.of_plain(c.right))
        return holds(affine(c.left), s * c.right)

    energy = units.energy * (sum(map(term, model.terms)) + (units.constant or 0))
    return otvr.Problem(energy, map(constraint, model.constraints)), variables
