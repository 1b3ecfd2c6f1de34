"""Drive a trajectory through a schedule, and keep what was asked for."""

from __future__ import annotations

import time
import warnings
from dataclasses import replace

import numpy as np

from conslaw.runtime import doubts
from conslaw.runtime.direct import StepFailed
from conslaw.runtime.errors import ConslawWarning, ConvergenceError, InputError
from conslaw.runtime.formulas import Formulas
from conslaw.runtime.layout import Array
from conslaw.runtime.schedule import Schedule
from conslaw.runtime.setting import Setting
from conslaw.runtime.solution import LocalResiduals, Solution
from conslaw.runtime.trajectory import Trajectory

# The compiled loop returns this often, so that Ctrl-C is heard.
_SECONDS_PER_CHUNK = 0.05
_NODE_STEPS_IN_FIRST_CHUNK = 50_000


class Run:
    def __init__(
        self, setting: Setting, levels: Array, schedule: Schedule, formulas: Formulas | None, pointwise: bool
    ) -> None:
        state = levels[0]
        self._began = time.perf_counter()
        self._setting, self._schedule = setting, schedule
        capacity = len(schedule.kept) + 1  # and the last good state, should the run stop early
        try:
            self._states = np.empty((len(state), capacity, *state.shape[1:]))
        except (MemoryError, ValueError):
            size = capacity * state.nbytes / 2**30
            raise InputError(
                f"Keeping {capacity - 1} states needs {size:.0f} GiB. Ask for fewer in `t_eval`."
            ) from None
        self._invariants = np.empty((len(setting.manifest.invariants), capacity))
        self._times: list[float] = []
        self._trajectory = Trajectory(setting, levels, schedule.start, formulas, pointwise)
        self._chunk = 1 + _NODE_STEPS_IN_FIRST_CHUNK // state[0].size

    def complete(self) -> Solution:
        for message in doubts.at_start(self._trajectory):
            warnings.warn(message, ConslawWarning, stacklevel=3)
        try:
            for kept in self._schedule.kept.tolist():
                self._reach(kept)
            self._advance_to(self._schedule.steps)
        except StepFailed as failure:
            advice = "The solution may be blowing up; if not, take a smaller dt."
            if self._trajectory.steps == self._trajectory.given_steps:
                advice = "Check the data and the parameters, or take a smaller dt or an odd number of nodes."
            message = (
                f"The step from t = {self._trajectory.time:.9g} (dt = {self._setting.dt:g}) failed: {failure}. "
                f"{advice} The run so far is in `.solution`."
            )
            raise ConvergenceError(message, self._partial_solution()) from None
        except KeyboardInterrupt as interrupt:
            interrupt.solution = self._partial_solution()  # type: ignore[attr-defined]
            raise
        solution = self._solution()
        for message in doubts.after_run(self._setting, solution):
            warnings.warn(message, ConslawWarning, stacklevel=3)
        return solution

    def _reach(self, at: float) -> None:
        steps, side_step = self._schedule.locate(at)
        if self._trajectory.given_steps:  # a multistep scheme cannot take an odd step, so its levels are interpolated
            self._advance_to(steps + bool(side_step))
            self._keep(self._trajectory, at, self._trajectory.steps - steps - side_step / self._setting.dt)
        else:
            self._advance_to(steps)
            self._keep(self._after_side_step(side_step) if side_step else self._trajectory, at)

    def _advance_to(self, steps: int) -> None:
        while (left := steps - self._trajectory.steps) > 0:
            began, chunk = time.perf_counter(), min(left, self._chunk)
            self._trajectory.advance(chunk)
            seconds_per_step = max(time.perf_counter() - began, 1e-7) / chunk
            self._chunk = 1 + int(_SECONDS_PER_CHUNK / seconds_per_step)

    def _after_side_step(self, dt: float) -> Trajectory:
        state = np.empty_like(self._states[:, 0])
        self._trajectory.read(state, settled=False)
        side = Trajectory(replace(self._setting, dt=dt), state[None], self._trajectory.time)
        side.advance(1)
        return side

    def _keep(self, trajectory: Trajectory, at: float, back: float = 0) -> None:
        self._invariants[:, len(self._times)] = trajectory.read(self._states[:, len(self._times)], back)
        self._times.append(at)

    def _partial_solution(self) -> Solution:
        now = self._trajectory.time
        if not self._times or (now - self._times[-1]) / self._setting.dt > 1e-6:
            self._keep(self._trajectory, now)
        return self._solution()

    def _solution(self) -> Solution:
        manifest, count = self._setting.manifest, len(self._times)
        laws = [law.name for law in manifest.invariants]
        ledger, method = self._trajectory.ledger, self._setting.method
        local = [law.name for law in manifest.invariants if law.preserved and method not in law.only_globally]
        if ledger:
            ledger.settle()
        return Solution(
            local_residual=LocalResiduals(ledger.residuals if ledger and ledger.pointwise else {}, local),
            balance=dict(ledger.balances) if ledger and self._setting.boundary else {},
            t=np.array(self._times),
            grid=self._setting.grid,
            invariants=dict(zip(laws, self._invariants[:, :count], strict=True)),
            drift=dict(zip(laws, self._trajectory.drifts.tolist(), strict=True)),
            stats={**self._trajectory.work, "dt": self._setting.dt, "seconds": time.perf_counter() - self._began},
            scheme=manifest.name,
            method=self._setting.method,
            params=self._setting.params,
            _values=dict(zip(manifest.fields, self._states[:, :count], strict=True)),
        )
