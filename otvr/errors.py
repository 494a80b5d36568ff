"""The exceptions and warnings that otvr raises beyond ValueError and TypeError, and their text."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass


class InfeasibleError(ValueError):
    """No point satisfies all the constraints.

    The message names the constraints that conflict.

    Examples
    --------
    Four values of at most 1 cannot sum to 5.

    >>> import otvr
    >>> u = otvr.Variable(4)
    >>> try:
    ...     otvr.Problem(otvr.sum_squares(u), [u <= 1, u.sum() == 5]).solve()
    ... except otvr.InfeasibleError:
    ...     print("infeasible")
    infeasible
    """


class UnboundedError(ValueError):
    """The energy has no minimum: it falls without limit.

    Add a term or a constraint that bounds the variable which the message names.

    Examples
    --------
    Lowering an image by a constant leaves its total variation alone, and lowers its sum.

    >>> import otvr
    >>> u = otvr.Variable((4, 4))
    >>> try:
    ...     otvr.Problem(otvr.tv(u) + u.sum()).solve()
    ... except otvr.UnboundedError:
    ...     print("unbounded")
    unbounded
    """


class DivergenceError(ValueError):
    """The iterates grew without limit, or became NaN.

    The usual cause is a wrong adjoint, norm bound or proximal in your own operator or functional,
    which `check` finds. Others are a solver of your own whose steps are too long, a denoiser that
    magnifies its argument, and data or weights so large that their squares overflow.

    Examples
    --------
    This denoiser takes values from 0 to 1, and returns them from 0 to 255.

    >>> import numpy as np
    >>> import otvr
    >>> u = otvr.Variable((4, 4))
    >>> prior = otvr.denoiser_prior(u, lambda x, sigma: 255 * x)
    >>> try:
    ...     otvr.Problem(prior + otvr.sum_squares(u - np.eye(4))).solve()
    ... except otvr.DivergenceError:
    ...     print("diverged")
    diverged
    """


class ConvergenceWarning(UserWarning):
    """A solve ended before it reached its tolerance.

    The result is still returned, with `converged` false. The message says what to try, which is
    most often a larger `max_iter` or `tol`.

    Examples
    --------
    >>> import warnings
    >>> import numpy as np
    >>> import otvr
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     result = otvr.denoise(np.eye(8), "rof", alpha=10, max_iter=2)
    >>> caught[0].category.__name__, result.converged
    ('ConvergenceWarning', False)
    """


class CertificateWarning(UserWarning):
    """A solve with `certify=True` could not prove a lower bound on the energy.

    The message says why. The result has `lower_bound` None, and the solver's estimate of the error
    decides when it stops.

    Examples
    --------
    The bound comes from duality, so a term that is not convex rules it out.

    >>> import warnings
    >>> import otvr
    >>> u = otvr.Variable(4)
    >>> problem = otvr.Problem(otvr.mtv(u, 0.1) + 10 * otvr.sum_squares(u - [0, 0, 1, 1]))
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     result = problem.solve(certify=True)
    >>> caught[0].category.__name__, result.lower_bound
    ('CertificateWarning', None)
    """


class AdjointWarning(UserWarning):
    """The adjoint of one of ODL's operators is only approximate.

    The solution is then approximate too, and no lower bound can be proven. ODL's ray transforms
    give this warning above 32 x 32 pixels; up to that size otvr uses the exact transpose. A wrong
    adjoint in an operator of your own raises `ValueError` instead.

    Examples
    --------
    >>> import warnings
    >>> import odl
    >>> from odl.applications import tomo
    >>> import otvr
    >>> X = odl.uniform_discr([-1, -1], [1, 1], (40, 40))
    >>> A = tomo.RayTransform(X, tomo.parallel_beam_geometry(X, 20), impl="skimage")
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     problem = otvr.Problem(otvr.sum_squares(A @ otvr.Variable(X) - 1))
    >>> otvr.AdjointWarning in [warning.category for warning in caught]
    True
    """


class DataWarning(UserWarning):
    """The data is not what a task assumes.

    For example, it has no-data or hot pixels, or no noise to be found. A call gives one warning for
    all that it found, and the result keeps the text in `notes`.

    Examples
    --------
    A NaN is left out of the fit, and stays in the result.

    >>> import warnings
    >>> import numpy as np
    >>> import otvr
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     result = otvr.denoise(np.array([1, 1, np.nan, 1, 1]), "rof", alpha=10)
    >>> caught[0].category.__name__, result.image.round(2).tolist()
    ('DataWarning', [1.0, 1.0, nan, 1.0, 1.0])
    """


@dataclass(frozen=True)
class Argument:
    """An argument that a message advises to set, perhaps to a `value`."""

    name: str
    value: object = None

    def __str__(self) -> str:
        return self.name if self.value is None else f"{self.name}={self.value}"


@dataclass(frozen=True)
class Call:
    """A function of otvr that a message advises to use, perhaps with these `arguments`."""

    function: str
    arguments: str = ""

    def __str__(self) -> str:
        return f"otvr.{self.function}({self.arguments})" if self.arguments else self.function


class Message(str):
    """The text of an error or a warning that gives advice. It reads as Python, and keeps its
    `parts`, so that the command line can spell the arguments and calls among them its own way."""

    parts: tuple[object, ...]

    def __new__(cls, *parts: object) -> Message:
        message = super().__new__(cls, "".join(map(str, parts)))
        message.parts = parts
        return message


def joined(notes: Iterable[str]) -> Message:
    """Several notes as one text, which keeps their parts."""
    return Message(*[part for note in notes for part in (" ", note)][1:])


def listed(items: Sequence[object], most: int) -> str:
    """The first few items, and how many more there are."""
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + more


#: The packages of each extra. otvr is not on PyPI, so pip cannot be asked for it by name.
EXTRAS = {
    "dask": '"dask[array,distributed]" zarr',
    "formats": "astropy nibabel pillow-heif pydicom",
}


def missing_extra(what: str, extra: str) -> str:
    """The message for something that needs an extra which is not installed."""
    return (
        f'{what} needs the extra "{extra}". Run: pip install {EXTRAS[extra]} '
        f'(or in a clone of otvr: pip install ".[{extra}]").'
    )


#: The advice for a run that ends short of its tolerance.
RUN_LONGER = Message("Raise ", Argument("max_iter"), " or ", Argument("tol"))
