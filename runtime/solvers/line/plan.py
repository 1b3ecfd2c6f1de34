"""Decide how to run Newton's method in lanes: how to align each block, how far lanes overlap, and how many tiles.

The Jacobian is frozen at a few nodes of the initial state, and is solved for an impulse. With the right alignment, the
response dies away on both sides. The distance that this takes is how far the lanes must overlap. If it is long
compared with a lane, the lanes are joined exactly instead.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from conslaw.runtime.core.arrays import Array
from conslaw.runtime.core.kernels import LANES
from conslaw.runtime.core.manifest import Entry
from conslaw.runtime.methods.tableau import Block, Tableau
from conslaw.runtime.native.core import largest_in_rows, probe, sample
from conslaw.runtime.solvers import noise
from conslaw.runtime.solvers.elimination import recovery
from conslaw.runtime.solvers.line.alignment import Alignment, alignments
from conslaw.runtime.solvers.line.folding import stand_ins
from conslaw.runtime.solvers.line.narrowing import narrowed
from conslaw.runtime.space import symbol
from conslaw.runtime.space.discretization import Discretization
from conslaw.runtime.space.domain import Domain

_DECAY = 1e-8  # the response counts as having died away below this fraction of its peak
_PROBE_LENGTHS = (128, 384, 1024, 4096, 16384, 65536)
_WIDEST_JOINED = 40  # with this many diagonals, joining the lanes costs more than pivoting does
_WORST_SINGLE_DEFECT = 3e-5
_LEAST_SINGLE_ROW = 1e-6  # in smaller units, an equation's residual could underflow in single precision
_WORST_DEFECT = 1e-2
_TILE_BYTES = 800_000
_LEAST_TILE_OVER_MARGIN = 6
_LEAST_TILE_OVER_REACH = 16  # a tile's two edge zones, each `reach` + 2 rows deep, must not meet


@dataclass(slots=True)
class Choice:
    """How one block of Newton's matrix is factored."""

    alignment: Alignment
    is_single: bool  # precision
    distance: int  # over which the response dies away; 0 if that is so long that the lanes are better joined
    defect: float  # the relative residual that a solve leaves


@dataclass(slots=True)
class Plan:
    fused_scalars: Array | None  # what the fused kernels receive, if they are used
    reach: int  # of the kernels
    unit: float  # the unknowns are rates, and this turns one into a change of state: |dt| × the amplification
    choices: tuple[Choice, ...]  # by block
    varies: tuple[bool, ...]  # by entry: whether the kernel writes it at every node
    spread: int  # the largest shift of an equation
    overlap: int  # the rows of its neighbours that a lane solves on each side; 0 if the lanes are joined
    least_rate: float  # the best contraction that the overlap and the precision allow
    tiles: int
    margin: int  # the overlap of tiles. They never exchange values, so the response must die away to round-off in it
    floor: float  # the relative size of a correction that round-off alone can cause
    left_out: float  # the part of an error that an iteration leaves because the band lacks some diagonals
    influence: Callable[[], Array]  # gives `noise.influence`, which few runs need
    length: int = 0  # between mirrors: the nodes that the lanes solve for, images included; see `_between_mirrors`
    is_whole_period: bool = False
    slack: int = 0  # the rows beyond a batch whose Jacobian a fold may read; `spread` includes them

    @property
    def is_joined(self) -> bool:
        return not all(choice.distance for choice in self.choices)


class _System(NamedTuple):
    """A system that the lanes could iterate on: all the fields, or those that the fused kernels retain."""

    entries: tuple[Entry, ...]
    matrix: Array  # [stage, entry, lane]: the blocks; a complex one fills two stages, real and then imaginary
    varies: tuple[bool, ...]
    fields: int
    reach: int
    fused_scalars: Array | None = None
    amplification: float = 1  # of an error in the retained fields, when the eliminated ones are recovered


