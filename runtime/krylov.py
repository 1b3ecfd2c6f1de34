"""GMRES for large periodic grids, preconditioned by the matrix's constant-coefficient part through the FFT.

Sparse factors grow faster than the grid, in three dimensions hopelessly so. This costs n log n, and converges
in a few iterations when the stiff terms have constant coefficients, as dispersion and diffusion usually do.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from conslaw.runtime.linear import Factors, Pattern, Values

TOLERANCE = 1e-5  # of one solve; Newton's iteration takes the step on to round-off
_RESTART = 30
_MOST_RESTARTS = 3
_FEWEST_NODES = {2: 10_000}  # by the number of axes; below, reused factors are quicker
_FEWEST_NODES_OTHERWISE = 2_000


class NotConverging(Exception):
    """The coefficients vary too much for this preconditioner."""


def suits(pattern: Pattern) -> bool:
    axes = len(pattern.shape)
    return (
        axes > 1
        and all(pattern.periodic)
        and math.prod(pattern.shape) >= _FEWEST_NODES.get(axes, _FEWEST_NODES_OTHERWISE)
    )


class KrylovSolver:
    """`stencil` has each entry's row and column within a node, and its offset. Values go by entry and then by node."""

    def __init__(self, pattern: Pattern, stencil: Sequence[tuple[int, int, Sequence[int]]]) -> None:
        self._shape, self._fields, self._stencil = tuple(pattern.shape), pattern.per_node, stencil
        self._order = np.argsort(pattern.rows, kind="stable")
        self._columns = pattern.columns[self._order].astype(np.int32)
        self._starts = np.append(
            0, np.cumsum(np.bincount(pattern.rows, minlength=math.prod(self._shape) * self._fields))
        )

    def factor(self, values: Values) -> Factors:
        from scipy import fft
        from scipy.sparse import csr_matrix
        from scipy.sparse.linalg import LinearOperator, gmres

        size, axes = len(self._starts) - 1, tuple(range(len(self._shape)))
        matrix = csr_matrix((values[self._order], self._columns, self._starts), (size, size))
        is_real = not np.iscomplexobj(values)
        forward, backward = (fft.rfftn, fft.irfftn) if is_real else (fft.fftn, fft.ifftn)
        inverse = self._inverse_symbol(values.reshape(len(self._stencil), -1), is_real)

        def precondition(side: Values) -> Values:
            waves = forward(side.reshape(*self._shape, self._fields), axes=axes)
            waves = inverse[..., 0] * waves if self._fields == 1 else np.einsum("...ij,...j->...i", inverse, waves)
            solution: Values = backward(waves, self._shape, axes=axes, overwrite_x=True).ravel()
            return solution

        operator = LinearOperator((size, size), lambda vector: precondition(matrix @ vector), dtype=values.dtype)

        def solve(side: Values) -> Values:
            side = precondition(side)
            scale = abs(side).max() or 1.0  # squares of a tiny residual would underflow
            solution, failed = gmres(operator, side / scale, rtol=TOLERANCE, restart=_RESTART, maxiter=_MOST_RESTARTS)
            if failed:
                raise NotConverging
            return np.asarray(solution * scale)

        return Factors(solve, None, 0)

    def _inverse_symbol(self, values: Values, is_real: bool) -> Values:
        """The means leave out the first node: it may pin a floating field, which only the mean wave feels."""
        angles = [2 * np.pi * np.arange(n) / n for n in self._shape]
        angles[-1] = angles[-1][: self._shape[-1] // 2 + 1] if is_real else angles[-1]
        symbol = np.zeros((*map(len, angles), self._fields, self._fields), complex)
        for (row, column, offset), entry in zip(self._stencil, values, strict=True):
            waves = np.ix_(*(np.exp(1j * k * along) for k, along in zip(offset, angles, strict=True)))
            symbol[..., row, column] += math.prod(waves, start=entry[1:].mean())
            symbol[(*[0] * len(angles), row, column)] += entry.mean() - entry[1:].mean()
        try:
            inverse: Values = 1 / symbol if self._fields == 1 else np.linalg.inv(symbol)
        except np.linalg.LinAlgError:
            raise NotConverging from None
        if not np.isfinite(inverse).all():
            raise NotConverging
        return inverse
