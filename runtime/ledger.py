"""The fully discrete laws: their residual at each node, and their balance against the boundary.

Over a step, the flux is the quadrature of the semidiscrete one along the method's path (Theorem 2 of the
paper). An averaging method adds a symmetric sum over pairs of its points (Theorem 3).
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from conslaw.runtime.domain import Box, Domain
from conslaw.runtime.formulas import Formulas, Precise, Table
from conslaw.runtime.layout import Array, Indices
from conslaw.runtime.setting import Setting
from conslaw.runtime.tableau import Tableau

_VALUES_PER_BATCH = 50_000  # steps are checked together, since a table costs NumPy thousands of calls
_TANGENT_LENGTH = 1e-3


class Ledger:
    def __init__(self, setting: Setting, formulas: Formulas, domain: Domain, tableau: Tableau, pointwise: bool) -> None:
        self.setting, self.domain, self.tableau = setting, domain, tableau
        self.pointwise = pointwise
        self._precision: Any = np.longdouble if pointwise else np.float64
        self._last_densities: dict[str, Precise] = {}
        scalars = setting.scalars().tolist().__getitem__
        self._laws = {
            name: (
                Table(law.density, scalars, self._precision),
                [Table(flux, scalars, self._precision) for flux in law.fluxes],
                [Table(flux, scalars, self._precision) for flux in law.pair_fluxes if tableau.pair_weights.any()],
            )
            for name, law in formulas.laws.items()
        }
        self.residuals = dict.fromkeys(self._laws, 0.0)
        self.balances = dict.fromkeys(self._laws, 0.0)
        self._imbalances: dict[str, Precise] = dict.fromkeys(self._laws, 0)
        self._pending: list[tuple[float, Array]] = []
        self._positions = cache(self._positions_of)

    def record(self, time: float, before: Array, unknowns: Array, after: Array) -> None:
        """One step: the laid-out state levels before it, its unknowns, and the new level."""
        self._pending.append((time, np.concatenate([before, unknowns, after[None]])))
        if len(self._pending) * self.domain.layout.size >= _VALUES_PER_BATCH:
            self.settle()

    def settle(self) -> None:
        if not self._pending:
            return
        times = np.array([time for time, _ in self._pending], self._precision)
        arrays = np.array([arrays for _, arrays in self._pending], self._precision).transpose(1, 2, 0, 3)
        self._pending = []
        levels, dt = self.setting.manifest.levels, self.setting.dt
        points = np.tensordot(self.tableau.slots[:-1].astype(self._precision), arrays[:-1], 1)
        box = tuple(self.domain.lawful)
        with np.errstate(all="ignore"):
            for name, (density, fluxes, pair_fluxes) in self._laws.items():
                new = self._value(density, box, [*arrays[1:levels], arrays[-1]], times + dt)
                if name not in self._last_densities:
                    self._last_densities[name] = self._value(density, box, arrays[:levels, :, :1], times[:1])
                residual = np.diff(new, axis=0, prepend=self._last_densities[name]) / dt
                self._last_densities[name] = new[-1:]
                for axis, step in enumerate(each.step for each in self.setting.grid.axes.values()):
                    if self.pointwise or not self.domain.periodic[axis]:
                        # For the balance alone, only the two faces matter, and they go to the first nodes.
                        along = box[axis]
                        faces = range(along.start, along.stop + 1, 1 if self.pointwise else max(len(along), 1))
                        flux = self._flux(
                            fluxes[axis],
                            pair_fluxes[axis : axis + 1],
                            (*box[:axis], faces, *box[axis + 1 :]),
                            points,
                            times,
                        )
                        residual[(slice(None),) * (axis + 1) + (slice(len(faces) - 1),)] += (
                            np.diff(flux, axis=axis + 1) / step
                        )
                self._note(name, residual.reshape(len(times), -1))

    def _note(self, law: str, residual: Precise) -> None:
        running = self._imbalances[law] + np.cumsum(residual.sum(axis=1)) * self.setting.dt * self.setting.cell_volume
        self._imbalances[law] = running[-1]
        self.balances[law] = float(np.max([self.balances[law], *abs(running)]))
        self.residuals[law] = float(np.max([self.residuals[law], abs(residual).max(initial=0)]))

    def _flux(self, flux: Table, pair_flux: Sequence[Table], box: Box, points: Precise, times: Precise) -> Precise:
        tableau, total = self.tableau, 0
        at = [times + fraction * self.setting.dt for fraction in tableau.times[:-1]]
        for point, (slots, weight) in enumerate(zip(points, tableau.rule, strict=True)):
            if weight and tableau.is_tangent[point]:
                ahead, behind = (
                    self._value(flux, box, slots[:2] + side * _TANGENT_LENGTH * slots[2:], at[point])
                    for side in (1, -1)
                )
                total += weight * (ahead - behind) / (2 * _TANGENT_LENGTH)
            elif weight:
                total += weight * self._value(flux, box, slots, at[point])
        for table, (p, q) in itertools.product(
            pair_flux, itertools.combinations_with_replacement(range(len(points)), 2)
        ):
            weight = tableau.pair_weights[p, q] / (2 if p == q else 1)
            total -= weight * self._value(table, box, [*points[p, :2], points[q, 0]], at[p], at[q])
        return total

    def _value(self, table: Table, box: Box, slots: Precise, *times: Precise) -> Precise:
        """[step, *box]"""

        def leaf(expr: list[Any]) -> Precise:
            if expr[0] == "time":
                return times[expr[1]].reshape(-1, *[1] * len(box))
            if expr[0] == "coordinate":
                return self._coordinate(box, expr[1])
            _, slot, field, offset = expr
            return slots[slot][field][:, self._positions(box, tuple(offset))]

        return table(leaf) + np.zeros((len(times[0]), *map(len, box)), self._precision)

    def _coordinate(self, box: Box, axis: int) -> Precise:
        """Not wrapped, so that a flux beyond the last node of a periodic axis is taken one step on."""
        along = list(self.setting.grid.axes.values())[axis]
        values = along.a + np.array(box[axis], self._precision) * along.step
        return values.reshape([-1 if other == axis else 1 for other in range(len(box))])

    def _positions_of(self, box: Box, offset: tuple[int, ...]) -> Indices:
        return self.domain.positions(box, offset)
