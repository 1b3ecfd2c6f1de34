"""Factor a stencil that has three points along the last axis, for native/recurrence.h.

For one wave of the other axes the stencil is A/z + B + Cz, where z shifts by one node. That equals
(1 − Yz) Q⁻¹ (1 − X/z). Cyclic reduction finds Q (Bini & Meini, SIAM J. Matrix Anal. Appl. 17, 1996).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from conslaw.runtime.core.arrays import Array
from conslaw.runtime.core.kernels import LANES
from conslaw.runtime.native.core import MOST_RECURRING_ARRAYS
from conslaw.runtime.solvers.box.symbols import DECAY, inverse_of, symbol_on_grid
from conslaw.runtime.solvers.box.system import Stencil

_REDUCTIONS = 7  # each doubles the distance over which the response may die away
_LONGEST_RUN_IN = 2 ** (_REDUCTIONS - 1)


def factors_of(stencil: Stencil, angles: Sequence[Array], evens: Sequence[bool]) -> tuple[Any, int] | None:
    """Y, Q and X as [group of eight lines, matrix, entry, real or imaginary, line], and the places to run in over.

    The stencil is real, and joins all arrays. `angles` are the waves of every axis but the last.
    """
    padded, middle = np.pad(stencil, [(0, 0)] * (stencil.ndim - 1) + [(1, 1)]), stencil.shape[-1] // 2 + 1
    points = padded[..., middle - 1 : middle + 2]
    if len(stencil) > MOST_RECURRING_ARRAYS or np.count_nonzero(points) < np.count_nonzero(stencil):
        return None
    before, own, after = np.moveaxis(symbol_on_grid(points, angles, evens).reshape(*stencil.shape[:2], 3, -1), 2, 0)
    a, b, c, pivot = before, own, after, own
    try:
        for _ in range(_REDUCTIONS):
            from_a, from_c = (_product(inverse, each) for inverse in [inverse_of(b)] for each in (a, c))
            pivot, b = pivot - (lost := _product(c, from_a)), b - lost - _product(a, from_c)
            a, c = -_product(a, from_a), -_product(c, from_c)
        q = inverse_of(pivot)
    except np.linalg.LinAlgError:
        return None
    y, x = -_product(after, q), -_product(q, before)
    # With a root on or near the unit circle, as a constraint has, the reduction has not settled.
    radius = np.max([_radius(y), _radius(x)])
    if (
        not radius < DECAY ** (1 / _LONGEST_RUN_IN)
        or not _radius(_product(q, own - pivot + _product(after, x))) < DECAY
    ):
        return None
    parts = np.array([part(np.array([y, q, x])) for part in (np.real, np.imag)[: 2 - all(evens)]])
    tables = parts.reshape(len(parts), 3, len(stencil) ** 2, -1, LANES).transpose(3, 1, 2, 0, 4)
    return tables, math.ceil(math.log(DECAY) / math.log(max(radius, DECAY)))


def _product(left: Any, right: Any) -> Any:
    return reduce(np.add, (left[:, k, None] * right[k] for k in range(len(right))))


def _radius(matrices: Any) -> float:
    """A bound on their eigenvalues that does not depend on the fields' units."""
    for _ in range(3):
        matrices = _product(matrices, matrices)
    return float(np.einsum("abl,bal->l", abs(matrices), abs(matrices)).max() ** (1 / 16))
