"""Random convex models as plain data, with one builder for otvr and one for the reference.

`random_models()` is the Hypothesis strategy, and `model_from_seed(n)` draws from the same family
without Hypothesis. Every term is bounded below by zero, and every constraint is placed so that a
random point, the anchor, satisfies it: a model always has a minimum.
"""

import math
import operator
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp
from hypothesis import strategies as st

import otvr
import reference
from reference import matrices

SHAPES = [(7,), (12,), (1, 6), (5, 1), (4, 4), (3, 5), (6, 5), (5, 7), (2, 3, 3), (3, 1, 4)]
TERMS = {
    "field": ["sum_squares"] * 3 + ["norm12"] * 3 + ["norm1"] * 2 + ["huber", "field_norm"],
    "image": ["sum_squares"] * 4
    + ["norm1", "tv", "lip_norm"] * 2
    + ["norm12", "huber", "field_norm", "kr_norm", "g_norm", "kl_divergence"],
}
RELATIONS = {"==": operator.eq, "<=": operator.le, ">=": operator.ge}
# Weights in quarter decades from 0.01 to 100, in the order that Hypothesis shrinks towards.
EXPONENTS = sorted(range(-8, 9), key=abs)
# Chains of operators, applied from left to right, by the kind of input and of output.
CHAINS = {
    ("image", "image"): [()] * 6
    + [("convolution",), ("mask",)] * 2
    + [("convolution", "mask"), ("gradient", "divergence"), ("laplacian_power",)],
    ("image", "field"): [("gradient",)] * 4 + [("convolution", "gradient")],
    ("field", "image"): [("divergence",)] * 4 + [("divergence", "mask")],
    ("field", "field"): [()] * 5 + [("divergence", "gradient")],
}


@dataclass(frozen=True)
class Summand:
    """scale * operators(variable), where each operator is a name and its arguments."""

    variable: int
    operators: tuple
    scale: object


@dataclass(frozen=True)
class Affine:
    """pixel_weights * (the sum of the summands - offset); either array can be None."""

    summands: tuple
    offset: object = None
    pixel_weights: object = None


@dataclass(frozen=True)
class Term:
    name: str
    argument: Affine
    options: tuple = ()
    weight: float = 1.0


@dataclass(frozen=True)
class Constraint:
    """left == right, left <= right or left >= right, for an Affine or (with <=) a Term."""

    left: object
    relation: str
    right: object


@dataclass(frozen=True)
class RandomModel:
    grid: reference.Grid
    variables: tuple
    terms: tuple
    constraints: tuple
    anchor: tuple = field(repr=False)


def model_from_seed(seed):
    rng = np.random.default_rng(seed)
    return _Designer(lambda options: options[rng.integers(len(options))], rng).model()


