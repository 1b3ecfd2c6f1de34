"""The values at a node of a wall, at which the PDE and the scheme are frozen to judge the conditions there."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from conslaw.codegen.walls.reading import Moving
from conslaw.codegen.walls.wall import Wall
from conslaw.runtime.core.arrays import Array
from conslaw.runtime.space.discretization import Discretization
from conslaw.walls.condition import Walls

_TAIL = 1e-6


class Point(NamedTuple):
    """The first four members are named as the leaves of a table are."""

    field: tuple[float, ...]
    coefficient: tuple[float, ...]
    coordinate: tuple[float, ...]
    time: tuple[float]
    scalars: tuple[float, ...]
    gradient: tuple[tuple[float, ...], ...]  # [field, axis]

    def leaf(self, expr: Any) -> Any:
        """For a scheme's tables, in a uniform state."""
        return np.float64(getattr(self, expr[0])[expr[2 if expr[0] == "field" else 1]])


def points_of(walls: Walls, wall: Wall, discretization: Discretization, state: Array, time: float) -> Iterator[Point]:
    """At a few nodes, the middle one first."""
    axes, coefficients = list(discretization.grid.axes.values()), discretization.coefficients_at(time)
    lines = [list(dict.fromkeys([own.n // 2, own.n // 8, own.n - 1 - own.n // 8])) for own in axes]
    lines[wall.axis] = [0 if wall.inward > 0 else axes[wall.axis].n - 1]
    for node in itertools.product(*lines):
        coordinates = [own.a + k * own.step for own, k in zip(axes, node, strict=True)]
        coordinates[wall.axis] = wall.coordinate(discretization.grid)
        yield Point(
            tuple(_value(walls, wall, field, node, _significant(own, node), time) for field, own in enumerate(state)),
            tuple(float(own[node]) for own in coefficients),
            tuple(coordinates),
            (time,),
            tuple(discretization.scalars().tolist()),
            tuple(tuple(_slope(own, node, k) / axis.step for k, axis in enumerate(axes)) for own in state),
        )


def _significant(values: Array, node: tuple[int, ...]) -> float:
    """The far tail of a pulse counts as zero, so that its sign decides nothing."""
    return float(values[node]) if abs(values[node]) > _TAIL * abs(values).max() else 0.0


def _slope(values: Array, node: tuple[int, ...], axis: int) -> float:
    line, last = np.moveaxis(values, axis, -1)[node[:axis] + node[axis + 1 :]], max(node[axis], 1)
    step = float(line[last % len(line)] - line[last - 1])
    return step if abs(step) > _TAIL * abs(np.diff(line)).max(initial=0) else 0.0


def _value(walls: Walls, wall: Wall, field: int, node: tuple[int, ...], value: float, time: float) -> float:
    """As the field's conditions have it, if they give one."""
    if walls.closures[wall][field].rule == -1:
        return 0.0
    for weights, datum in (own for own in wall.conditions(field) if len(own.weights) == 1):
        found = walls.functions[wall, datum](time) if isinstance(datum, Moving) else np.array(datum)
        return float(found[node[: wall.axis] + node[wall.axis + 1 :]] if found.shape else found) / weights[0]
    return value


def waves_along(walls: Walls, axis: int) -> tuple[complex, ...]:
    """By axis, the exponent of a long wave along the walls of this one. Any that is not special will do."""
    return tuple(0 if k == axis else 4.1j / (own.b - own.a) for k, own in enumerate(walls.grid.axes.values()))
