"""Sparse matrices from the values of the Jacobian kernel, and the inverse of a mass matrix."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from conslaw.operators.vectors import Numbering
from conslaw.runtime.core.arrays import Array
from conslaw.runtime.solvers.superlu import SparseFactors
from conslaw.runtime.space.operator import Places

_LARGEST_CONDITION = 1e13


class Assembly:
    """The pattern is found once, so that a matrix costs one pass over its values."""

    def __init__(self, places: Places, unknowns: Numbering, equations: Numbering) -> None:
        size = len(unknowns.places)
        rows, columns = equations.entry_at[places.rows], unknowns.entry_at[places.columns]
        order = np.argsort(keys := columns * size + rows, kind="stable")
        taken, weights, is_first = places.taken[order], places.weights[order], np.diff(keys[order], prepend=-1) != 0
        kind = np.int32 if max(size, len(keys)) < 2**31 else np.int64
        self._taken, self._rows = taken[is_first], rows[order[is_first]].astype(kind)
        self._starts = np.searchsorted(columns[order[is_first]], np.arange(size + 1)).astype(kind)
        # Next to a wall, an entry is a weighted sum of several values.
        entries = is_first.cumsum() - 1
        self._sums = np.unique(entries[~is_first | (weights != 1)])
        is_term = np.isin(entries, self._sums)
        self._terms = np.searchsorted(self._sums, entries[is_term]), taken[is_term], weights[is_term]

    def reads_any(self, is_marked: Any) -> bool:
        return bool(is_marked.take(self._taken).any() or is_marked.take(self._terms[1]).any())

    def matrix(self, values: Array) -> Any:
        from scipy.sparse import csc_array

        data, (targets, taken, weights) = values.take(self._taken, mode="wrap"), self._terms
        data[self._sums] = np.bincount(targets, weights * values.take(taken))
        return csc_array((data, self._rows.copy(), self._starts.copy()), (len(self._starts) - 1,) * 2)


def inverse(matrix: Any) -> Callable[[Array], Array] | None:
    """The function that solves with a matrix, or None if that is singular to within round-off. It spoils the matrix."""
    matrix.eliminate_zeros()
    size, rows, counts = matrix.shape[0], matrix.indices, np.diff(matrix.indptr)
    if not (counts.all() and np.bincount(rows, minlength=size).all()):
        return None
    if matrix.nnz == size:
        return lambda side: side.take(rows) / matrix.data
    # Rows and columns are scaled, so that the units of the fields do not count as ill conditioning.
    by_row = np.bincount(rows, abs(matrix.data))
    matrix.data /= by_row[rows]
    by_column = np.add.reduceat(abs(matrix.data), matrix.indptr[:-1])
    matrix.data /= by_column.repeat(counts)
    try:
        factors = SparseFactors(matrix, {})
    except RuntimeError as error:
        if "singular" in str(error):
            return None
        raise MemoryError(f"the sparse factors of {size} unknowns do not fit") from error
    trial = irregular(size)
    for _ in range(2):  # inverse iteration finds a null vector that rounding has hidden from the factors
        trial = factors.solve(trial / abs(trial).max())
        if not abs(trial).max() < _LARGEST_CONDITION:
            return None
    return lambda side: factors.solve(side / by_row) / by_column


def irregular(size: int) -> Array:
    """A vector that is like a random one, but always the same."""
    return np.random.default_rng(0).uniform(-1, 1, size)
