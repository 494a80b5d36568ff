"""Makes a term from a kind of functional and its argument."""

from __future__ import annotations

import functools
import numbers
from collections.abc import Callable

from otvr.functionals.array_functional import ArrayFunctional
from otvr.modeling.energies import Energy
from otvr.modeling.expressions import Expression, Operand
from otvr.modeling.nodes.data import Placeholder
from otvr.modeling.nodes.terms import Atom
from otvr.modeling.nodes.tree import Node
from otvr.modeling.notation import Formula
from otvr.modeling.operations.arithmetic import as_expression
from otvr.modeling.parameters import DataLike, Quantity, current, data_node


def as_argument(e: Operand | Energy) -> Expression:
    """An expression as it is; an array or an ODL element as a constant one."""
    if isinstance(e, Energy):
        raise TypeError(f"A term takes an expression, and {e} is a term itself.")
    return (
        e if isinstance(e, Expression) else Expression(as_expression(e, "The argument of a term"))
    )


def term_of(
    kind: Callable[..., ArrayFunctional], e: Operand, text: str, latex: str, *settings: DataLike
) -> Energy:
    """`kind(space, *settings)` of e. The two spellings have a place for e and for each setting."""
    e = as_argument(e)
    build = functools.partial(kind, e.space)
    functional, template = build(*map(current, settings)), Formula(text, latex)
    if any(isinstance(setting, Quantity) for setting in settings):
        nodes = tuple(data_node(setting, "fgh") for setting in settings)
        return Energy(Atom(functional, template, e._node, nodes, build))
    return Energy(Atom(functional, template, e._node, tuple(map(_shown, settings))))


def _shown(setting: DataLike) -> Node:
    """A node that only prints the setting: as a number, or as the name of an array."""
    is_number = isinstance(setting, numbers.Real) or getattr(setting, "shape", None) == ()
    return data_node(setting, "") if is_number else Placeholder(letters="fgh")
