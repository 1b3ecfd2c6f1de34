"""Refuse conditions that do not suit the PDE, by the test of Lopatinski and Kreiss.

The PDE is frozen at a node of the wall. For a large growth rate s it has solutions exp(st + κx), and those that decay
away from the wall are for the wall to fix. So the conditions must be as many as those modes, and independent on them.
A condition that the others imply on all modes does not count, as v = 0 beside u = 0 does not if v = u_t.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from conslaw.codegen.walls.facts import Facts
from conslaw.codegen.walls.reading import Linear, Moving
from conslaw.codegen.walls.wall import Wall, parities
from conslaw.runtime.core.conditions import Condition, Parity
from conslaw.runtime.core.errors import InputError
from conslaw.runtime.core.flux_tables import Table
from conslaw.runtime.core.kernels import STEP_SCALARS
from conslaw.runtime.core.manifest import Manifest
from conslaw.walls.condition import Walls
from conslaw.walls.freezing import Point, waves_along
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
        given, takes = self.rank(rows) if len(self.modes.roots) else len(rows), _counted(self.needed)
        if len(rows) < self.needed or given < self.is_decaying.sum():
            implied = " One that follows from the others does not count." * (len(rows) > given)
            return f"Too few conditions at {{}}: the PDE takes {takes} there, and has {min(given, len(rows))}.{implied}"
        if given > self.needed + self.optional and not (may_exceed and self.needed + self.optional):
            return f"Too many conditions at {{}}: the PDE takes {takes} there, and has {given}."
        if self.rank(rows, of_decaying=True) < self.is_decaying.sum():
            return "The conditions at {} are ill posed: they do not fix the waves that enter there."
        return None


def _counted(count: int) -> str:
    return str(count or "none")


def first_suited(walls: Walls, wall: Wall, points: Iterable[Point]) -> Point:
    """The first point that the conditions suit. One is enough, since a flow may enter through only part of a wall."""
    faults = []
    for point in points:
        frozen = _frozen_at(walls, wall, point)
        if not frozen or not (fault := _fault(walls, wall, frozen)):
            return point
        faults.append(f"{fault.format(walls.place(wall))} {_advice(walls.manifest, walls.facts, wall, frozen)}")
    raise InputError(faults[0])


def is_regular(walls: Walls, wall: Wall, point: Point) -> bool:
    """Whether the conditions suit the PDE at this point, with no mode in doubt."""
    frozen = _frozen_at(walls, wall, point)
    return bool(frozen and not frozen.optional and not _fault(walls, wall, frozen))


def _fault(walls: Walls, wall: Wall, frozen: _Frozen) -> str | None:
    return frozen.fault(tuple(_rows(walls.facts, wall)), any(isinstance(end, Parity) for end in wall.given))


def _rows(facts: Facts, wall: Wall) -> Iterator[Row]:
    highest = max(entry.orders[wall.axis] for entry in facts.symbol)
    for field, end in enumerate(wall.given):
        if isinstance(end, Parity):
            yield from ((field, (0.0,) * k + (1.0,)) for k in range(end.value > 0, highest + 1, 2))
        else:
            yield from ((field, own.weights) for own in end or ())


def _frozen_at(walls: Walls, wall: Wall, point: Point) -> _Frozen | None:
    # Where a coefficient vanishes at a wall, a surplus condition is harmless, unless the equations on the wall use it.
    is_strict = wall.is_on_node and not any(own.gives_value for own in walls.closures[wall])
    waves = waves_along(walls, wall.axis)
    return _frozen(walls.facts, walls.manifest.rates, wall.axis, wall.inward, waves, point, is_strict)


@lru_cache(maxsize=256)
def _frozen(
    facts: Facts,
    rates: tuple[tuple[int, int], ...],
    axis: int,
    inward: int,
    waves: tuple[complex, ...],
    point: Point,
    is_strict: bool,
) -> _Frozen | None:
    """None if nothing can be said."""
    count, steps = 1 + max(entry.equation for entry in facts.symbol), point.scalars[STEP_SCALARS:]
    growth, tables = (
        _GROWTH / steps[len(waves)],
        [Table(entry.table, point.scalars, np.float64) for entry in facts.symbol],
    )

    def values(nudge: float, of_given: bool = True) -> list[float]:
        def leaf(expr: Any) -> Any:
            if expr[0] == "field":
                return (0 if any(expr[3]) else point.leaf(expr)) + np.float64(nudge * (1 + expr[2]))
            return point.leaf(expr) + nudge * (expr[0] != "time" and of_given)

        with np.errstate(all="ignore"):
            return [float(table(leaf)) for table in tables]

    def modes(values: Sequence[float]) -> Modes | None:
        symbol = np.zeros((1 + max(entry.orders[axis] for entry in facts.symbol), count, count), complex)
        for (equation, field, orders, _), value in zip(facts.symbol, values, strict=True):
            symbol[orders[axis], equation, field] += value * np.prod(
                np.power([k or 1 for k in (*waves, growth)], orders)
            )
        return modes_of(symbol, 1 / steps[axis]) if np.isfinite(symbol).all() else None

    # Another state shows whether this one is degenerate, and what is just the round-off of a zero.
    entries = [own * (not abs(own) < 1e-13 * abs(other)) for own, other in zip(values(0), values(0.137), strict=True)]
    nearby = values(0.137, not is_strict)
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
    if not chosen:
        return "Give [] for an end that takes no condition."
    return f"These would do: {listed}. {parities(manifest, facts.reflections[wall.axis])}".strip()


def clashing_data(walls: Walls, wall: Wall, point: Point, span: tuple[float, float]) -> Iterator[str]:
    """A condition that follows from others with constant data cannot have data that move."""
    if not walls.functions or not (frozen := _frozen_at(walls, wall, point)) or frozen.optional:
        return
    given: list[tuple[int, Linear]] = [(f, own) for f in range(len(wall.given)) for own in wall.conditions(f)]
    steady = [(field, own.weights) for field, own in given if not isinstance(own.datum, Moving)]
    steady += [row for row in _rows(walls.facts, wall) if isinstance(wall.given[row[0]], Parity)]
    for field, (weights, datum) in given if steady and not walls.manifest.uses_time else ():
        if isinstance(datum, Moving) and frozen.rank([*steady, (field, weights)]) == frozen.rank(steady):
            first, *later = map(walls.functions[wall, datum], np.linspace(*span, 8).tolist())
            if not all(np.allclose(first, own, 1e-9, 1e-14) for own in later):
                yield (
                    f"At {walls.place(wall)} the condition on {datum.field} follows from the others, whose data are "
                    "constant. Its own data vary in time, so they contradict those. Leave out the other conditions, or "
                    "give them the data that go with it."
                )
                return
