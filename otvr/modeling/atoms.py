"""The terms that an energy is written in. Each takes an expression `e`.

A number or an array among their other arguments may be a `Parameter`.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np

from otvr.functionals.action import BenamouBrenier
from otvr.functionals.field_norms import FieldNorm
from otvr.functionals.likelihoods import KullbackLeibler, RicianLikelihood
from otvr.functionals.norms import Norm12
from otvr.functionals.nuclear import NuclearNorm
from otvr.functionals.potentials import Huber, MTVPotential
from otvr.functionals.sinkhorn import EntropicTransport
from otvr.modeling import magnitudes
from otvr.modeling.applying import as_argument, term_of
from otvr.modeling.energies import Energy
from otvr.modeling.expressions import Expression, Operand, Variable, stack
from otvr.modeling.nodes.terms import Atom, DualNorm, Named
from otvr.modeling.notation import Formula
from otvr.modeling.odl_functionals import energy_of
from otvr.modeling.operations.arithmetic import cast, mismatch
from otvr.modeling.operations.reductions import axes_of
from otvr.modeling.operations.shapes import cells_differ
from otvr.modeling.parameters import DataLike, Quantity, current, data_node
from otvr.operators.differences import Divergence, Gradient
from otvr.spaces import Shape, array_shape, component_axes, layout, odl
from otvr.validation import positive


def norm1(e: Expression) -> Energy:
    """The sum of absolute values, or of the moduli of complex ones.

    It is `sum_k |e_k|` over all pixels, components and channels, times the cell volume. As a prior
    it makes values zero, and as a fidelity it tolerates outliers.

    Parameters
    ----------
    e : Expression
        The argument.

    Returns
    -------
    Energy
        The term.

    See Also
    --------
    norm12 : Takes the Euclidean length over the components of a pixel first.

    Examples
    --------
    Its proximal is the soft threshold:

    >>> import numpy as np
    >>> import otvr
    >>> u, f = otvr.Variable(3), np.array([3.0, 0.5, -2.0])
    >>> result = otvr.Problem(otvr.norm1(u) + otvr.sum_squares(u - f) / 2).solve(tol=1e-8)
    >>> result[u].round(2) + 0.0
    array([ 2.,  0., -1.])
    """
    return Energy(magnitudes.norm_term(as_argument(e)._node, 1, ()))


def norm(e: Expression, p: float = 2, axis: int | Shape | None = None) -> Energy:
    """The p-norm along an axis or several, summed over the other axes.

    For a matrix and `axis=1` it is `sum_i (sum_j |e_ij|^p)^(1/p)`, times the cell volume. With no
    axis it is the norm of all values in their space, so `norm(e)` is the root of `sum_squares(e)`.
    Complex values count by their modulus.

    Parameters
    ----------
    e : Expression
        The argument.

    p : {1, 2, np.inf}, default 2
        The exponent. With `np.inf` the norm is the largest modulus.
    axis : int or tuple of int, optional
        The axes of `e.shape` that one norm runs along. By default, all.

    Returns
    -------
    Energy
        The term.

    Examples
    --------
    The rows of this matrix have the lengths 5 and 13:

    >>> import numpy as np
    >>> import otvr
    >>> u, values = otvr.Variable((2, 2)), np.array([[3.0, 4.0], [5.0, -12.0]])
    >>> round(otvr.Problem(otvr.norm(u, 2, axis=1)).evaluate({u: values}).energy, 3)
    18.0
    >>> round(otvr.Problem(otvr.norm(u, np.inf)).evaluate({u: values}).energy, 3)
    12.0
    """
    e = as_argument(e)
    if np.ndim(p) or p not in (1, 2, math.inf):
        raise ValueError(
            f"p in norm({e}, p) must be 1, 2 or np.inf, got {p!r:.40}. For the sum of singular "
            "values, use nuclear_norm."
        )
    if axis is not None or p == 1:
        return Energy(magnitudes.norm_term(e._node, p, axes_of(e._node, axis)))
    flat = e.ravel() if p == math.inf and component_axes(e.space) else e
    term = Atom(FieldNorm(flat.space, p), magnitudes.norm_formula(p, None), flat._node)
    return Energy(Named(term, e._node, term.template, (e._node,)))


def nuclear_norm(e: Expression, axes: tuple[int, int] = (0, 1)) -> Energy:
    """The sum of the singular values of the matrices along two axes, summed over the others.

    For one matrix it is `sum_k sigma_k(e)`, times the cell volume. It is convex, and favours a low
    rank.

    Parameters
    ----------
    e : Expression
        The argument, with at least two axes.
    axes : tuple of int, default (0, 1)
        The two axes of `e.shape` that hold the rows and the columns.

    Returns
    -------
    Energy
        The term.

    See Also
    --------
    rank : Counts the singular values, and is not convex.

    Examples
    --------
    Its proximal lowers each singular value by the step. Here the only one goes from 4 to 3:

    >>> import numpy as np
    >>> import otvr
    >>> u, f = otvr.Variable((2, 2)), np.full((2, 2), 2.0)
    >>> result = otvr.Problem(otvr.nuclear_norm(u) + otvr.sum_squares(u - f) / 2).solve(tol=1e-8)
    >>> result[u].round(2)
    array([[1.5, 1.5],
           [1.5, 1.5]])
    """
    e = as_argument(e)
    if len(along := axes_of(e._node, axes)) != 2:
        raise ValueError(f"nuclear_norm({e}) needs two axes, for the rows and the columns.")
    options = "" if along == (0, 1) else f", axes={along}"
    kind = functools.partial(NuclearNorm, axes=along)
    return term_of(kind, e, f"nuclear_norm({{}}{options})", r"\|{}\|_*")


def norm12(e: Expression) -> Energy:
    """The sum of pixelwise Euclidean lengths, each over all components and channels.

    It is `sum_i sqrt(sum_k |e_ki|^2)` for the pixels i and the components k, times the cell
    volume. As a prior it makes all the components of a pixel zero together.

    Parameters
    ----------
    e : Expression
        The argument, such as a gradient or a colour image.

    Returns
    -------
    Energy
        The term.

    Examples
    --------
    Its proximal shortens each pixel's vector by the step, here from the lengths 5 and 0.5:

    >>> import numpy as np
    >>> import otvr
    >>> u = otvr.Variable(otvr.image_space(2, channels=2))
    >>> f = np.array([[3.0, 0.3], [4.0, 0.4]])
    >>> result = otvr.Problem(otvr.norm12(u) + otvr.sum_squares(u - f) / 2).solve(tol=1e-8)
    >>> result[u].round(2) + 0.0
    array([[2.4, 0. ],
           [3.2, 0. ]])
    """
    return term_of(Norm12, e, "norm12({})", r"\|{}\|_{1,2}")


def sum_squares(e: Expression) -> Energy:
    """The sum of squares, with no factor 1/2.

    It is `sum_k |e_k|^2` over all pixels, components and channels, times the cell volume. For
    Gaussian noise, the negative log-likelihood is `sum_squares(u - f) / (2 * sigma**2)`.

    Parameters
    ----------
    e : Expression
        The argument.

    Returns
    -------
    Energy
        The term.

    Examples
    --------
    Two of them are least at the weighted mean of their data:

    >>> import numpy as np
    >>> import otvr
    >>> u, f, g = otvr.Variable(2), np.array([0.0, 4.0]), np.array([4.0, 8.0])
    >>> result = otvr.Problem(3 * otvr.sum_squares(u - f) + otvr.sum_squares(u - g)).solve(tol=1e-8)
    >>> result[u].round(2), round(result.energy, 2)
    (array([1., 5.]), 24.0)
    """
    return Energy(magnitudes.squares_term(as_argument(e)._node))


def huber(e: Expression, delta: float | Quantity) -> Energy:
    """The Huber function of the pixelwise lengths: a smooth version of `norm12`.

    It is the sum over pixelwise lengths r of `r^2 / (2 delta)` up to `delta`, and of
    `r - delta / 2` beyond, times the cell volume.

    Parameters
    ----------
    e : Expression
        The argument.

    delta : float or Parameter
        The length, in the units of `e`, at which the square gives way to the norm. It must be
        positive. As it falls, the term tends to `norm12(e)`.

    Returns
    -------
    Energy
        The term.

    Examples
    --------
    The first value costs `0.5**2 / 2`, and the second `3 - 1 / 2`:

    >>> import numpy as np
    >>> import otvr
    >>> u = otvr.Variable(2)
    >>> round(otvr.Problem(otvr.huber(u, 1.0)).evaluate({u: np.array([0.5, -3.0])}).energy, 3)
    2.625
    """
    return term_of(Huber, e, "huber({}, {})", r"\operatorname{huber}({}, {})", delta)


def field_norm(e: Expression, p: float) -> Energy:
    """The p-norm of the pixelwise Euclidean lengths.

    With the length r_i of pixel i over all components and channels, and the cell volume h, it is
    `(h sum_i r_i^p)^(1/p)`. For p = 1 that is `norm12(e)`, and for `np.inf` the largest length.

    Parameters
    ----------
    e : Expression
        The argument, such as a vector field.
    p : {1, 2, np.inf}
        The exponent.

    Returns
    -------
    Energy
        The term.

    Examples
    --------
    These two pixels have the lengths 5 and 12:

    >>> import numpy as np
    >>> import otvr
    >>> m = otvr.Variable(otvr.image_space(2, channels=2))
    >>> point = {m: np.array([[3.0, 0.0], [4.0, 12.0]])}
    >>> problems = [otvr.Problem(otvr.field_norm(m, p)) for p in (1, 2, np.inf)]
    >>> [round(problem.evaluate(point).energy, 3) for problem in problems]
    [17.0, 13.0, 12.0]
    """
    if p == 1:
        return norm12(e)
    index = r"\infty" if p == math.inf else p
    kind = functools.partial(FieldNorm, p=p)
    return term_of(kind, e, f"field_norm({{}}, {p})", rf"\||{{}}|\|_{index}")


def tv(e: Expression, boundary: str = "neumann") -> Energy:
    """The total variation: `norm12` of the gradient.

    It is `sum_i |(grad e)_i|` times the cell volume, with forward differences. The length runs
    over all axes and channels, so it is isotropic and the channels share their edges.

    Parameters
    ----------
    e : Expression
        A signal, an image or a volume.
    boundary : {"neumann", "periodic", "zero"}, default "neumann"
        The last difference along an axis is zero, wraps around, or takes `e` as 0 past the frame.

    Returns
    -------
    Energy
        The term.

    See Also
    --------
    Gradient : With it, `norm1(Gradient(e.space) @ e)` is the anisotropic total variation.

    Examples
    --------
    An edge costs its height times its length. Denoising keeps it sharp, and lowers its contrast:

    >>> import numpy as np
    >>> import otvr
    >>> u, f = otvr.Variable((3, 4)), np.tile([0.0, 0.0, 2.0, 2.0], (3, 1))
    >>> round(otvr.Problem(otvr.tv(u)).evaluate({u: f}).energy, 3)
    6.0
    >>> otvr.Problem(otvr.tv(u) + otvr.sum_squares(u - f)).solve(tol=1e-8)[u][0].round(2)
    array([0.25, 0.25, 1.75, 1.75])
    """
    e = as_argument(e)
    gradient = Gradient(e.space, boundary) @ e
    template = Formula("tv({})", r"\operatorname{TV}({})")
    return Energy(Named(norm12(gradient)._node, gradient._node, template, (e._node,)))


def mtv(e: Expression, a: float | Quantity, boundary: str = "neumann") -> Energy:
    """The sum of Zhu's potential phi_a of the gradient's length. It is not convex.

    For the length r at a pixel, `phi_a(r)` is `r^2 / (2 a)` up to `a`, and `a log(r / a) + a / 2`
    beyond. The sum carries the cell volume. A high edge costs far less than under `tv`, and so
    keeps more of its contrast.

    Parameters
    ----------
    e : Expression
        A signal, an image or a volume.
    a : float or Parameter
        The length of the gradient at which the square gives way to the logarithm, in the units of
        `e` per unit of length. It must be positive.
    boundary : {"neumann", "periodic", "zero"}, default "neumann"
        The last difference along an axis is zero, wraps around, or takes `e` as 0 past the frame.

    Returns
    -------
    Energy
        The term.

    Examples
    --------
    A step of height 100 costs `log(100) + 1 / 2`:

    >>> import numpy as np
    >>> import otvr
    >>> u, step = otvr.Variable(4), np.array([0.0, 0.0, 100.0, 100.0])
    >>> round(otvr.Problem(otvr.mtv(u, 1.0)).evaluate({u: step}).energy, 3)
    5.105
    """
    e = as_argument(e)
    gradient = Gradient(e.space, boundary) @ e
    potential = term_of(MTVPotential, gradient, "phi({}, {})", r"\phi({}, {})", a)._node
    template = Formula("mtv({}, {})", r"\operatorname{MTV}({}, {})")
    return Energy(Named(potential, gradient._node, template, (e._node, data_node(a, "a"))))


def lip_norm(e: Expression) -> Energy:
    """The dual Lipschitz norm: the least `norm12(m)` over zero-flux fields with `div m = e`.

    It is the Wasserstein-1 cost of moving the positive part of `e` onto its negative part. It is
    finite only where `e` sums to zero, and so it makes `e` do so.

    Parameters
    ----------
    e : Expression
        The argument, which must be affine.

    Returns
    -------
    Energy
        The term. The flux m is a hidden variable, which `problem.flux(e)` gives.

    See Also
    --------
    kr_norm : Also lets mass be made or removed.

    Examples
    --------
    A mass of 2 moves by 3 pixels:

    >>> import numpy as np
    >>> import otvr
    >>> v, values = otvr.Variable(5), np.array([2.0, 0.0, 0.0, -2.0, 0.0])
    >>> round(otvr.Problem(otvr.lip_norm(v)).evaluate({v: values}).energy, 2)
    6.0
    """
    return _dual_norm(norm12, e, "lip_norm({})", r"\|{}\|_{\mathrm{Lip}^*}")


def g_norm(e: Expression) -> Energy:
    """The G-norm of Meyer: the least largest length of a zero-flux field with `div m = e`.

    That is the least `field_norm(m, np.inf)`. It is small for a pattern that oscillates quickly,
    which is why it models texture. It is finite only where `e` sums to zero, and so it makes `e`
    do so.

    Parameters
    ----------
    e : Expression
        The argument, which must be affine.

    Returns
    -------
    Energy
        The term. The flux m is a hidden variable, which `problem.flux(e)` gives.

    Examples
    --------
    In one dimension the flux is the running sum, so the finer pattern has the smaller norm:

    >>> import numpy as np
    >>> import otvr
    >>> v = otvr.Variable(6)
    >>> problem = otvr.Problem(otvr.g_norm(v))
    >>> round(problem.evaluate({v: np.array([1, -1, 1, -1, 1, -1])}).energy, 2)
    1.0
    >>> round(problem.evaluate({v: np.array([1, 1, 1, -1, -1, -1])}).energy, 2)
    3.0
    """
    return _dual_norm(lambda m: field_norm(m, math.inf), e, "g_norm({})", r"\|{}\|_G")


def kr_norm(e: Expression, lam1: float | Quantity, lam2: float | Quantity = 1.0) -> Energy:
    """The Kantorovich-Rubinstein norm: the least `lam1 norm1(e - div m) + lam2 norm12(m)`.

    The least is over zero-flux fields m. Unlike `lip_norm`, it is finite whatever `e` sums to. No
    mass moves further than `2 lam1 / lam2`.

    Parameters
    ----------
    e : Expression
        The argument.

    lam1 : float or Parameter
        The cost of making or removing a unit of mass. It must be positive.
    lam2 : float or Parameter, default 1.0
        The cost of moving a unit of mass by a unit of length. It must be positive.

    Returns
    -------
    Energy
        The term.

    Examples
    --------
    Moving this mass costs 3. Removing it and making it anew costs `2 * lam1`:

    >>> import numpy as np
    >>> import otvr
    >>> v = otvr.Variable(5)
    >>> point = {v: np.array([1.0, 0.0, 0.0, -1.0, 0.0])}
    >>> [round(otvr.Problem(otvr.kr_norm(v, lam1)).evaluate(point).energy, 2) for lam1 in (1, 5)]
    [2.0, 3.0]
    """
    for name, weight in (("lam1", lam1), ("lam2", lam2)):
        positive(current(weight), name)
    e = as_argument(e)
    m, divergence = _flux(e)
    cost = lam1 * norm1(e - divergence) + lam2 * norm12(m)
    template = Formula("kr_norm({}, {}, {})", r"\|{}\|_{\mathrm{KR}, {}, {}}")
    shown = e._node, data_node(lam1, "c"), data_node(lam2, "c")
    return Energy(Named(cost._node, e._node, template, shown))


def kl_divergence(e: Expression, counts: DataLike) -> Energy:
    """The fidelity for photon counts: the sum of `e - counts + counts log(counts / e)`.

    Up to a constant it is the negative log-likelihood of Poisson noise. The sum carries the cell
    volume. It is infinite where `e < 0`, and where `e = 0` under a positive count.

    Parameters
    ----------
    e : Expression
        The expected counts.
    counts : array_like or Parameter
        The observed counts, which broadcast to `e.shape`. None may be negative, but they need not
        be whole numbers.

    Returns
    -------
    Energy
        The term.

    Examples
    --------
    Its derivative is `1 - counts / e`, so with a unit cost on each value the counts are halved:

    >>> import numpy as np
    >>> import otvr
    >>> u, counts = otvr.Variable(3), np.array([0.0, 2.0, 6.0])
    >>> otvr.Problem(otvr.kl_divergence(u, counts) + u.sum()).solve(tol=1e-8)[u].round(2) + 0.0
    array([0., 1., 3.])
    """
    return term_of(
        KullbackLeibler, e, "kl_divergence({}, {})", r"\operatorname{KL}({}, {})", counts
    )


def rician(e: Expression, magnitude: DataLike, sigma: float | Quantity) -> Energy:
    """The negative log-likelihood of `e >= 0` for Rician data, as in MRI. It is not convex.

    With the magnitudes m, it is the sum of `(e^2 + m^2) / (2 sigma^2) - log I0(e m / sigma^2)`,
    times the cell volume. It is even in `e`, so add the constraint `e >= 0`.

    Parameters
    ----------
    e : Expression
        The amplitude without noise.
    magnitude : array_like or Parameter
        The measured magnitudes, which broadcast to `e.shape`. None may be negative.
    sigma : float or Parameter
        The standard deviation of the Gaussian noise in each of the two quadratures, in the units of
        `magnitude`.

    Returns
    -------
    Energy
        The term.

    Examples
    --------
    Below `sqrt(2) sigma` a magnitude is most likely noise alone. Far above that, the likeliest
    amplitude is near `sqrt(m**2 - sigma**2)`:

    >>> import numpy as np
    >>> import otvr
    >>> u, m = otvr.Variable(2), np.array([1.0, 5.0])
    >>> otvr.Problem(otvr.rician(u, m, 1.0), [u >= 0]).solve(tol=1e-8)[u].round(2) + 0.0
    array([0. , 4.9])
    """
    latex = r"\operatorname{Rice}({}, {}, {})"
    return term_of(RicianLikelihood, e, "rician({}, {}, {})", latex, magnitude, sigma)


def benamou_brenier(rho: Expression, m: Expression) -> Energy:
    """The kinetic action of a density `rho >= 0` with momentum `m`: the sum of `|m|^2 / rho`.

    The sum carries the cell volume. A pixel costs nothing where both vanish, and is infinite where
    `rho < 0` or where it is empty and has momentum. Each channel flows by itself.

    Parameters
    ----------
    rho : Expression
        The density.
    m : Expression
        The momentum, which is the density times the velocity: one component or more on the grid of
        `rho`, each with its channels.

    Returns
    -------
    Energy
        The term.

    Examples
    --------
    The action is `2**2 / 1 + 4**2 / 8`:

    >>> import numpy as np
    >>> import otvr
    >>> rho, m = otvr.Variable(2), otvr.Variable(2)
    >>> point = {rho: np.array([1.0, 8.0]), m: np.array([2.0, -4.0])}
    >>> round(otvr.Problem(otvr.benamou_brenier(rho, m)).evaluate(point).energy, 3)
    6.0
    """
    kind = functools.partial(BenamouBrenier, channels=layout(as_argument(rho).space).components)
    return term_of(kind, stack([rho, m]), "benamou_brenier({})", r"\operatorname{action}{}")


def sinkhorn(e: Expression, target: DataLike, eps: float | Quantity) -> Energy:
    """The entropic cost of transport from `e` to a fixed image.

    It is the least `sum P_ij (|x_i - x_j|^2 + eps log(P_ij / M))` over plans P >= 0 whose rows sum
    to the masses of e, and whose columns sum to those of the target. A pixel's mass is its value
    times the cell volume, M is the target's total, and the pixel centres x and `sqrt(eps)` are in
    the space's lengths. Each channel is transported by itself.

    It is finite only where `e >= 0` has the mass M, and so it makes `e` do so. For M = 1 it is what
    POT's `ot.sinkhorn` minimises with `reg=eps`; `ot.sinkhorn2` leaves out the logarithm's part.

    Parameters
    ----------
    e : Expression
        The density to move, on a grid of equal cells with 1 to 3 axes.
    target : array_like or Parameter
        The density to reach, which broadcasts to `e.shape`. It has no negative value.
    eps : float or Parameter
        The weight of the entropy, a squared length. As it falls, the term tends to the square of
        W2. A larger one blurs more and solves sooner.

    Returns
    -------
    Energy
        The term.

    Examples
    --------
    Between two single pixels there is only one plan, and a unit mass pays the squared distance:

    >>> import numpy as np
    >>> import otvr
    >>> u, pixels = otvr.Variable(5), np.eye(5)
    >>> problem = otvr.Problem(otvr.sinkhorn(u, pixels[3], eps=0.5))
    >>> round(problem.evaluate({u: pixels[0]}).energy, 3)
    9.0
    """
    latex = r"\operatorname{OT}({}, {}, {})"
    return term_of(EntropicTransport, e, "sinkhorn({}, {}, {})", latex, target, eps)


def term(functional: odl.functionals.Functional, e: Expression) -> Energy:
    """The term `functional(e)`, for any ODL functional.

    ODL's sums, multiples, translations and compositions are taken apart, and its common
    functionals are replaced by otvr's own, which compile and export to CVXPY.

    Parameters
    ----------
    functional : odl.functionals.Functional
        One of ODL's, one of otvr's or your own. It needs a proximal or, if it is smooth, a
        gradient.
    e : Expression
        The argument. It must have the shape and the cells of `functional.domain`.

    Returns
    -------
    Energy
        The term.

    Examples
    --------
    The nearest point of the unit ball:

    >>> import numpy as np
    >>> import odl
    >>> import otvr
    >>> u, f = otvr.Variable(2), np.array([3.0, 4.0])
    >>> ball = otvr.term(odl.functionals.IndicatorLpUnitBall(u.space, 2), u)
    >>> otvr.Problem(ball + otvr.sum_squares(u - f)).solve(tol=1e-8)[u].round(2)
    array([0.6, 0.8])
    """
    if not isinstance(functional, odl.functionals.Functional):
        raise TypeError(f"term needs an ODL Functional first, got {type(functional).__name__}.")
    e = as_argument(e)
    space = functional.domain
    fits = array_shape(space) == e.shape and layout(space).paired >= layout(e.space).paired
    if not fits or cells_differ(space, e.space):
        what, advice = (
            f"the domain of {type(functional).__name__}",
            "Build it on the .space of that.",
        )
        raise mismatch(what, space, str(e), e.space, advice)
    return energy_of(functional, Expression(cast(e._node, space)))


def _flux(e: Expression) -> tuple[Variable, Expression]:
    """A new vector field, and its divergence in the space of e."""
    divergence = Divergence(e.space)
    m = Variable(divergence.domain)
    return m, divergence @ m


def _dual_norm(cost: Callable[[Expression], Energy], e: Operand, text: str, latex: str) -> Energy:
    argument = as_argument(e)
    (m, divergence), node = _flux(argument), argument._node
    template = Formula(text, latex)
    return Energy(DualNorm(cost(m)._node, node, template, (node,), m._node, divergence._node))
