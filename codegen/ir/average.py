"""Pass: find the terms whose mean along a straight path has a closed form, so that they need no quadrature.

The averaged vector field method averages a scheme along the chord from one state to the next. If a is linear along the
chord, and runs from m − h to m + h, then its mean is m. The mean of sin a is sin m · sin(h)/h, and that of exp a is
exp m · sinh(h)/h. The cosine and the hyperbolic sine and cosine follow suit. A product of such terms is a polynomial
along the chord, whose odd powers have no mean.
"""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

from conslaw.codegen.ir.functions import SELECT, call
from conslaw.codegen.ir.nodes import (
    ONE,
    ZERO,
    Call,
    Load,
    Node,
    Power,
    Product,
    Sum,
    add,
    const,
    factors_of,
    multiply,
    power,
    walk,
)
from conslaw.codegen.ir.program import TIME

_MOST_FACTORS = 3  # for more, a quadrature takes fewer operations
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
        if factors := self._linear_factors(expr):
            return self._mean_of_product(factors), ZERO
        return ZERO, expr

    def _linear_factors(self, expr: Node) -> list[Node] | None:
        factors: list[Node] = []
        for each in factors_of(expr):
            is_repeated = isinstance(each, Power) and each.exponent in range(2, _MOST_FACTORS + 1)
            factors += [each.base] * int(each.exponent) if isinstance(each, Power) and is_repeated else [each]
        is_short = sum(map(self._changes, factors)) <= _MOST_FACTORS
        return factors if is_short and all(map(self._is_linear, factors)) else None

    def _mean_of_product(self, factors: list[Node]) -> Node:
        """Each factor is m + sh for s from −1 to 1, and the mean of an even power s^k is 1/(k + 1)."""
        changing = [each for each in factors if self._changes(each)]
        counts: Counter[Node] = Counter()
        for picks in itertools.product((self.at_middle, self._half_change_of), repeat=len(changing)):
            if (halves := picks.count(self._half_change_of)) % 2 == 0:
                parts = (pick(each) for pick, each in zip(picks, changing, strict=True))
                counts[multiply([const(Fraction(1, halves + 1)), *parts])] += 1
        fixed = [self.at_middle(each) for each in factors if not self._changes(each)]
        return multiply([*fixed, add(multiply([const(count), term]) for term, count in counts.items())])

    def _moves(self, leaf: Node) -> bool:
        return isinstance(leaf, Load) and leaf.array in self.moving

    def _changing(self, expr: Node) -> list[Node]:
        return list(filter(self._changes, expr.operands))

    def _changes(self, expr: Node) -> bool:
        return any(leaf == TIME or self._moves(leaf) for leaf in walk([expr]))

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
