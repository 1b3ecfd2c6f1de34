"""Newton's matrix as a constant stencil, and its inverse wave by wave."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from conslaw.runtime.core.arrays import Array, Indices
from conslaw.runtime.core.kernels import LANES
from conslaw.runtime.core.manifest import Manifest
from conslaw.runtime.methods.tableau import Tableau
from conslaw.runtime.solvers.box.axes import AxisPlan

_DECAY = 1e-4  # the response counts as having died away below this fraction of its peak
_SINGULAR = 1e-13
_WAVES_AT_ONCE = 2**13


def stencil_of(manifest: Manifest, values: Any, floating: Sequence[int]) -> Any:
    """[equation, field, offset along each axis], from the values of the manifest's entries.

    The weights of a `floating` field sum to zero, but for round-off. That is removed, or the inverse would magnify it.
    """
    fields, least = len(manifest.fields), [low for low, _ in manifest.stencil]
    stencil = np.zeros((fields, fields, *(high - low + 1 for low, high in manifest.stencil)), values.dtype)
    for entry, value in zip(manifest.entries, values, strict=True):
        stencil[(entry.equation, entry.field, *np.subtract(entry.offset, least))] += value
    for equation, field in itertools.product(range(fields), floating):
        stencil[equation, field] -= stencil[equation, field].mean()
    return stencil


def unfixed_constants(stencil: Any, is_loose: bool = False) -> list[int]:
    """The fields whose weights sum to zero in each equation: beside their own size, or if loose the equation's."""
    weights = stencil.reshape(len(stencil), len(stencil), -1)
    sizes = abs(weights).sum(axis=(1, 2) if is_loose else 2, keepdims=True)[..., 0]
    return [*np.flatnonzero((abs(weights.sum(axis=2)) <= _SINGULAR * sizes).all(axis=0))]


def inverted(manifest: Manifest, stencil: Any, angles: Sequence[Array]) -> Any:
    """[field, equation, wave along each axis]. Where a constant makes the symbol singular, an entry is filled in."""
    symbol = stencil
    for own, (low, high) in zip(angles, manifest.stencil, strict=True):  # einsum, since BLAS may start threads
        symbol = np.einsum("efo...,ok->ef...k", symbol, np.exp(1j * np.outer(np.arange(low, high + 1), own)))
    if not any(own[0] for own in angles):
        sizes = abs(stencil).reshape(len(stencil), len(stencil), -1).sum(axis=2)
        constant = symbol[(slice(None), slice(None), *[0] * len(angles))]
        for field in unfixed_constants(stencil):
            rows = np.where(sizes[:, field], abs(constant).sum(axis=1) / sizes.sum(axis=1), np.inf)
            constant[rows.argmin(), field] = sizes[rows.argmin(), field]
    with np.errstate(all="ignore"):
        if len(symbol) == 1:
            return 1 / symbol
        if len(symbol) == 2:
            (a, b), (c, d) = symbol
            return np.array([[d, -b], [-c, a]]) * (1 / (a * d - b * c))
    return np.moveaxis(np.linalg.inv(np.moveaxis(symbol, (0, 1), (-2, -1))), (-2, -1), (0, 1))


def least_gain(manifest: Manifest, typical: Any, sampled: Any) -> float:
    """The least part of an error that a correction removes at any sampled node, judged by a few short waves.

    `typical` goes by entry, and `sampled` by entry and node. The gain is the ratio of their symbols' determinants.
    """
    fields, axes = len(manifest.fields), len(manifest.stencil)
    # In radians a node: a wave that is short along each axis in turn, and one that is short along all.
    waves, values = np.vstack([0.3 + 2.6 * np.eye(axes), np.full(axes, 2.1)]), np.column_stack([typical, sampled])
    symbols = np.zeros((fields, fields, len(waves), values.shape[1]), complex)
    for entry, own in zip(manifest.entries, values, strict=True):
        symbols[entry.equation, entry.field] += np.exp(1j * (waves * entry.offset).sum(axis=1))[:, None] * own
    logarithms = np.linalg.slogdet(np.moveaxis(symbols, (0, 1), (-2, -1)))[1]
    return float(np.exp((logarithms[:, 1:] - logarithms[:, :1]).min()))


