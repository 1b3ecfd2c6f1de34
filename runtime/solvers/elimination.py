"""The coefficients with which fused kernels recover an eliminated field, and whether that is safe in this run.

The field v enters two equations, as B₁v + r₁ = 0 and B₂v + r₂ = 0, where B₁ and B₂ are stencils. The lanes solve
B₂r₁ = B₁r₂, which is free of v. Then v = −(P₁r₁ + P₂r₂) meets both equations, if the stencils P₁ and P₂ satisfy
Bézout's identity P₁B₁ + P₂B₂ = 1. Their coefficients are called *taps*.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from conslaw.runtime.core.arrays import Array
from conslaw.runtime.core.manifest import Elimination, Entry
from conslaw.runtime.methods.tableau import Tableau

# An eliminated field is computed explicitly, so a stiff term amplifies its round-off, where a solve would damp it.
# A step is too stiff for elimination if its terms exceed the one of lowest order in dt by this factor.
_STIFFEST = 2e4
_WORST_CONDITION = 64
_MOST_AMPLIFICATION = 64

Stencil = tuple[tuple[int, float, float], ...]  # an offset, and the coefficients of U and U_t there


def recovery(
    elimination: Elimination, entries: tuple[Entry, ...], frozen: Sequence[Sequence[float]], tableau: Tableau
) -> tuple[Array, float] | None:
    """The taps of −P₁ and −P₂, and the amplification: the error in v over that in the retained fields.

    `frozen` is the Jacobian, [∂A/∂U or ∂A/∂U_t][entry]. It gives None if the field should not be eliminated.
    """
    # By equation: this field's stencil, and the sizes of its terms and of the other fields', as in `_sizes`.
    stencils, own, others, w0 = [], [], [], abs(tableau.blocks[0].weights[0])
    for of_field, of_others in _entries_by_equation(elimination, entries):
        stencils.append(tuple((entries[k].offset[0], frozen[0][k], frozen[1][k]) for k in of_field))
        own.append(_sizes(frozen, of_field, w0))
        others.append(_sizes(frozen, of_others, w0))
    by_power = [0.0, 0.0, 0.0]  # the size of the terms of B₂r₁ − B₁r₂ in dt⁰, dt¹ and dt²
    for i, j in ((0, 0), (0, 1), (1, 0), (1, 1)):
        by_power[i + j] += own[1][i] * others[0][j] + own[0][i] * others[1][j]
    terms = [(power, size) for power, size in enumerate(by_power) if size]
    if not terms or sum(by_power) > _STIFFEST * terms[0][1]:
        return None
    # Bézout's identity has many solutions. The weight favours the equation with less round-off, and is rounded to a
    # power of 4 so that similar runs find their taps in the cache.
    weight = 4.0 ** round(math.log(sum(others[1]) / sum(others[0]), 4)) if all(map(any, others)) else 1.0
    taps = _taps(elimination, tuple(stencils), weight, tableau)
    amplification = (terms[0][1] / terms[-1][1]) ** (1 / max(terms[-1][0] - terms[0][0], 1))
    return None if taps is None else (taps, min(max(amplification, 1), _MOST_AMPLIFICATION))


@lru_cache(maxsize=64)
def _entries_by_equation(elimination: Elimination, entries: tuple[Entry, ...]) -> list[tuple[list[int], list[int]]]:
    """For each of the two equations: the numbers of its entries for the eliminated field, and of its other entries."""
    rows = ([k for k, entry in enumerate(entries) if entry.equation == row] for row in elimination.equations)
    is_own = [entry.field == elimination.field for entry in entries]
    return [([k for k in row if is_own[k]], [k for k in row if not is_own[k]]) for row in rows]


def _sizes(frozen: Sequence[Sequence[float]], numbers: list[int], w0: float) -> tuple[float, float]:
    """Σ|∂A/∂U_t| and w0 Σ|∂A/∂U| over some entries. In Newton's matrix they are of order dt⁰ and dt¹."""
    stiffness, mass = frozen
    return sum([abs(mass[k]) for k in numbers]), w0 * sum([abs(stiffness[k]) for k in numbers])


@lru_cache(maxsize=64)
def _taps(elimination: Elimination, stencils: tuple[Stencil, ...], weight: float, tableau: Tableau) -> Array | None:
    """[tap, stage], flattened. None if B₁ and B₂ have a common root, or nearly so."""
    taps = [(which, offset) for which, offsets in enumerate(elimination.taps) for offset in offsets]
    half = max(abs(tap + offset) for which, tap in taps for offset, _, _ in stencils[which])
    one, parts = np.eye(2 * half + 1)[half], []
    for block in tableau.blocks:
        products = np.zeros((len(one), len(taps)), np.clongdouble)
        for column, (which, tap) in enumerate(taps):
            for offset, stiffness, mass in stencils[which]:
                products[half + tap + offset, column] = np.clongdouble(block.weights[0]) * stiffness + mass
        shares = np.array([(weight, 1.0)[which] for which, _ in taps])
        inverse = shares[:, None] * np.linalg.pinv((products * shares).astype(complex), rcond=1e-12)
        found = np.zeros(len(taps), np.clongdouble)
        for _ in range(3):  # iterative refinement: an error in the last bits would make invariants drift
            found += inverse @ (one - products @ found)
        is_exact = abs(one - products @ found).max() <= np.finfo(float).eps
        if not (is_exact and (abs(products) @ abs(found)).sum() <= _WORST_CONDITION):
            return None
        parts += [-found.real, -found.imag][: block.parts]
    return np.array(parts, float).T.ravel()
