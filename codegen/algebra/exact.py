"""Turn what a user typed into an exact expression."""

from __future__ import annotations

import math
from fractions import Fraction

import sympy as sp

from conslaw.runtime.errors import InputError


def exact_expression(value: object, what: str = "An expression") -> sp.Expr:
    """`value` as a real sympy expression, with `Eq(a, b)` read as a − b and floats as decimals."""
    try:
        return _exact(value, what)
    except RecursionError:
        raise InputError(f"{what} is nested too deeply. Expand or simplify it first.") from None


def _exact(value: object, what: str) -> sp.Expr:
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
    if expr.has(sp.I):
        raise InputError(
            f"{what} holds the imaginary unit: {expr}. Fields are real: write a complex field as p + i*q "
            "and give the real and imaginary parts as two equations."
        )
    if expr.has(sp.nan, sp.oo, -sp.oo, sp.zoo):
        raise InputError(f"{what} is not finite: {expr}.")
    return expr.xreplace({number: _intended_value(number) for number in expr.atoms(sp.Float)})


def _intended_value(number: sp.Float) -> sp.Rational:
    """Undo the rounding in 0.1, in 3*0.1 and in 1/3."""
    value = float(number)
    if number._prec > 53 or not math.isfinite(value):
        return sp.Rational(str(number))
    for guess in (Fraction(f"{value:.12g}"), Fraction(value).limit_denominator(100_000)):
        if abs(guess - Fraction(value)) <= 4 * math.ulp(value):
            return sp.Rational(guess)
    return sp.Rational(repr(value))