def margin_of(manifest: Manifest, stencils: Sequence[Any], axis: int, nodes: int) -> int | None:
    """The distance along an axis over which the response dies away, or None if that is more than the axis is long."""
    length = 4 * nodes
    angles = [
        2 * np.pi * np.arange(length) / length if k == axis else np.array([0, 1.0, 3.0])
        for k in range(stencils[0].ndim - 2)
    ]
    distances, largest = np.minimum(np.arange(length), length - np.arange(length)), 0
    for stencil in stencils:
        response = abs(np.fft.ifft(np.moveaxis(inverted(manifest, stencil, angles), 2 + axis, -1)))
        response = response.reshape(len(stencil) ** 2, -1, length).max(axis=1)
        largest = max(
            largest, distances[(response > _DECAY * response.max(axis=1, keepdims=True)).any(axis=0)].max(initial=0)
        )
    return int(largest) + 1 if largest <= nodes else None


def tables_of(
    manifest: Manifest, tableau: Tableau, stencils: Sequence[Any], axes: Sequence[AxisPlan]
) -> tuple[Indices, Any]:
    """The terms and the tables that `BoxNewton.invert_with` takes. Each block of the tableau has a stencil.

    A complex block acts on real arrays through the real and the imaginary part of its inverse stencil.
    """
    fields, (first, middle, last) = len(manifest.fields), axes
    is_plane, scale = middle.length == 1, 0.5 / (first.length * middle.length * last.length)
    lines = [np.arange(first.length // 2 + 1), middle.waves][: 2 - is_plane]
    lines[-1] = np.pad(lines[-1], (0, -len(lines[-1]) % LANES), "edge")
    angles = [
        2 * np.pi * own / axis.length for own, axis in zip([*lines, last.waves], axes[:: 1 + is_plane], strict=True)
    ]
    terms, pairs = [], _coupled(manifest)
    for block in tableau.blocks:
        for number, (field, equation) in enumerate(pairs):
            for out, part in itertools.product(range(block.parts), repeat=2):
                table, sign = (block.first + (out != part)) * len(pairs) + number, -1 if out < part else 1
                terms.append(
                    [(block.first + out) * fields + field, (block.first + part) * fields + equation, table, sign]
                )
    groups = math.prod(map(len, lines)) // LANES
    tables = np.empty((groups, tableau.stages, len(pairs), last.length, 2, LANES), np.float32)
    rows = LANES * max(_WAVES_AT_ONCE // (LANES * last.length), 1) if is_plane else 1
    for block, stencil in zip(tableau.blocks, stencils, strict=True):
        for start in range(0, len(angles[0]), rows):
            some = [angles[0][start : start + rows], *angles[1:]]
            parts = [inverted(manifest, stencil, some)]
            if block.parts == 2:
                other = inverted(manifest, stencil.conj(), some)
                parts = [(parts[0] + other) / 2, (parts[0] - other) / 2j]
            group = start * groups // len(angles[0])
            for stage, values in enumerate(parts, block.first):
                for number, pair in enumerate(pairs):
                    own = values[pair].reshape(-1, LANES, last.length).swapaxes(1, 2)
                    table_part = tables[group : group + len(own), stage, number]
                    np.multiply(own.real, scale, table_part[:, :, 0], casting="same_kind")
                    np.multiply(own.imag, scale, table_part[:, :, 1], casting="same_kind")
    return np.array(sorted(terms), np.intp), tables.reshape(groups, -1, last.length, 2, LANES)


def _coupled(manifest: Manifest) -> list[tuple[int, int]]:
    """Each field and equation for which the inverse need not be zero: those that a chain of entries joins."""
    fields = len(manifest.fields)
    reads = np.zeros((fields, fields), bool)
    reads[tuple(zip(*((entry.equation, entry.field) for entry in manifest.entries), strict=True))] = True
    joined = np.linalg.matrix_power(reads.T @ reads, fields) @ reads.T
    return [(field, equation) for field, equation in np.argwhere(joined).tolist()]
