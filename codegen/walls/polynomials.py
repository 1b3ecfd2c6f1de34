"""Tables of terms as polynomials with exact coefficients, for algebra near a wall that needs no sympy.

An atom is a tuple, as in runtime/core/flux_tables.py. Here a coordinate or a coefficient is (kind, number, offset, the
axes that it depends on), and time is axis −1.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any

from conslaw.codegen.walls.facts import Table
from conslaw.runtime.core.closure import Number
from conslaw.runtime.core.flux_tables import VARYING, leaves_of, value_of
from conslaw.runtime.core.kernels import STEP_SCALARS
from conslaw.runtime.core.manifest import Manifest

Atom = tuple[Any, ...]
Monomial = tuple[Atom, ...]
Polynomial = dict[Monomial, Number]


@dataclass(frozen=True, eq=False)
class Reader:
    """Turns tables into polynomials over fractions. A subclass has other numbers."""

    manifest: Manifest
    scalars: Sequence[Number]  # as kernels receive them

    def number(self, value: Fraction) -> Number:
        return value

    def irrational(self, atom: Sequence[Any]) -> Number:
        return Fraction(float(value_of(atom, lambda leaf: float(self.scalars[leaf[1]]))))

    def step(self, axis: int) -> Number:
        """The axis after the last is time."""
        return self.scalars[STEP_SCALARS + axis]

    def __call__(self, table: Table) -> Polynomial:
        constants, atoms = list(map(self.constant, table["constant"])), list(map(self._atom, table["varying"]))
        return collected(
            (
                tuple(sorted(atoms[k] for k in varying)),
                math.prod((constants[k] for k in constant), start=self.number(Fraction(weight))),
            )
            for weight, constant, varying in table["terms"]
        )

    def constant(self, atom: Sequence[Any]) -> Number:
        match atom:
            case ["number", text]:
                return self.number(Fraction(text))
            case ["scalar", place]:
                return self.scalars[place]
            case ["sum", *terms]:
                return sum(map(self.constant, terms))
            case ["product", *factors]:
                return math.prod(map(self.constant, factors))
            case ["pow", base, ["number", exponent]] if "/" not in exponent:
                return self.constant(base) ** int(exponent)
        return self.irrational(atom)

    def _atom(self, expr: Sequence[Any]) -> Atom:
        kind, *rest = expr
        if kind == "field":
            return kind, rest[0], rest[1], tuple(rest[2])
        if kind == "coordinate":
            return kind, rest[0], (0,) * len(self.manifest.space), (rest[0],)
        if kind == "coefficient":
            _, axes, level = self.manifest.coefficients[rest[0]]
            return kind, rest[0], tuple(rest[1]), (*axes, *[-1] * (level is not None))
        return tuple(expr) if kind in ("number", "scalar", "time") else (kind, *map(self._atom, rest))


def collected(terms: Iterable[tuple[Monomial, Number]]) -> Polynomial:
    total: Polynomial = {}
    for monomial, value in terms:
        total[monomial] = total[monomial] + value if monomial in total else value
    return {monomial: value for monomial, value in total.items() if value}


def combination(parts: Iterable[tuple[Number, Polynomial]]) -> Polynomial:
    return collected((monomial, weight * value) for weight, own in parts if weight for monomial, value in own.items())


@lru_cache(maxsize=1 << 14)
def _moved(atom: Atom, axis: int, by: int) -> Atom:
    kind, *rest = atom
    if kind in ("number", "scalar", "time") or (kind in VARYING and kind != "field" and axis not in rest[2]):
        return atom
    if kind not in VARYING:
        return kind, *(_moved(argument, axis, by) for argument in rest)
    if axis < 0:
        return (kind, rest[0] + by, *rest[1:]) if kind == "field" else atom
    place = 3 if kind == "field" else 2
    return *atom[:place], tuple(k + by * (other == axis) for other, k in enumerate(atom[place])), *atom[place + 1 :]


def moved(monomial: Monomial, axis: int, by: int) -> Monomial:
    """Along axis −1, the fields move to later levels of a discrete time."""
    return tuple(sorted(_moved(atom, axis, by) for atom in monomial)) if by else monomial


def shifted(polynomial: Polynomial, axis: int, by: int) -> Polynomial:
    return {moved(monomial, axis, by): value for monomial, value in polynomial.items()}


def offsets(monomials: Iterable[Monomial], axis: int) -> list[int]:
    """Of the fields, or else [0]. Along axis −1 they are slots."""
    leaves = (leaf for monomial in monomials for atom in monomial for leaf in leaves_of(atom) if leaf[0] == "field")
    return [leaf[1] if axis < 0 else leaf[3][axis] for leaf in leaves] or [0]


def centre(monomials: Iterable[Monomial], axis: int) -> int:
    """In half steps."""
    return min(found := offsets(monomials, axis)) + max(found)


def is_steady(atom: Atom) -> bool:
    """Whether it holds neither a field nor time."""
    return all(leaf[0] in ("coordinate", "coefficient") and -1 not in leaf[3] for leaf in leaves_of(atom))


def substituted(polynomial: Polynomial, image: Callable[[Atom], Mapping[Monomial, Number] | None]) -> Polynomial:
    """`image` gives what an atom becomes, or None if it stays."""
    images = {atom: image(atom) for atom in {atom for monomial in polynomial for atom in monomial}}
    terms = []
    for monomial, value in polynomial.items():
        parts = [(tuple(atom for atom in monomial if images[atom] is None), value)]
        for own in (images[atom] for atom in monomial):
            parts = parts if own is None else [(a + b, p * q) for a, p in parts for b, q in own.items()]
        terms += [(tuple(sorted(atoms)), weight) for atoms, weight in parts]
    return collected(terms)
