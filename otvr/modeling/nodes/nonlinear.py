"""The nodes of maps that are not affine. `rewrites/derivatives.py` has their Jacobians."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from otvr.layouts import Array
from otvr.modeling import notation
from otvr.modeling.nodes.arrays import ArrayNode
from otvr.modeling.nodes.tree import node
from otvr.modeling.notation import Formula, Precedence
from otvr.modeling.odl_transposes import on_arrays
from otvr.spaces import odl


@node
class Nonlinear(ArrayNode):
    is_linear = False


@node
class Modulus(Nonlinear):
    argument: ArrayNode

    def value(self, argument: Array) -> Array:
        return np.abs(argument)

    def formula(self, argument: Formula) -> Formula:
        return Formula("abs({})", r"\left|{}\right|").of(argument)


@node
class Pixelwise(Nonlinear):
    """An analytic function of each value. Its `derivative` takes complex values too."""

    argument: ArrayNode

    def derivative(self, argument: Array) -> Array:
        raise NotImplementedError


@node
class Power(Pixelwise):
    exponent: float

    def value(self, argument: Array) -> Array:
        return argument**self.exponent

    def derivative(self, argument: Array) -> Array:
        p = self.exponent
        # NumPy has quick ways only for a few exponents, and -0.5 is not among them.
        derivative = p / np.sqrt(argument) if p == 0.5 else p * argument ** (p - 1)
        # The root of a sum of squares has a kink at zero, as a modulus has.
        has_kink = 0 < p < 1 and self.argument.nonlinear
        return np.where(argument == 0, 0, derivative) if has_kink else derivative

    def formula(self, argument: Formula) -> Formula:
        if self.exponent == 0.5:
            return notation.ROOT.of(argument)
        p = f"{self.exponent:g}"
        return Formula(f"{{}}**{p}", f"{{{{}}}}^{{{p}}}", Precedence.PRODUCT).of(argument.atomic)


@node
class Elementary(Pixelwise):
    """A function with a `name`, such as exp."""

    name: str
    function: Callable[[Array], Array]
    derivative_function: Callable[[Array], Array]

    def value(self, argument: Array) -> Array:
        return self.function(argument)

    def derivative(self, argument: Array) -> Array:
        return self.derivative_function(argument)

    def formula(self, argument: Formula) -> Formula:
        return notation.call(self.name).of(argument)


@node
class Angle(Nonlinear):
    """The phase of complex values."""

    argument: ArrayNode

    def value(self, argument: Array) -> Array:
        return np.angle(argument)

    def formula(self, argument: Formula) -> Formula:
        return notation.call("angle").of(argument)


@node
class Product(Nonlinear):
    """`left * right` or `left / right`, pixel by pixel."""

    left: ArrayNode
    sign: str
    right: ArrayNode

    def value(self, left: Array, right: Array) -> Array:
        return left * right if self.sign == "*" else np.divide(left, right)

    def formula(self, left: Formula, right: Formula) -> Formula:
        return notation.infix(left, self.sign, right)


@node
class MatrixProduct(Nonlinear):
    """`left @ right`, for matrices or for stacks of equally many."""

    left: ArrayNode
    right: ArrayNode

    def value(self, left: Array, right: Array) -> Array:
        return left @ right

    def formula(self, left: Formula, right: Formula) -> Formula:
        return notation.MATMUL.of(left.above(Precedence.SUM), right.atomic)


@node
class Mapped(Nonlinear):
    """The image under an ODL operator that has a `derivative`."""

    argument: ArrayNode
    operator: odl.Operator
    template: Formula

    def value(self, argument: Array) -> Array:
        image = on_arrays(self.operator, self.argument.layout.packed(argument))
        return self.layout.unpacked(image, self.shape)

    def formula(self, argument: Formula) -> Formula:
        return self.template.of(argument)
