"""Refuse conditions that do not suit the PDE, by the test of Lopatinski and Kreiss.

The PDE is frozen at a node of the wall. For a large growth rate s it has solutions exp(st + κx), and those that decay
away from the wall are for the wall to fix. So the conditions must be as many as those modes, and independent on them.
A condition that the others imply on all modes does not count, as v = 0 beside u = 0 does not if v = u_t.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from conslaw.codegen.walls.facts import Facts
from conslaw.codegen.walls.reading import Linear, Moving
from conslaw.codegen.walls.wall import Wall, parities
from conslaw.runtime.core.arrays import Array
from conslaw.runtime.core.conditions import Condition, Parity
from conslaw.runtime.core.errors import InputError
from conslaw.runtime.core.flux_tables import Table
from conslaw.runtime.core.manifest import Manifest
from conslaw.runtime.space.discretization import Discretization
from conslaw.walls.condition import Walls
from conslaw.walls.modes import Modes, modes_of, rank

_GROWTH = 7.3 + 1.9j  # s × dt; any that is large and not special will do
_NEUTRAL = 1e-7

Row = tuple[int, tuple[float, ...]]  # a field, and the weights of its derivatives


@dataclass(frozen=True, eq=False)
class _Frozen:
    modes: Modes
    is_decaying: Any  # by mode
    needed: int
    optional: int  # further conditions that may be needed, since a mode is neutral or the PDE degenerates in this state
    factors: Sequence[tuple[int, complex]]  # by field: the PDE's field that it is, and s if it is that field's rate

    def rank(self, rows: Sequence[Row], of_decaying: bool = False) -> int:
        rates, vectors = self.modes.rates, self.modes.vectors
        matrix = np.array(
            [
                np.polyval(weights[::-1], rates) * vectors[:, self.factors[f][0]] * self.factors[f][1]
                for f, weights in rows
            ]
        ).reshape(len(rows), len(rates))
        return rank(matrix[:, self.is_decaying] if of_decaying else matrix)

    @lru_cache(maxsize=256)  # noqa: B019
    def fault(self, rows: tuple[Row, ...], may_exceed: bool) -> str | None:
        given, takes = self.rank(rows), _counted(self.needed)
        if len(rows) < self.needed or given < self.is_decaying.sum():
            implied = " One that follows from the others does not count." * (len(rows) > given)
            return f"Too few conditions at {{}}: the PDE takes {takes} there, and has {min(given, len(rows))}.{implied}"
        if given > self.needed + self.optional and not may_exceed:
            return f"Too many conditions at {{}}: the PDE takes {takes} there, and has {given}."
        if self.rank(rows, of_decaying=True) < self.is_decaying.sum():
            return "The conditions at {} are ill posed: they do not fix the waves that enter there."
        return None


def _counted(count: int) -> str:
    return str(count or "none")


def require_well_posed(walls: Walls, discretization: Discretization, state: Array, time: float) -> Iterator[str]:
    """Gives warnings. A wall passes if any of a few nodes does, since a flow may enter through only part of it."""
    for wall in walls.walls:
        if wall.reflection:
            _require_odd_coefficients(walls, wall, discretization, time)
        if wall.is_mirror and all(isinstance(end, Parity) for end in wall.given):
            continue
        has_parity = any(isinstance(end, Parity) for end in wall.given)
        rows, faults = tuple(_rows(walls.facts, wall)), []
        for frozen in _frozen_along(walls, wall, discretization, state, time):
            if not frozen or not (fault := frozen.fault(rows, has_parity)):
                yield from _clashing_data(walls, wall, frozen, discretization) if frozen else ()
                break
            faults.append((fault, frozen))
        else:
            fault, frozen = faults[0]
            raise InputError(f"{fault.format(walls.place(wall))} {_advice(walls.manifest, walls.facts, wall, frozen)}")


def _rows(facts: Facts, wall: Wall) -> Iterator[Row]:
    highest = max(entry.orders[wall.axis] for entry in facts.symbol)
    for field, end in enumerate(wall.given):
        if isinstance(end, Parity):
            yield from ((field, (0.0,) * k + (1.0,)) for k in range(end.value > 0, highest + 1, 2))
        else:
            yield from ((field, own.weights) for own in end or ())


def _frozen_along(
    walls: Walls, wall: Wall, discretization: Discretization, state: Array, time: float
) -> Iterator[_Frozen | None]:
    grid, coefficients = discretization.grid, discretization.coefficients_at(time)
    tables = _tables(walls.facts, tuple(discretization.scalars().tolist()))
    lines = [
        (0 if wall.inward > 0 else n - 1,) if a == wall.axis else {n // 2, n // 8, n - 1 - n // 8}
        for a, n in enumerate(grid.shape)
    ]
    sizes = tuple((axis.b - axis.a, axis.step) for axis in grid.axes.values())
    for node in itertools.product(*lines):
        values = [_on_wall(walls, wall, field, node, own[node], time) for field, own in enumerate(state)]
        point = [float(axis._at(np.array(k))) for axis, k in zip(grid.axes.values(), node, strict=True)]
        point[wall.axis] = list(grid.axes.values())[wall.axis].a + sizes[wall.axis][0] * (wall.inward < 0)
        known = {"coordinate": point, "coefficient": [own[node] for own in coefficients], "time": [time]}

        def leaf(expr: Any, nudge: float) -> Any:
            if expr[0] == "field":
                return np.float64((0 if any(expr[3]) else values[expr[2]]) + nudge * (1 + expr[2]))  # noqa: B023
            return np.float64(known[expr[0]][expr[1]] + nudge * (expr[0] != "time"))  # noqa: B023

        with np.errstate(all="ignore"):  # the second state shows whether the first is degenerate
            entries = [tuple(float(table(lambda e, k=k: leaf(e, k))) for table in tables) for k in (0, 0.137)]  # type: ignore[misc]
        yield _frozen(walls.facts, walls.manifest.rates, wall.axis, wall.inward, sizes, discretization.dt, *entries)


@lru_cache(maxsize=64)
def _tables(facts: Facts, scalars: tuple[float, ...]) -> list[Table]:
    return [Table(entry.table, scalars, np.float64) for entry in facts.symbol]


def _on_wall(walls: Walls, wall: Wall, field: int, node: tuple[int, ...], value: float, time: float) -> float:
    """A field's value there, as its conditions have it if they give one."""
    if walls.closures[wall][field].rule == -1:
        return 0.0
    for weights, datum in (own for own in wall.conditions(field) if len(own.weights) == 1):
        found = walls.functions[wall, datum](time) if isinstance(datum, Moving) else np.array(datum)
        return float(found[node[: wall.axis] + node[wall.axis + 1 :]] if found.shape else found) / weights[0]
    return value


