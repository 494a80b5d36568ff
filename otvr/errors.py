"""The exceptions and warnings that otvr raises beyond ValueError and TypeError, and their text."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass


class InfeasibleError(ValueError):
    """No point satisfies all the constraints."""


class UnboundedError(ValueError):
    """The energy has no minimum: it falls without limit."""


class DivergenceError(ValueError):
    """The iterates grew without limit, which points to a faulty operator or functional."""


class ConvergenceWarning(UserWarning):
    """A solve ended before it reached its tolerance."""


class CertificateWarning(UserWarning):
    """A proof was asked for, and no lower bound can be built for this problem."""


class AdjointWarning(UserWarning):
    """An operator's adjoint is only approximate, so the minimum is too."""


class DataWarning(UserWarning):
    """The data is not what a task assumes. One warning has all the `notes` of a call."""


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
