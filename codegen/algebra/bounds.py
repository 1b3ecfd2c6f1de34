"""Refuse an expression that is past the stated limits, before it is expanded."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache

import sympy as sp
from sympy.core.function import AppliedUndef

from conslaw.codegen.algebra.atoms import Index
from conslaw.codegen.algebra.grid_functions import GridValue
from conslaw.runtime.core import limits


def check_expression(expr: sp.Expr) -> None:
    @cache
    def degree(node: sp.Basic) -> sp.Expr | int:
        if isinstance(node, GridValue | AppliedUndef):
            return 1
        if node.is_Pow and node.exp.is_Rational:
            limits.require(abs(node.exp) if node.base.is_Add else 0, limits.DEGREE, "The power of a sum", "Lower it.")
            return abs(node.exp) * degree(node.base)
        if isinstance(node, sp.Derivative) and sp.S(node.derivative_count).is_Integer:
            limits.require(node.derivative_count, limits.DEGREE, "The order of a derivative", "Lower it.")
        inner = list(map(degree, node.args))
        return sum(inner) if node.is_Mul else max(inner, default=0)

    limits.require(degree(expr), limits.DEGREE, "The degree in the fields", "Lower it.")


def check_stencil(expr: sp.Basic, has_time: bool) -> None:
    check_offsets([value.offsets for value in expr.atoms(GridValue)], has_time)


def check_offsets(nodes: Iterable[Index], has_time: bool) -> None:
    """Refuse too wide a stencil or too many time levels. `has_time` says that the last offset is a time level."""
    along = list(zip(*nodes, strict=False))
    widths = [max(*offsets, 0) - min(*offsets, 0) + 1 for offsets in along]
    if has_time and widths:
        limits.require(widths.pop(), limits.TIME_LEVELS, "The number of time levels, level 0 included,", "Use fewer.")
    remedy = "Use a narrower one, centred near offset 0."
    limits.require(max(widths, default=0), limits.STENCIL_WIDTH, "The stencil's width, offset 0 included,", remedy)
