"""Checks the fully discrete conservation laws: their residual at each node, and their balance at the boundary.

Over a step, the flux is the quadrature of the semidiscrete flux along the method's path (Theorem 2 in
docs/theory.md). An averaging method adds a symmetric sum over pairs of its points (Theorem 3).
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from conslaw.runtime.core.arrays import Indices
from conslaw.runtime.core.checkpoints import Saved
from conslaw.runtime.core.flux_tables import Extended, FluxTables, Leaf, Table
from conslaw.runtime.native.core import Recorder
from conslaw.runtime.space.domain import Box, between
from conslaw.runtime.stepping.hooks import StepHook
from conslaw.runtime.stepping.simulation import Simulation

_VALUES_PER_BATCH = 50_000  # steps are checked in batches, since each evaluation of a table costs thousands of calls


class _Record(NamedTuple):
    """All that the monitor knows. It is replaced as a whole, so that Ctrl-C cannot leave it half updated."""

    figures: Extended  # [kind, law]: the largest local residual, the largest imbalance, and the imbalance now
    densities: Sequence[Extended]  # by law, after the last step that was checked
    steps: int  # that have been checked


class ConservationMonitor(StepHook):
    """If `pointwise`, it checks each node. Otherwise it checks only each law's total against the boundary's flux.

    For that it reads just the nodes near the boundary, if the state's invariants are the totals of the same densities.
    Compiled code records the nodes at each step, and the monitor is due only when that record is full.
    """

    def __init__(self, tables: FluxTables, pointwise: bool) -> None:
        self._tables, self.pointwise, self.reach = tables, pointwise, tables.reach
        self._precision: Any = np.longdouble if pointwise else np.float64
        self._record = _Record(np.zeros((3, len(tables.laws)), self._precision), [], 0)

    def start(self, simulation: Simulation) -> None:
        self._discretization, self._domain = simulation.discretization, simulation.domain
        state, self._stepper, self._tableau = simulation.state, simulation.stepper, simulation.stepper.tableau
        self._given, is_tracked = state.inputs, all(law.is_tracked for law in self._tables.laws.values())
        self._uses_totals = is_tracked and state.tracks_invariants and not self.pointwise
        scalars = self._discretization.scalars().tolist()
        self._laws = {
            name: (
                Table(law.density, scalars, self._precision),
                [Table(flux, scalars, self._precision) for flux in law.fluxes],
                [Table(flux, scalars, self._precision) for flux in law.pair_fluxes if self._tableau.pair_weights.any()],
            )
            for name, law in self._tables.laws.items()
        }
        self._columns = {law.name: column for column, law in enumerate(self._discretization.manifest.invariants)}
        self._watched = self._near_boundary() if self._uses_totals else np.arange(self._domain.layout.size)
        self._places = cache(lambda box, offset: np.searchsorted(self._watched, self._domain.positions(box, offset)))
        self.every = max(_VALUES_PER_BATCH // len(self._watched), 1) if state.tracks_invariants else 1
        self.every = min(self.every, simulation.last_step) if simulation.last_step > 0 else self.every
        levels, fields, _ = state.values.shape
        self._values = np.zeros((self.every + 1, levels + self._tableau.stages, fields, len(self._watched)))
        self._totals = np.zeros((self.every + 1, len(self._columns) + 1))
        self._start_recording()

    def _start_recording(self) -> None:
        self._stepper.record_with(Recorder(self._watched, self._values, self._totals))

    def results(self) -> tuple[dict[str, float], dict[str, float]]:
        """By law: the largest local residual, and the largest imbalance. Flush the monitor first."""
        residuals, balances, _ = (dict(zip(self._laws, map(float, row), strict=True)) for row in self._record.figures)
        return residuals, balances

    def save(self) -> Saved:
        return {"ledger_figures": self._record.figures, "ledger_densities": np.array(self._record.densities)}

    def restore(self, saved: Saved) -> None:
        figures = saved["ledger_figures"].astype(self._precision).reshape(self._record.figures.shape)
        self._record = _Record(figures, list(saved["ledger_densities"]), self._stepper.state.steps)
        self._start_recording()

    def after_step(self, simulation: Simulation) -> None:
        if simulation.state.steps > self._record.steps:
            self._check_pending(simulation)

    flush = after_step

    def _check_pending(self, simulation: Simulation) -> None:
        (figures, old, checked), steps = self._record, simulation.state.steps
        places = np.arange(checked, steps + 1) % len(self._values)
        values, sums = (each[places].astype(self._precision) for each in (self._values, self._totals))
        levels, dt = self._discretization.manifest.levels, self._discretization.dt
        newest = values[1:, levels - 1 : levels]
        if not simulation.state.tracks_invariants:  # the densities are those of the consistent algebraic fields
            newest = simulation.readout.values().take(self._watched, axis=1)[None, None]
        # [levels before, unknowns, level after][field, step, place]
        arrays = np.concatenate([values[:-1, :levels], values[1:, levels:], newest], axis=1).transpose(1, 2, 0, 3)
        times, totals = sums[:-1, -1], np.stack([sums[:-1], sums[1:]], axis=1)
        points = np.einsum("psk,kftn->psftn", self._tableau.slots[:-1].astype(self._precision), arrays[:-1])
        figures, densities = figures.copy(), []
        with np.errstate(all="ignore"):
            for k, law in enumerate(self._laws):
                first = old[k] if old else self._density(law, arrays[:levels, :, :1], times[:1], totals[:1, 0])
                new = self._density(law, [*arrays[1:levels], arrays[-1]], times + dt, totals[:, 1])
                residual = sum(self._divergences(law, points, times), np.diff(new, axis=0, prepend=first) / dt)
                # A running sum in the order of the steps does not depend on where the batches end.
                running = np.cumsum([figures[2, k], *residual.sum(axis=1) * dt * self._discretization.cell_volume])
                largest = np.maximum(figures[:2, k], [abs(residual).max(initial=0), abs(running).max()])
                figures[:, k] = *largest.astype(float), running[-1]
                densities.append(new[-1:])
        self._record = _Record(figures, densities, steps)

    def _near_boundary(self) -> Indices:
        along = zip(self._domain.conserving, self._domain.pads, self._domain.grid._periodic, strict=True)
        inner = [r if wraps else range(r.start + 2 * pad, r.stop - 2 * pad) for r, pad, wraps in along]
        slabs = between(self._domain.with_border, inner)
        return np.unique(np.concatenate([self._domain.positions(slab).ravel() for slab in slabs]))

    def _density(self, law: str, slots: Extended, times: Extended, totals: Extended) -> Extended:
        """[step, node], at the nodes where the laws hold. Unless pointwise, it is [step, 1], the sum over them."""
        density, box = self._laws[law][0], tuple(self._domain.conserving)
        if not self._uses_totals:
            return self._by_step(self._value(density, box, slots, times))
        rim = between(list(map(range, self._domain.grid.shape)), box)
        outside = sum(self._by_step(self._value(density, slab, slots, times)) for slab in rim)
        return totals[:, self._columns[law], None] / self._discretization.cell_volume - outside

    def _divergences(self, law: str, points: Extended, times: Extended) -> Iterator[Extended]:
        (_, fluxes, pair_fluxes), box, grid = self._laws[law], tuple(self._domain.conserving), self._domain.grid
        for axis, step in enumerate(each.step for each in grid.axes.values()):
            if self.pointwise or not grid._periodic[axis]:
                along = box[axis]  # for the balance alone, only the first and the last face matter
                faces = range(along.start, along.stop + 1, 1 if self.pointwise else max(len(along), 1))
                every = (*box[:axis], faces, *box[axis + 1 :])
                flux = self._flux(fluxes[axis], pair_fluxes[axis : axis + 1], every, points, times)
                yield self._by_step(np.diff(flux, axis=axis + 1) / step)

    def _by_step(self, values: Extended) -> Extended:
        values = values.reshape(len(values), -1)
        return values if self.pointwise else values.sum(axis=1, keepdims=True)

    def _flux(self, flux: Table, pair_flux: Sequence[Table], box: Box, points: Extended, times: Extended) -> Extended:
        tableau, total = self._tableau, 0
        at = [times + fraction * tableau.dt for fraction in tableau.times[:-1]]
        for point, (slots, weight) in enumerate(zip(points, tableau.rule, strict=True)):
            if weight and tableau.is_tangent[point]:
                base, direction = self._leaf(box, slots[:2], at[point]), self._leaf(box, slots[2:])
                total = total + weight * flux.derivative(base, direction)
            elif weight:
                total = total + weight * self._value(flux, box, slots, at[point])
        pairs = itertools.combinations_with_replacement(range(len(points)), 2)
        for table, (p, q) in itertools.product(pair_flux, pairs):
            weight = tableau.pair_weights[p, q] / (2 if p == q else 1)
            total -= weight * self._value(table, box, [*points[p, :2], points[q, 0]], at[p], at[q])
        return total

    def _value(self, table: Table, box: Box, slots: Extended, *times: Extended) -> Extended:
        """[step, *box]"""
        return table(self._leaf(box, slots, *times)) + np.zeros((len(times[0]), *map(len, box)), self._precision)

    def _leaf(self, box: Box, slots: Extended, *times: Extended) -> Leaf:
        def leaf(expr: list[Any]) -> Extended:
            if expr[0] == "time":
                return times[expr[1]].reshape(-1, *[1] * len(box))
            if expr[0] == "coefficient":
                _, number, offset, copy = expr
                row, places = len(box) + number, self._domain.positions(box, offset)
                moments = times[copy][:1] if self._given.is_constant else times[copy]
                return np.array([self._given.at(float(time))[row, places] for time in moments], self._precision)
            if expr[0] == "coordinate":  # not wrapped: the face after the last node lies a step further on
                axis = list(self._domain.grid.axes.values())[expr[1]]
                values = axis._at(np.zeros(1, np.intp)) + np.array(box[expr[1]], self._precision) * axis.step
                return values.reshape([-1 if other == expr[1] else 1 for other in range(len(box))])
            _, slot, field, offset = expr
            return slots[slot][field][:, self._places(box, tuple(offset))]

        return leaf
