"""Random convex models as plain data, and their exact solutions by the reference.

`random_models()` is the Hypothesis strategy, and `model_from_seed(n)` draws from the same families
without Hypothesis. Every constraint is placed so that a random point, the anchor, satisfies it, and
only a bounded variable has a term that can be negative: a model always has a minimum.
"""

import math
import operator
from dataclasses import dataclass, field, replace

import numpy as np
import scipy.ndimage
import scipy.sparse as sp
from hypothesis import strategies as st

import reference
from reference import matrices
from tests.modeling import spellings

SMALL = [(7,), (12,), (1, 6), (5, 1), (4, 4), (3, 5), (6, 5), (5, 7), (2, 3, 3), (3, 1, 4)]
#: Grids that are compiled.
LARGE = [(64, 64), (64, 64), (64, 72), (81, 65)]
TERMS = {
    "field": ["sum_squares"] * 3 + ["norm12"] * 3 + ["norm1"] * 2 + ["huber", "field_norm"],
    "image": ["sum_squares"] * 4
    + ["norm1", "tv", "lip_norm"] * 2
    + ["norm12", "huber", "field_norm", "kr_norm", "g_norm", "kl_divergence"],
}
RELATIONS = {"==": operator.eq, "<=": operator.le, ">=": operator.ge}
# These need a transform, and so equal cells.
SPECTRAL = {"convolution", "laplacian_power"}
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
    #: Whether to declare it with NumPy's sums in place of otvr's terms.
    spelled: bool = False


def model_from_seed(seed, family=None, shapes=SMALL):
    """Without a family, the first four take turns."""
    rng = np.random.default_rng(seed)
    designer = FAMILIES[family or list(FAMILIES)[seed % 4]]
    return designer(lambda options: options[rng.integers(len(options))], rng, shapes).model()


