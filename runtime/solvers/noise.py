"""Estimates how much of one field's round-off reaches another. `RoundOff` in native/newton.pxi says what for."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Sequence
from functools import cache

import numpy as np

from conslaw.runtime.core.arrays import Array
from conslaw.runtime.core.manifest import Entry
from conslaw.runtime.methods.tableau import Tableau
from conslaw.runtime.native.core import largest_in_rows
from conslaw.runtime.space.discretization import Discretization

_HIGHEST_FLOOR = 1e-9
_WIDEST_RANGE = 1e-26  # of the fields' sizes; compiled solvers overlook a field below 1e-30 of the largest


def couplings(
    entries: Sequence[Entry], fields: int, tableau: Tableau, stiffness: Iterable[float], mass: Iterable[float]
) -> Array:
    """[equation, field]: the most that a unit change of state changes a residual, from the Jacobian's entries."""
    on_stiffness, on_mass = (abs(weight) / abs(tableau.dt) for weight in tableau.blocks[0].weights)
    sums = [0.0] * fields**2
    for entry, first, second in zip(entries, stiffness, mass, strict=True):
        sums[entry.equation * fields + entry.field] += on_stiffness * abs(first) + on_mass * abs(second)
    return np.reshape(sums, (fields, fields))


def influence(matrix: Array, entering: Array) -> Array:
    """[field, field]: the error in the first field that a unit error in the second causes over a step.

    That is |matrix⁻¹| · entering. Both are couplings: `entering` turns errors in the fields into residuals, and
    `matrix` stands for Newton's matrix.
    """
    try:
        return np.nan_to_num(abs(np.linalg.inv(matrix * _phases(len(matrix)))) @ entering, copy=False)
    except np.linalg.LinAlgError:
        return np.eye(len(matrix))


def floor(discretization: Discretization, tableau: Tableau, stiffness: list[float], mass: list[float]) -> float:
    """The relative size of the corrections that round-off causes: 32ε Σ|Newton's entries| / Σ|mass entries|.

    The numerator is the round-off of the residual. A solve divides that by the matrix, whose stiff entries cancel for
    a long wave, which leaves only the mass operator.
    """
    sizes = sum(map(abs, stiffness)), sum(map(abs, mass))
    size = sum(abs(weight) * each for weight, each in zip(tableau.blocks[0].weights, sizes, strict=True))
    in_mass = sizes[1] if discretization.method else abs(discretization.dt * sum(mass))
    return min(32 * sys.float_info.epsilon * size / max(in_mass, size * sys.float_info.epsilon), _HIGHEST_FLOOR)


def is_too_wide_a_range(state: Array) -> bool:
    """`state` is [field, node]."""
    sizes = [abs(size) for size in largest_in_rows(state) if size] if len(state) > 1 else []
    return bool(sizes) and min(sizes) < _WIDEST_RANGE * max(sizes)


@cache
def _phases(fields: int) -> Array:
    """Arbitrary phases for the couplings, whose signs are unknown. Without them, equal sizes would cancel."""
    phases: Array = np.exp(1j * np.arange(1, 1 + fields**2) ** 2.5).reshape(fields, fields)
    return phases
