"""The standard form, which is all that a solver sees of a model."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from otvr.functionals import facts
from otvr.functionals.array_functional import ArrayFunctional
from otvr.kernels import sweep
from otvr.kernels.stage import Access, Products, Stage, summed
from otvr.layouts import Array, Layout, Precision
from otvr.native import machine
from otvr.native.memory import aligned
from otvr.operators.linear_map import LinearMap
from otvr.operators.stencil import Stencil
from otvr.solvers.compiled_functionals import compiles_faithfully


@dataclass(frozen=True, eq=False)
class Block(Layout):
    """A variable of the standard form: its layout and its name."""

    name: str = "x"

    @classmethod
    def of(cls, stored: Layout, name: str) -> Block:
        return cls(stored.components, stored.grid, stored.weight, stored.mixed, name)

    def __repr__(self) -> str:
        return f"{self.name}{list(self.shape)}"


@dataclass(frozen=True, eq=False, repr=False)
class Term:
    """`weight * functional(sum_j maps[j](x[j]) + offset)`, one term of a `StandardForm`.

    Its methods include the weight. They work on arrays, and inside a stage.

    Examples
    --------
    The proximal map of `2 * |u|` with step 0.5 is the soft threshold at 1.

    >>> import numpy as np
    >>> import otvr
    >>> (term,) = otvr.Problem(2 * otvr.norm1(otvr.Variable(3))).standard_form().terms
    >>> e = np.array([[3.0, 0.5, -2.0]])
    >>> float(term.cost(e))
    11.0
    >>> term.prox(e, 0.5).round(2) + 0.0
    array([[ 2.,  0., -1.]])
    """

    #: The function f_i. A constraint is an indicator.
    functional: ArrayFunctional
    #: The positive number w_i.
    weight: float
    #: The A_ij, by j. Each can be called on an array, and has an `adjoint` and a `norm`.
    maps: Mapping[int, LinearMap]
    #: The array b_i, or None for zero.
    offset: Array | None
    #: How the term reads.
    label: str

    @cached_property
    def layout(self) -> Layout:
        """The `shape` of the argument, with its `inner` product and its `norm`."""
        return facts.layout_of(self.functional)

    @property
    def pixelwise(self) -> bool:
        """Whether the functional is a sum over pixels."""
        return facts.is_pixelwise(self.functional)

    @property
    def smooth(self) -> bool:
        """Whether it has a `gradient` everywhere."""
        return facts.is_smooth(self.functional)

    @cached_property
    def sole_variable(self) -> int | None:
        """The j for which the argument is `c x[j] + offset`, with a number c, if there is one."""
        (j, linear), *others = self.maps.items()
        return j if linear.scalar and not others else None

    def argument(self, x: Sequence[Array], at: Access | None = None) -> Array:
        """Compute the argument `sum_j maps[j](x[j]) + offset`.

        Parameters
        ----------
        x : list of ndarray
            An array for each variable of the form.
        at : object, optional
            Inside a stage, the `at` that its body was given.

        Returns
        -------
        ndarray
            The argument, of shape `layout.shape`.
        """
        products = self._products(x)
        return self._shifted(summed(products) if at is None else at.apply(products))

    def cost(self, argument: Array) -> float:
        """Compute the term's share of the energy.

        Parameters
        ----------
        argument : ndarray
            A value of the term's argument, of shape `layout.shape`.

        Returns
        -------
        float
            The weight times the functional's value. It is 0 for a constraint, even a violated one,
            and for a denoiser.
        """
        if self.functional.indicator or not facts.has_value(self.functional):
            return 0.0
        with np.errstate(all="ignore"):
            return self.weight * self.functional.value(argument)

    def nearest(self, argument: Array) -> Array:
        """Project onto the term's domain.

        Parameters
        ----------
        argument : ndarray
            A value of the term's argument, of shape `layout.shape`.

        Returns
        -------
        ndarray
            The nearest point at which the term is finite.
        """
        return argument if self.functional.finite else facts.projection(self.functional, argument)

    def gradient(self, argument: Array) -> Array:
        """Compute the gradient of a `smooth` term with respect to its argument.

        Parameters
        ----------
        argument : ndarray
            A value of the term's argument, of shape `layout.shape`.

        Returns
        -------
        ndarray
            The weight times the functional's gradient.
        """
        return self.weight * self.functional.gradient_at(argument)

    def prox(self, argument: Array, step: float) -> Array:
        """Apply the proximal map of `step * weight * functional`.

        Parameters
        ----------
        argument : ndarray
            A value of the term's argument, of shape `layout.shape`.
        step : float
            The positive step size.

        Returns
        -------
        ndarray
            The z that minimises `weight * functional(z) + |z - argument|^2 / (2 * step)`.
        """
        return self.functional.prox(argument, step * self.weight)

    def conjugate_prox(self, y: Array, step: float) -> Array:
        """Apply the proximal map of `step` times the conjugate of `weight * functional`.

        Parameters
        ----------
        y : ndarray
            A multiplier, of shape `layout.shape`.
        step : float
            The positive step size.

        Returns
        -------
        ndarray
            The new multiplier. By Moreau's identity it is `y - step * prox(y / step, 1 / step)`.
        """
        if self.functional.indicator:
            return self.functional.conjugate_prox(y, step)
        inverse = 1 / self.weight
        return self.weight * self.functional.conjugate_prox(y * inverse, step * inverse)

    def variable_prox(self, x: Array, step: float) -> Array:
        """Apply the proximal map of the whole term, as a function of its `sole_variable`.

        Parameters
        ----------
        x : ndarray
            A value of that variable.
        step : float
            The positive step size.

        Returns
        -------
        ndarray
            The z that minimises `weight * functional(c * z + offset) + |z - x|^2 / (2 * step)`.

        Raises
        ------
        ValueError
            If the term has no `sole_variable`.
        """
        c = self._multiple
        z = self._unshifted(self.prox(self._shifted(x if c == 1 else c * x), step * (c * c)))
        return z if c == 1 else z * (1 / c)

    def __repr__(self) -> str:
        return self.label if self.weight == 1 else f"{self.weight:.6g} * {self.label}"

    @property
    def _is_linear(self) -> bool:
        return facts.is_linear(self.functional)

    @property
    def _least_curvature(self) -> float:
        """The modulus of strong convexity, weight included."""
        return self.weight * self.functional.convexity

    @property
    def _multiple(self) -> float:
        """The number c that multiplies the sole variable."""
        if self.sole_variable is None:
            raise ValueError(f"The argument of {self.label} is no multiple of one variable.")
        return self.maps[self.sole_variable].scalar or 0.0

    @cached_property
    def _data(self) -> Array | None:
        """The offset less the functional's centre: -f in a misfit of `K u` to f. None for zero."""
        if (centre := facts.centre(self.functional)) is None:
            return self.offset
        data = self._shifted(-np.asarray(centre))
        return np.ascontiguousarray(np.broadcast_to(data, self.layout.shape))

    def _products(self, x: Sequence[Array]) -> Products:
        return [(linear, x[j]) for j, linear in self.maps.items()]

    def _shifted(self, value: Array) -> Array:
        return value if self.offset is None else value + self.offset

    def _unshifted(self, value: Array) -> Array:
        return value if self.offset is None else value - self.offset

    def _outside(self, x: Sequence[Array]) -> Array:
        """The vector to the argument from the nearest point of the domain."""
        e = self.argument(x)
        return e - self.nearest(e)


