"""Direct solvers for real or complex matrices whose pattern is fixed and whose values change.

Unknowns go by node, in C order, and then by their place in the node. SciPy is imported only when a solver is
made, since it is slow to import and most runs on a line never get here.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from conslaw.runtime.core import limits
from conslaw.runtime.core.arrays import Indices
from conslaw.runtime.solvers.superlu import SparseFactors
from conslaw.runtime.space.operator import SpatialOperator, Values

_SMALLEST_DISSECTED = 24
_SMALLEST_DIAGONAL_PIVOT = 1e-4


@dataclass(frozen=True)
class Pattern:
    """Where a matrix's values go, and the grid that its unknowns belong to. Values with one place are added."""

    rows: Indices
    columns: Indices
    shape: Sequence[int]
    periodic: Sequence[bool]
    reach: Sequence[int]
    per_node: int  # unknowns

    def places(self, node_order: Indices) -> Indices:
        """Where each unknown goes when the nodes are taken in this order."""
        places: Indices = (np.argsort(node_order)[:, None] * self.per_node + np.arange(self.per_node)).ravel()
        return places


@dataclass(frozen=True)
class Factors:
    solve_in_place_order: Callable[[Values], Values]
    places: Indices | None  # where the solver wants each unknown; None if they stay in order
    cost: float  # of making these factors, in units of one solve with them

    def solve(self, side: Values) -> Values:
        if self.places is None:
            return self.solve_in_place_order(side)
        ordered = np.empty_like(side)
        ordered[self.places] = side
        return self.solve_in_place_order(ordered)[self.places]


class BandedSolver:
    """LAPACK's pivoted banded LU. A periodic line is folded (0, n − 1, 1, n − 2, …) so that it has no corners."""

    def __init__(self, pattern: Pattern) -> None:
        node = np.arange(pattern.shape[0])
        self._places = pattern.places(
            np.argsort(np.minimum(2 * node, 2 * (len(node) - node) - 1)) if pattern.periodic[0] else node
        )
        rows, columns = self._places[pattern.rows], self._places[pattern.columns]
        self._lower, self._upper = int((rows - columns).max(initial=0)), int((columns - rows).max(initial=0))
        self._height = 2 * self._lower + self._upper + 1
        self._slots = columns * self._height + self._lower + self._upper + rows - columns

    def factor(self, values: Values) -> Factors | None:
        """None if the matrix is singular."""
        from scipy.linalg import get_lapack_funcs

        band = np.zeros((len(self._places), self._height), values.dtype)
        np.add.at(band.ravel(), self._slots, values)
        gbtrf, gbtrs = get_lapack_funcs(("gbtrf", "gbtrs"), [band])
        lu, pivots, singular = gbtrf(band.T, self._lower, self._upper, overwrite_ab=True)
        return (
            None if singular else Factors(lambda b: gbtrs(lu, self._lower, self._upper, b, pivots)[0], self._places, 2)
        )


class SparseSolver:
    """SuperLU, with the unknowns ordered by nested dissection. If `careful`, it chooses its own order and pivots."""

    def __init__(self, pattern: Pattern, careful: bool) -> None:
        _require_room_for_factors(pattern.shape, pattern.reach, pattern.per_node)
        nodes = np.arange(math.prod(pattern.shape)).reshape(pattern.shape)
        self._places = pattern.places(np.concatenate(_dissected(nodes, pattern.periodic, pattern.reach)))
        rows, columns = self._places[pattern.rows], self._places[pattern.columns]
        self._order = np.lexsort((rows, columns))
        rows, columns = rows[self._order], columns[self._order]
        self._distinct = np.flatnonzero(np.diff(rows, prepend=-1) | np.diff(columns, prepend=-1))
        self._indices = rows[self._distinct]
        self._starts = np.searchsorted(columns[self._distinct], np.arange(len(self._places) + 1))
        keep_order = {"diag_pivot_thresh": _SMALLEST_DIAGONAL_PIVOT, "options": {"SymmetricMode": True}}
        self._options: dict[str, Any] = {"permc_spec": "COLAMD"} if careful else {"permc_spec": "NATURAL", **keep_order}

    def factor(self, values: Values) -> Factors | None:
        from scipy.sparse import csc_matrix

        size, sums = len(self._places), np.add.reduceat(values[self._order], self._distinct)
        try:
            lu = SparseFactors(csc_matrix((sums, self._indices, self._starts), (size, size)), self._options)
        except RuntimeError as error:
            if "singular" in str(error):
                return None
            raise MemoryError(f"the sparse factors of {size} unknowns do not fit") from error
        return Factors(lu.solve, self._places, 10 + lu.nonzeros / size / 8)


