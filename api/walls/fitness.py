"""Try the extrapolation at an axis's walls on a `Section`, and raise its degree if the scheme would lose order."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from conslaw.codegen.walls.facts import Facts
from conslaw.runtime.core.closure import Closure
from conslaw.runtime.core.errors import InputError
from conslaw.runtime.core.flux_tables import Table, leaves_of
from conslaw.runtime.core.kernels import STEP_SCALARS
from conslaw.runtime.space.discretization import Discretization
from conslaw.runtime.space.domain import Nodes
from conslaw.walls.condition import Walls
from conslaw.walls.freezing import Point, waves_along
from conslaw.walls.invariants import proved_law, reader_for
from conslaw.walls.section import Section, Slope

_MOST_EXTRA_DEGREE = 2
_ORDER_SLACK = 0.6
_NEGLIGIBLE = 1e-11  # an error that round-off could explain
_HARMFUL_GROWTH = 7  # e-foldings in the run


class Trial(NamedTuple):
    order: float  # the least of the fields'
    growth: float  # the rate of a mode that the closure makes grow, on the run's grid
    is_unstable: bool  # that mode lives at a wall, and so does not weaken on a longer axis


def fitted(
    walls: Walls, axis: int, discretization: Discretization, nodes: Nodes, point: Point
) -> tuple[Walls, list[str]]:
    """The walls to run with, and warnings. A closure that proves a law stays, so that `verify` speaks of the run."""
    order, name = walls.manifest.order, walls.manifest.space[axis]

    def tried(own: Walls) -> Trial:
        closures = tuple(tuple(own.closures[wall]) for wall in own.pairs[axis])
        depths = tuple(own.depths(wall, nodes) for wall in own.pairs[axis])
        return _trial(own.facts, closures, depths, point, axis, waves_along(own, axis), own.grid.shape[axis])

    best = tried(walls)
    if best.order < order - _ORDER_SLACK and not (
        best.order > 0.5 and _proves_a_law(walls, axis, discretization, nodes)
    ):
        for richer in walls.richer(axis, _MOST_EXTRA_DEGREE):
            trial = tried(richer)
            if best.order < order - _ORDER_SLACK and trial.order > best.order + 0.5 and not trial.is_unstable:
                walls, best = richer, trial
    other = "Cells" if walls.pairs[axis][0].is_on_node else "an Interval"
    advice = f"Try Even and Odd, other conditions that say the same, {other}, or a narrower stencil."
    if best.order < 0.5:
        raise InputError(
            f"The conditions along {name} suit the PDE, but {walls.manifest.name} would not converge with them, since "
            f"its stencil needs values beyond the wall that they do not fix. {advice}"
        )
    warnings = []
    if best.order < order - _ORDER_SLACK:
        warnings.append(
            f"With these conditions along {name}, the order falls from {order} to {best.order:.0f}. {advice}"
        )
    if best.growth * np.ptp(discretization.span) > _HARMFUL_GROWTH:
        warnings.append(
            f"With these conditions along {name}, {walls.manifest.name} has a false mode that grows by a factor e in "
            f"a time of about {1 / best.growth:.2g}. It will spoil the run unless the method damps it. A finer "
            f"grid may help. {advice}"
        )
    return walls, warnings


def _proves_a_law(walls: Walls, axis: int, discretization: Discretization, nodes: Nodes) -> bool:
    read, unmirrored = reader_for(discretization), [wall for wall in walls.pairs[axis] if not wall.is_mirror]
    return any(
        all(
            proved_law(walls.facts, read, own, walls.closures[own], walls.depths(own, nodes), name)
            for own in unmirrored
        )
        for name in walls.facts.characteristics
    )


@lru_cache(maxsize=256)
def _trial(
    facts: Facts,
    closures: tuple[tuple[Closure, ...], ...],
    depths: tuple[tuple[int, ...], ...],
    point: Point,
    axis: int,
    waves: tuple[complex, ...],
    nodes: int,
) -> Trial:
    """Where the section says nothing, the closure passes."""
    steps, fewest = (
        point.scalars[STEP_SCALARS:][: len(waves) + 1],
        2 * max(c.used.stop for own in closures for c in own),
    )
    length, is_on_node = 4 * steps[axis], closures[0][0].is_on_node
    rate = math.copysign(2 / length, steps[-1])

    def section(step: float, cells: int) -> Section:
        scalars = list(point.scalars)
        scalars[STEP_SCALARS + axis], scalars[STEP_SCALARS + len(waves)] = step, 0.01 / rate
        phases = [wave * own for wave, own in zip(waves, steps[:-1], strict=True)]
        return Section(closures, depths, list(_slopes(facts, point, scalars, axis, phases)), step, cells + is_on_node)

    weights = [1, rate * (1 + 0.3j)] if facts.is_semidiscrete else np.exp(0.01 * (1 + 0.3j) * np.arange(16))
    sizes, coarsest = np.exp(1j * np.arange(len(closures[0]))), max(16, fewest)
    try:
        with np.errstate(all="ignore"):
            errors = [
                section(length / n, n).errors(weights, (2.3j - 0.4) / length, sizes) for n in (coarsest, 2 * coarsest)
            ]
            orders = [math.log2(a / b) for a, b in zip(*errors, strict=True) if min(a, b) > _NEGLIGIBLE]
            cells = max(min(nodes - is_on_node, 128 // len(sizes)), coarsest)
            growth = section(steps[axis], cells).growth(rate) if facts.is_semidiscrete else 0
            # A mode of the PDE itself grows about as fast on a finer grid.
            if growth and not 0.6 < section(steps[axis] / 2, 2 * cells).growth(rate) / growth < 1.5:
                is_unstable = abs(section(steps[axis], 3 * cells // 2).growth(rate) / growth - 1) < 0.1
                return Trial(min(orders, default=math.inf), growth * (1 if is_unstable else cells / nodes), is_unstable)
    except (np.linalg.LinAlgError, ValueError):
        return Trial(math.inf, 0, False)
    return Trial(min(orders, default=math.inf), 0, False)


def _slopes(
    facts: Facts, point: Point, scalars: Sequence[float], axis: int, phases: Sequence[complex]
) -> Iterator[Slope]:
    """The scheme's Jacobian in all its slots, for a wave that changes by `phases` from node to node along the wall."""
    for equation, table in enumerate(facts.equations):
        leaves = (leaf for atom in table["varying"] for leaf in leaves_of(atom) if leaf[0] == "field")
        reads = sorted({(slot, field, tuple(offset)) for _, slot, field, offset in leaves})
        changes = dict(zip(reads, np.eye(len(reads)), strict=True))
        values = Table(table, scalars, np.float64).derivative(
            lambda leaf: point.leaf(leaf) * (not (leaf[0] == "field" and leaf[1] and facts.is_semidiscrete)),
            lambda leaf: changes[leaf[1], leaf[2], tuple(leaf[3])],  # noqa: B023
        )
        for (slot, field, offset), value in zip(reads, values, strict=True):
            yield Slope(equation, slot, field, offset[axis], value * np.exp(np.dot(phases, offset)))
