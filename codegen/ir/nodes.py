"""The expression nodes of the intermediate representation (IR).

Nodes are immutable, and are equal if their structure is. Sums and products keep their operands in an order that a shift
along the grid does not change, so shifted copies of an expression have the same structure.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property, lru_cache
from typing import Any
from weakref import WeakValueDictionary

Offset = tuple[int, ...]


class _Interned(type):
    """A metaclass that reuses an existing node with the same arguments, so that its cached properties are shared."""

    _nodes: WeakValueDictionary[tuple[Any, ...], Any] = WeakValueDictionary()

    def __call__(cls, *arguments: Any, **options: Any) -> Any:
        key = cls, *arguments, *options.items()
        if (node := cls._nodes.get(key)) is None:
            node = cls._nodes[key] = super().__call__(*arguments, **options)
        return node


@dataclass(frozen=True, eq=False)
class Node(metaclass=_Interned):
    @property
    def operands(self) -> tuple[Node, ...]:
        return ()

    def rebuilt(self, operands: list[Node]) -> Node:
        return self

    def _label(self) -> Any:
        return ()

    @cached_property
    def key(self) -> tuple[Any, ...]:
        return self.varies, type(self).__name__, self._label(), *(operand.key for operand in self.operands)

    @cached_property
    def _hash(self) -> int:
        return hash((type(self), self._label(), self.operands))

    @cached_property
    def loads(self) -> frozenset[Load]:
        return frozenset().union(*(operand.loads for operand in self.operands))

    @cached_property
    def varies(self) -> bool:
        """Whether the value differs from one grid node to the next."""
        return bool(self.loads)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        # The table of interned nodes calls this while Python exits, when the module's own names are gone.
        return self is other or (type(other) is type(self) and self._hash == other._hash and self.key == other.key)


@dataclass(frozen=True, eq=False)
class Const(Node):
    value: Fraction

    def _label(self) -> Any:
        return self.value


@dataclass(frozen=True, eq=False)
class Scalar(Node):
    """A named number: a step, a parameter, the time, or the result of an assignment."""

    name: str
    is_step: bool = False

    def _label(self) -> Any:
        return self.name


@dataclass(frozen=True, eq=False)
class Load(Node):
    """An array's element at an offset from the current grid node."""

    array: str
    offset: Offset

    def _label(self) -> Any:
        return self.array, self.offset

    @cached_property
    def loads(self) -> frozenset[Load]:
        return frozenset([self])


@dataclass(frozen=True, eq=False)
class Sum(Node):
    terms: tuple[Node, ...]

    @property
    def operands(self) -> tuple[Node, ...]:
        return self.terms

    def rebuilt(self, operands: list[Node]) -> Node:
        return add(operands)


@dataclass(frozen=True, eq=False)
class Product(Node):
    factors: tuple[Node, ...]

    @property
    def operands(self) -> tuple[Node, ...]:
        return self.factors

    def rebuilt(self, operands: list[Node]) -> Node:
        return multiply(operands)


@dataclass(frozen=True, eq=False)
class Power(Node):
    base: Node
    exponent: Fraction

    @property
    def operands(self) -> tuple[Node, ...]:
        return (self.base,)

    def rebuilt(self, operands: list[Node]) -> Node:
        return power(operands[0], self.exponent)

    def _label(self) -> Any:
        return self.exponent


@dataclass(frozen=True, eq=False)
class Call(Node):
    """A function from `functions.py`. Conditions are functions too, with the values 0 and 1."""

    function: str
    arguments: tuple[Node, ...]

    @property
    def operands(self) -> tuple[Node, ...]:
        return self.arguments

    def rebuilt(self, operands: list[Node]) -> Node:
        return Call(self.function, tuple(operands))

    def _label(self) -> Any:
        return self.function


def const(value: int | Fraction) -> Const:
    return Const(Fraction(value))


ZERO, ONE = const(0), const(1)


def ordered(nodes: Iterable[Node]) -> tuple[Node, ...]:
    return tuple(sorted(nodes, key=lambda each: each.key))


def add(terms: Iterable[Node]) -> Node:
    """Build a sum. Nested sums stay nested, because brackets decide what cancels exactly in floating point."""
    terms = list(terms)
    number = sum(term.value for term in terms if isinstance(term, Const))
    rest = ordered([term for term in terms if not isinstance(term, Const)] + ([const(number)] if number else []))
    return Sum(rest) if len(rest) > 1 else rest[0] if rest else ZERO


def multiply(factors: Iterable[Node]) -> Node:
    flat = [inner for factor in factors for inner in factors_of(factor)]
    number = math.prod(factor.value for factor in flat if isinstance(factor, Const))
    if number == 0:
        return ZERO
    rest = ordered([f for f in flat if not isinstance(f, Const)] + ([const(number)] if number != 1 else []))
    return Product(rest) if len(rest) > 1 else rest[0] if rest else ONE


def factors_of(expr: Node) -> tuple[Node, ...]:
    return expr.factors if isinstance(expr, Product) else (expr,)


def subtract(left: Node, right: Node) -> Node:
    return add([left, multiply([const(-1), right])])


def power(base: Node, exponent: int | Fraction) -> Node:
    if exponent in (0, 1):
        return base if exponent else ONE
    if exponent.denominator == 1 and isinstance(base, Const) and base.value:
        return const(base.value ** int(exponent))
    if exponent.denominator == 1 and isinstance(base, Power):
        return power(base.base, base.exponent * exponent)
    return Power(base, Fraction(exponent))


def walk(roots: Iterable[Node]) -> Iterator[Node]:
    """Yield each distinct node once, after its operands."""
    seen: set[Node] = set()

    def visit(expr: Node) -> Iterator[Node]:
        if expr not in seen:
            seen.add(expr)
            for operand in expr.operands:
                yield from visit(operand)
            yield expr

    for root in roots:
        yield from visit(root)


def rewriter(replace: Callable[[Node], Node | None]) -> Callable[[Node], Node]:
    """Return a function that rewrites an expression from the top down.

    `replace` returns the replacement for a node, or None to rewrite that node's operands instead.
    """

    @cache
    def rewrite(expr: Node) -> Node:
        if (replaced := replace(expr)) is not None:
            return replaced
        operands = tuple(map(rewrite, expr.operands))
        return expr if operands == expr.operands else expr.rebuilt(list(operands))

    return rewrite


@lru_cache(maxsize=1 << 16)
def moved(expr: Node, by: Offset) -> Node:
    """Shift an expression along its last few axes."""
    if not any(by) or not expr.varies:
        return expr
    if isinstance(expr, Load):
        return Load(expr.array, (*expr.offset[: -len(by)], *map(int.__add__, expr.offset[-len(by) :], by)))
    return expr.rebuilt([moved(operand, by) for operand in expr.operands])


def shifted(expr: Node, by: int) -> Node:
    """Shift an expression along the last axis, which is the one that loops run over."""
    return moved(expr, (by,))


@lru_cache(maxsize=1 << 16)
def shift_to_origin(expr: Node) -> tuple[Node, int]:
    """Shift `expr` so that its lowest offset along the last axis is 0. Also return the shift that gives it back."""
    start = min((load.offset[-1] for load in expr.loads), default=0)
    return shifted(expr, -start), start
