"""Checks the fully discrete conservation laws: their residual at each node, and their balance at the boundary."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from conslaw.runtime.core.arrays import Array, Indices
from conslaw.runtime.core.checkpoints import Saved
from conslaw.runtime.core.flux_tables import FluxTables
from conslaw.runtime.native.core import Recorder
from conslaw.runtime.space.domain import between
from conslaw.runtime.stepping.hooks import StepHook
from conslaw.runtime.stepping.laws.formulas import Input, Laws, program
from conslaw.runtime.stepping.laws.patch import Patch
from conslaw.runtime.stepping.simulation import Simulation

_VALUES_PER_BATCH = 20_000  # of each patch: enough to hide the cost of Python, and few enough to stay in the cache


class _Record(NamedTuple):
    """All that the monitor knows. It is replaced as a whole, so that Ctrl-C cannot leave it half updated."""

    figures: Array  # [kind, law]: the largest local residual, the largest imbalance, and the imbalance now
    steps: int  # that have been checked
    measured: Array | None  # the fields after the last of them, unless the state tracks its invariants


class ConservationMonitor(StepHook):
    """If `pointwise`, it checks each node. Otherwise it checks only each law's total against the boundary's flux.

    For that it reads just the nodes near the boundary, if the state's invariants are the totals of the same densities.
    Compiled code records the nodes at each step, and the monitor is due only when that record is full.
    """

    def __init__(self, tables: FluxTables, pointwise: bool) -> None:
        self._tables, self.pointwise, self.reach = tables, pointwise, tables.reach

    def start(self, simulation: Simulation) -> None:
        self._domain, self._stepper, self._readout = simulation.domain, simulation.stepper, simulation.readout
        state, discretization, tableau = simulation.state, simulation.discretization, simulation.stepper.tableau
        is_tracked = state.tracks_invariants and all(law.is_tracked for law in self._tables.laws.values())
        has_work = bool(self._tables.laws) and all(self._domain.conserving)
        self._uses_totals = has_work and is_tracked and not self.pointwise
        names = [law.name for law in discretization.manifest.invariants]
        self._columns = [names.index(law) for law in self._tables.laws if self._uses_totals]
        origins = tuple(axis._at(np.zeros(1, np.intp)).item() for axis in discretization.grid.axes.values())
        flags = not state.inputs.is_constant, not state.tracks_invariants
        laws = Laws(self._tables, tableau, discretization.scalars().tobytes(), origins, *flags)
        self._patches = list(self._terms(laws)) if has_work else []
        nodes = max((patch.positions.size for patch, _ in self._patches), default=1)
        self.every = max(_VALUES_PER_BATCH // max(nodes, 1), 1) if state.tracks_invariants else 1
        self.every = min(self.every, simulation.last_step) if simulation.last_step > 0 else self.every
        self._make_room(len(discretization.manifest.fields))
        self._totals = np.zeros((self.every + 1, len(names) + 1))
        self._start_recording(np.zeros((3, len(self._tables.laws))))

    def _terms(self, laws: Laws) -> Iterator[tuple[Patch, float]]:
        """The patches and their weights. With the change of the totals, if used, they give the sum of the residuals."""
        domain, box = self._domain, tuple(self._domain.conserving)
        if not self._uses_totals:
            yield Patch(program(laws, "residual" if self.pointwise else "rate"), domain, box), 1
        for rim in between(list(map(range, domain.grid.shape)), box) if self._uses_totals else ():
            yield Patch(program(laws, "rate"), domain, rim), -1
        for axis, (along, wraps) in enumerate(zip(domain.grid.axes.values(), domain.grid._periodic, strict=True)):
            for at, sign in () if wraps or self.pointwise else ((box[axis].start, -1), (box[axis].stop, 1)):
                face = (*box[:axis], range(at, at + 1), *box[axis + 1 :])
                yield Patch(program(laws, "flux", axis), domain, face), sign / along.step

    def _make_room(self, fields: int) -> None:
        """Each recorded input of each patch gets a run of the record."""
        runs, watched, end = [], [np.zeros(0, np.intp)], 0
        self._spans: dict[tuple[Patch, Input], slice] = {}
        for patch, _ in self._patches:
            patch.reserve(self.every)
            for wanted in (each for _, each, _ in patch.program.inputs if each.kind == "recorded"):
                self._spans[patch, wanted] = slice(end, end := end + patch.positions.size)
                runs.append((wanted.source * fields + wanted.number, end))
                watched.append(patch.watched)
        self._watched = np.array(runs, np.intp), np.concatenate(watched)
        self._values = np.zeros((self.every + 1, end))

    def _start_recording(self, figures: Array) -> None:
        self._record = _Record(figures, self._stepper.state.steps, self._measured())
        self._stepper.record_with(Recorder(*self._watched, self._values, self._totals))

    def _measured(self) -> Array | None:
        """The densities are those of the consistent algebraic fields."""
        return None if self._stepper.state.tracks_invariants else self._readout.values()

    def results(self) -> tuple[dict[str, float], dict[str, float]]:
        """By law: the largest local residual, and the largest imbalance. Flush the monitor first."""
        residuals, balances, _ = (
            dict(zip(self._tables.laws, row, strict=True)) for row in self._record.figures.tolist()
        )
        return residuals, balances

    def save(self) -> Saved:
        return {"ledger_figures": self._record.figures}

    def restore(self, saved: Saved) -> None:
        self._start_recording(saved["ledger_figures"].astype(float).reshape(self._record.figures.shape))

    def after_step(self, simulation: Simulation) -> None:
        if simulation.state.steps > self._record.steps:
            with np.errstate(all="ignore"):
                self._check_pending(simulation)

    flush = after_step

    def _check_pending(self, simulation: Simulation) -> None:
        (figures, checked, before), steps, after = self._record, simulation.state.steps, self._measured()
        places, discretization = np.arange(checked, steps + 1) % len(self._values), simulation.discretization
        largest, balance, now = figures
        sums = np.zeros((len(now), steps - checked))
        for patch, weight in self._patches:
            values = patch.evaluate(steps - checked, partial(self._supply, patch, places, (before, after)))
            sums += weight * values.sum(axis=2)
            largest = np.maximum(largest, abs(values).max(axis=(1, 2))) if self.pointwise else largest
        sums *= discretization.dt * discretization.cell_volume
        if self._uses_totals:
            sums += np.diff(self._totals[places].T[self._columns])
        # A running sum in the order of the steps does not depend on where the batches end.
        running = np.cumsum(np.hstack([now[:, None], sums]), axis=1)
        figures = np.array([largest, np.maximum(balance, abs(running).max(axis=1)), running[:, -1]])
        self._record = _Record(figures, steps, after)

    def _supply(self, patch: Patch, places: Indices, measured: Any, wanted: Input, out: Array) -> None:
        (kind, number, _, fraction), axes, given = wanted, len(patch.around), self._stepper.state.inputs
        if kind == "recorded":
            record = patch.unflattened(self._values[:, self._spans[patch, wanted]])
            count = min(len(out), len(record) - places[0])  # before the record wraps around
            out[:count], out[count:] = record[places[0] :][:count], record[: len(out) - count]
        elif kind == "measured":
            out[...] = [fields[number, patch.positions] for fields in measured[: len(out)]]
        elif kind == "index":
            out[...] = np.ix_(*patch.around)[number]
        elif kind == "time":
            out.T[...] = self._totals[places[: len(out)], -1]
        else:
            times = self._totals[places[: 1 if given.is_constant else len(out)], -1].tolist()
            later = fraction * self._stepper.tableau.dt
            out[...] = [given.at(time + later)[axes + number, patch.positions] for time in times]
