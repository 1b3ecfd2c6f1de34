"""The inverse of a constant stencil as a short polynomial in it, for steps that are not stiff.

With D the stencil's weight at the node itself, the stencil is D(1 − G). Its inverse is (1 − G)⁻¹D⁻¹. The first factor
is replaced by the polynomial p(G) of Chebyshev's iteration (Manteuffel, Numer. Math. 28, 1977). Horner's rule takes
one sweep for each degree, and native/sweeps.pxi runs them.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from conslaw.runtime.core.arrays import Array, Indices
from conslaw.runtime.methods.tableau import Block, Tableau
from conslaw.runtime.solvers.box.symbols import real_form, symbol_at
from conslaw.runtime.solvers.box.system import Stencil, System

_HIGHEST_DEGREE = 10
_LEAST_RATE = 1e-4  # single precision, and the change of the Jacobian within a step, allow no better
_WORST_DEFECT = 0.1
# Measured costs for one array and node, as fractions of that of a residual and its update.
_TRANSFORMS, _SWEEP, _TERM = 1.3, 0.08, 0.03

Terms = list[tuple[int, Stencil]]  # a buffer, and the stencil that is applied to it


class SweepPlan(NamedTuple):
    """native/sweeps.pxi explains the members."""

    targets: list[int]
    starts: Indices
    sources: list[list[int]]
    weights: Any


def spread_of(typical: Stencil, sampled: Stencil) -> float:
    """About the part of an error that an exact inverse of the typical stencil leaves, if the step is not stiff."""
    differences = abs(sampled - typical[..., None]).reshape(len(typical), len(typical), -1, sampled.shape[-1])
    try:
        first, neighbours = (abs(own).reshape(len(typical), len(typical), -1).sum(axis=2) for own in _split(typical))
        # The neighbours may carry an error from one field to another, and so back to where it arose.
        errors = (np.eye(len(first)) + neighbours - np.diag(neighbours.diagonal())) @ first @ differences.sum(2).max(2)
        return min(float(abs(np.linalg.eigvals(errors)).max()), 1.0)
    except np.linalg.LinAlgError:
        return 1.0


def plan_sweeps(system: System, tableau: Tableau, stencils: Sequence[Stencil], spread: float) -> SweepPlan | None:
    """None if transforms would gain more digits for their cost."""
    (imposed, free), fields = system.boxes, len(stencils[0])
    mixed = np.any([_centre(stencil) for stencil in stencils], axis=0) & ~np.eye(fields, dtype=bool)
    is_mixed = bool(mixed.any())
    if (imposed != free).any() or any((free[a] != free[b]).any() for a, b in np.argwhere(mixed)):
        return None
    try:
        firsts, neighbours = zip(*map(_split, stencils), strict=True)
        polynomials = list(map(_Chebyshev, neighbours))
    except np.linalg.LinAlgError:
        return None
    terms = sum(np.count_nonzero(own) * b.parts**2 for own, b in zip(neighbours, tableau.blocks, strict=True))
    sweep, floor = _SWEEP + _TERM * (1 + terms / (tableau.stages * fields)), min(max(spread, _LEAST_RATE), 0.5)
    gains = {
        degree: -math.log(floor + defect) / (1 + (degree + is_mixed) * sweep)
        for degree, defect in enumerate(np.max([each.defects() for each in polynomials], axis=0).tolist())
        if defect <= _WORST_DEFECT
    }
    if not gains or gains[best := max(gains, key=gains.__getitem__)] < -math.log(floor) / (1 + _TRANSFORMS):
        return None
    powers = (each.powers(best) for each in polynomials)
    by_block = [_horner(*own, is_mixed) for own in zip(firsts, neighbours, powers, strict=True)]
    return _tables(list(zip(*by_block, strict=True)), tableau.blocks, system.domain.layout.strides, is_mixed)


def _centre(stencil: Stencil) -> Any:
    return stencil[(slice(None), slice(None), *(length // 2 for length in stencil.shape[2:]))]


def _split(stencil: Stencil) -> tuple[Stencil, Stencil]:
    """D⁻¹ and G."""
    first = np.zeros_like(stencil)
    _centre(first)[...] = inverse = np.linalg.inv(_centre(stencil))
    neighbours = -np.einsum("ae,ef...->af...", inverse, stencil)
    _centre(neighbours)[...] = 0
    return first, neighbours


class _Chebyshev:
    """The polynomials of an ellipse around G's spectrum. Each, divided by its value at 1, is 1 − (1 − λ)p(λ)."""

    def __init__(self, neighbours: Stencil) -> None:
        axes, self._is_real = neighbours.ndim - 2, not np.iscomplexobj(neighbours)
        corners = np.pi / 2 * np.indices([4] * axes).reshape(axes, -1).T
        scattered = np.arange(1, 13)[:, None] * np.array([2.4, 3.9, 1.1])[:axes]
        symbols = symbol_at(neighbours, np.vstack([corners, scattered, -scattered]))
        self._spectrum = spectrum = (symbols if len(neighbours) == 1 else np.linalg.eigvals(symbols)).ravel()
        direction = np.exp(0.5j * np.angle(((spectrum - spectrum.mean()) ** 2).sum()))
        turned = spectrum / direction
        low, high = complex(turned.real.min(), turned.imag.min()), complex(turned.real.max(), turned.imag.max())
        self._centre, self._focus_squared = direction * (low + high) / 2, direction**2 * ((high - low) ** 2).real / 4

    def _series(self, one: Any, times_variable: Callable[[Any], Any], count: int) -> list[Any]:
        """Those of degree 1 to `count`, each with a leading coefficient of 1."""
        series = [one]
        for degree in range(count):
            before = series[-2] * (self._focus_squared / (2 if degree == 1 else 4)) if degree else 0
            series.append(times_variable(series[-1]) - self._centre * series[-1] - before)
        return series[1:]

    def defects(self) -> Array:
        """By the degree of p: the part of an error that it leaves."""
        points = np.append(1, self._spectrum)
        values = abs(np.array(self._series(np.ones(len(points)), points.__mul__, _HIGHEST_DEGREE + 1)))
        return np.asarray(values[:, 1:].max(axis=1) / values[:, 0])

    def powers(self, degree: int) -> Any:
        """The coefficients of p, from the lowest power up."""
        error = self._series(np.eye(degree + 2)[0], lambda own: np.append(0, own[:-1]), degree + 1)[-1]
        powers = 1 - np.cumsum(error / error.sum())[:-1]
        return powers.real if self._is_real else powers


