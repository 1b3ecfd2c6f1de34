"""Turn what a user typed into an exact expression.

sympy folds the /3 of c*U/3 into the float c before conslaw sees it, so floats cannot be given exact values one by one.
They are read together: a float that is a simple multiple of another, to within rounding, is taken to be exactly that
multiple. `float_relations.py` finds the relations that are less simple.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

import sympy as sp

from conslaw.runtime.core.errors import InputError

_DOUBLE_BITS = 53
_ULPS = 8  # A few multiplications and divisions can lose this many units in the last place.
# The height of p/q is |p| q. About H ε of all floats lie within a relative ε of a fraction of height up to H.
_HIGHEST_PLAIN, _HIGHEST_RATIO, _HIGHEST_OFFSET = 10**6, 10**9, 10**4
_CHANCE_OF_COINCIDENCE = Fraction(1, 10_000)


class Rounded(sp.UnevaluatedExpr):
    """A positive float that sympy does not fold into its neighbours, so that operators add no rounding to it."""

    is_commutative = is_positive = is_finite = is_number = True

    def doit(self, **hints: Any) -> Rounded:
        return self

    def _eval_evalf(self, bits: int) -> sp.Float:
        return self.args[0]._eval_evalf(bits)

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return sp.S.Zero


def real_expression(value: object, what: str = "An expression", *, may_be_complex: bool = False) -> sp.Expr:
    """Convert `value` to a sympy expression, with `Eq(a, b)` read as a − b.

    A float that is a simple fraction, such as 0.1 or 1/3, becomes that fraction. Any other is wrapped in `Rounded`, and
    `Floats` gives it an exact value later. `what` names the value in error messages.
    """
    try:
        expr = _sympified(value, what, may_be_complex)
        kept = {each: each for each in expr.atoms(Rounded)}
        return expr.xreplace(kept | {number: _read_float(number) for number in expr.atoms(sp.Float)})
    except RecursionError:
        raise InputError(f"{what} is nested too deeply. Expand or simplify it first.") from None


def exact_expression(value: object, what: str = "An expression") -> sp.Expr:
    """Convert `value` to an exact expression, without relating its floats to those of any other expression."""
    expr = real_expression(value, what)
    return Floats().extended([expr]).exact(expr)


def _sympified(value: object, what: str, may_be_complex: bool) -> sp.Expr:
    try:
        expr = sp.sympify(value, strict=True)
    except sp.SympifyError:
        expr = None
    if isinstance(expr, sp.Equality):
        expr = expr.lhs - expr.rhs
    if not isinstance(expr, sp.Expr) or expr.is_Matrix:
        raise InputError(
            f"{what} must be a sympy expression or a number, not {value!r}. "
            "Text is not parsed, and `==` compares: write `lhs - rhs` or `Eq(lhs, rhs)`."
        )
    if expr.has(sp.I) and not may_be_complex:
        raise InputError(
            f"{what} holds the imaginary unit: {expr}. Parameters and coefficients are always real. A field is "
            "complex only if the PDE's own equations hold sympy.I, and its Function does not have real=True."
        )
    if expr.has(sp.nan, sp.oo, -sp.oo, sp.zoo):
        raise InputError(f"{what} is not finite: {expr}.")
    return expr


def _read_float(number: sp.Float) -> sp.Expr:
    size = abs(number)
    plain = _decimal(size, 3) or _fraction(_as_fraction(size), _tolerance(size), _HIGHEST_PLAIN)
    return sp.sign(number) * (Rounded(size) if plain is None else sp.Rational(plain))


def _as_fraction(number: sp.Float) -> Fraction:
    exact = sp.Rational(number)
    return Fraction(exact.p, exact.q)


def _tolerance(*numbers: sp.Float) -> Fraction:
    return Fraction(2 * _ULPS, 2 ** min(number._prec for number in numbers))


def _height(value: Fraction) -> int:
    return abs(value.numerator) * value.denominator


def _fraction(value: Fraction, tolerance: Fraction, highest: int) -> Fraction | None:
    """Return a fraction within a relative tolerance of `value`, if one is too simple to be so close by chance."""
    if not value:
        return value
    highest = min(highest, int(_CHANCE_OF_COINCIDENCE / tolerance))
    guess = value.limit_denominator(max(math.isqrt(int(highest / abs(value))), 1))
    return guess if _height(guess) <= highest and abs(guess - value) <= tolerance * abs(value) else None


def _decimal(number: sp.Float, digits: int) -> Fraction | None:
    """Return the decimal of at most that many digits that equals a positive float to within rounding, or None."""
    value, guess = _as_fraction(number), Fraction(format(number, f".{digits - 1}e"))
    return guess if abs(guess - value) <= _tolerance(number) / 2 * value else None


def _likeliest_fraction(number: sp.Float) -> Fraction:
    """Return the fraction that a positive float most likely stands for, when no other float is considered."""
    if number._prec != _DOUBLE_BITS or not 1e-300 < number < 1e300:
        return _decimal(number, 6) or Fraction(str(sp.Float(number, precision=max(number._prec, _DOUBLE_BITS))))
    value = _as_fraction(number)
    guess = _decimal(number, 12) or value.limit_denominator(100_000)
    return guess if abs(guess - value) <= _tolerance(number) / 2 * value else Fraction(repr(float(number)))


@dataclass(frozen=True)
class Floats:
    """The exact values given to a set of floats, with the relations between them.

    `meanings` maps each float to an exact expression in a few symbols. `values` gives each symbol an exact value.
    """

    meanings: Mapping[Rounded, sp.Expr] = field(default_factory=dict)
    values: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    origins: Mapping[sp.Symbol, sp.Float] = field(default_factory=dict)  # the float that each symbol was made for
    doubt: str = ""  # a warning, if rounding may have lowered an order or made a law fail

    def extended(self, exprs: Iterable[sp.Expr]) -> Floats:
        """Return a copy that also covers the floats of these expressions. The earlier floats keep their meanings."""
        new = {each for expr in exprs for each in expr.atoms(Rounded)} - self.meanings.keys()
        meanings, values, origins = dict(self.meanings), dict(self.values), dict(self.origins)
        for each in sorted(new, key=lambda each: (_height(_likeliest_fraction(each.args[0])), each.args[0])):
            (number,) = each.args
            related = (found for origin in origins.values() for found in _relations(number, origin, meanings))
            if simplest := min(related, key=lambda pair: pair[0], default=None):
                meanings[each] = simplest[1]
            else:
                meanings[each] = symbol = sp.Dummy(f"c{len(origins)}", positive=True)
                values[symbol], origins[symbol] = sp.Rational(_likeliest_fraction(number)), number
        return Floats(meanings, values, origins)

    def exact(self, expr: sp.Expr) -> sp.Expr:
        """Replace each `Rounded` float in an expression by its exact value."""
        if not self.meanings:
            return expr
        return expr.xreplace({each: self.meanings[each].xreplace(self.values) for each in expr.atoms(Rounded)})

    def solved(self, solution: Mapping[sp.Symbol, sp.Expr]) -> Floats:
        """Return a copy in which `solution` expresses some of the symbols in the others."""
        return replace(
            self,
            meanings={each: meaning.xreplace(solution) for each, meaning in self.meanings.items()},
            values={symbol: value for symbol, value in self.values.items() if symbol not in solution},
        )


def _relations(number: sp.Float, other: sp.Float, meanings: Mapping[Rounded, sp.Expr]) -> Iterator[tuple[int, sp.Expr]]:
    """Yield the ways to write `number` as q × other or q ± other for a simple fraction q, each with q's height."""
    value, base, tolerance = _as_fraction(number), _as_fraction(other), _tolerance(number, other)
    meaning = meanings[Rounded(other)]
    is_short = _decimal(number, 8) is not None  # any two short decimals have a fairly simple ratio
    if ratio := _fraction(value / base, tolerance, 1000 if is_short else _HIGHEST_RATIO):
        yield _height(ratio), sp.Rational(ratio) * meaning
    for sign in () if is_short or not 1e-3 < value / base < 1e3 else (1, -1):
        offset = value - sign * base
        if offset and (shift := _fraction(offset, tolerance * max(value, base) / abs(offset), _HIGHEST_OFFSET)):
            yield _height(shift), sp.Rational(shift) + sign * meaning
