"""Formulas, as plain text and as LaTeX."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

_LONGEST_LIST = 6
_GREEK = {"alpha", "beta", "gamma", "delta", "mu", "nu", "rho", "sigma", "tau", "phi", "psi"}


class Formula(NamedTuple):
    """A formula in both spellings. It is `loose` if it needs brackets to be a factor. A
    `product` needs them only to be indexed or raised to a power."""

    text: str
    latex: str
    loose: bool = False
    product: bool = False

    @property
    def operand(self) -> Formula:
        return self._replace(loose=self.loose or self.product).factor

    @property
    def factor(self) -> Formula:
        return Formula("({})", r"\left({}\right)").of(self) if self.loose else self

    def of(self, *parts: Formula) -> Formula:
        """This formula with the `parts` in place of each `{}`."""
        text = _filled(self.text, [part.text for part in parts])
        return self._replace(text=text, latex=_filled(self.latex, [part.latex for part in parts]))


def word(name: str) -> Formula:
    return Formula(name, _latex(name))


def number(value: complex) -> Formula:
    text = f"{value:.6g}" if value.real else f"{value.imag:.6g}j"
    text = text if value.imag else f"{value.real:.6g}"
    loose = text.startswith("-") or bool(value.real and value.imag)
    return Formula(text, text.replace("j", "i"), loose)


def call(name: str, places: int | list[int] = 1, /, *args: object, **options: object) -> Formula:
    """A function of so many expressions, or of a list of so many, and of some settings."""
    inside = ", ".join(["{}"] * (places if isinstance(places, int) else places[0]))
    inside = inside if isinstance(places, int) else f"[{inside}]"
    settings = [*map(argument, args), *(f"{k}={argument(v)}" for k, v in options.items())]
    rest = "".join(f", {setting}" for setting in settings)
    return Formula(f"{name}({inside}{rest})", f"{_latex(name, False)}({inside}{in_latex(rest)})")


def reduction(name: str, axes: tuple[int, ...] | None) -> Formula:
    """A sum or the like along some axes, or along all."""
    along = None if axes is None else argument(axes[0] if len(axes) == 1 else axes)
    symbol = _latex(name) if name == "mean" else f"\\{name}"
    symbol += "" if along is None else rf"_{{\mathrm{{axis}}\,{along}}}"
    return Formula(f"{name}({{}}{f', axis={along}' if along else ''})", symbol + r"\left({}\right)")


def index(keys: object) -> Formula:
    text = ", ".join(map(argument, keys if isinstance(keys, tuple) else [keys]))
    return Formula(f"{{}}[{text}]", f"{{{{}}}}_{{[{in_latex(text)}]}}")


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


def in_latex(text: str) -> str:
    """Settings, with their words upright."""
    text = re.sub(r"[A-Za-z_]+", lambda found: rf"\mathrm{{{found[0]}}}", text.replace("'", ""))
    return text.replace("_", r"\_").replace(":", "{:}")


def infix(left: Formula, sign: str, right: Formula) -> Formula:
    """`left sign right`, for one of Python's arithmetic operators, with the brackets it needs."""
    latex = {"*": r"{}\,{}", "**": "{}^{{}}"}.get(sign, f"{{}} {sign} {{}}")
    left = left if sign in "+-" else left.factor
    right = right if sign == "+" else right.factor
    return Formula(f"{{}} {sign} {{}}", latex, sign != "*", product=True).of(left, right)


def _filled(template: str, parts: list[str]) -> str:
    first, *rest = template.split("{}")
    return first + "".join(part + after for part, after in zip(parts, rest, strict=True))


def _latex(name: str, subscript: bool = True) -> str:
    stem = re.sub(r"\d+$", "", name) if subscript else name
    digits = name[len(stem) :]
    if stem == "lam" or stem in _GREEK:
        stem = r"\lambda " if stem == "lam" else f"\\{stem} "
    elif len(stem) != 1:
        stem = r"\operatorname{" + re.sub(r"([_%#&$])", r"\\\1", stem) + "}"
    return f"{stem}_{{{digits}}}" if digits else stem
