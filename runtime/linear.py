"""Direct solvers with pivoting, for matrices whose pattern is fixed and whose values change."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from conslaw.runtime.layout import Array, Indices

Solve = Callable[[Array], Array]


class BandedSolver:
    """LAPACK's banded LU on a periodic line, folded (0, n − 1, 1, n − 2, …) so that it has no corners."""

    def __init__(self, rows: Indices, columns: Indices, nodes: int, per_node: int) -> None:
        node = np.arange(nodes)
        folded = np.minimum(2 * node, 2 * (nodes - node) - 1)
        self._place: Indices = (folded[:, None] * per_node + np.arange(per_node)).ravel()
        rows, columns = self._place[rows], self._place[columns]
        self._lower, self._upper = max(int((rows - columns).max()), 0), max(int((columns - rows).max()), 0)
        self._height = 2 * self._lower + self._upper + 1
        self._slots = columns * self._height + self._lower + self._upper + rows - columns

    def factor(self, values: Array) -> Solve | None:
        """None if the matrix is singular."""
        from scipy.linalg.lapack import dgbtrf, dgbtrs  # slow to import, and most runs never get here

        band = np.zeros((len(self._place), self._height))
        band.ravel()[self._slots] = values
        factors, pivots, singular = dgbtrf(band.T, self._lower, self._upper, overwrite_ab=True)

        def solve(side: Array) -> Array:
            folded = np.empty_like(side)
            folded[self._place] = side
            solution: Array = dgbtrs(factors, self._lower, self._upper, folded, pivots, overwrite_b=True)[0]
            return solution[self._place]

        return None if singular else solve