@dataclass(frozen=True, eq=False, repr=False)
class StandardForm:
    """A problem as a solver sees it, from `problem.standard_form()`.

    It is `minimise constant + sum_i w_i f_i(sum_j A_ij x_j + b_i)`, and is read-only.

    A point `x` is a list with an array for each variable, and multipliers `y` are a dict with an
    array for some of the terms, by their index. Arrays have the shape `(components, *grid)`.
    Adjoints, gradients and proximal maps refer to inner products that carry the cell volumes.

    See Also
    --------
    Solver : The base class of a method for this form.

    Examples
    --------
    ROF has one term on `u` alone, and one that an operator couples to it. At the data only the
    second counts, and a step of height 1 has a total variation of 1.

    >>> import numpy as np
    >>> import otvr
    >>> f, u = np.array([0.0, 0.0, 1.0, 1.0]), otvr.Variable(4)
    >>> form = otvr.Problem(otvr.tv(u) + 3 * otvr.sum_squares(u - f)).standard_form()
    >>> form.variables[0].shape, form.own, form.coupled
    ((1, 4), {0: 1}, [0])
    >>> float(form.cost([f[None]]))
    1.0
    """

    #: The x_j, hidden ones too. Each has a `name`, a `shape`, an `inner` product and a `norm`.
    variables: tuple[Block, ...]
    #: The terms, constraints too.
    terms: tuple[Term, ...]
    #: The precision to work in.
    dtype: Precision
    #: A number that is added to the energy.
    constant: float = 0.0
    # The diagonalisations of its maps, which outlive a change of weights or data.
    _memo: dict[Hashable, object] = field(default_factory=dict)

    @cached_property
    def own(self) -> Mapping[int, int]:
        """For each variable that has one, the index of a term on it alone: the g_j of most papers.

        A constraint comes first, since it then holds exactly; next comes a strongly convex term,
        and last a linear one.
        """
        ranks: dict[int, list[tuple[bool, bool, bool, int]]] = {}
        for i, term in enumerate(self.terms):
            if (j := term.sole_variable) is not None:
                rank = term.functional.finite, term.functional.convexity == 0, term._is_linear, i
                ranks.setdefault(j, []).append(rank)
        return {j: min(candidates)[-1] for j, candidates in ranks.items()}

    @cached_property
    def coupled(self) -> list[int]:
        """The indices of the terms that are no variable's `own`."""
        return [i for i in range(len(self.terms)) if i not in self.own.values()]

    @cached_property
    def norms(self) -> Array:
        """Bounds on the norms of the A_ij, as a matrix."""
        norms = np.zeros((len(self.terms), len(self.variables)))
        for i, term in enumerate(self.terms):
            for j, linear in term.maps.items():
                norms[i, j] = linear.norm
        norms.flags.writeable = False
        return norms

    @cached_property
    def convex(self) -> bool:
        """Whether every term is convex."""
        return all(term.functional.convex for term in self.terms)

    @property
    def compiled(self) -> bool:
        """Whether the grid is large enough for stages to be compiled."""
        return self._largest_grid >= machine.COMPILED_PIXELS

    def cost(self, x: Sequence[Array]) -> float:
        """Compute the energy without the `constant`. Constraints count as met.

        Parameters
        ----------
        x : list of ndarray
            An array for each variable.

        Returns
        -------
        float
            The sum of the terms' costs.
        """
        return sum(term.cost(term.argument(x)) for term in self.terms)

    def adjoint(self, j: int, y: Mapping[int, Array], at: Access | None = None) -> Array:
        """Compute `sum_i A_ij* y[i]`, over the terms in `y`.

        Parameters
        ----------
        j : int
            The index of a variable.
        y : dict of int to ndarray
            Multipliers, by the index of their term.
        at : object, optional
            Inside a stage, the `at` that its body was given.

        Returns
        -------
        ndarray
            An array of the variable's shape, or a zero with no axes if no term in `y` acts on it.
        """
        terms = self.terms
        products = [(terms[i].maps[j].adjoint, part) for i, part in y.items() if j in terms[i].maps]
        if at is not None and products:
            return at.apply(products)
        return summed(products) if products else np.zeros((), self.dtype)

    def array(self, over: Term | Layout, values: Array | None = None) -> Array:
        """Make a working array, which a compiled stage can read and write in place.

        Parameters
        ----------
        over : Term or variable
            One of `terms` or of `variables`, which gives the shape.
        values : ndarray, optional
            What to copy into it. By default it holds zeros.

        Returns
        -------
        ndarray
            A new, aligned array of the form's `dtype`.
        """
        shape = over.layout.shape if isinstance(over, Term) else over.shape
        return aligned(shape, self.dtype, 0 if values is None else values)

    def stage(self, name: str, over: Term | Layout, body: Callable[[Access], None]) -> Stage:
        """Declare one pass over the pixels of a term or a variable.

        Parameters
        ----------
        name : str
            What a listing of the kernel calls the stage.
        over : Term or variable
            One of `terms` or of `variables`. Give the term if the body calls its functional. The
            stage is then compiled only if the functional allows that.
        body : callable
            The formulas, as `body(at)`. It gets values from `at.read(array)` and `at.scalar(k)`,
            and gives results to `at.write(array, value)` and `at.total(name, value)`. The arrays
            come from `array`, and writes take effect when the body ends.

        Returns
        -------
        Stage
            The stage, to pass to `sweep`.
        """
        if not isinstance(over, Term):
            return Stage(name, over, body)
        faithful = not self.compiled or compiles_faithfully(over.functional)
        return Stage(name, over.layout, body, over.pixelwise and faithful)

    def sweep(self, *phases: Sequence[Stage]) -> sweep.Sweep:
        """Join stages into an iteration, which on a large grid is compiled and fused.

        Parameters
        ----------
        *phases : list of Stage
            The lists run in turn. The stages of one share a loop if they are independent.

        Returns
        -------
        Sweep
            Its `repeat(count)` takes `count` iterations. Its `run(table)` takes one for each row
            of scalars in `table`, and for a single row returns the totals, by stage and name.

        Examples
        --------
        >>> import otvr
        >>> form = otvr.Problem(otvr.norm1(otvr.Variable(3))).standard_form()
        >>> (u,) = form.variables
        >>> x = form.array(u, 8.0)
        >>> halve = form.stage("halve", u, lambda at: at.write(x, at.read(x) / 2))
        >>> form.sweep([halve]).repeat(3)
        >>> x
        array([[1., 1., 1.]])
        """
        return sweep.Sweep([phase for phase in phases if phase], self.dtype, self.compiled)

    def __repr__(self) -> str:
        terms = [*map(repr, self.terms), *([f"{self.constant:.6g}"] if self.constant else [])]
        variables = ", ".join(map(repr, self.variables))
        return "minimise  " + "\n        + ".join(terms) + f"\nover      {variables}"

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_memo": {}}

    @cached_property
    def _all_layouts(self) -> list[Layout]:
        """Those of the variables, and then those of the terms."""
        return [*self.variables, *(term.layout for term in self.terms)]

    @cached_property
    def _all_maps(self) -> list[LinearMap]:
        return [linear for term in self.terms for linear in term.maps.values()]

    @cached_property
    def _largest_grid(self) -> int:
        return max(layout.pixels for layout in self._all_layouts)

    @cached_property
    def _local(self) -> bool:
        """Whether all its maps are stencils."""
        return all(isinstance(linear, Stencil) for linear in self._all_maps)

    @cached_property
    def _norms_of_ones(self) -> Array:
        """The norm of each variable when all its values are 1."""
        return np.sqrt([variable.volume for variable in self.variables])

    @cached_property
    def _convexities(self) -> Array:
        """The least curvature of each variable's own term."""
        curvatures = np.zeros(len(self.variables))
        for j, i in self.own.items():
            term = self.terms[i]
            curvatures[j] = term._least_curvature * term._multiple**2
        return curvatures

    def _distances_outside(self, x: Sequence[Array]) -> Array:
        """How far the argument of each term is from its domain."""
        norms = (0.0 if t.functional.finite else t.layout.norm(t._outside(x)) for t in self.terms)
        return np.fromiter(norms, float)


def priors_of(form: StandardForm) -> list[int]:
    """The indices of the terms that have no value. With any, the problem has no energy."""
    return [i for i, term in enumerate(form.terms) if not facts.has_value(term.functional)]