@st.composite
def random_models(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    return _Designer(lambda options: draw(st.sampled_from(options)), rng).model()


def declare(model, dtype="float64"):
    """The model in otvr: its Problem, and its variables."""
    grid = model.grid
    X = otvr.image_space(grid.shape, dtype, grid.spacing, channels=grid.channels)
    spaces = {"image": X, "field": otvr.Gradient(X).range}
    variables = [otvr.Variable(spaces[kind]) for kind in model.variables]
    operators = {
        "gradient": otvr.Gradient,
        "divergence": otvr.Divergence,
        "convolution": otvr.Convolution,
        "mask": otvr.Mask,
        "laplacian_power": otvr.LaplacianPower,
    }

    def apply(name, arguments, e):
        return operators[name](X, *arguments) @ e

    def affine(e):
        return _evaluate(e, variables, apply, lambda a, e: a * e, lambda a: a)

    def term(t):
        return t.weight * getattr(otvr, t.name)(affine(t.argument), *t.options)

    constraints = [
        RELATIONS[c.relation]((term if isinstance(c.left, Term) else affine)(c.left), c.right)
        for c in model.constraints
    ]
    first, *others = map(term, model.terms)
    return otvr.Problem(sum(others, first), constraints), variables


def exact(model):
    """The reference's solution, with parts "0", "1", ...; raises reference.Unsolved if stuck."""
    P, grid = reference.Program(), model.grid
    variables = [P.variable(x.shape, str(j)) for j, x in enumerate(model.anchor)]
    for c in model.constraints:
        if isinstance(c.left, Term):
            left = _reference_term(P, grid, c.left, variables)
        else:
            left = _flat(grid, c.left, variables)
        P.constraints.append(RELATIONS[c.relation](left, np.ravel(c.right)))
    return P.minimise(sum(_reference_term(P, grid, t, variables) for t in model.terms))


def _evaluate(e, variables, apply, multiply, constant):
    total = None
    for summand in e.summands:
        value = variables[summand.variable]
        for name, *arguments in summand.operators:
            value = apply(name, arguments, value)
        value = multiply(summand.scale, value)
        total = value if total is None else total + value
    if e.offset is not None:
        total = total - constant(e.offset)
    return total if e.pixel_weights is None else multiply(e.pixel_weights, total)


def _flat(grid, e, variables):
    """An Affine of flat NumPy or CVXPY vectors."""

    def apply(name, arguments, x):
        return getattr(matrices, name)(grid, *arguments) @ x

    def multiply(scale, x):
        return sp.diags_array(np.resize(np.asarray(scale, float), x.size)) @ x

    return _evaluate(e, variables, apply, multiply, np.ravel)


def _reference_term(P, grid, t, variables):
    return t.weight * getattr(P, t.name)(grid, _flat(grid, t.argument, variables), *t.options)


class _Designer:
    """Draws one model: its structure through `choose`, and its arrays from `rng`."""

    def __init__(self, choose, rng):
        self.choose, self.rng = choose, rng
        shape = choose(SHAPES)
        spacing = tuple(choose([1.0, 0.5, 2.0]) for _ in shape) if self.one_in(4) else None
        self.grid = reference.Grid(shape, spacing, 2 if self.one_in(6) else None)
        self.shapes = {"image": self.grid.image_shape, "field": self.grid.field_shape}
        extra = choose([0, 1, 2])
        self.kinds = ("image", *(choose(["image", "field"]) for _ in range(extra)))
        self.anchor = tuple(rng.random(self.shapes[kind]) for kind in self.kinds)

    def one_in(self, n):
        return self.choose(range(n)) == n - 1

    def model(self):
        # Each variable has a term to itself, and the others couple them. With more terms than
        # variables the minimum is seldom zero, where a relative error says nothing.
        everyone = range(len(self.kinds))
        groups = [[j] for j in everyone] + [list(everyone)]
        groups += [self.some_variables() for _ in range(self.choose(range(6 - len(groups))))]
        terms = tuple(self.term(group, 10 ** (self.choose(EXPONENTS) / 4)) for group in groups)
        constraints = [c for _ in range(self.choose([0, 0, 1, 1, 2])) for c in self.constraints()]
        return RandomModel(self.grid, self.kinds, terms, tuple(constraints), self.anchor)

    def some_variables(self):
        first = self.choose(range(len(self.kinds)))
        return [j for j in range(len(self.kinds)) if j == first or self.one_in(3)]

    def operator(self, name):
        if name == "mask":
            keep = self.rng.random(self.grid.shape) < 0.7
            keep.flat[0] = True
            return name, keep
        if name == "convolution":
            kernel = self.rng.random(
                [self.choose(range(1, min(n, 3) + 1)) for n in self.grid.shape]
            )
            return name, kernel / kernel.sum(), self.choose(["reflect", "periodic"])
        if name == "laplacian_power":
            return name, self.choose([0.5, -0.5, 1.0]), self.boundary()
        return name, self.boundary()

    def boundary(self):
        return self.choose(["neumann", "neumann", "periodic"])

    def summands(self, group, kind):
        def summand(j):
            chain = self.choose(CHAINS[self.kinds[j], kind])
            scale = self.choose([1.0, -1.0, 1.0, -1.0, 0.3, -2.5])
            if self.one_in(8):
                scale = scale * self.rng.uniform(0.5, 2, self.shapes[kind])
            return Summand(j, tuple(self.operator(name) for name in chain), scale)

        return tuple(summand(j) for j in group)

    def kind(self, group):
        """Mostly the kind of the group's last variable, and sometimes the other."""
        own = self.kinds[group[-1]]
        return {"image": "field", "field": "image"}[own] if self.one_in(4) else own

    def at_anchor(self, e, kind):
        return _flat(self.grid, e, [x.ravel() for x in self.anchor]).reshape(self.shapes[kind])

    def term(self, group, weight):
        kind = self.kind(group)
        name, summands = self.choose(TERMS[kind]), self.summands(group, kind)
        shape, rng = self.shapes[kind], self.rng
        weights = 10 ** rng.uniform(-1, 0.5, self.grid.shape) if self.one_in(5) else None
        # The first variable's own term and the coupling terms always see data.
        offset = None if len(group) == 1 and group != [0] and self.one_in(2) else rng.random(shape)
        if name in ("lip_norm", "g_norm", "kl_divergence"):
            # These are finite only at mean zero, or at positive values: put the anchor there.
            target = rng.uniform(0.1, 1, shape)
            if name != "kl_divergence":
                target -= target.mean(axis=tuple(range(-self.grid.ndim, 0)), keepdims=True)
            value = self.at_anchor(Affine(summands), kind)
            offset = value - (target if weights is None else target / weights)
        return Term(name, Affine(summands, offset, weights), self.options(name, shape), weight)

    def options(self, name, shape):
        if name == "tv":
            return (self.boundary(),)
        if name == "huber":
            return (self.choose([0.3, 0.03]),)
        if name == "field_norm":
            return (self.choose([2, math.inf, 1]),)
        if name == "kr_norm":
            return self.choose([1.0, 0.3, 5.0]), self.choose([1.0, 0.3])
        if name == "kl_divergence":
            return (self.rng.poisson(3, shape) / 4,)
        return ()

    def constraints(self):
        form, group = self.choose(["box", "bound", "equality", "inequality"]), self.some_variables()
        if form == "box":
            x = Affine((Summand(group[0], (), 1.0),))
            lower, upper = 0.0, 1.0
            if self.one_in(2):
                anchor = self.anchor[group[0]]
                lower, upper = (
                    anchor + s * self.rng.uniform(0.02, 0.3, anchor.shape) for s in (-1, 1)
                )
            box = [Constraint(x, ">=", lower), Constraint(x, "<=", upper)]
            return box[: self.choose([2, 1])]
        if form == "bound":
            term, P = self.term(group, 1.0), reference.Program()
            x = [P.variable(a.shape) for a in self.anchor]
            P.constraints += [v == a.ravel() for v, a in zip(x, self.anchor, strict=True)]
            value = P.minimise(_reference_term(P, self.grid, term, x)).energy
            # Some slack gives the constraint an interior, and so a multiplier.
            return [Constraint(term, "<=", float(f"{1.05 * value + 1e-3:.3g}"))]
        kind = self.kind(group)
        e = Affine(self.summands(group, kind))
        value = self.at_anchor(e, kind)
        if form == "equality":
            return [Constraint(e, "==", value)]
        return [Constraint(e, "<=", value + self.rng.uniform(0.02, 0.3, value.shape))]
