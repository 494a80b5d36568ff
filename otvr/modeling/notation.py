"""Formulas, as plain text and as LaTeX."""

from __future__ import annotations

import re
from enum import IntEnum
from typing import NamedTuple

import numpy as np

_LONGEST_LIST = 6
_GREEK = {"alpha", "beta", "gamma", "delta", "mu", "nu", "rho", "sigma", "tau", "phi", "psi"}


class Precedence(IntEnum):
    """How tightly the outermost operator of a formula binds."""

    #: A sum, or whatever has a sign in front.
    SUM = 0
    #: Python gives `@` the rank of `*`, but the two do not associate.
    MATMUL = 1
    #: A product, a quotient or a power.
    PRODUCT = 2
    #: A name, a number, a call or an index.
    ATOM = 3


class Formula(NamedTuple):
    """A formula in both spellings. With a `{}` for each of its parts, it is a template."""

    text: str
    latex: str
    precedence: Precedence = Precedence.ATOM

    def above(self, precedence: Precedence) -> Formula:
        """In brackets, unless it binds more tightly than that."""
        return self if self.precedence > precedence else _BRACKETS.of(self)

    @property
    def atomic(self) -> Formula:
        """In brackets, unless it is an atom."""
        return self.above(Precedence.PRODUCT)

    def of(self, *parts: Formula) -> Formula:
        """This formula with the `parts` in place of each `{}`."""
        text = _filled(self.text, [part.text for part in parts])
        return self._replace(text=text, latex=_filled(self.latex, [part.latex for part in parts]))


_BRACKETS = Formula("({})", r"\left({}\right)")
#: The template of a node that reads as its one part does.
UNCHANGED = Formula("{}", "{}")
MATMUL = Formula("{} @ {}", r"{}\,{}", Precedence.MATMUL)
ROOT = Formula("sqrt({})", r"\sqrt{{}}")


def word(name: str) -> Formula:
    return Formula(name, _symbol(name))


def number(value: complex) -> Formula:
    text = f"{value:.6g}" if value.real else f"{value.imag:.6g}j"
    text = text if value.imag else f"{value.real:.6g}"
    is_sum = text.startswith("-") or (value.real and value.imag)
    return Formula(text, text.replace("j", "i"), Precedence.SUM if is_sum else Precedence.ATOM)


def function(name: Formula) -> Formula:
    """The template for a function of one argument."""
    return Formula(name.text + "({})", name.latex + r"\left({}\right)")


def call(name: str, places: int | list[int] = 1, /, *args: object, **options: object) -> Formula:
    """A function of so many expressions, or of a list of so many, and of some settings."""
    inside = ", ".join(["{}"] * (places if isinstance(places, int) else places[0]))
    inside = inside if isinstance(places, int) else f"[{inside}]"
    settings = [*map(argument, args), *(f"{k}={argument(v)}" for k, v in options.items())]
    rest = "".join(f", {setting}" for setting in settings)
    return Formula(f"{name}({inside}{rest})", f"{_symbol(name, False)}({inside}{_upright(rest)})")


def reduction(name: str, axes: tuple[int, ...] | None) -> Formula:
    """A sum or the like along some axes, or along all."""
    along = None if axes is None else argument(axes[0] if len(axes) == 1 else axes)
    symbol = _symbol(name) if name == "mean" else f"\\{name}"
    symbol += "" if along is None else rf"_{{\mathrm{{axis}}\,{along}}}"
    return Formula(f"{name}({{}}{f', axis={along}' if along else ''})", symbol + r"\left({}\right)")


def index(keys: object) -> Formula:
    text = ", ".join(map(argument, keys if isinstance(keys, tuple) else [keys]))
    return Formula(f"{{}}[{text}]", f"{{{{}}}}_{{[{_upright(text)}]}}")


def argument(value: object) -> str:
    """An index or a setting. An array is not written out."""
    if isinstance(value, slice):
        ends = [value.start, value.stop, *([] if value.step is None else [value.step])]
        return ":".join("" if end is None else str(end) for end in ends)
    if isinstance(value, tuple | list) and len(value) <= _LONGEST_LIST:
        inside = ", ".join(map(argument, value))
        return f"[{inside}]" if isinstance(value, list) else f"({inside})"
    if isinstance(value, tuple | list | np.ndarray | dict):
        return "mask" if getattr(value, "dtype", None) == np.bool else "array"
    return (
        "..." if value is ... else f"{value!r:.20}" if isinstance(value, str) else f"{value!s:.20}"
    )


def _upright(text: str) -> str:
    """Settings in LaTeX, with their words upright."""
    text = re.sub(r"[A-Za-z_]+", lambda found: rf"\mathrm{{{found[0]}}}", text.replace("'", ""))
    return text.replace("_", r"\_").replace(":", "{:}")


def negative(part: Formula) -> Formula:
    return Formula("-{}", "-{}", Precedence.SUM).of(part.above(Precedence.SUM))


def infix(left: Formula, sign: str, right: Formula) -> Formula:
    """`left sign right`, for one of Python's arithmetic operators, with the brackets it needs."""
    latex = {"*": r"{}\,{}", "**": "{}^{{}}"}.get(sign, f"{{}} {sign} {{}}")
    if sign in ("+", "-"):
        precedence, right = Precedence.SUM, right if sign == "+" else right.above(Precedence.SUM)
    else:
        precedence = Precedence.PRODUCT
        left = left.atomic if sign == "**" else left.above(Precedence.MATMUL)
        right = right.above(Precedence.MATMUL) if sign == "*" else right.atomic
    return Formula(f"{{}} {sign} {{}}", latex, precedence).of(left, right)


def _filled(template: str, parts: list[str]) -> str:
    first, *rest = template.split("{}")
    return first + "".join(part + after for part, after in zip(parts, rest, strict=True))


def _symbol(name: str, subscript: bool = True) -> str:
    """A name in LaTeX. The digits at its end may become a `subscript`."""
    stem = re.sub(r"\d+$", "", name) if subscript else name
    digits = name[len(stem) :]
    if stem == "lam" or stem in _GREEK:
        stem = r"\lambda " if stem == "lam" else f"\\{stem} "
    elif len(stem) != 1:
        stem = r"\operatorname{" + re.sub(r"([_%#&$])", r"\\\1", stem) + "}"
    return f"{stem}_{{{digits}}}" if digits else stem
