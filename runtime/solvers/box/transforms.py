"""The inverse of a constant stencil, wave by wave. native/transforms.h applies it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from conslaw.runtime.core.arrays import Array, Indices
from conslaw.runtime.core.kernels import LANES
from conslaw.runtime.methods.tableau import Block
from conslaw.runtime.native.core import Transforms
from conslaw.runtime.solvers.box.axes import AxisPlan, flat_axis, length_to_recur, length_to_transform, plan_axis
from conslaw.runtime.solvers.box.recurrence import factors_of
from conslaw.runtime.solvers.box.symbols import DECAY, inverted, is_even, real_form
from conslaw.runtime.solvers.box.system import Stencil, System

_WAVES_AT_ONCE = 2**13


def transforms_for(system: System, blocks: Sequence[Block], stencils: Sequence[Stencil], threads: int) -> Transforms:
    """Each block has a stencil."""
    stages = sum(block.parts for block in blocks)
    shape, last = system.domain.grid.shape, len(system.domain.grid.shape) - 1
    evens = [all(is_even(stencil, axis) for stencil in stencils) for axis in range(len(shape))]

    def transformed(axis: int) -> AxisPlan:
        length = length_to_transform(system, axis, partial(_margin, stencils, evens, axis, shape[axis]))
        return plan_axis(system, axis, length, stages)

    outer = list(map(transformed, range(last)))
    lines = [np.arange(outer[0].length // 2 + 1), outer[-1].waves][:last]
    lines[-1] = np.pad(lines[-1], (0, -len(lines[-1]) % LANES), "edge")
    angles = [2 * np.pi * own / axis.length for own, axis in zip(lines, outer, strict=True)]
    # The transforms are not normalised, and that along the first axis doubles its result.
    stencils = [stencil * 2 * math.prod(axis.length for axis in outer) for stencil in stencils]
    outer += [flat_axis(len(outer[0].counts))] * (last == 1)
    if found := factors_of(real_form(stencils, blocks), angles, evens[:-1]):
        tables, run_in = found
        if 2 * run_in <= (length := length_to_recur(system, last, run_in)):
            axes = [*outer, plan_axis(system, last, length, stages)]
            return Transforms(axes, threads, np.ascontiguousarray(tables, np.float32), run_in=run_in)
    inner = transformed(last)
    # Slots are numbered in the order of their first use, which the processor can foresee.
    waves = np.minimum(inner.waves, -inner.waves % inner.length) if evens[-1] else inner.waves
    slots = {wave: slot for slot, wave in enumerate(dict.fromkeys(waves.tolist()))}
    angles, pairs = [*angles, 2 * np.pi * np.array(list(slots)) / inner.length], _coupled(stencils)
    tables = _tables(blocks, [stencil * inner.length for stencil in stencils], pairs, angles, evens)
    return Transforms(
        [*outer, inner], threads, tables, _terms(blocks, pairs, len(stencils[0])), [slots[k] for k in waves]
    )


def _margin(stencils: Sequence[Stencil], evens: Sequence[bool], axis: int, nodes: int) -> int | None:
    """The distance along an axis over which the response dies away, or None if that is more than the axis is long."""
    length = 4 << (nodes - 1).bit_length()
    angles = [
        2 * np.pi * np.arange(length) / length if k == axis else np.array([0, 1.0, 3.0]) for k in range(len(evens))
    ]
    distances, largest = np.minimum(np.arange(length), length - np.arange(length)), 0
    for stencil in stencils:
        response = abs(np.fft.ifft(np.moveaxis(inverted(stencil, angles, evens), 2 + axis, -1)))
        response = response.reshape(len(stencil) ** 2, -1, length).max(axis=1)
        is_alive = (response > DECAY * response.max(axis=1, keepdims=True)).any(axis=0)
        largest = max(largest, distances[is_alive].max(initial=0))
    return int(largest) + 1 if largest <= nodes else None


def _terms(blocks: Sequence[Block], pairs: Sequence[tuple[int, int]], fields: int) -> Indices:
    """A complex block acts on real arrays through the real and the imaginary part of its inverse stencil."""
    terms = []
    for block, (number, (field, equation)) in itertools.product(blocks, enumerate(pairs)):
        for out, part in itertools.product(range(block.parts), repeat=2):
            table, sign = (block.first + (out != part)) * len(pairs) + number, -1 if out < part else 1
            terms.append([(block.first + out) * fields + field, (block.first + part) * fields + equation, table, sign])
    return np.array(sorted(terms), np.intp)


def _tables(
    blocks: Sequence[Block],
    stencils: Sequence[Stencil],
    pairs: Sequence[tuple[int, int]],
    angles: Sequence[Array],
    evens: Sequence[bool],
) -> Any:
    """[group of eight lines, stage and pair, wave along the last axis, real or imaginary, line]"""
    (first, *others), stages = angles, sum(block.parts for block in blocks)
    groups, slots = math.prod(map(len, angles[:-1])) // LANES, len(angles[-1])
    tables = np.empty((groups, stages, len(pairs), slots, 2 - all(evens), LANES), np.float32)
    rows = max(_WAVES_AT_ONCE // math.prod(map(len, others)), 1)
    rows += -rows % LANES if len(others) == 1 else 0
    for (block, stencil), start in itertools.product(zip(blocks, stencils, strict=True), range(0, len(first), rows)):
        some, group = [first[start : start + rows], *others], start * groups // len(first)
        parts = [inverted(stencil, some, evens)]
        if block.parts == 2:
            other = parts[0].conj() if all(evens) else inverted(stencil.conj(), some, evens)
            parts = [(parts[0] + other) / 2, (parts[0] - other) * -0.5j]
        for (stage, values), (number, pair) in itertools.product(enumerate(parts, block.first), enumerate(pairs)):
            own = values[pair].reshape(-1, LANES, slots).swapaxes(1, 2)
            for kind, part in enumerate([np.real, np.imag][: tables.shape[-2]]):
                tables[group : group + len(own), stage, number, :, kind] = part(own)
    return tables.reshape(groups, -1, *tables.shape[3:])


def _coupled(stencils: Sequence[Stencil]) -> list[tuple[int, int]]:
    """Each field and equation for which the inverse need not be zero: those that a chain of weights joins."""
    fields = len(stencils[0])
    reads = np.asarray(np.reshape(stencils, (len(stencils), fields, fields, -1)).any(axis=(0, 3)))
    joined = np.linalg.matrix_power(reads.T @ reads, fields) @ reads.T
    return [(field, equation) for field, equation in np.argwhere(joined).tolist()]
