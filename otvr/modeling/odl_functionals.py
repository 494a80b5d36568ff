"""Turns any ODL functional of an expression into terms.

ODL's combinations are taken apart, and its common functionals are replaced by otvr's own. These
compile and export to CVXPY, and they are free of ODL 1.0's faulty proximals and conjugates.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from otvr.functionals.along import Along, Norm
from otvr.functionals.array_functional import ArrayFunctional
from otvr.functionals.field_norms import FieldNorm
from otvr.functionals.foreign import VettedFunctional, vetted
from otvr.functionals.indicators import IndicatorBall, IndicatorBox
from otvr.functionals.level_set import LevelSet
from otvr.functionals.likelihoods import KullbackLeibler
from otvr.functionals.linear import Linear
from otvr.functionals.norms import Norm1, Norm12, SumSquares
from otvr.functionals.nuclear import NuclearNorm
from otvr.functionals.potentials import Huber
from otvr.functionals.simplex import IndicatorSimplex
from otvr.modeling.energies import Energy
from otvr.modeling.expressions import Expression
from otvr.modeling.nodes.terms import Atom, Named
from otvr.modeling.notation import Formula, function, word
from otvr.spaces import Space, array_shape, component_axes, layout, odl, unpaired

_odl = odl.functionals


def energy_of(functional: odl.functionals.Functional, e: Expression) -> Energy:
    """`functional(e)` as an energy."""
    kind = type(functional)
    if kind is _odl.FunctionalLeftScalarMult:
        return float(functional.scalar) * energy_of(functional.functional, e)
    if kind is _odl.FunctionalRightScalarMult:
        return energy_of(functional.functional, float(functional.scalar) * e)
    if kind is _odl.FunctionalRightVectorMult:
        return energy_of(functional.functional, e * functional.vector)
    if kind is _odl.FunctionalTranslation:
        return energy_of(functional.functional, e - functional.translation)
    if kind is _odl.FunctionalScalarSum:
        return energy_of(functional.left, e) + float(functional.scalar)
    if kind is _odl.FunctionalSum:
        return energy_of(functional.left, e) + energy_of(functional.right, e)
    if kind is _odl.FunctionalComp:
        return energy_of(functional.left, _applied(functional.right, e))
    if kind is _odl.SeparableSum:
        parts = [
            energy_of(part, e.__rmatmul__(odl.ComponentProjection(e.space, k)))
            for k, part in enumerate(functional.functionals)
        ]
        return sum(parts[1:], parts[0])
    name = word(kind.__name__)
    template = function(name)
    if kind is _odl.IndicatorSimplex and layout(e.space).uniform:
        return Energy(Atom(IndicatorSimplex(e.space, None, functional.diameter), template, e._node))
    if kind in (_odl.IndicatorSimplex, _odl.IndicatorSumConstraint):
        is_simplex = kind is _odl.IndicatorSimplex
        excess = e.sum() - float(functional.diameter if is_simplex else functional.sum_value)
        zero = Formula(name.text + ": {} == 0", "{} = 0")
        parts = [Energy(Atom(IndicatorBox(excess.space, 0, 0), zero, excess._node))]
        parts += is_simplex * [Energy(Atom(IndicatorBox(e.space, 0), template, e._node))]
        return Energy(Named(sum(parts[1:], parts[0])._node, e._node, template, (e._node,)))
    if kind is _odl.QuadraticForm and functional.operator is None:
        cost = Energy(Atom(Linear(e.space, functional.vector), template, e._node))
        return cost + float(functional.constant) if functional.constant else cost
    if isinstance(functional, ArrayFunctional):
        functional = vetted(functional)
    else:
        functional = _equivalent(functional) or VettedFunctional(functional)
    return Energy(Atom(functional, template, e._node))


def _applied(operator: odl.Operator, e: Expression) -> Expression:
    if type(operator) is odl.OperatorVectorSum:
        return _applied(operator.operator, e) + operator.vector
    return e.__rmatmul__(operator)


def _equivalent(functional: odl.functionals.Functional) -> ArrayFunctional | None:
    """otvr's own version of one of ODL's functionals, if it has one."""
    kind, space = type(functional), functional.domain
    stored = layout(space)
    if kind is _odl.L2NormSquared:
        return SumSquares(space)
    moduli = partial(Norm, p=1) if stored.paired else Norm1
    if kind is _odl.L1Norm:
        return moduli(space)
    if kind is _odl.NuclearNorm and functional.outernorm.exponent == 1:
        plain = all(np.all(part.weighting.weight == 1) for part in (space, space[0]))
        if plain and (p := functional.pwisenorm.exponent) in (1, 2):
            return NuclearNorm(space) if p == 1 else Norm(space, 2, (0, 1))
    if kind in (_odl.IndicatorBox, _odl.IndicatorNonnegativity):
        return IndicatorBox(space, functional.lower, functional.upper)
    if kind is _odl.IndicatorZero and functional.constant == 0:
        return IndicatorBox(space, 0, 0)
    if kind is _odl.KullbackLeibler:
        prior = np.ones(array_shape(space)) if functional.prior is None else functional.prior
        return KullbackLeibler(space, prior)
    if kind is _odl.IndicatorLpUnitBall and functional.exponent in (1, 2, math.inf):
        if functional.exponent == math.inf:
            return _unit_moduli(space)
        return LevelSet((moduli if functional.exponent == 1 else SumSquares)(space), 1.0)
    if stored.mixed:
        return None
    if kind in (_odl.LpNorm, _odl.L2Norm):
        p = functional.exponent
        if p == 1:
            return moduli(space)
        return (
            FieldNorm(space, p) if p == 2 or (p == math.inf and not component_axes(space)) else None
        )
    # ODL's pixelwise lengths run over the outermost product alone, with its weights.
    if isinstance(space, odl.ProductSpace) and (
        len(space) != unpaired(stored).components or np.any(space.weighting.weight != 1)
    ):
        return None
    if kind is _odl.Huber:
        return Huber(space, functional.gamma) if functional.gamma else Norm12(space)
    is_group = kind in (_odl.GroupL1Norm, _odl.IndicatorGroupL1UnitBall)
    p = functional.pointwise_norm.exponent if is_group else None
    if kind is _odl.GroupL1Norm and p in (1, 2):
        return (moduli if p == 1 else Norm12)(space)
    if kind is _odl.IndicatorGroupL1UnitBall and p in (2, math.inf):
        return IndicatorBall(space, 1.0) if p == 2 else _unit_moduli(space)
    return None


def _unit_moduli(space: Space) -> ArrayFunctional:
    return Along(space, (), IndicatorBall) if layout(space).paired else IndicatorBox(space, -1, 1)