def plan_lanes(domain: Domain, tableau: Tableau, state: Array, time: float) -> Plan | None:
    """None if no alignment is stable, if the band is too wide, or if the fields' sizes are too far apart."""
    discretization = domain.discretization
    manifest, rows = discretization.manifest, -(-state.shape[-1] // LANES)
    boundary = discretization.boundary
    is_free = not boundary or boundary.is_mirror  # it is solved as a periodic line, on which any shift will do
    shifts = None if is_free else tuple(k for (k,) in domain.shifts)
    sampled = symbol.samples(
        discretization, state, time, max(manifest.reach[0], manifest.fused.reach if manifest.fused else 0)
    )
    parts = symbol.jacobian(discretization, sampled, time)
    sizes = largest_in_rows(parts)  # lists are quicker than arrays this short
    largest = [sizes[: len(manifest.entries)], sizes[len(manifest.entries) :]]
    if not math.isfinite(sum(sizes)) or noise.is_too_wide_a_range(state):
        return None
    for system in _systems(discretization, tableau, sampled, time, parts, largest):
        entries = _in_use(system, manifest.uses_time)
        matrices = [system.matrix[block.first : block.first + block.parts] for block in tableau.blocks]
        entries, left_out = narrowed(entries, matrices) if is_free and tableau.stages > 1 else (entries, 0)
        candidates = alignments(entries, system.fields, shifts)
        candidates = (
            candidates if is_free else tuple(each for each in candidates if stand_ins(each, domain) is not None)
        )
        may_be_single = _least_row(system) >= _LEAST_SINGLE_ROW
        found = [_choose(candidates, *own, rows, may_be_single) for own in zip(tableau.blocks, matrices, strict=True)]
        if len(choices := tuple(filter(None, found))) == len(found):
            influence = partial(_influence, discretization, tableau, largest)
            floor = noise.floor(discretization, tableau, *largest)
            plan = _plan(system, choices, tableau, rows, floor, left_out, influence)
            return _between_mirrors(plan, domain, tableau, matrices) if boundary and is_free else plan
    return None


def _in_use(system: _System, uses_time: bool) -> tuple[Entry | None, ...]:
    """A parameter that is set to zero often narrows the band."""
    sizes, count = largest_in_rows(system.matrix), len(system.entries)
    if uses_time or all(sizes):
        return system.entries
    return tuple([None if own.uniform and not any(sizes[k::count]) else own for k, own in enumerate(system.entries)])


def _least_row(system: _System) -> float:
    """The least, over the equations, of the largest entry."""
    largest = [0.0] * system.fields
    for entry, size in zip(itertools.cycle(system.entries), largest_in_rows(system.matrix)):
        largest[entry.equation] = max(largest[entry.equation], abs(size))
    return min(largest)


def _between_mirrors(plan: Plan, domain: Domain, tableau: Tableau, matrices: list[Array]) -> Plan:
    """The lanes solve for the mirror images too, as far out as they would overlap, and so need no folding.

    Beyond them lies a zone that is held fixed. If a whole period of the images is shorter, that is solved instead.
    """
    n, (axis,) = domain.grid.shape[0], domain.grid.axes.values()
    assert domain.discretization.boundary
    period = 2 * round((axis.b - axis.a) / axis.step) * domain.discretization.boundary.periods
    images, rate = plan.overlap, plan.least_rate
    if plan.is_joined:
        along = zip(tableau.blocks, plan.choices, matrices, strict=True)
        distance = max(_distance(block, choice.alignment, matrix, n) for block, choice, matrix in along)
        images = max(3 * distance // 4, min(distance, n // 32))  # joined lanes gain six digits or more an iteration
        rate = max(rate, _DECAY ** (images / distance))
    least = n + 2 * (domain.pads[0] + fixed_zone(plan))
    if (whole := -(-least // period) * period) <= least + 2 * images:
        return replace(plan, length=whole, is_whole_period=True, tiles=1, margin=0)
    return replace(plan, length=n + 2 * (max(images, domain.pads[0]) + fixed_zone(plan)), least_rate=rate)


def fixed_zone(plan: Plan) -> int:
    """The nodes at each end of a mirrored line whose equations would read across to the other end."""
    return plan.reach + plan.spread + 1


def _distance(block: Block, alignment: Alignment, matrix: Array, nodes: int) -> int:
    """Over which the response dies away. If that takes more than the line's length, it gives several times that."""
    for length in (length for length in _PROBE_LENGTHS if nodes / 8 < length < 8 * nodes):
        if 0 < (distance := probe(block, alignment, False, matrix, length, _DECAY)[0]) < length // 2 - length // 16:
            return distance
    return 4 * nodes


def _systems(
    discretization: Discretization,
    tableau: Tableau,
    sampled: Array,
    time: float,
    parts: Array,
    largest: list[list[float]],
) -> Iterator[_System]:
    """The quickest comes first. An eliminated field's recovery would ignore any boundary but a mirror."""
    manifest, fused, fields = (
        discretization.manifest,
        discretization.manifest.fused,
        len(discretization.manifest.fields),
    )
    can_eliminate = not discretization.boundary or discretization.boundary.is_mirror
    if fused and discretization.method_name == manifest.method and (can_eliminate or not fused.eliminated):
        found = [recovery(each, manifest.entries, largest, tableau) for each in fused.eliminated]
        if len(recoveries := list(filter(None, found))) == len(found):
            scalars = np.concatenate([discretization.scalars(time), tableau.numbers, *(taps for taps, _ in recoveries)])
            kernel, count = discretization.kernels["step_jacobian"], tableau.stages * len(fused.entries)
            matrix = sample(kernel, scalars[None], sampled, fields, manifest.levels, tableau.stages, count)
            yield _System(
                fused.entries, matrix.reshape(tableau.stages, -1, LANES), (True,) * len(fused.entries),
                fields - len(recoveries), max(fused.reach, *manifest.reach), scalars,
                max((each for _, each in recoveries), default=1),
            )  # fmt: skip
    matrix = np.einsum("sw,wel->sel", tableau.tables["block_weights"], parts, order="C")
    varies = tuple(not entry.uniform for entry in manifest.entries)
    yield _System(manifest.entries, matrix, varies, fields, manifest.reach[0])


def _plan(
    system: _System,
    choices: tuple[Choice, ...],
    tableau: Tableau,
    rows: int,
    floor: float,
    left_out: float,
    influence: Callable[[], Array],
) -> Plan:
    distance, overlap, tiles, missed = max(choice.distance for choice in choices), 0, 1, _DECAY
    if all(choice.distance for choice in choices):
        # The response falls by eight digits over `distance`, so an overlap of k/8 of it gains k digits an iteration.
        # One stage takes k = 4. Several stages share one Jacobian and gain only about three digits anyway, so k = 3.
        # A narrowed band may allow fewer still.
        # The overlap is made longer, up to the whole distance, as long as it stays under an eighth of a lane.
        digits = 4 if tableau.stages == 1 else min(3, -math.log10(left_out or _DECAY))
        overlap = max(math.ceil(distance * digits / 8), min(rows // 8, distance))
        tiles, missed = _tiles(system, choices, tableau, rows, 2 * distance), _DECAY ** (overlap / distance)
    else:
        choices = tuple(replace(choice, is_single=False) for choice in choices)
    return Plan(
        fused_scalars=system.fused_scalars,
        reach=system.reach,
        unit=abs(tableau.dt) * system.amplification,
        choices=choices,
        varies=system.varies,
        spread=max(abs(shift) for choice in choices for shift in choice.alignment.shifts),
        overlap=overlap,
        least_rate=max(missed, left_out, *(choice.defect / 4 for choice in choices)),
        tiles=tiles,
        margin=2 * distance if tiles > 1 else 0,
        floor=floor,
        left_out=left_out,
        influence=influence,
    )


def _tiles(system: _System, choices: tuple[Choice, ...], tableau: Tableau, rows: int, margin: int) -> int:
    if rows < 2 * _LEAST_TILE_OVER_MARGIN * margin:
        return 1
    row_bytes = LANES * system.fields * (32 + sum(map(_bytes_per_unknown, choices, tableau.blocks)))
    tile_rows = max(
        _TILE_BYTES // row_bytes, _LEAST_TILE_OVER_MARGIN * margin, _LEAST_TILE_OVER_REACH * (system.reach + 2)
    )
    tiles = max(rows // tile_rows, 1)
    # A multiple of a power of two, up to 16, gives the usual numbers of threads equal shares.
    return tiles - tiles % (1 << max(min(tiles.bit_length() - 2, 4), tiles > 1))


def _influence(discretization: Discretization, tableau: Tableau, largest: list[list[float]]) -> Array:
    couplings = noise.couplings(discretization.manifest.entries, len(discretization.manifest.fields), tableau, *largest)
    return noise.influence(couplings, couplings)


def _bytes_per_unknown(choice: Choice, block: Block) -> int:
    """The factors and the solution count in their own precision, and the unknown and its residual as doubles."""
    return block.parts * ((choice.alignment.lower + choice.alignment.upper + 2) * (4 if choice.is_single else 8) + 16)


def _longest_worthwhile(width: int, rows: int, is_single: bool) -> float:
    """The distance at which an overlap costs as much as joining the lanes. The weights are measured."""
    return max(width / 4, 1) * rows + 30 * width if is_single else rows / 2 + 10 * width


def _choose(
    candidates: tuple[Alignment, ...], block: Block, matrix: Array, rows: int, may_be_single: bool
) -> Choice | None:
    """The first candidate whose response does not grow and is accurate, in single precision if that will do."""
    for alignment in candidates:
        width = alignment.lower + alignment.upper
        for length in _PROBE_LENGTHS:
            distance, defect = probe(block, alignment, True, matrix, length, _DECAY)
            is_single = may_be_single and defect <= _WORST_SINGLE_DEFECT
            if not is_single:
                distance, defect = probe(block, alignment, False, matrix, length, _DECAY)
            if not (distance and defect <= _WORST_DEFECT):
                break
            has_died_away = distance < length // 2 - length // 16
            is_last = not has_died_away and length == _PROBE_LENGTHS[-1]
            if is_last or distance > _longest_worthwhile(width, rows, is_single):
                return Choice(alignment, False, 0, defect) if width < _WIDEST_JOINED else None
            if has_died_away:
                return Choice(alignment, is_single, distance, defect)
    return None
