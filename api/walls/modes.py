"""The solutions exp(st + κx) of a linear PDE with constant coefficients, for a given s."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

_RADII = 16.0 ** np.arange(-8, 9)  # in units of the grid's wave number
_SIGNIFICANT = 1e-9
_SAME_ROOT = 1e-4


class Modes(NamedTuple):
    roots: Any  # each κ, as often as the determinant has it
    rates: Any  # by mode: its κ
    vectors: Any  # [mode, field]; a repeated root may have fewer modes than it should


def modes_of(symbol: Any, scale: float) -> Modes | None:
    """`symbol` is [power of κ, equation, field]. None if its determinant is zero."""
    coefficients = _determinant(symbol * scale ** np.arange(len(symbol))[:, None, None])
    if not coefficients.any():
        return None
    roots, rates, vectors = np.roots(coefficients[::-1]) * scale, [], []
    left = list(roots)
    while left:
        cluster = [root for root in left if abs(root - left[0]) <= _SAME_ROOT * abs(left[0])]
        left, rate = [root for root in left if root not in cluster], np.mean(cluster)
        powers = (rate ** np.arange(len(symbol)))[:, None, None]
        rows, columns = balancing(abs(symbol * powers).sum(axis=0))
        _, sizes, right = np.linalg.svd(rows[:, None] * (symbol * powers).sum(axis=0) * columns)
        for size, vector in list(zip(sizes, right.conj(), strict=True))[-len(cluster) :]:
            if size < 1e-7:
                rates.append(rate)
                vectors.append(np.where(abs(vector) < _SIGNIFICANT, 0, vector) * columns)
    return Modes(roots, np.array(rates, complex), np.reshape(vectors, (len(rates), symbol.shape[1])))


def _determinant(symbol: Any) -> Any:
    """Its coefficients. The roots may differ by many orders, so each is read on the circle where it stands out most."""
    count = symbol.shape[1] * (len(symbol) - 1) + 1
    best, coefficients = np.full(count, _SIGNIFICANT), np.zeros(count, complex)
    for radius in _RADII:
        scaled = symbol * radius ** np.arange(len(symbol))[:, None, None]
        rows, columns = balancing(abs(scaled).sum(axis=0))
        found = np.fft.ifft(np.linalg.det(np.fft.fft(rows[:, None] * scaled * columns, count, axis=0)))
        with np.errstate(all="ignore"):
            true = found * np.exp(-np.log(rows).sum() - np.log(columns).sum() - np.log(radius) * np.arange(count))
        is_better = (abs(found) > best) & np.isfinite(true)
        best, coefficients = np.where(is_better, abs(found), best), np.where(is_better, true, coefficients)
    return coefficients


def balancing(sizes: Any) -> tuple[Any, Any]:
    """Factors for the rows and the columns that make their sums about 1, so that no result depends on units."""
    rows, columns = np.ones(len(sizes)), np.ones(sizes.shape[1])
    for _ in range(12):
        rows = 1 / np.where((sums := sizes @ columns) > 0, sums, 1)
        columns = 1 / np.where((sums := rows @ sizes) > 0, sums, 1)
    return rows, columns


def rank(matrix: Any) -> int:
    rows, columns = balancing(abs(matrix))
    return int(np.linalg.matrix_rank(rows[:, None] * matrix * columns, 1e-7)) if matrix.size else 0