@st.composite
def random_models(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    designer = FAMILIES[draw(st.sampled_from(list(FAMILIES)))]
    return designer(lambda options: draw(st.sampled_from(options)), rng, SMALL).model()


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


def evaluate(e, variables, apply, multiply, constant):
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
        if name == "channel_sum":
            return sp.hstack([sp.eye_array(grid.pixels)] * grid.channels) @ x
        if name == "spelled":
            return arguments[1] @ x
        return getattr(matrices, name)(grid, *arguments) @ x

    def multiply(scale, x):
        return sp.diags_array(np.resize(np.asarray(scale, float), x.size)) @ x

    return evaluate(e, variables, apply, multiply, np.ravel)


def _reference_term(P, grid, t, variables):
    return t.weight * getattr(P, t.name)(grid, _flat(grid, t.argument, variables), *t.options)


class _Designer:
    """Draws one model: its structure through `choose`, and its arrays from `rng`."""

    def __init__(self, choose, rng, shapes):
        self.choose, self.rng = choose, rng
        shape = choose(shapes)
        spacing = tuple(choose([1.0, 0.5, 2.0]) for _ in shape) if self.one_in(4) else None
        self.grid = self.furnished(reference.Grid(shape, spacing))
        self.large = shape in LARGE
        self.shapes = {"image": self.grid.image_shape, "field": self.grid.field_shape}
        extra = choose([0, 1] if self.large else [0, 1, 2])
        self.kinds = ("image", *(choose(["image", "field"]) for _ in range(extra)))
        self.anchor = tuple(self.picture(self.shapes[kind]) for kind in self.kinds)

    def furnished(self, grid):
        return replace(grid, channels=2 if self.one_in(6) else None)

    def picture(self, shape):
        """Values from 0 to 1. On a large grid there are plateaus, which information must cross."""
        noise = self.rng.random(shape)
        if not self.large:
            return noise
        blobs = scipy.ndimage.gaussian_filter(self.rng.normal(size=shape), 6, axes=(-2, -1))
        share = self.choose([0.1, 0.3, 1.0])
        return share * noise + (1 - share) * np.digitize(blobs / blobs.std(), [-0.5, 0.5]) / 2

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
            chain = self.choose([c for c in CHAINS[self.kinds[j], kind] if self.suits(c)])
            scale = self.choose([1.0, -1.0, 1.0, -1.0, 0.3, -2.5])
            if self.one_in(8):
                scale = scale * self.rng.uniform(0.5, 2, self.shapes[kind])
            return Summand(j, tuple(self.operator(name) for name in chain), scale)

        return tuple(summand(j) for j in group)

    def suits(self, chain):
        if self.grid.weights is not None:
            return not SPECTRAL.intersection(chain)
        # The reference holds a power of the Laplacian as a dense matrix.
        return not (self.large and "laplacian_power" in chain)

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
        bare = len(group) == 1 and group != [0] and self.one_in(2)
        offset = None if bare else self.picture(shape)
        if name in ("lip_norm", "g_norm", "kl_divergence"):
            # These are finite only at mean zero, or at positive values: put the anchor there.
            target = rng.uniform(0.1, 1, shape)
            if name != "kl_divergence":
                axes, cells = tuple(range(-self.grid.ndim, 0)), self.grid.weights
                target -= np.average(target, axes, cells, keepdims=True)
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


class _Weighted(_Designer):
    """Each pixel has a weight of its own in the inner product."""

    def furnished(self, grid):
        weights = grid.volume * 10 ** self.rng.uniform(-0.7, 0.7, grid.shape)
        return replace(super().furnished(grid), weights=weights)


class _Segmentation(_Designer):
    """A linear cost, on the simplex of some labels or between 0 and 1: nearly a linear program."""

    def furnished(self, grid):
        return replace(grid, channels=self.choose([None, 2, 3, 4] + [8] * (grid.pixels < 100)))

    def model(self):
        u, labels = Affine((Summand(0, (), 1.0),)), self.grid.channels
        self.anchor = (self.anchor[0] / (self.anchor[0].sum(0) if labels else 1), *self.anchor[1:])
        levels = np.linspace(0, 1, labels or 2).reshape(-1, *[1] * self.grid.ndim)
        cost = (self.picture(self.grid.shape) - levels) ** 2
        if labels:
            total = Affine((Summand(0, (("channel_sum",),), 1.0),))
            constraints = [Constraint(u, ">=", 0.0), Constraint(total, "==", 1.0)]
            spelt = [Term("linear", u, (cost,)), Term("norm1", replace(u, pixel_weights=cost))]
            terms = [self.choose(spelt)]
        else:
            constraints = [Constraint(u, ">=", 0.0), Constraint(u, "<=", 1.0)]
            terms = [Term("linear", u, (cost[0] - cost[1],))]
        terms += [Term("tv", u, (self.boundary(),), self.choose([0.1, 0.01, 0.3]))][
            self.one_in(4) :
        ]
        return self.completed(terms, constraints)

    def completed(self, terms, constraints):
        """The model of these terms in the first variable, now and then with further ones."""
        count = len(self.kinds) if self.one_in(3) else 1
        groups = [[j] for j in range(1, count)] + [list(range(count))] * (count > 1)
        terms += [self.term(group, 10 ** (self.choose(EXPONENTS[:9]) / 4 - 1)) for group in groups]
        kinds, anchor = self.kinds[:count], self.anchor[:count]
        return RandomModel(self.grid, kinds, tuple(terms), tuple(constraints), anchor)


class _Photons(_Segmentation):
    """Poisson counts, many of them zero, seen directly or through a blur."""

    furnished = _Designer.furnished

    def model(self):
        u = Affine((Summand(0, (), 1.0),))
        blur = (self.operator("convolution"),) if self.one_in(3) else ()
        seen, peak = Affine((Summand(0, blur, 1.0),)), self.choose([2, 10, 100])
        counts = self.rng.poisson(peak * self.at_anchor(seen, "image")) / peak
        slopes = Affine((Summand(0, (self.operator("gradient"),), 1.0),))
        name = self.choose(["norm12", "norm1", "huber", "sum_squares"])
        prior = Term(name, slopes, self.options(name, None), self.choose([0.3, 0.03, 1.0]))
        terms = [Term("kl_divergence", seen, (counts,)), prior]
        return self.completed(terms, [Constraint(u, ">=", 0.0)] * self.one_in(3))


class _Spelled(_Designer):
    """Operators are chains of NumPy's spellings, complex ones too, and terms are spelled so."""

    def model(self):
        return replace(super().model(), spelled=True)

    def operator(self, name):
        if name not in ("mask", "convolution"):
            return super().operator(name)
        shape, among = self.shapes["image"], spellings.LOCAL if self.large else spellings.ALL
        steps = [self.choose(among) for _ in range(self.choose([1, 2, 3]))]
        chain = spellings.chain(self.rng, steps, np.zeros(shape), np.inf if self.large else 300)

        def affine(e):
            e = chain(e).real
            if e.ndim == len(shape):
                e = e[tuple(map(slice, shape))]
                return np.pad(e, [(0, n - k) for n, k in zip(shape, e.shape, strict=True)])
            return e.ravel()[np.arange(math.prod(shape)) % e.size].reshape(shape)

        offset = affine(np.zeros(shape))
        units = (np.eye(1, offset.size, k).reshape(shape) for k in range(offset.size))
        columns = ((affine(unit) - offset).reshape(1, -1) for unit in units)
        matrix = sp.vstack([sp.csr_array(c * (abs(c) > 1e-12)) for c in columns]).T.tocsr()
        return "spelled", lambda e: affine(e) - offset, matrix

    def term(self, group, weight):
        term = super().term(group, weight)
        rows = max(
            _flat(self.grid, term.argument, list(map(np.ravel, self.anchor))).size
            // self.grid.size,
            1,
        )
        if term.name != "norm12" or self.grid.ndim == 1 or rows == 1:
            return term
        if self.grid.channels and self.one_in(2):
            return replace(term, name="nuclear_norm", options=(rows, self.grid.channels))
        return replace(term, name="norm", options=(self.choose([2, math.inf]), rows))


FAMILIES = {
    "general": _Designer,
    "weighted": _Weighted,
    "segmentation": _Segmentation,
    "photons": _Photons,
    "spelled": _Spelled,
}
