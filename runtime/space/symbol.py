"""Frozen-coefficient analysis: the scheme's Jacobian at one place, taken as if it were the same everywhere.

Its *symbol* is what it multiplies a wave z^i by, where i counts the nodes along an axis.
"""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np

from conslaw.runtime.core.arrays import Array
from conslaw.runtime.core.kernels import LANES
from conslaw.runtime.core.manifest import Manifest
from conslaw.runtime.native.core import pieces_of, sample
from conslaw.runtime.space.discretization import Discretization

_TRANSVERSE_WAVE = 1.0  # the angle per node along the other axes; any that is not special will do
_SECTION_NODES = 32  # the size of the trial matrices whose condition numbers are compared
_MOST_CANDIDATES = 64
_NEAR_ENOUGH = 30  # condition numbers within this factor tie, so that round-off cannot choose between mirror images


def samples(discretization: Discretization, state: Array, time: float, reach: int) -> Array:
    """Eight short pieces of a line's state, one in each lane, as [given array or field, row × lane]."""
    given = discretization.coefficients_at(time) if discretization.coefficients else []
    values = pieces_of(given, state, reach, bool(discretization.boundary))
    if discretization.manifest.uses_coordinates:
        (axis,) = discretization.grid.axes.values()
        values[0] = axis._at(values[0].astype(np.intp))
    return values


def jacobian(discretization: Discretization, sampled: Array, time: float) -> Array:
    """[∂A/∂U or ∂A/∂U_t, entry, lane], where the fields have the sampled values and do not change in time."""
    manifest = discretization.manifest
    scalars = np.array([discretization.scalar_list(time, (1, 0)), discretization.scalar_list(time, (0, 1))], float)
    copies = 1 if discretization.method else manifest.levels + 1
    kernel = discretization.kernels["jacobian"]
    return sample(kernel, scalars, sampled, len(manifest.fields), copies, 1, len(manifest.entries))


def uniform_jacobian(
    discretization: Discretization, means: Array, time: float, off_centre: tuple[int, float] | None = None
) -> Array:
    """[∂A/∂U or ∂A/∂U_t, entry], for a uniform state with these values, and with the coefficients' means.

    It is taken in the middle of the grid, unless `off_centre` gives an axis and a coordinate along it.
    """
    middles = [(axis.a + axis.b) / 2 for axis in discretization.grid.axes.values()]
    if off_centre:
        middles[off_centre[0]] = off_centre[1]
    rows = 2 * (3 + sum(discretization.manifest.reach)) + 1
    given = [own.mean() for own in discretization.coefficients_at(time)]
    return jacobian(discretization, np.outer([*middles, *given, *means], np.ones(LANES * rows)), time)[..., 0]


def field_means(state: Array) -> Array:
    means: Array = state.reshape(len(state), -1).mean(axis=1)
    return means


def equation_shifts(discretization: Discretization, state: Array, time: float) -> list[list[int]]:
    """[equation, axis]: where to impose each equation so that it is centred on the unknown nodes.

    A Dirichlet axis of n nodes has n − 2 unknowns. An equation that is centred between nodes could be imposed in n − 1
    cells, so one cell is spare. Dropping the wrong one makes the step's matrix exponentially ill conditioned.

    The choice is made from the frozen matrix ∂A/∂U_t + τ ∂A/∂U. The step τ is the one at which its two terms are of
    like size, and not dt, so that runs which differ only in dt choose the same shifts.
    """
    by_axis = []
    stiffness, mass = uniform_jacobian(discretization, field_means(state), time)
    with np.errstate(all="ignore"):
        matrix = mass + stiffness * math.copysign(2 * abs(mass).sum() / (abs(stiffness).sum() or 1), discretization.dt)
    for axis, wraps in enumerate(discretization.grid._periodic):
        candidates = _centring_shifts(discretization.manifest, axis)
        is_open = len(candidates) > 1 and not wraps and np.isfinite(matrix).all()
        by_axis.append(_best_posed(discretization, matrix, axis, candidates) if is_open else candidates[0])
    return [list(shifts) for shifts in zip(*by_axis, strict=True)]


def has_spare_cell(discretization: Discretization) -> bool:
    """Whether some equation is centred between the nodes of a bounded axis."""
    bounded = (axis for axis, wraps in enumerate(discretization.grid._periodic) if not wraps)
    return any(len(_centring_shifts(discretization.manifest, axis)) > 1 for axis in bounded)


def centres_of(manifest: Manifest, axis: int) -> list[int]:
    """By equation: the centre of its mass operator, or else of its whole stencil, in half steps."""
    centres = []
    for equation in range(len(manifest.fields)):
        own = [entry for entry in manifest.entries if entry.equation == equation]
        offsets = [entry.offset[axis] for entry in [entry for entry in own if entry.in_mass] or own] or [0]
        centres.append(min(offsets) + max(offsets))
    return centres


def _centring_shifts(manifest: Manifest, axis: int) -> list[tuple[int, ...]]:
    """The ways to shift the equations so that each one's mass operator is within half a node of its row."""
    options = [sorted({-(centre // 2), -centre // 2}, key=abs) for centre in centres_of(manifest, axis)]
    return list(itertools.islice(itertools.product(*options), _MOST_CANDIDATES))


def along_axis(discretization: Discretization, matrix: Array, axis: int, transverse_wave: float) -> Any:
    """[power, equation, field]: the symbol of a matrix, as a polynomial in z."""
    fields, (least, greatest) = len(discretization.manifest.fields), discretization.manifest.stencil[axis]
    symbol = np.zeros((greatest - least + 1, fields, fields), complex)
    for entry, value in zip(discretization.manifest.entries, matrix, strict=True):
        across = np.exp(1j * transverse_wave * (sum(entry.offset) - entry.offset[axis]))
        symbol[entry.offset[axis] - least, entry.equation, entry.field] += value * across
    return symbol


def roots(symbol: Any) -> Any:
    """The values of z at which the symbol is singular. Its determinant is interpolated at roots of unity."""
    determinant = np.fft.ifft(np.linalg.det(np.fft.fft(symbol, symbol.shape[1] * len(symbol), axis=0)))
    determinant[abs(determinant) < 1e-14 * abs(determinant).max()] = 0
    return np.roots(determinant[::-1])


def _best_posed(
    discretization: Discretization, matrix: Array, axis: int, candidates: list[tuple[int, ...]]
) -> tuple[int, ...]:
    fields, least = len(discretization.manifest.fields), discretization.manifest.stencil[axis][0]
    symbol = along_axis(discretization, matrix, axis, _TRANSVERSE_WAVE)

    # For a well-conditioned matrix, the determinant's winding number must be zero. That fixes the sum of the shifts.
    radii = abs(roots(symbol))
    fewest, most = (np.sum(radii < 1 + slack) + fields * least for slack in (-1e-7, 1e-7))
    candidates = [shifts for shifts in candidates if fewest <= -sum(shifts) <= most] or candidates

    def conditioning(shifts: tuple[int, ...]) -> float:
        def stripe(row: int, field: int) -> Any:
            diagonals = enumerate(symbol[:, row, field], least + shifts[row])
            return np.array([value * np.eye(_SECTION_NODES, k=k) for k, value in diagonals]).sum(axis=0)

        section = np.block([[stripe(row, field) for field in range(fields)] for row in range(fields)])
        return float(np.nan_to_num(np.linalg.cond(section), nan=np.inf))

    conditions = list(map(conditioning, candidates)) if len(candidates) > 1 else [1.0]
    return next(
        shifts for shifts, own in zip(candidates, conditions, strict=True) if own <= _NEAR_ENOUGH * min(conditions)
    )
