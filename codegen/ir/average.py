"""Pass: find the terms whose mean along a straight path has a closed form, so that they need no quadrature.

The averaged vector field method averages a scheme along the chord from one state to the next. If a is linear along the
chord, and runs from m − h to m + h, then its mean is m. The mean of sin a is sin m · sin(h)/h, and that of exp a is
exp m · sinh(h)/h. The cosine and the hyperbolic sine and cosine follow suit.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

from conslaw.codegen.ir.functions import SELECT, call
from conslaw.codegen.ir.nodes import ONE, ZERO, Call, Load, Node, Product, Sum, add, const, multiply, power, walk
from conslaw.codegen.ir.program import TIME

_NEGLIGIBLE = const(Fraction(1, 2**27))  # below this sinh(h)/h rounds to 1, and 1/h might overflow


def _sinc(h: Node) -> Node:
    return call("sinc", h)


def _sinhc(h: Node) -> Node:
    return call(SELECT, call("<", call("fabs", h), _NEGLIGIBLE), ONE, multiply([call("sinh", h), power(h, -1)]))


_MEAN_OVER_MIDDLE = {"sin": _sinc, "cos": _sinc, "exp": _sinhc, "sinh": _sinhc, "cosh": _sinhc}


@dataclass(frozen=True)
class Chord:
    moving: frozenset[str]  # the arrays that change along the chord
    at_middle: Callable[[Node], Node]
    half_change: Callable[[Load], Node]  # of an element of one of those arrays

    def split(self, expr: Node) -> tuple[Node, Node]:
        """Return the exact mean of some terms of `expr`, and the other terms, which are left to quadrature."""
        if self._is_linear(expr):
            return self.at_middle(expr), ZERO
        if isinstance(expr, Sum):
            means, others = zip(*map(self.split, expr.terms), strict=True)
            return add(means), add(others)
        if isinstance(expr, Product) and len(changing := self._changing(expr)) == 1:
            fixed = [factor for factor in expr.factors if factor not in changing]
            mean, other = self.split(changing[0])
            return multiply([*map(self.at_middle, fixed), mean]), multiply([*fixed, other])
        if isinstance(expr, Call) and expr.function in _MEAN_OVER_MIDDLE and self._is_linear(expr.arguments[0]):
            ratio = _MEAN_OVER_MIDDLE[expr.function](self._half_change_of(expr.arguments[0]))
            return multiply([self.at_middle(expr), ratio]), ZERO
        return ZERO, expr

    def _moves(self, leaf: Node) -> bool:
        return isinstance(leaf, Load) and leaf.array in self.moving

    def _changing(self, expr: Node) -> list[Node]:
        return [each for each in expr.operands if any(leaf == TIME or self._moves(leaf) for leaf in walk([each]))]

    def _is_linear(self, expr: Node) -> bool:
        """Whether it is linear in the moving arrays, with coefficients that do not depend on time."""
        changing = self._changing(expr)
        if isinstance(expr, Sum) or (isinstance(expr, Product) and len(changing) == 1):
            return all(map(self._is_linear, changing))
        return not changing and expr != TIME

    def _half_change_of(self, linear: Node) -> Node:
        if isinstance(linear, Load) and self._moves(linear):
            return self.half_change(linear)
        changing = self._changing(linear)
        if isinstance(linear, Product):
            fixed = [self.at_middle(factor) for factor in linear.factors if factor not in changing]
            return multiply([*fixed, self._half_change_of(changing[0])])
        return add(map(self._half_change_of, changing))
