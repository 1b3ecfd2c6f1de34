"""Split a calculation into the regions in which its coefficients are smooth.

A *switch* is a function with branches, such as `Piecewise`, `Abs` or `Max`. Only switches that hold no undefined
function are resolved here. As the steps shrink, all the shifted copies of such a switch take the same branch, so each
region is an ordinary smooth problem.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import TypeVar

import sympy as sp
from sympy.core.function import AppliedUndef

from conslaw.codegen.algebra.atoms import JetSymbol, Step, real_symbol
from conslaw.codegen.algebra.form import Form
from conslaw.codegen.algebra.grid_functions import GridValue

Result = TypeVar("Result")
_SWITCHES = (sp.Piecewise, sp.Abs, sp.sign, sp.Heaviside, sp.DiracDelta, sp.Max, sp.Min)


class _Undecided(Exception):
    """The region does not fix the sign of an expression. That expression is the exception's argument."""


class Region:
    """The set of points at which each expression in `signs` has the given sign."""

    def __init__(self, signs: Mapping[sp.Expr, int]) -> None:
        self.signs = signs
        self.branch = cache(self._branch)

    @property
    def condition(self) -> sp.Basic:
        return sp.And(*(level > 0 if sign > 0 else level < 0 for level, sign in self.signs.items()))

    def branch_of(self, form: Form) -> Form:
        has_switch = any(atom.expr.has(*_SWITCHES) for atom in form.atoms())
        return Form.of(self.branch(form.as_expr())) if has_switch else form

    def _branch(self, expr: sp.Basic) -> sp.Basic:
        """Replace each switch in the expression by the branch that holds in this region."""
        if not expr.has(*_SWITCHES, sp.Rel):
            return expr
        if isinstance(expr, sp.Piecewise):
            pairs = []
            for pair in expr.args:  # Stopping at the first true condition keeps n pieces to about n regions.
                if (condition := self.branch(pair.cond)) != sp.false:
                    pairs.append((self.branch(pair.expr), condition))
                if condition == sp.true:
                    break
            return sp.Piecewise(*pairs) if pairs else sp.nan
        arguments = list(map(self.branch, expr.args))
        if expr.is_Relational and (sign := self._sign(arguments[0] - arguments[1])):
            return expr.func(sign, 0)
        if isinstance(expr, sp.Max | sp.Min) and not any(map(_holds_a_field, arguments)):
            best, *others = arguments
            for other in others:
                if (sign := self._sign(other - best)) is None:
                    return expr.func(*arguments)
                best = other if (sign > 0) == isinstance(expr, sp.Max) else best
            return best
        if isinstance(expr, sp.Abs | sp.sign | sp.Heaviside | sp.DiracDelta) and (sign := self._sign(arguments[0])):
            return sign * arguments[0] if isinstance(expr, sp.Abs) else expr.func(sp.Integer(sign), *arguments[1:])
        return expr.func(*arguments)

    def _sign(self, expr: sp.Expr) -> int | None:
        """Return the sign in this region as the steps tend to zero.

        Return None if it depends on a field or on the steps. Raise `_Undecided` if the region must be split.
        """
        if _holds_a_field(expr):
            return None
        limit = expr.xreplace({s: sp.S.Zero if isinstance(s, Step) else real_symbol(s) for s in expr.free_symbols})
        if limit.has(sp.nan, sp.zoo) or (limit := sp.expand(limit)) == 0:
            return None
        if limit.is_positive or limit.is_negative:
            return 1 if limit.is_positive else -1
        for level, sign in self.signs.items():  # A known sign may imply this one, as x > 5 implies x > 3.
            symbol = min(level.free_symbols, key=sp.default_sort_key)
            for slope in {sp.S.One, -sp.S.One, sp.cancel(limit.diff(symbol) / level.diff(symbol))}:
                if slope.is_positive or slope.is_negative:
                    side = sign if slope.is_positive else -sign
                    if (side * sp.expand(limit - slope * level)).is_nonnegative:
                        return side
        raise _Undecided(limit)


def _holds_a_field(expr: sp.Basic) -> bool:
    return bool(expr.has(JetSymbol, GridValue, AppliedUndef))


def by_region(select: Callable[[Region], Result]) -> Iterator[tuple[Region, Result]]:
    """Yield each region with the result of `select` there. A region is split when `select` meets a new switch."""
    pending = [Region({})]
    while pending:
        region = pending.pop()
        try:
            selected = select(region)
        except _Undecided as switch:
            pending += [Region({**region.signs, switch.args[0]: sign}) for sign in (1, -1)]
        else:
            yield region, selected
