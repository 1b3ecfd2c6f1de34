"""Densities and fluxes, as tables of terms that NumPy evaluates.

A flux can have thousands of terms and is needed only for checks, so it is not worth compiling. Its terms
cancel heavily, so a pointwise check sums them in extended precision, where the platform has it.
"""

from __future__ import annotations

import json
import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np

Precise = Any  # a long double, or an array of them
Leaf = Callable[[list[Any]], Precise]

_FUNCTIONS: dict[str, Callable[..., Precise]] = {
    "sum": lambda *terms: reduce(operator.add, terms),
    "product": lambda *factors: reduce(operator.mul, factors),
    "select": np.where,
    "pow": np.power,
    "sinc": lambda x: np.where(x == 0, 1, np.sin(x) / x),
    **{name: np.vectorize(getattr(math, name), [np.longdouble]) for name in ("erf", "erfc")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2")},
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
    "and": np.logical_and,
    "or": np.logical_or,
}


@dataclass(frozen=True)
class LawFormulas:
    """D_t density + Div fluxes = Q·A. With `pair_fluxes`, Div of those = Q(U)·g(U′) + Q(U′)·g(U)."""

    density: Mapping[str, Any]
    fluxes: list[Mapping[str, Any]]
    pair_fluxes: list[Mapping[str, Any]]
    is_tracked: bool = False  # the density is the one that the kernels sum


@dataclass(frozen=True)
class Formulas:
    laws: Mapping[str, LawFormulas]
    reach: list[int]

    @staticmethod
    def from_json(text: str) -> Formulas:
        data = json.loads(text)
        return Formulas({name: LawFormulas(**law) for name, law in data["laws"].items()}, data["reach"])


def _number(text: str) -> Precise:
    fraction = Fraction(text)
    high = float(fraction)
    return np.longdouble(high) + float(fraction - Fraction(high))


def _value(expr: list[Any], leaf: Leaf) -> Precise:
    kind, *arguments = expr
    if kind in ("field", "coordinate", "time", "scalar"):
        return leaf(expr)
    if kind == "number":
        return _number(arguments[0])
    return (_FUNCTIONS.get(kind) or getattr(np, kind))(*(_value(argument, leaf) for argument in arguments))


class Table:
    """A sum of products of atoms, with its constant atoms evaluated once and its terms nested."""

    def __init__(self, table: Mapping[str, Any], scalars: Callable[[int], float], precision: type) -> None:
        self._atoms = table["varying"]
        constants = [_value(atom, lambda leaf: np.longdouble(scalars(leaf[1]))) for atom in table["constant"]]
        self._scalars, self._precision = scalars, precision
        self._tree: dict[Any, Any] = {None: 0}
        for weight, constant, varying in table["terms"]:
            node = self._tree
            for atom in varying:
                node = node.setdefault(atom, {None: 0})
            node[None] += math.prod((constants[atom] for atom in constant), start=_number(weight))

    def __call__(self, leaf: Leaf) -> Precise:
        def any_leaf(expr: list[Any]) -> Precise:
            return np.longdouble(self._scalars(expr[1])) if expr[0] == "scalar" else leaf(expr)

        atoms: list[Precise] = [np.asarray(_value(atom, any_leaf), self._precision) for atom in self._atoms]

        def total(node: dict[Any, Any]) -> Precise:
            return sum(
                (atoms[atom] * total(rest) for atom, rest in node.items() if atom is not None),
                self._precision(node[None]),
            )

        return total(self._tree)
