"""Densities and fluxes, as tables of terms.

A flux can have thousands of terms and is needed only for checks, so it is not worth compiling.
"""

from __future__ import annotations

import json
import math
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, reduce
from typing import Any

import numpy as np

Extended = Any  # a long double, or an array of them
Leaf = Callable[[Any], Extended]

VARYING = ("field", "coefficient", "coordinate", "time")
_STEP = 1e-3  # of the fourth-order difference that gives the derivative of an atom such as sin U
_FUNCTIONS: dict[str, Callable[..., Extended]] = {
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
class LawTables:
    """For a scheme A = 0 and a law with characteristic Q: D_t density + Div fluxes = Q·A.

    Averaging methods also need Div pair_fluxes = Q(U)·g(U′) + Q(U′)·g(U). Here g is A without its time derivatives,
    and U and U′ are the fields at two points of a step.
    """

    density: Mapping[str, Any]
    fluxes: list[Mapping[str, Any]]
    pair_fluxes: list[Mapping[str, Any]]
    is_tracked: bool = False  # the state's invariant for this law is the sum of this very density


@dataclass(frozen=True, eq=False)
class FluxTables:
    laws: Mapping[str, LawTables]
    reach: list[int]
    walls: Mapping[str, Any]  # what codegen/walls/facts.py has found; empty in a scheme that release 0.1.0 pickled

    @staticmethod
    def from_json(text: str) -> FluxTables:
        data = json.loads(text)
        laws = {name: LawTables(**law) for name, law in data["laws"].items()}
        return FluxTables(laws, data["reach"], data.get("walls", {}))

    @cached_property
    def reads(self) -> set[tuple[int, tuple[int, ...]]]:
        """Each field and offset that a check of the laws at a node reads. A flux is also taken at the next node."""
        tables = [(-1, law.density) for law in self.laws.values()]
        tables += [pair for law in self.laws.values() for pair in (*enumerate(law.fluxes), *enumerate(law.pair_fluxes))]
        return {
            (field, tuple(k + further * (other == axis) for other, k in enumerate(offset)))
            for axis, table in tables
            for atom in table["varying"]
            for _, _, field, offset in (leaf for leaf in leaves_of(atom) if leaf[0] == "field")
            for further in (0, 1)
        }


def leaves_of(expr: Sequence[Any]) -> Iterator[Any]:
    """The values in an atom that vary: those of the fields, the coefficients, the coordinates and time."""
    if expr[0] in VARYING:
        yield expr
    elif expr[0] not in ("number", "scalar"):
        yield from (leaf for argument in expr[1:] for leaf in leaves_of(argument))


def extended(number: str | Fraction) -> Extended:
    fraction = Fraction(number)
    high = float(fraction)
    return np.longdouble(high) + float(fraction - Fraction(high))


def value_of(expr: Sequence[Any], leaf: Leaf) -> Extended:
    kind, *arguments = expr
    if kind in VARYING or kind == "scalar":
        return leaf(expr)
    if kind == "number":
        return extended(arguments[0])
    return function_named(kind)(*(value_of(argument, leaf) for argument in arguments))


def function_named(name: str) -> Callable[..., Extended]:
    return _FUNCTIONS.get(name) or getattr(np, name)


class Table:
    """A polynomial in *atoms*, which are expressions such as a field at an offset, or its sine.

    Constant atoms are evaluated once. The terms are nested as in Horner's rule: each node of the tree maps an atom to
    the polynomial that it multiplies, and None to the constant term. A `leaf` gives the fields, coordinates and time.
    They are numbers or arrays, unless `evaluate` gives the atoms' values as something else that can add and multiply.
    """

    def __init__(
        self,
        table: Mapping[str, Any],
        scalars: Sequence[float],
        precision: type,
        evaluate: Callable[[Any, Leaf], Any] | None = None,
    ) -> None:
        self._atoms = table["varying"]
        self._evaluate = evaluate or (lambda atom, leaf: np.asarray(value_of(atom, leaf), precision))
        constants = [value_of(atom, lambda leaf: np.longdouble(scalars[leaf[1]])) for atom in table["constant"]]
        self._scalars, self._precision = scalars, precision
        self._tree: dict[Any, Any] = {None: 0}
        for weight, constant, varying in table["terms"]:
            node = self._tree
            for atom in varying:
                node = node.setdefault(atom, {None: 0})
            node[None] += math.prod((constants[atom] for atom in constant), start=extended(weight))

    def __call__(self, leaf: Leaf) -> Extended:
        atoms = [self._atom(atom, leaf) for atom in self._atoms]

        def total(node: dict[Any, Any]) -> Extended:
            return sum(
                (atoms[atom] * total(rest) for atom, rest in node.items() if atom is not None),
                self._precision(node[None]),
            )

        return total(self._tree)

    def derivative(self, leaf: Leaf, change: Leaf) -> Extended:
        """The derivative along a change in the fields, by the product rule. A difference quotient would lose digits."""

        def moved(atom: list[Any], length: float) -> Extended:
            return self._atom(atom, lambda e: leaf(e) + length * change(e) if e[0] == "field" else leaf(e))

        def slope(atom: list[Any]) -> Extended:
            if atom[0] == "field":
                return change(atom)
            near, far = (moved(atom, k * _STEP) - moved(atom, -k * _STEP) for k in (1, 2))
            return (8 * near - far) / (12 * _STEP)

        def total(node: dict[Any, Any]) -> tuple[Extended, Extended]:
            value, rate = self._precision(node[None]), 0
            for atom in node.keys() - {None}:
                inner, inner_rate = total(node[atom])
                value, rate = value + atoms[atom] * inner, rate + atoms[atom] * inner_rate + slopes[atom] * inner
            return value, rate

        atoms, slopes = [self._atom(atom, leaf) for atom in self._atoms], list(map(slope, self._atoms))
        return total(self._tree)[1]

    def _atom(self, atom: list[Any], leaf: Leaf) -> Extended:
        def any_leaf(expr: list[Any]) -> Extended:
            return np.longdouble(self._scalars[expr[1]]) if expr[0] == "scalar" else leaf(expr)

        return self._evaluate(atom, any_leaf)
