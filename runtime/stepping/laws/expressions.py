"""Expressions in shifted arrays. Arithmetic on them is recorded, so that a program can repeat it."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from operator import add
from typing import Any

import numpy as np

Offset = tuple[int, ...]  # in steps, and then in nodes along each axis
Value = Any  # an expression, or a number


class Expression:
    __array_ufunc__ = None  # NumPy's numbers then leave arithmetic to the methods below

    def __add__(self, other: Value) -> Value:
        return Sum(terms_of(self) + terms_of(other)) if isinstance(other, Expression) or other else self

    def __mul__(self, other: Value) -> Value:
        if isinstance(other, Expression):
            return Sum(((self, other),))
        if other in (0, 1):
            return self if other else other
        if any(isinstance(a, Expression) for a, _ in terms_of(self)):
            return Sum(((other, self),))
        return Sum(tuple((np.longdouble(other) * a, b) for a, b in terms_of(self)))

    def __sub__(self, other: Value) -> Value:
        return self + -1 * other

    def __rsub__(self, other: Value) -> Value:
        return other + -1 * self

    def __truediv__(self, number: float) -> Value:
        return self * (1 / np.longdouble(number))

    __radd__, __rmul__ = __add__, __mul__


@dataclass(frozen=True)
class Load(Expression):
    array: int
    offset: Offset


@dataclass(frozen=True)
class Sum(Expression):
    terms: tuple[tuple[Value, Expression | None], ...]  # products; None stands for 1


@dataclass(frozen=True)
class Call(Expression):
    function: str  # one of `OPERATIONS`, in native/operations.pxi
    arguments: tuple[Value, ...]


def terms_of(value: Value) -> tuple[tuple[Value, Expression | None], ...]:
    if isinstance(value, Sum):
        return value.terms
    return ((1, value),) if isinstance(value, Expression) else ((value, None),)


def loads(value: Value) -> Iterator[Load]:
    if isinstance(value, Load):
        yield value
    elif isinstance(value, Expression):
        for part in value.arguments if isinstance(value, Call) else (each for term in terms_of(value) for each in term):
            yield from loads(part)


def shifted(value: Value, offset: Sequence[int]) -> Value:
    match value:
        case Load():
            return Load(value.array, tuple(map(add, value.offset, offset)))
        case Sum():
            return Sum(tuple((shifted(a, offset), shifted(b, offset)) for a, b in value.terms))
        case Call():
            return Call(value.function, tuple(shifted(each, offset) for each in value.arguments))
    return value


class Arrays:
    """Numbers the arrays of a program. Each is an input, or holds an expression in the arrays before it."""

    def __init__(self, axes: int) -> None:
        self.sources: dict[Hashable, int] = {}
        self.here = (0,) * (1 + axes)

    def load(self, source: Hashable) -> Load:
        return Load(self.sources.setdefault(source, len(self.sources)), self.here)

    def stored(self, value: Value) -> Value:
        """The same value, from an array. Values that differ only by a shift share one, and so are computed once."""
        if not isinstance(value, Sum | Call):
            return value
        offset = next(loads(value)).offset
        return shifted(self.load(shifted(value, [-k for k in offset]) if any(offset) else value), offset)
