"""Taylor series of a discrete form, graded by the total power of the steps."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache

import sympy as sp

from conslaw.codegen.algebra.atoms import ATOMS, JetSymbol
from conslaw.codegen.algebra.form import ONE, ZERO, Exponent, Form, Monomial
from conslaw.codegen.algebra.frame import Frame
from conslaw.codegen.algebra.zero import vanishes

_EXACT = 10**6


class TooFewTerms(Exception):
    """The expansion must start again with more terms."""


class NoExpansion(Exception):
    """A function of the steps has no series as they tend to zero."""


@dataclass(frozen=True)
class Series:
    """Σ terms[k] ε^k + O(ε^limit), where every step is of order ε."""

    terms: dict[int, Form]
    limit: int = _EXACT

    @staticmethod
    def gather(terms: Iterable[tuple[int, Form]], limit: int) -> Series:
        parts: dict[int, list[Form]] = {}
        for power, form in terms:
            if power < limit:
                parts.setdefault(power, []).append(form)
        return Series({power: total for power, forms in parts.items() if (total := Form.sum(forms))}, limit)

    @staticmethod
    def sum(series: Sequence[Series]) -> Series:
        limit = min((each.limit for each in series), default=_EXACT)
        return Series.gather((term for each in series for term in each.terms.items()), limit)

    @property
    def start(self) -> int:
        """The lowest power of ε that is stored, or `limit` if there is none."""
        return min(self.terms, default=self.limit)

    def __mul__(self, other: Series) -> Series:
        limit = min(self.limit + other.start, other.limit + self.start, _EXACT)
        pairs = itertools.product(self.terms.items(), other.terms.items())
        return Series.gather(((i + j, a * b) for (i, a), (j, b) in pairs if i + j < limit), limit)

    def leading(self) -> tuple[int, Form]:
        """Return the power and the coefficient of the first term that is not proved to vanish."""
        for power in sorted(self.terms):
            if not vanishes(self.terms[power]):
                return power, self.terms[power]
        raise TooFewTerms

    def tail(self, power: int, length: int) -> Series:
        """Return the terms after ε^power, divided by ε^power and truncated at ε^length."""
        later = ((k - power, form) for k, form in self.terms.items() if k > power)
        return Series.gather(later, min(self.limit - power, length))


class Taylor:
    """Expands forms of a frame about a centre, keeping `length` terms of each field value."""

    def __init__(self, frame: Frame, centre: Sequence[Fraction], length: int) -> None:
        self.frame, self.centre, self.length = frame, centre, length
        self._steps = {frame.step(axis) for axis in frame.discrete}
        self._power = cache(self._atom_power)
        self._product = cache(self._monomial)
        self.as_written = cache(self._as_written)

    def __call__(self, form: Form) -> Series:
        groups = form.coefficients(lambda atom: any(self.frame.varies(s) or s in self._steps for s in atom.symbols))
        return Series.sum([self._product(monomial) * Series({0: rest}) for monomial, rest in groups.items()])

    def _as_written(self, expr: sp.Expr) -> Series:
        """Return the series of an expression in the user's symbols, taken bracket by bracket.

        The low terms of a difference cancel before it is multiplied by anything. The work therefore grows with the size
        of the expression as written, not with that of its expansion.
        """
        if expr.is_Add:
            return Series.sum(list(map(self.as_written, expr.args)))
        if expr.is_Mul:
            return math.prod(map(self.as_written, expr.args), start=Series({0: ONE}))
        if expr.is_Pow and expr.exp.is_Integer and expr.exp > 0:
            return math.prod([self.as_written(expr.base)] * int(expr.exp), start=Series({0: ONE}))
        return self(self.frame.read(expr))

    def _monomial(self, monomial: Monomial) -> Series:
        return self._product(monomial[:-1]) * self._power(*monomial[-1]) if monomial else Series({0: ONE})

    def _atom_power(self, number: int, exponent: Exponent) -> Series:
        if exponent == 1:
            return self._atom(ATOMS[number].expr)
        if exponent > 1 and exponent.denominator == 1:
            return self._power(number, exponent - 1) * self._power(number, 1)
        base = self._power(number, 1)
        start, lead = base.leading()
        if (start * exponent).denominator != 1:
            raise NoExpansion
        first = Series({int(start * exponent): lead**exponent})
        if ATOMS[number].expr in self._steps:
            return first
        ratio = base.tail(start, self.length) * Series({0: lead**-1})
        weights = [
            Series.gather([(0, Form.of(sp.binomial(sp.Rational(exponent), k)))], _EXACT) for k in range(self.length)
        ]
        return first * _power_series(weights, ratio)

    def _atom(self, expr: sp.Expr) -> Series:
        if isinstance(expr, JetSymbol):
            return self._field_value(expr)
        if expr in self._steps:
            return Series({1: Form.atom(expr)})
        if expr.is_Symbol:
            moves = [
                (1, Form.atom(self.frame.step(axis)) * -self.centre[axis])
                for axis in self.frame.discrete
                if self.frame.coordinate(axis) == expr
            ]
            return Series.gather([(0, Form.atom(expr)), *moves], _EXACT)
        if expr.is_Add or expr.is_Mul or (expr.is_Pow and expr.exp.is_Rational):
            return self(Form.of(expr))
        return self._function(expr)

    def _field_value(self, variable: JetSymbol) -> Series:
        base = tuple(0 if axis in self.frame.discrete else k for axis, k in enumerate(variable.index))
        terms = [(0, ONE, variable.at(base))]
        for axis in filter(variable.depends_on, self.frame.discrete):
            distance = Form.atom(self.frame.step(axis)) * (variable.index[axis] - self.centre[axis])
            terms = [
                (power + k, weight * distance**k * Fraction(1, math.factorial(k)), derivative.moved(axis, k))
                for power, weight, derivative in terms
                for k in range(self.length - power if distance else 1)
            ]
        return Series.gather(((power, weight * Form.atom(d)) for power, weight, d in terms), self.length)

    def _function(self, expr: sp.Expr) -> Series:
        if isinstance(expr, sp.Max | sp.Min):
            return self(Form.of(expr.rewrite(sp.Abs)))
        if isinstance(expr, sp.Piecewise):
            return self._piecewise(expr)
        if isinstance(expr, sp.Abs | sp.sign | sp.Heaviside):
            argument = self(Form.of(expr.args[0]))
            lead = argument.leading()[1].as_expr()
            if isinstance(expr, sp.Abs):
                return argument * Series({0: Form.of(sp.Abs(lead)) * Form.of(lead) ** -1})
            return Series({0: Form.of(expr.func(lead, *expr.args[1:]))})
        points = {k: sp.Dummy(real=True) for k, argument in enumerate(expr.args) if argument.free_symbols}
        function = expr.func(*(points.get(k, argument) for k, argument in enumerate(expr.args)))
        return self._compose(function, [(point, self(Form.of(expr.args[k]))) for k, point in points.items()])

    def _compose(self, function: sp.Expr, arguments: list[tuple[sp.Symbol, Series]]) -> Series:
        """Return the series of `function` when each of its symbols in `arguments` is replaced by a series."""
        if function.has(sp.zoo, sp.nan, sp.oo, -sp.oo):
            raise NoExpansion
        if not arguments or function == 0:
            return Series.gather([(0, Form.of(function))], _EXACT)
        (point, argument), *others = arguments
        if argument.limit <= 0:
            raise TooFewTerms
        if any(power < 0 and not vanishes(form) for power, form in argument.terms.items()):
            raise NoExpansion
        at, weights = argument.terms.get(0, ZERO).as_expr(), []
        for k in range(self.length):
            weights.append(self._compose(function.xreplace({point: at}), others))
            function = Form.of(function).diff(point).as_expr() / (k + 1)
        return _power_series(weights, argument.tail(0, self.length))

    def _piecewise(self, expr: sp.Piecewise) -> Series:
        def in_the_limit(relation: sp.Rel) -> sp.Basic:
            return relation.func(self(Form.of(relation.lhs - relation.rhs)).leading()[1].as_expr(), 0)

        conditions = [pair.cond.replace(lambda e: e.is_Relational, in_the_limit) for pair in expr.args]
        branches = [self(Form.of(pair.expr)) for pair in expr.args]
        limit = min(branch.limit for branch in branches)
        terms = []
        for power in {power for branch in branches for power in branch.terms}:
            values = [branch.terms.get(power, ZERO).as_expr() for branch in branches]
            terms.append((power, Form.of(sp.Piecewise(*zip(values, conditions, strict=True)))))
        return Series.gather(terms, limit)


def _power_series(weights: Sequence[Series], small: Series) -> Series:
    """Return Σ weights[k] smallᵏ."""
    parts, power = [Series({}, small.limit)], Series({0: ONE})
    for weight in weights:
        parts.append(weight * power)
        power = Series.sum([power * small, Series({}, small.limit)])
    return Series.sum(parts)
