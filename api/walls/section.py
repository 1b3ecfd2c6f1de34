"""A short piece of an axis between its two walls, with the scheme frozen, small enough for dense matrices.

Extrapolation need not suit a scheme: it can cost order, set a condition of its own, or be unstable. A section shows it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from conslaw.runtime.core.closure import Closure
from conslaw.runtime.space.boundaries.continuation import axis_maps, free_nodes


class Slope(NamedTuple):
    """The derivative of an equation with respect to a field in a slot, at an offset along the axis."""

    equation: int
    slot: int
    field: int
    offset: int
    value: complex


@dataclass(frozen=True)
class Section:
    closures: Sequence[Sequence[Closure]]  # [end, field]
    depths: Sequence[Sequence[int]]  # [end, equation]: the least at which it is imposed
    slopes: Sequence[Slope]
    step: float
    nodes: int

    @property
    def _stored(self) -> range:
        pad = max(abs(each.offset) for each in self.slopes) + max(abs(depth) for own in self.depths for depth in own)
        return range(-pad, self.nodes + pad)

    def _ends(self, field: int) -> tuple[Closure, Closure]:
        first, last = (
            replace(own[field], step=way * Fraction(self.step)) for own, way in zip(self.closures, (1, -1), strict=True)
        )
        return first, last

    def _maps(self, field: int) -> list[Any]:
        """[stored node, unknown] and [stored node, datum]"""
        ends, stored = self._ends(field), self._stored
        free, dense = free_nodes(ends, self.nodes), []
        ghosts = np.array([index - stored.start for index in stored if index not in free])[:, None]
        for own, first, count in zip(axis_maps(ends, self.nodes, stored), (free.start, 0), (len(free), 0), strict=True):
            dense.append(np.zeros((len(stored), count or 1 + own.sources.max())))
            np.add.at(dense[-1], (ghosts, np.maximum(own.sources - first, 0)), own.weights)
        dense[0][np.array(free) - stored.start, range(len(free))] = 1
        return dense

    def _rows(self, weights: Sequence[complex]) -> Any:
        """[imposed equation, field, stored node], for slots with these weights."""
        imposed, stored = [np.arange(a, self.nodes - b) for a, b in zip(*self.depths, strict=True)], self._stored
        rows = [np.zeros((len(own), len(imposed), len(stored)), complex) for own in imposed]
        for equation, slot, field, offset, value in self.slopes:
            own = imposed[equation]
            rows[equation][range(len(own)), field, own + offset - stored.start] += weights[slot] * value
        return np.concatenate(rows)

    def matrix(self, weights: Sequence[complex]) -> Any:
        rows = self._rows(weights)
        return np.hstack([rows[:, field] @ self._maps(field)[0] for field in range(rows.shape[1])])

    def errors(self, weights: Sequence[complex], wave: complex, sizes: Sequence[complex]) -> list[float]:
        """By field: the relative error that the closures alone cause, if each field is its size times exp(wave x)."""
        rows, stored, is_on_node = self._rows(weights), self._stored, self.closures[0][0].is_on_node
        exact = np.exp(wave * self.step * (np.array(stored) + (not is_on_node) / 2))
        walls, side, counts = (1, np.exp(wave * self.step * (self.nodes - is_on_node))), 0, []
        for field, size in enumerate(sizes):
            ends, (from_nodes, from_data) = self._ends(field), self._maps(field)
            data = [
                np.polyval(np.array(own[::-1], float), wave) * value
                for end, value in zip(ends, walls, strict=True)
                for own in (() if isinstance(end.rule, int) else end.rule)
            ]
            free = free_nodes(ends, self.nodes)
            missed = (
                from_nodes @ exact[np.array(free) - stored.start]
                + from_data @ np.array([*data, 0])[: from_data.shape[1]]
                - exact
            )
            for end, half in zip(ends, np.array_split(missed, 2), strict=True):
                half *= not isinstance(end.rule, int)  # a mirror is exact
            side = side + rows[:, field] @ np.where(abs(missed) > 1e-14, missed, 0) * size
            counts.append(len(free))
        found = np.split(_solved(self.matrix(weights), side), np.cumsum(counts)[:-1])
        return [float(abs(own).max() / abs(size)) for own, size in zip(found, sizes, strict=True)]

    def growth(self, shift: float) -> float:
        """The rate of the fastest growth that round-off does not explain. `shift` has the sign of the time step."""
        inverse = _solved(self.matrix([1, shift]), self.matrix([0, 1]))
        values = np.linalg.eigvals(inverse if inverse.imag.any() else inverse.real)
        rates = np.sign(shift) * (shift - 1 / values[abs(values) > 1e-7 * abs(values).max()])
        return float(np.where(rates.real > 1e-5 * (abs(rates) + abs(shift)), rates.real, 0).max(initial=0))


def _solved(matrix: Any, side: Any) -> Any:
    scales = 1 / np.maximum(abs(matrix).max(axis=1), np.finfo(float).tiny)
    return np.linalg.solve(scales[:, None] * matrix, (scales * side.T).T)
