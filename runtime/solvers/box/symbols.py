"""What a constant stencil does to each wave."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from conslaw.runtime.core.arrays import Array
from conslaw.runtime.methods.tableau import Block
from conslaw.runtime.solvers.box.system import Stencil

DECAY = 1e-3  # a response counts as having died away below this fraction of its peak
_SINGULAR = 1e-13


def is_even(stencil: Stencil, axis: int) -> bool:
    return bool((abs(stencil - np.flip(stencil, 2 + axis)) <= 1e-14 * abs(stencil)).all())


def symbol_on_grid(stencil: Stencil, angles: Sequence[Array], evens: Sequence[bool]) -> Any:
    """[equation, field, the stencil's later axes, wave along each earlier one]. It is real if those are even."""
    symbol = stencil
    for own, even in zip(angles, evens, strict=True):  # not as a product of matrices, since BLAS may start threads
        middle, parts = symbol.shape[2] // 2, symbol[..., None]
        if even:
            terms = [(parts[:, :, middle + k], 2 * np.cos(k * own)) for k in range(1, middle + 1)]
        else:
            terms = [(parts[:, :, middle + k], np.exp(1j * k * own)) for k in range(-middle, middle + 1) if k]
        symbol = parts[:, :, middle] + np.zeros(len(own), float if even else complex)
        for weights, phases in terms:
            symbol += weights * phases
    return symbol


def symbol_at(stencil: Stencil, waves: Array) -> Any:
    """[wave, further axes of the stencil, equation, field], for waves that are given as [wave, axis]."""
    shape = stencil.shape[2 : 2 + waves.shape[1]]
    offsets = np.indices(shape).reshape(len(shape), -1) - np.array(shape)[:, None] // 2
    weights = stencil.reshape(*stencil.shape[:2], offsets.shape[1], *stencil.shape[2 + len(shape) :])
    used = np.flatnonzero(weights.any(axis=(0, 1, *range(3, weights.ndim))))
    phases = np.exp(1j * np.einsum("wa,ao->wo", waves, offsets[:, used]))
    return np.einsum("wo,efo...->w...ef", phases, weights[:, :, used])


def real_form(stencils: Sequence[Stencil], blocks: Sequence[Block]) -> Stencil:
    """One stencil over all arrays. A complex weight acts on the two parts of its block as a real 2 × 2 matrix."""
    stages, (fields, _, *shape) = sum(block.parts for block in blocks), stencils[0].shape
    whole = np.zeros((stages, fields, stages, fields, *shape))
    for stencil, block in zip(stencils, blocks, strict=True):
        for out, part in itertools.product(range(block.parts), repeat=2):
            whole[block.first + out, :, block.first + part] = (
                stencil.real if out == part else (out - part) * stencil.imag
            )
    return whole.reshape(stages * fields, stages * fields, *shape)


def unfixed_constants(stencil: Stencil, is_loose: bool = False) -> list[int]:
    """The fields whose weights sum to zero in each equation: beside their own size, or if loose the equation's."""
    weights = stencil.reshape(len(stencil), len(stencil), -1)
    sizes = abs(weights).sum(axis=(1, 2) if is_loose else 2, keepdims=True)[..., 0]
    return [*np.flatnonzero((abs(weights.sum(axis=2)) <= _SINGULAR * sizes).all(axis=0))]


def inverted(stencil: Stencil, angles: Sequence[Array], evens: Sequence[bool]) -> Any:
    """[field, equation, wave along each axis]. Where a constant makes the symbol singular, an entry is filled in."""
    symbol = symbol_on_grid(stencil, angles, evens)
    if not any(own[0] for own in angles):
        sizes = abs(stencil).reshape(len(stencil), len(stencil), -1).sum(axis=2)
        constant = symbol[(slice(None), slice(None), *[0] * len(angles))]
        for field in unfixed_constants(stencil):
            rows = np.where(sizes[:, field], abs(constant).sum(axis=1) / sizes.sum(axis=1), np.inf)
            constant[rows.argmin(), field] = sizes[rows.argmin(), field]
    return inverse_of(symbol)


def inverse_of(symbol: Any) -> Any:
    """The matrices lie along the first two axes."""
    if len(symbol) == 1:
        return 1 / symbol
    if len(symbol) == 2:
        (a, b), (c, d) = symbol
        return np.array([[d, -b], [-c, a]]) * (1 / (a * d - b * c))
    return np.moveaxis(np.linalg.inv(np.moveaxis(symbol, (0, 1), (-2, -1))), (-2, -1), (0, 1))


def at_short_waves(stencil: Stencil, axes: int) -> Any:
    """The symbol at a wave that is short along each axis in turn, and at one that is short along all."""
    return symbol_at(stencil, np.vstack([0.3 + 2.6 * np.eye(axes), np.full(axes, 2.1)]))


def least_gain(stencils: Stencil) -> float:
    """The least part of an error that the first stencil's inverse removes, where the matrix is one of the others.

    They lie along the last axis. The gain is the ratio of the symbols' determinants.
    """
    logarithms = np.linalg.slogdet(at_short_waves(stencils, stencils.ndim - 3))[1]
    return float(np.exp((logarithms[:, 1:] - logarithms[:, :1]).min()))
