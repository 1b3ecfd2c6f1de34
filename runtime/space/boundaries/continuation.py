"""Values beyond the ends of bounded axes, as weighted sums of those inside. Corners take one axis after the other."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from conslaw.runtime.core.arrays import Array, Indices
from conslaw.runtime.core.closure import Closure, Rule
from conslaw.runtime.core.grid import Axis, Cells

Ends = tuple[Closure, Closure]


class Terms(NamedTuple):
    """Term k adds `weights[k]` times the value at the node `sources[:][k]` to node number `targets[k]`."""

    targets: Indices
    sources: Sequence[Indices]  # by axis
    weights: Array


class AxisMap(NamedTuple):
    """For each index of one axis that is not free: its sources and their weights, padded with zero weights."""

    free: range
    first: int  # the least index
    sources: Indices
    weights: Array


def ends_of(axis: Axis, rules: Sequence[Rule], order: int) -> Ends:
    first, last = (
        Closure(rule, order, not isinstance(axis, Cells), inward * Fraction(axis.step))
        for rule, inward in zip(rules, (1, -1), strict=True)
    )
    return first, last


def free_nodes(ends: Ends, n: int) -> range:
    return range(ends[0].first_free, n - ends[1].first_free)


@lru_cache(maxsize=64)
def axis_maps(ends: Ends, n: int, stored: range) -> tuple[AxisMap, AxisMap]:
    """The map from the free nodes, and that from the data, which are numbered through the conditions of both ends."""
    free, counts = free_nodes(ends, n), [0 if isinstance(end.rule, int) else len(end.rule) for end in ends]

    def resolved(index: int) -> tuple[dict[int, float], dict[int, float]]:
        if index in free:
            return {index: 1}, {}
        side = int(index >= free.stop)
        by_depth, by_datum = ends[side].ghost(n - 1 - index if side else index)
        nodes: dict[int, float] = {}
        data = {k: float(weight) for k, weight in enumerate(by_datum, side * counts[0])}
        for depth, weight in by_depth.items():  # a mirror image may lie beyond the other wall
            for total, part in zip((nodes, data), resolved(n - 1 - depth if side else depth), strict=True):
                total |= {key: total.get(key, 0) + float(weight) * value for key, value in part.items()}
        return nodes, data

    def table(rows: Sequence[dict[int, float]]) -> AxisMap:
        width = max(1, *map(len, rows))
        sources, weights = np.zeros((len(rows), width), np.intp), np.zeros((len(rows), width))
        for k, row in enumerate(rows):
            sources[k, : len(row)], weights[k, : len(row)] = list(row), list(row.values())
        return AxisMap(free, stored.start, sources, weights)

    found = [resolved(index) for index in (*range(stored.start, free.start), *range(free.stop, stored.stop))]
    return table([nodes for nodes, _ in found]), table([data for _, data in found])


def terms_of(indices: Sequence[Indices], maps: Sequence[AxisMap | None], data_axis: int = -1) -> Terms:
    """For the nodes with these indices, [axis, node]. A periodic axis has no map.

    Along `data_axis` the sources are data, to which a free node owes nothing.
    """
    targets, sources, weights = np.arange(len(indices[0])), list(indices), np.ones(len(indices[0]))
    for axis, own in ((axis, own) for axis, own in enumerate(maps) if own):
        index = sources[axis]
        is_free = (index >= own.free.start) & (index < own.free.stop)
        rows = np.where(is_free, 0, index - own.first - len(own.free) * (index >= own.free.stop))
        factors = np.where(is_free[:, None], np.eye(1, own.weights.shape[1]) * (axis != data_axis), own.weights[rows])
        kept, columns = np.nonzero(factors)
        targets, weights = targets[kept], weights[kept] * factors[kept, columns]
        sources = [each[kept] for each in sources]
        sources[axis] = np.where(is_free[kept], index[kept], own.sources[rows[kept], columns])
    return Terms(targets, sources, weights)
