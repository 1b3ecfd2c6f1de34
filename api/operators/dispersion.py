"""The frequencies of a linearisation's waves exp(i(k·x − ωt)).

For such a wave the equations are a matrix polynomial in s = −iω. If time is discrete, s is instead what a forward
difference in time multiplies the wave by. Unlike the factor of a whole step, that stays well conditioned as dt shrinks.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from conslaw.operators.linearisation import Linearisation, Term
from conslaw.operators.polynomials import Complex, root_count, roots
from conslaw.runtime.core.arrays import Array, real_array
from conslaw.runtime.core.errors import InputError, warn

_ROUND_OFF = 2 * sys.float_info.epsilon
_LONG_WAVE = 0.1  # radians per node
_NOTICEABLE = 1e-6


def of_scheme(linearisation: Linearisation, k: Any) -> Complex:
    """[wave, mode]"""
    angles, dt = _wave_vectors(linearisation, k) * linearisation.steps, linearisation.dt
    offsets, weights = _tabulated(linearisation.of_scheme())
    is_present = np.count_nonzero(weights, axis=0) > 0
    count, lowest = (_count(linearisation, is_present, is_lowest) for is_lowest in (False, True))
    if dt:
        powers = range(len(is_present))
        binomials = np.array([[math.comb(level, p) * np.longdouble(dt) ** p for level in powers] for p in powers])
        weights = np.einsum("pl,olij->opij", binomials, weights)
        is_present = np.logical_or.accumulate(is_present[::-1])[::-1]
    found = roots(_symbols(angles @ offsets.T, weights), is_present, count)
    if not dt:
        return _ordered(found)
    from scipy.special import log1p

    # A field that skips the oldest levels gives roots that vanish in one step, and which are no waves.
    found = np.take_along_axis(found, np.argsort(abs(found + 1 / dt))[:, lowest:], axis=1)
    with np.errstate(all="ignore"):
        return _ordered(np.where(np.isfinite(found), log1p(dt * found) / dt, found))


def of_pde(linearisation: Linearisation, k: Any) -> Complex:
    orders, weights = _tabulated(linearisation.of_pde())
    factors = np.prod((1j * _wave_vectors(linearisation, k)[:, None]) ** orders, axis=-1)
    is_present = np.count_nonzero(weights, axis=0) > 0
    polynomials = np.tensordot(factors, weights.astype(float), 1)
    return _ordered(roots(polynomials, is_present, _count(linearisation, is_present)))


def _wave_vectors(linearisation: Linearisation, k: Any) -> Array:
    """[wave, axis]"""
    space, given = linearisation.manifest.space, real_array(k, "`k`")
    if len(space) == 1 and given.ndim < 2:
        return given.reshape(-1, 1)
    if given.ndim != 2 or given.shape[1] != len(space):
        row = f"a row ({', '.join(f'k_{name}' for name in space)})" if len(space) > 1 else "a number"
        raise InputError(f"`k` must have {row} for each wave, but has shape {given.shape}.")
    return given


def _tabulated(terms: Sequence[Term]) -> tuple[NDArray[Any], NDArray[Any]]:
    """The offsets, [offset, axis], and the weights, [offset, power, equation, field]."""
    offsets = sorted({term.offset for term in terms})
    size = 1 + max(max(term.equation, term.field) for term in terms)
    weights = np.zeros((len(offsets), 1 + max(1, *(term.power for term in terms)), size, size), np.longdouble)
    for power, equation, field, offset, weight in terms:
        weights[offsets.index(offset), power, equation, field] += weight
    return np.array(offsets), weights


def _count(linearisation: Linearisation, is_present: NDArray[np.bool_], lowest: bool = False) -> int:
    if (count := root_count(is_present, lowest)) is None or not (count or lowest):
        raise InputError(
            f"About this state, the linearised equations of {linearisation.manifest.name} do not determine how a wave "
            "moves. Give another state in `about`."
        )
    return count


def _symbols(angles: Array, weights: NDArray[Any]) -> Complex:
    """Σ weight · exp(i angle), as the weights' sum plus the rest, because that sum is zero for any difference."""
    total, changes = weights.sum(axis=0), -2 * np.sin(angles / 2) ** 2 + 1j * np.sin(angles)
    total[abs(total) <= _ROUND_OFF * abs(weights).sum(axis=0)] = 0
    symbols: Complex = total.astype(float) + np.tensordot(changes, weights.astype(float), 1)
    if 0 < abs(angles).max(initial=0) < _LONG_WAVE:
        errors = _ROUND_OFF * np.tensordot(abs(changes), abs(weights).astype(float), 1)
        if (errors.max(axis=(0, 1, 3)) > _NOTICEABLE * abs(symbols[:, 0]).max(axis=(0, 2))).any():
            warn("The step is so small for these waves that round-off may show in the frequencies. Take a longer one.")
    return symbols


def _ordered(roots: Complex) -> Complex:
    """ω = i s, by real part and then by imaginary part. Real parts that differ only by round-off count as equal."""
    frequencies = np.empty_like(roots)
    frequencies.real, frequencies.imag = -roots.imag + 0.0, roots.real
    frequencies[np.isposinf(roots.real)] = np.inf
    frequencies[np.isnan(roots)] = np.nan
    sizes = np.where(np.isfinite(frequencies), abs(frequencies), 0).max(axis=1, keepdims=True, initial=1e-300)
    return np.take_along_axis(frequencies, np.lexsort((frequencies.imag, np.round(frequencies.real / sizes, 10))), 1)
