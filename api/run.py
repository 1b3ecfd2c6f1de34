"""One call of `solve`: it puts the hooks together, drives the simulation, and turns any ending into a `Solution`."""

from __future__ import annotations

import time
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from conslaw.diagnostics.runs import after_run, unmet_constraints
from conslaw.observers import Observers
from conslaw.runtime.core.arrays import Array
from conslaw.runtime.core.checkpoints import Saved
from conslaw.runtime.core.errors import ConvergenceError, InputError, StorageError, warn
from conslaw.runtime.solvers.solver import StepFailed
from conslaw.runtime.stepping.driver import drive
from conslaw.runtime.stepping.hooks import StepHook
from conslaw.runtime.stepping.monitor import ConservationMonitor
from conslaw.runtime.stepping.schedule import Schedule
from conslaw.runtime.stepping.simulation import Simulation, Stopped
from conslaw.solution import LocalResiduals, Solution
from conslaw.storage.in_memory import InMemory
from conslaw.user_data import by_name

if TYPE_CHECKING:
    from conslaw.storage.output import Output


class Run(StepHook):
    """It is the driver's store, and passes each state on in the user's terms.

    A run with an output file adds itself to the simulation as the last hook, to write the checkpoints.
    """

    every = 0

    def __init__(self, simulation: Simulation, schedule: Schedule, output: Output | None, began: float) -> None:
        self._simulation, self._schedule, self._output, self._began = simulation, schedule, output, began
        self._discretization, manifest = simulation.discretization, simulation.discretization.manifest
        self._laws = [law.name for law in manifest.invariants]
        self._moving = {name: each for name, each in self._discretization.coefficients.items() if callable(each)}
        # There is room for the last good state too, should the run stop early.
        self._store = output or InMemory(len(schedule.times) + 1, len(self._laws))
        self._is_resumed = False
        if output:
            simulation.add(self)
            output.begin(self._summary("running"), self._resume_from)
        self.count = self._store.count

    def append(self, at: float, fields: Array, invariants: Array) -> None:
        arrays, time = by_name(self._discretization.manifest, fields), self._discretization.within_span(at)
        self._store.append(at, arrays | {name: each(time) for name, each in self._moving.items()}, invariants)
        self.count = self._store.count

    def _resume_from(self, saved: Saved) -> None:
        self._is_resumed, self._began = True, self._began - float(saved["seconds"])
        if not self._simulation.restore(saved):
            warn("The checkpoint is from another version or machine, so the rest of the run may differ by round-off.")

    def after_step(self, simulation: Simulation) -> None:
        if self._output and self._output.is_checkpoint_due:
            self._output.checkpoint(self._summary("running"), simulation.save())

    def save(self) -> Saved:
        return {"seconds": time.perf_counter() - self._began}

    def complete(self) -> Solution:
        simulation = self._simulation
        try:
            if not self._is_resumed:
                warn(*unmet_constraints(simulation))
                if any(hook.after_step(simulation) for hook in simulation.hooks if isinstance(hook, Observers)):
                    raise Stopped
            drive(simulation, self._schedule, self)
        except Stopped:
            return self._ended_early("stopped")
        except StepFailed as failure:
            raise ConvergenceError(self._explanation(failure), self._ended_early("failed")) from None
        except KeyboardInterrupt as interrupt:
            interrupt.solution = self._ended_early("interrupted")  # type: ignore[attr-defined]
            raise
        except StorageError:
            raise
        except Exception as error:  # from an observer or a boundary function; a user's own error is left as it is
            with suppress(Exception):
                if isinstance(error, InputError):
                    error.solution = self._ended_early("interrupted")  # type: ignore[attr-defined]
                elif self._output:
                    self._ended_early("interrupted")
            raise
        solution = self._store.solution(self._summary("complete"))
        warn(*after_run(simulation, solution))
        return solution

    def _explanation(self, failure: StepFailed) -> str:
        advice, grid = "The solution may be blowing up; if not, take a smaller dt.", self._discretization.grid
        if not self._simulation.state.steps:
            advice = "Check the data and the parameters, or take a smaller dt."
        if self._discretization.boundary and self._simulation.readout.failed_at:
            advice += " A constraint with only slopes at its walls needs a source whose sum matches them exactly."
        is_even = any(wraps and n % 2 == 0 for wraps, n in zip(grid._periodic, grid.shape, strict=True))
        if "singular" in str(failure) and is_even:
            advice = "If the scheme's averages all vanish on the shortest wave, take an odd number of nodes."
        return (
            f"The step from t = {self._simulation.time:.9g} (dt = {self._schedule.dt:g}) failed: {failure}. "
            f"{advice} The run so far is in {self._output.path if self._output else '`.solution`'}."
        )

    def _ended_early(self, status: str) -> Solution:
        """The solution so far. Its last good state is added after the checkpoint, as a resumed run must not see it."""
        simulation, count = self._simulation, self._store.count
        if self._output and status != "failed":
            self._output.checkpoint(self._summary("running"), simulation.save())
        if not count or (simulation.time - self._schedule.times[count - 1]) / self._schedule.dt > 1e-6:
            self.append(simulation.time, *simulation.readout.read())
        return self._store.solution(self._summary(status))

    def _summary(self, status: str) -> Solution:
        """A solution without its times and values."""
        simulation, discretization = self._simulation, self._discretization
        manifest, method, nothing = discretization.manifest, discretization.method_name, np.empty(0)
        simulation.flush()
        monitor = next((hook for hook in simulation.hooks if isinstance(hook, ConservationMonitor)), None)
        residuals, balances = monitor.results() if monitor else ({}, {})
        local = [law.name for law in manifest.invariants if law.preserved and method not in law.only_globally]
        work = {"steps": simulation.steps, **simulation.stepper.work, "side_steps": simulation.side_steps}
        drifts = dict(zip(self._laws, simulation.state.invariants[2].tolist(), strict=True))
        boundary, no_states = discretization.boundary, np.empty((len(manifest.fields), 0, *discretization.grid.shape))
        return Solution(
            local_residual=LocalResiduals(residuals if monitor and monitor.pointwise else {}, local),
            balance=balances | {law: drifts[law] for law in boundary.closed_laws} if boundary else {},
            t=nothing,
            grid=discretization.grid,
            invariants=dict.fromkeys(self._laws, nothing),
            drift=drifts,
            stats={**work, "dt": discretization.dt, "seconds": time.perf_counter() - self._began},
            scheme=manifest.name,
            method=method,
            params={
                **discretization.params,
                **discretization.coefficients,
                **dict.fromkeys(self._moving, no_states[0]),
            },
            boundary=boundary.description if boundary else "",
            formula=manifest.formula,
            status=status,
            _values=by_name(manifest, no_states),
        )
