"""The fully discrete conservation laws of a step, as expressions in the recorded states.

Over a step, the flux is the quadrature of the semidiscrete flux along the method's path (Theorem 2 in
docs/theory.md). An averaging method adds a symmetric sum over pairs of its points (Theorem 3).
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from functools import cache, lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np

from conslaw.runtime.core.flux_tables import VARYING, FluxTables, LawTables, Leaf, Table, function_named, value_of
from conslaw.runtime.core.kernels import STEP_SCALARS
from conslaw.runtime.methods.tableau import Tableau
from conslaw.runtime.stepping.laws.expressions import Arrays, Call, Expression, Value, shifted
from conslaw.runtime.stepping.laws.program import Program

Slots = Callable[[int, int], Value]  # from a slot and a field


class Input(NamedTuple):
    """An array that the monitor supplies, for each state that it has recorded."""

    kind: str  # "recorded", "measured", "coefficient", "index" or "time"
    number: int = 0  # of the field, the coefficient or the axis
    source: int = 0  # of a recorded field: its level, or else the stage of the step that led to this state
    fraction: float = 0  # of a step: a coefficient is taken that much later


class Laws(NamedTuple):
    """All that the programs depend on."""

    tables: FluxTables
    tableau: Tableau
    scalars: bytes
    origins: tuple[float, ...]  # the coordinates of the first node
    has_moving_coefficients: bool
    is_measured: bool  # the densities read the measured fields, in place of the recorded ones


@lru_cache(maxsize=32)  # making one takes as long as hundreds of steps on a short line
def program(laws: Laws, quantity: str, axis: int = 0) -> Program:
    """For each law: its "residual", the "rate" of change of its density, or its "flux" along an axis."""
    formulas = _Formulas(laws)
    made = {"residual": formulas.residual, "rate": formulas.rate, "flux": lambda law: formulas.flux(law, axis)}
    return Program(formulas.arrays, list(map(made[quantity], laws.tables.laws.values())))


class _Formulas:
    def __init__(self, laws: Laws) -> None:
        self._laws, self._tableau, self.arrays = laws, laws.tableau, Arrays(len(laws.origins))
        self._scalars = np.frombuffer(laws.scalars).tolist()
        self._levels = laws.tableau.slots.shape[2] - laws.tableau.stages
        self._slot = cache(self._slot_at)

    def residual(self, law: LawTables) -> Value:
        steps = self._scalars[STEP_SCALARS : STEP_SCALARS + len(self._laws.origins)]
        return sum((self._difference(self.flux(law, k), 1 + k) / h for k, h in enumerate(steps)), self.rate(law))

    def rate(self, law: LawTables) -> Value:
        kind = "measured" if self._laws.is_measured else "recorded"
        leaf = self._leaf(lambda level, field: self.arrays.load(Input(kind, field, level)), 0)
        return self._difference(self._table(law.density)(leaf), 0) / self._tableau.dt

    def flux(self, law: LawTables, axis: int) -> Value:
        tableau, flux, total = self._tableau, self._table(law.fluxes[axis]), 0
        for p, weight in enumerate(tableau.rule):
            if weight and tableau.is_tangent[p]:
                total += weight * flux.derivative(self._at([(p, 0), (p, 1)], p), self._at([(p, 2), (p, 3)], p))
            elif weight:
                total += weight * flux(self._at([(p, slot) for slot in range(tableau.slots.shape[1])], p))
        tables = map(self._table, law.pair_fluxes[axis : axis + 1] if tableau.pair_weights.any() else ())
        pairs = itertools.combinations_with_replacement(range(len(tableau.rule)), 2)
        for table, (p, q) in itertools.product(tables, pairs):
            weight = tableau.pair_weights[p, q] / (2 if p == q else 1)
            total += -weight * table(self._at([(p, 0), (p, 1), (q, 0)], p, q))
        return total

    def _difference(self, value: Value, axis: int) -> Value:
        stored = self.arrays.stored(value)
        return self._next(stored, axis) - stored

    def _next(self, value: Value, axis: int) -> Value:
        return shifted(value, [int(k == axis) for k in range(len(self.arrays.here))])

    def _table(self, table: Mapping[str, Any]) -> Table:
        return Table(table, self._scalars, np.longdouble, lambda atom, leaf: self.arrays.stored(_traced(atom, leaf)))

    def _slot_at(self, point: int, slot: int, field: int) -> Value:
        total: Value = 0
        for source, weight in enumerate(self._tableau.slots[point, slot]):
            recorded = self.arrays.load(Input("recorded", field, source))
            total += weight * (recorded if source < self._levels else self._next(recorded, 0))
        return self.arrays.stored(total)

    def _at(self, slots: Sequence[tuple[int, int]], *points: int) -> Leaf:
        """Each of the table's slots is a point of the tableau, and a slot there. Its times are those of `points`."""
        return self._leaf(lambda slot, field: self._slot(*slots[slot], field), *self._tableau.times[list(points)])

    def _leaf(self, slots: Slots, *fractions: float) -> Leaf:
        def leaf(expr: list[Any]) -> Value:
            kind, number, *rest = expr
            if kind == "time":
                return self.arrays.load(Input(kind)) + fractions[number] * self._tableau.dt
            if kind == "coordinate":  # not wrapped: the face after the last node lies a step further on
                index = self.arrays.load(Input("index", number))
                return self._laws.origins[number] + index * self._scalars[STEP_SCALARS + number]
            if kind == "coefficient":
                fraction = fractions[rest[1]] * self._laws.has_moving_coefficients
                return shifted(self.arrays.load(Input(kind, number, fraction=fraction)), (0, *rest[0]))
            return shifted(slots(number, rest[0]), (0, *rest[1]))

        return leaf


def _traced(atom: Sequence[Any], leaf: Leaf) -> Value:
    kind, *arguments = atom
    if kind in (*VARYING, "number", "scalar"):
        return value_of(atom, leaf)
    values = [_traced(argument, leaf) for argument in arguments]
    if not any(isinstance(value, Expression) for value in values):
        return np.longdouble(function_named(kind)(*values))
    if kind in ("sum", "product"):
        return function_named(kind)(*values)
    return reduce(lambda *pair: Call(kind, pair), values) if kind in ("and", "or") else Call(kind, tuple(values))
