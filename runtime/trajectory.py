"""A state that moves in equal steps."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from conslaw.runtime.layout import Array, lane_layout
from conslaw.runtime.methods import METHODS
from conslaw.runtime.native.core import Equations, Stepper
from conslaw.runtime.pivoted import PivotedNewton
from conslaw.runtime.plan import plan_lanes
from conslaw.runtime.setting import Setting
from conslaw.runtime.tableau import tableau

_BLOCK_ROWS = 48  # the slots and values of this many rows stay in the first-level cache


class Trajectory:
    """`state` is [field, node]. The compiled loop takes every step that it can, and pivoting takes the rest."""

    def __init__(self, setting: Setting, state: Array, time: float) -> None:
        manifest = setting.manifest
        self.setting = setting
        self._tableau = tableau(METHODS[setting.method], manifest.degree, setting.dt)
        plan = plan_lanes(setting, self._tableau, state, time)
        self._layout = lane_layout(state.shape[-1], max(manifest.reach[0], 1), plan.ghost_rows if plan else 0)
        block = max(_BLOCK_ROWS, 8 * manifest.reach[0])
        equations = Equations(
            setting.addresses, len(state), self._tableau, self._layout, setting.scalars(), setting.dt, block
        )
        self._stepper = Stepper(
            equations, self._tableau, self._layout, plan, len(manifest.invariants), time, setting.cell_volume
        )
        self._layout.scatter(state, self._stepper.state[0])
        if manifest.uses_coordinates:
            self._layout.scatter(np.array(setting.grid.mesh()), self._stepper.coordinates)
        self._stepper.begin()

    @property
    def steps(self) -> int:
        return self._stepper.steps

    @property
    def time(self) -> float:
        return self._stepper.time

    @property
    def invariants(self) -> Array:
        return self._stepper.invariants[0, :-1]

    @property
    def drifts(self) -> Array:
        return self._stepper.invariants[2, :-1]

    @property
    def work(self) -> dict[str, int]:
        pivoted = vars(self).get("_pivoted")
        extra = pivoted.iterations if pivoted else 0
        return {
            "steps": self.steps,
            "iterations": self._stepper.iterations + extra,
            "factorizations": self._stepper.factorizations + extra,
            "pivoted_steps": pivoted.steps if pivoted else 0,
        }

    def read(self, out: Array) -> None:
        self._layout.gather(self._stepper.state[0], out)

    def advance(self, steps: int) -> None:
        """Raises `StepFailed` with the state left as it was before that step."""
        end = self.steps + steps
        while not self._stepper.advance(end - self.steps):
            self._pivoted.solve_step()
            self._stepper.accept()

    @cached_property
    def _pivoted(self) -> PivotedNewton:
        return PivotedNewton(self.setting, self._tableau, self._layout, self._stepper)
