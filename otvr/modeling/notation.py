"""How a declaration reads, as plain text and as LaTeX."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

_GREEK = {"alpha", "beta", "gamma", "delta", "mu", "nu", "rho", "sigma", "tau", "phi", "psi"}
_serial = itertools.count()


@dataclass(frozen=True, eq=False)
class Name:
    """The name of a variable, a parameter or an array: `given`, or the first free of `letters`."""

    letters: str
    given: str | None = None
    serial: int = field(default_factory=lambda: next(_serial))


#: A name, or a piece of text and its LaTeX.
Piece: TypeAlias = Name | tuple[str, str]


@dataclass(frozen=True)
class Notation:
    """A formula. It is `loose` if it needs brackets to be a factor."""

    pieces: tuple[Piece, ...]
    loose: bool = False

    @property
    def factor(self) -> Notation:
        return formula("({})", r"\left({}\right)", self) if self.loose else self

    def text(self, names: Mapping[Name, str] | None = None) -> str:
        names = names or assign_names([self])
        return "".join(names[p] if isinstance(p, Name) else p[0] for p in self.pieces)

    def latex(self, names: Mapping[Name, str]) -> str:
        return "".join(_latex(names[p]) if isinstance(p, Name) else p[1] for p in self.pieces)


def formula(text: str, latex: str, *parts: Notation, loose: bool = False) -> Notation:
    """A formula with `parts` in place of each `{}` of its two spellings."""
    first, *rest = zip(text.split("{}"), latex.split("{}"), strict=True)
    pieces: list[Piece] = [first]
    for part, after in zip(parts, rest, strict=True):
        pieces += [*part.pieces, after]
    return Notation(tuple(pieces), loose)


def word(text: str) -> Notation:
    return Notation(((text, _latex(text)),))


def number(value: float) -> Notation:
    return Notation(((f"{value:.6g}",) * 2,), loose=value < 0)


def named(letters: str, given: str | None = None) -> Notation:
    return Notation((Name(letters, given),))


def product(left: Notation, right: Notation) -> Notation:
    return formula("{} * {}", r"{}\,{}", left.factor, right.factor)


def total(left: Notation, right: Notation) -> Notation:
    return formula("{} + {}", "{} + {}", left, right, loose=True)


def difference(left: Notation, right: Notation) -> Notation:
    return formula("{} - {}", "{} - {}", left, right.factor, loose=True)


def assign_names(formulas: Iterable[Notation]) -> dict[Name, str]:
    """Distinct names for all that the formulas mention, handed out in order of creation."""
    found = {piece for f in formulas for piece in f.pieces if isinstance(piece, Name)}
    names = {name: name.given for name in found if name.given}
    for name in sorted(found - names.keys(), key=lambda name: name.serial):
        numbered = (f"{name.letters[0]}{k}" for k in itertools.count(2))
        taken = set(names.values())
        names[name] = next(n for n in itertools.chain(name.letters, numbered) if n not in taken)
    return names


def _latex(name: str) -> str:
    stem, digits = re.sub(r"\d+$", "", name), re.sub(r"^.*?(\d*)$", r"\1", name)
    if stem == "lam" or stem in _GREEK:
        stem = r"\lambda " if stem == "lam" else f"\\{stem} "
    elif len(stem) != 1:
        stem = r"\operatorname{" + re.sub(r"([_%#&$])", r"\\\1", stem) + "}"
    return f"{stem}_{{{digits}}}" if digits else stem
