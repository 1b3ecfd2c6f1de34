"""Refuse conditions that do not suit the PDE, by the test of Lopatinski and Kreiss.

The PDE is frozen at a node of the wall. For a large growth rate s it has solutions exp(st + κx), and those that decay
away from the wall are for the wall to fix. So the conditions must be as many as those modes, and independent on them.
A condition that the others imply on all modes does not count, as v = 0 beside u = 0 does not if v = u_t.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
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
_FASTER = 1e4
_NEUTRAL = 1e-7

Row = tuple[int, tuple[float, ...]]  # a field, and the weights of its derivatives


@dataclass(frozen=True, eq=False)
class _Frozen:
    modes: Modes
    is_decaying: Any  # by mode
    needed: int
    optional: int  # further conditions that may be needed, since a mode is neutral or the PDE degenerates in this state
    movable: (
        int  # and further ones that either end may take, as for an equation of first order without a time derivative
    )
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

    def count(self, rows: Sequence[Row]) -> int:
        return self.rank(rows) if len(self.modes.roots) else len(rows)


@lru_cache(maxsize=256)
def _fault(frozen: _Frozen, rows: tuple[Row, ...], counted: tuple[Row, ...], place: str) -> str | None:
    """All of `rows` hold at the wall, but only the `counted` ones can be too many."""
    given, most, takes = frozen.count(rows), frozen.needed + frozen.optional + frozen.movable, frozen.needed or "none"
    if len(rows) < frozen.needed or given < frozen.is_decaying.sum():
        implied = " One that follows from the others does not count." * (len(rows) > given)
        return f"Too few conditions at {place}: the PDE takes {takes} there, and has {given}.{implied}"
    if (given := frozen.count(counted if most else rows)) > most:
        return f"Too many conditions at {place}: the PDE takes {takes} there, and has {given}."
    if frozen.rank(rows, of_decaying=True) < frozen.is_decaying.sum():
        return f"The conditions at {place} are ill posed: they do not fix the waves that enter there."
    return None


def first_suited(walls: Walls, wall: Wall, points: Iterable[Point]) -> Point:
    """The first point that the conditions suit. One is enough, since a flow may enter through only part of a wall."""
    faults = []
    for point in points:
        frozen = _frozen_at(walls, wall, point)
        if not frozen or not (fault := _fault_at(walls, wall, frozen)):
            return point
        faults.append(f"{fault} {_advice(walls.manifest, walls.facts, wall, frozen)}")
    raise InputError(faults[0])


def require_right_total(walls: Walls, points: Mapping[Wall, Point]) -> None:
    """For the two walls of an axis. A condition that either may take must be at just one."""
    both = [
        (own, list(_rows(walls.facts, wall))) for wall, at in points.items() if (own := _frozen_at(walls, wall, at))
    ]
    if len(both) == 2 and all(own.movable and not own.optional for own, _ in both):
        given, needed = sum(own.count(rows) for own, rows in both), len(both[0][0].modes.roots)
        if given != needed == len(both[1][0].modes.roots):
            places = " and ".join(map(walls.place, points))
            kind = "few" if given < needed else "many"
            raise InputError(f"Too {kind} conditions at {places}: the PDE takes {needed} in all, and has {given}.")


def is_regular(walls: Walls, wall: Wall, point: Point) -> bool:
    """Whether the conditions suit the PDE in the uniform state of this point, with no mode in doubt."""
    flat = point._replace(gradient=tuple((0.0,) * len(own) for own in point.gradient))
    frozen = _frozen_at(walls, wall, flat)
    return bool(frozen and not frozen.optional and not _fault_at(walls, wall, frozen))


def _fault_at(walls: Walls, wall: Wall, frozen: _Frozen) -> str | None:
    """Of a parity only the lowest condition counts, and in a reflection the scheme itself shows that they agree."""
    is_asked = wall.reflection and any(isinstance(end, Parity) for end in wall.given)
    counted = () if is_asked else tuple(_rows(walls.facts, wall, lowest=True))
    return _fault(frozen, tuple(_rows(walls.facts, wall)), counted, walls.place(wall))


def _rows(facts: Facts, wall: Wall, lowest: bool = False) -> Iterator[Row]:
    highest = 1 if lowest else max(entry.orders[wall.axis] for entry in facts.symbol)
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
    growth, highest = (
        _GROWTH / steps[len(waves)],
        dict(sorted((own.equation, own.orders[axis]) for own in facts.symbol)),
    )

    def values(nudge: float, of_given: bool = True) -> list[float]:
        def leaf(is_leading: bool, expr: Any) -> Any:
            if expr[0] != "field":
                return point.leaf(expr) + nudge * (expr[0] != "time" and of_given)
            # Only the highest derivatives say which way waves go. In the others a gradient would just blur the count.
            slope = point.gradient[expr[2]][expr[3].index(1)] if is_leading and sum(expr[3]) == 1 else 0
            return (slope if any(expr[3]) else point.leaf(expr)) + np.float64(nudge * (1 + expr[2]))

        leaves = (partial(leaf, entry.orders[axis] == highest[entry.equation] > 0) for entry in facts.symbol)
        with np.errstate(all="ignore"):
            return [
                float(Table(e.table, point.scalars, np.float64)(own))
                for e, own in zip(facts.symbol, leaves, strict=True)
            ]

    def modes(values: Sequence[float], rate: complex = growth) -> Modes | None:
        symbol = np.zeros((1 + max(highest.values()), count, count), complex)
        for (equation, field, orders, _), value in zip(facts.symbol, values, strict=True):
            symbol[orders[axis], equation, field] += value * np.prod(np.power([k or 1 for k in (*waves, rate)], orders))
        return modes_of(symbol, 1 / steps[axis]) if np.isfinite(symbol).all() else None

    # Another state shows whether this one is degenerate, and what is just the round-off of a zero.
    entries = [own * (not abs(own) < 1e-13 * abs(other)) for own, other in zip(values(0), values(0.137), strict=True)]
    if not (found := modes(entries)):
        return None
    usual = found if (nearby := values(0.137, not is_strict)) == entries else modes(nearby) or found
    is_neutral = abs(found.roots.real) <= _NEUTRAL * abs(found.roots)
    movable = _one_sided(found.roots[~is_neutral], (modes(entries, _FASTER * growth) or found).roots)

    def is_for_this_wall(roots: Any) -> Any:
        is_movable = np.isclose(roots[:, None], movable, 1e-3, 0).any(axis=1)
        return (inward * roots.real < -_NEUTRAL * abs(roots)) & ~is_movable

    optional = int(is_neutral.sum()) + max(len(usual.roots) - len(found.roots), 0)
    factors = [*((field, 1) for field in range(count)), *((field, growth) for field, _ in rates)]
    needed = int(is_for_this_wall(found.roots).sum())
    return _Frozen(found, is_for_this_wall(found.rates), needed, optional, len(movable), factors)


def _one_sided(roots: Any, faster: Any) -> Any:
    """The roots that stay bounded as s grows, if they all decay the same way. Either end can fix their modes."""
    pairs = zip(sorted(roots, key=abs)[::-1], sorted(faster, key=abs)[::-1], strict=False)
    bounded = np.array([own for own, other in pairs if abs(other) < 1.2 * abs(own)], complex)
    return bounded if len(set(np.sign(bounded.real))) == 1 else bounded[:0]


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
