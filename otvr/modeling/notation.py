"""Formulas, as plain text and as LaTeX."""

from __future__ import annotations

import re
from typing import NamedTuple

_GREEK = {"alpha", "beta", "gamma", "delta", "mu", "nu", "rho", "sigma", "tau", "phi", "psi"}


class Formula(NamedTuple):
    """A formula in both spellings. It is `loose` if it needs brackets to be a factor."""

    text: str
    latex: str
    loose: bool = False

    @property
    def factor(self) -> Formula:
        return Formula("({})", r"\left({}\right)").of(self) if self.loose else self

    def of(self, *parts: Formula) -> Formula:
        """This formula with the `parts` in place of each `{}`."""
        text = _filled(self.text, [part.text for part in parts])
        return Formula(text, _filled(self.latex, [part.latex for part in parts]), self.loose)


def word(name: str) -> Formula:
    return Formula(name, _latex(name))


def number(value: float) -> Formula:
    return Formula(f"{value:.6g}", f"{value:.6g}", loose=value < 0)


def infix(left: Formula, sign: str, right: Formula) -> Formula:
    """`left sign right`, for one of Python's arithmetic operators, with the brackets it needs."""
    latex = {"*": r"{}\,{}", "**": "{}^{{}}"}.get(sign, f"{{}} {sign} {{}}")
    left = left if sign in "+-" else left.factor
    right = right if sign == "+" else right.factor
    return Formula(f"{{}} {sign} {{}}", latex, loose=sign != "*").of(left, right)


def _filled(template: str, parts: list[str]) -> str:
    first, *rest = template.split("{}")
    return first + "".join(part + after for part, after in zip(parts, rest, strict=True))


def _latex(name: str) -> str:
    stem, digits = re.sub(r"\d+$", "", name), re.sub(r"^.*?(\d*)$", r"\1", name)
    if stem == "lam" or stem in _GREEK:
        stem = r"\lambda " if stem == "lam" else f"\\{stem} "
    elif len(stem) != 1:
        stem = r"\operatorname{" + re.sub(r"([_%#&$])", r"\\\1", stem) + "}"
    return f"{stem}_{{{digits}}}" if digits else stem