def require_few_entries(shape: Sequence[int], per_node: int) -> None:
    if len(shape) > 1:
        what = f"The number of entries in the sparse matrix for {tuple(shape)} nodes"
        limits.require(
            math.prod(shape) * per_node, limits.SPARSE_ENTRIES, what, "SuperLU takes no more. Take a coarser grid."
        )


def _require_room_for_factors(shape: Sequence[int], reach: Sequence[int], per_node: int) -> None:
    """Refuse factors that cannot fit. A low estimate is 4m² entries for each separator of m unknowns."""
    lengths, entries, pieces = list(map(float, shape)), 0.0, 1
    while (longest := max(lengths)) > 2 * max(reach) + 1:
        axis = lengths.index(longest)
        entries += pieces * 4 * (math.prod(lengths) / longest * reach[axis] * per_node) ** 2
        lengths[axis], pieces = longest / 2, 2 * pieces
    remedy = "Take a coarser grid. With a small enough step, most problems need no factors."
    limits.require_memory(8 * entries, f"Factoring a step's matrix on {tuple(shape)} nodes", remedy)


def pattern_of(operator: SpatialOperator, stages: int = 1) -> Pattern:
    """For values that go by the equation's stage, then by the unknown's stage, and then as `operator.places` do."""
    domain, count, stage = operator.domain, len(operator.fields), np.arange(stages)[:, None]
    require_few_entries(domain.grid.shape, len(operator.entries) * stages**2)
    rows, columns = ((k // count * stages + stage) * count + k % count for k in operator.places[:2])
    rows, columns = np.broadcast_arrays(rows[:, None], columns[None])
    reach = np.abs([offset for _, _, offset in operator.stencil]).max(axis=0).tolist()
    shape = list(map(len, domain.unknown))
    return Pattern(rows.ravel(), columns.ravel(), shape, domain.grid._periodic, reach, stages * count)


Solver = BandedSolver | SparseSolver


def solver(pattern: Pattern, careful: bool) -> Solver:
    return BandedSolver(pattern) if len(pattern.shape) == 1 else SparseSolver(pattern, careful)


def _dissected(nodes: Indices, periodic: Sequence[bool], reach: Sequence[int]) -> list[Indices]:
    """Nested dissection: the nodes of both halves, and then those of the separator. A periodic axis needs two."""
    slabs = [width * (1 + wraps) for width, wraps in zip(reach, periodic, strict=True)]
    possible = [axis for axis, length in enumerate(nodes.shape) if length >= slabs[axis] + 2]
    if nodes.size <= _SMALLEST_DISSECTED or not possible:
        return [nodes.ravel()]
    axis = min(possible, key=lambda each: slabs[each] / nodes.shape[each])
    wrap, half = reach[axis] * periodic[axis], (nodes.shape[axis] - slabs[axis]) // 2
    outer, left, inner, right = np.split(nodes, [wrap, wrap + half, wrap + half + reach[axis]], axis)
    opened = [wraps and other != axis for other, wraps in enumerate(periodic)]
    return [*_dissected(left, opened, reach), *_dissected(right, opened, reach), inner.ravel(), outer.ravel()]
