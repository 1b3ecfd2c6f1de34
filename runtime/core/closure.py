"""How one field continues past one wall.

Nodes are counted by *depth*: 0 is the node on the wall or next to it, and the ghosts beyond it are negative.
The arithmetic is exact. It works on fractions, and on rational functions of a symbolic step.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

from conslaw.runtime.core.errors import InputError

Number = Any
# A sign mirrors the field. Otherwise there is a tuple for each condition: the weights of the field's derivatives.
Rule = int | tuple[tuple[Number, ...], ...]


@dataclass(frozen=True)
class Closure:
    """Unless the field is mirrored, its ghosts lie on a polynomial that meets the conditions and the nearest nodes."""

    rule: Rule
    order: int  # of the scheme
    is_on_node: bool  # the wall is; otherwise it lies half a step outside
    step: Number  # from one depth to the next, so it is negative at the last end of an axis

    @property
    def first_free(self) -> int:
        """The least depth at which the field is unknown."""
        return int(self.is_on_node and self.gives_value)

    @property
    def gives_value(self) -> bool:
        return self.rule < 0 if isinstance(self.rule, int) else any(len(weights) == 1 for weights in self.rule)

    @property
    def used(self) -> range:
        """The depths that the polynomial goes through. With fewer, the scheme would lose order."""
        if isinstance(self.rule, int):
            return range(0)
        coefficients = self.order + max(map(len, self.rule), default=1) - 1
        return range(self.first_free, self.first_free + coefficients - len(self.rule))

    def ghost(self, depth: int) -> tuple[dict[int, Number], Sequence[Number]]:
        """The weights of the nodes, by depth, and those of each condition's datum."""
        if isinstance(self.rule, int):
            return {-depth - (not self.is_on_node): self.rule} if depth else {}, ()
        powers = self._powers(depth)
        weights = [sum(a * b for a, b in zip(powers, column, strict=True)) for column in self._inverse]
        return {d: w for d, w in zip(self.used, weights, strict=False) if w}, weights[len(self.used) :]

    def _powers(self, depth: int) -> list[Number]:
        assert not isinstance(self.rule, int)
        distance = self.step * (2 * depth + (not self.is_on_node)) / 2
        return [distance**k if k else self.step / self.step for k in range(len(self.used) + len(self.rule))]

    def _derivative(self, k: int, power: int) -> Number:
        """The k-th derivative of x to this power at the wall, by the centred difference of the scheme's order."""
        pairs = (k + self.is_on_node) // 2 + (self.order + 1) // 2 - self.is_on_node
        nodes = [Fraction(j, 2) for j in range(1 - 2 * pairs - self.is_on_node, 2 * pairs + self.is_on_node, 2)]
        if power < len(nodes) or (self.is_on_node and not k):
            return math.factorial(k) * (k == power)
        moments = [[*(j**m for j in nodes), Fraction(math.factorial(k) * (m == k))] for m in range(len(nodes))]
        value = sum(row[-1] * j**power for row, j in zip(row_reduced(moments).values(), nodes, strict=True))
        return self.step ** (power - k) * value.numerator / value.denominator

    @cached_property
    def _inverse(self) -> list[tuple[Number, ...]]:
        """For each used node and then each condition: the polynomial that is 1 for it, and 0 for the others.

        Conditions that are set by centred differences often keep the scheme's laws. But two of them may then fall on
        one ghost, and so must take the true derivatives.
        """
        assert not isinstance(self.rule, int)
        one, size = self.step / self.step, len(self.used) + len(self.rule)
        for derivative in (self._derivative, lambda k, power: math.factorial(k) * (k == power)):
            rows = [self._powers(depth) for depth in self.used]
            for own in self.rule:
                rows.append([one * sum(w * derivative(k, m) for k, w in enumerate(own)) for m in range(size)])
            solved = row_reduced([[*row, *(one * int(k == j) for k in range(size))] for j, row in enumerate(rows)])
            if list(solved) == list(range(size)):
                return list(zip(*(row[size:] for row in solved.values()), strict=True))
        weights = [[float(weight) for weight in own] for own in self.rule] if isinstance(self.step, Fraction) else ""
        raise InputError(f"The conditions {weights} at a wall repeat each other, or do not fix the field beyond it.")


def row_reduced(rows: Sequence[Sequence[Number]]) -> dict[int, list[Number]]:
    """The nonzero rows of the reduced echelon form, by the column of their pivot and in that order."""
    found: dict[int, list[Number]] = {}
    for row in map(list, rows):
        for column, other in found.items():
            row = [a - row[column] * b for a, b in zip(row, other, strict=True)] if row[column] else row
        if (pivot := next((column for column, value in enumerate(row) if value), None)) is not None:
            row = [value / row[pivot] for value in row]
            found = {k: [a - own[pivot] * b for a, b in zip(own, row, strict=True)] for k, own in found.items()}
            found[pivot] = row
    return dict(sorted(found.items()))