def _horner(first: Stencil, neighbours: Stencil, powers: Array, is_mixed: bool) -> list[Terms]:
    """Each sweep reads the buffer that the one before has filled, and f = D⁻¹r.

    If D joins no fields, r stands in for f. Otherwise f takes a sweep of its own, since r's ghosts would be wrong.
    """
    sweeps: list[Terms] = []
    if is_mixed:
        sweeps, first = [[(0, first)]], np.zeros_like(first)
        _centre(first)[...] = np.eye(len(first))
    own = len(sweeps)
    innermost = np.einsum("ef...,fg->eg...", neighbours, _centre(first))
    sweeps.append([(own, powers[-2] * first + powers[-1] * innermost if len(powers) > 1 else powers[0] * first)])
    for power in powers[-3::-1]:
        sweeps.append([(own, power * first), (_buffer_before(len(sweeps), is_mixed), neighbours)])
    return sweeps


def _buffer_before(sweep: int, is_mixed: bool) -> int:
    """Two buffers take turns, after those for r and f."""
    kept = 2 if is_mixed else 1
    return sweep if sweep < kept else kept + (sweep - kept) % 2


def _tables(sweeps: Sequence[Sequence[Terms]], blocks: Sequence[Block], strides: Any, is_mixed: bool) -> SweepPlan:
    """`sweeps` is [sweep, block]."""
    counts, sources, weights = [0], [], []
    for by_block in sweeps:
        buffers = np.array([buffer for buffer, _ in by_block[0]])
        stencils = [real_form([stencil for _, stencil in term], blocks) for term in zip(*by_block, strict=True)]
        for own in np.swapaxes(stencils, 0, 1):  # [term, the array that it reads, offset along each axis]
            terms, arrays, *offsets = np.nonzero(own)
            distances = ((np.transpose(offsets) - np.array(own.shape[2:]) // 2) * strides).sum(axis=1)
            sources += np.transpose([buffers[terms], arrays, distances]).tolist()
            weights += own[own != 0].tolist()
            counts.append(len(terms))
    targets = [_buffer_before(k, is_mixed) for k in range(len(sweeps))]
    return SweepPlan(targets, np.cumsum(counts), sources, np.array(weights, np.float32))