@lru_cache(maxsize=256)
def _frozen(
    facts: Facts,
    rates: tuple[tuple[int, int], ...],
    axis: int,
    inward: int,
    sizes: tuple[tuple[float, float], ...],
    dt: float,
    entries: tuple[float, ...],
    nearby: tuple[float, ...],
) -> _Frozen | None:
    """None if nothing can be said."""
    count, growth = 1 + max(entry.equation for entry in facts.symbol), _GROWTH / dt
    waves = [1 if other == axis else 4.1j / length for other, (length, _) in enumerate(sizes)]

    def modes(values: Sequence[float]) -> Modes | None:
        symbol = np.zeros((1 + max(entry.orders[axis] for entry in facts.symbol), count, count), complex)
        for (equation, field, orders, _), value in zip(facts.symbol, values, strict=True):
            symbol[orders[axis], equation, field] += value * np.prod(np.power([*waves, growth], orders))
        return modes_of(symbol, 1 / sizes[axis][1]) if np.isfinite(symbol).all() else None

    if not (found := modes(entries)):
        return None
    usual = found if nearby == entries else modes(nearby) or found
    decays = [inward * own.real < -_NEUTRAL * abs(own) for own in (found.roots, found.rates)]
    optional = (abs(found.roots.real) <= _NEUTRAL * abs(found.roots)).sum() + max(
        len(usual.roots) - len(found.roots), 0
    )
    factors = [*((field, 1) for field in range(count)), *((field, growth) for field, _ in rates)]
    return _Frozen(found, decays[1], int(decays[0].sum()), int(optional), factors)


def _advice(manifest: Manifest, facts: Facts, wall: Wall, frozen: _Frozen) -> str:
    """The conditions on the lowest derivatives that would do."""
    chosen: list[Row] = []
    texts: dict[str, list[str]] = {}
    for k, (name, parts) in itertools.product(range(len(frozen.modes.roots)), manifest.named_fields.items()):
        rows = [(part, (0.0,) * k + (1.0,)) for part in parts]
        if frozen.rank(chosen + rows, of_decaying=True) > frozen.rank(chosen, of_decaying=True):
            chosen += rows
            texts.setdefault(name, []).append(repr(Condition(rows[0][1])).replace("0)", "g)"))
    listed = "; ".join(
        f"{own[0] if len(own) == 1 else '[' + ', '.join(own) + ']'} for {name}" for name, own in texts.items()
    )
    advice = f"These would do: {listed}." if chosen else "Give [] for an end that takes no condition."
    return f"{advice} {parities(manifest, facts.reflections[wall.axis])}".strip()


def _clashing_data(walls: Walls, wall: Wall, frozen: _Frozen, discretization: Discretization) -> Iterator[str]:
    """A condition that follows from others with constant data cannot have data that move."""
    given: list[tuple[int, Linear]] = [(f, own) for f in range(len(wall.given)) for own in wall.conditions(f)]
    steady = [(field, own.weights) for field, own in given if not isinstance(own.datum, Moving)]
    steady += [row for row in _rows(walls.facts, wall) if isinstance(wall.given[row[0]], Parity)]
    for field, (weights, datum) in given if steady and not walls.manifest.uses_time else ():
        if isinstance(datum, Moving) and frozen.rank([*steady, (field, weights)]) == frozen.rank(steady):
            first, *later = map(walls.functions[wall, datum], np.linspace(*discretization.span, 8).tolist())
            if not all(np.allclose(first, own, 1e-9, 1e-14) for own in later):
                yield (
                    f"At {walls.place(wall)} the condition on {datum.field} follows from the others, whose data are "
                    "constant. Its own data vary in time, so they contradict those. Leave out the other conditions, or "
                    "give them the data that go with it."
                )
                return


def _require_odd_coefficients(walls: Walls, wall: Wall, discretization: Discretization, time: float) -> None:
    """A coefficient that the reflection needs to be odd, such as a velocity, must vanish at the wall."""
    assert wall.reflection
    for number, sign in enumerate(wall.reflection.coefficients):
        if sign < 0 and number not in walls.facts.forcings:
            values = discretization.coefficients_at(time)[number]
            first, second = np.moveaxis(values, wall.axis, 0)[:: wall.inward][:2]
            on_wall = first if wall.is_on_node else 1.5 * first - 0.5 * second
            if abs(on_wall).max() > max(abs(second - first).max() / 2, 1e-12 * abs(values).max()):
                name = walls.manifest.coefficients[number].name
                raise InputError(
                    f"With these parities {walls.manifest.name} is symmetric only if {name} is odd, but {name} is not "
                    f"zero at {walls.place(wall)}. Give Value, Slope, Robin or Condition there."
                )
