"""Fold a line's ghosts into the band: an entry that multiplies a ghost goes to the unknowns that the ghost reads."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from conslaw.runtime.core.arrays import Array, Indices
from conslaw.runtime.solvers.line.alignment import Alignment
from conslaw.runtime.space.domain import Domain


class Folds(NamedTuple):
    """In each fold, a diagonal of a node gains a multiple of another, which may belong to the next node or the last.

    A fold whose weight is NaN copies a row's right-hand side instead.
    """

    nodes: Indices
    rows: Indices
    diagonals: Indices
    source_rows: Indices
    source_diagonals: Indices
    offsets: Indices  # from the node to that of the source
    weights: Array


def stand_ins(alignment: Alignment, domain: Domain) -> dict[tuple[int, int], tuple[int, int]] | None:
    """At a wall a field may be unknown where the equation of its pivot is not imposed. A spare row then stands in.

    The result maps the one node and row to the other. It is None if the spare rows are too far away.
    """
    needy, spare = list[tuple[int, int]](), list[tuple[int, int]]()
    for row, (equation, (free,)) in enumerate(zip(alignment.equations, domain.nodes.free, strict=True)):
        (imposed,) = domain.rows[equation]
        for own, other, found in ((free, imposed, needy), (imposed, free, spare)):
            found += [(node, row) for node in (*range(own.start, other.start), *range(other.stop, own.stop))]
    pairs = dict(zip(sorted(needy), sorted(spare), strict=True))
    return pairs if all(abs(own[0] - other[0]) <= 1 for own, other in pairs.items()) else None


def folded(alignment: Alignment, domain: Domain) -> tuple[Folds, Alignment]:
    """The folds, and the same alignment with a band that is wide enough for them."""
    assert domain.discretization.boundary
    fields, others = len(alignment.equations), stand_ins(alignment, domain) or {}
    table, reads = np.reshape(alignment.entries, (fields, -1)), defaultdict(list)
    for field, terms in enumerate(domain.discretization.boundary.terms(domain)):
        for ghost, source, weight in zip(
            domain.ghosts[field][0][terms.targets], terms.sources[0], terms.weights, strict=True
        ):
            reads[ghost * fields + field].append((source * fields + field, weight))
    n, depth = domain.grid.shape[0], domain.pads[0] + 2
    found: list[tuple[Any, ...]] = []  # as the members of `Folds`
    for node, row in itertools.product({*range(min(depth, n)), *range(max(n - depth, 0), n)}, range(fields)):
        there, other = others.get((node, row), (node, row))
        if node not in domain.nodes.free[row][0]:
            continue
        if (there, other) != (node, row):
            found += [(node, row, k, row, k, 0, -1) for k in np.flatnonzero(table[row] >= 0) - alignment.lower]
            found.append((node, row, 0, other, 0, there - node, math.nan))
        for diagonal in np.flatnonzero(table[other] >= 0) - alignment.lower:
            column = there * fields + other + diagonal
            for target, weight in reads.get(column, [(column, 1)] * ((there, other) != (node, row))):
                found.append((node, row, target - node * fields - row, other, diagonal, there - node, weight))
    nodes, rows, targets, source_rows, sources, offsets = np.array([own[:6] for own in found], np.intp).reshape(-1, 6).T
    lower, upper = -int(targets.min(initial=-alignment.lower)), int(targets.max(initial=alignment.upper))
    table = np.pad(table, [(0, 0), (lower - alignment.lower, upper - alignment.upper)], constant_values=-1)
    weights = np.array([own[6] for own in found], float)
    folds = Folds(nodes, rows, targets, source_rows, sources, offsets, weights)
    return folds, replace(alignment, lower=lower, upper=upper, entries=tuple(table.ravel().tolist()))


def laid_out(folds: Folds, domain: Domain) -> Folds:
    """The same folds at each position of their nodes, copies included, in the order of the positions."""
    layout = domain.layout
    positions = layout.position_of([folds.nodes])
    copies, copied = np.nonzero(layout.copy_sources[:, None] == positions)
    positions, numbers = np.append(positions, layout.copies[copies]), np.append(np.arange(len(positions)), copied)
    order = np.argsort(positions, kind="stable")
    return Folds(positions[order], *(each[numbers[order]] for each in folds[1:]))  # type: ignore[arg-type]
