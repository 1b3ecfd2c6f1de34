"""A state that moves in equal steps."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from conslaw.runtime import frozen
from conslaw.runtime.algebraic import AlgebraicFields, unmet_constraints
from conslaw.runtime.assembly import Assembly
from conslaw.runtime.boundary import Boundary
from conslaw.runtime.direct import DirectNewton, StepFailed
from conslaw.runtime.domain import Domain
from conslaw.runtime.formulas import Formulas
from conslaw.runtime.layout import Array, refresh_ghosts
from conslaw.runtime.ledger import Ledger
from conslaw.runtime.methods import METHODS
from conslaw.runtime.native.core import Equations, Stepper
from conslaw.runtime.plan import Plan, plan_lanes
from conslaw.runtime.setting import Setting
from conslaw.runtime.tableau import tableau, time_levels

_BLOCK_ROWS = 48  # the slots and values of this many rows stay in the first-level cache
_STEPS_BETWEEN_FLOW_CHECKS = 4


class Trajectory:
    """`levels` is [level, field, *grid]: the state at `time` and, for a multistep scheme, at the next steps.

    The compiled loop takes every step that it can, and direct solvers take the rest. With `formulas`, a ledger
    follows the laws from step to step.
    """

    def __init__(
        self, setting: Setting, levels: Array, time: float, formulas: Formulas | None = None, pointwise: bool = False
    ) -> None:
        manifest, self.setting = setting.manifest, setting
        self.given_steps = len(levels) - 1
        now = time + self.given_steps * setting.dt
        method = METHODS[setting.method] if setting.method else None
        self._tableau = tableau(method, manifest.degree, setting.dt) if method else time_levels(len(levels), setting.dt)
        self._domain, plan = self._lay_out(levels[-1], now, formulas)
        layout = self._domain.layout
        equations = Equations(
            setting.addresses, len(manifest.fields), self._tableau, layout, setting.scalars(), setting.dt,
            max(_BLOCK_ROWS, 8 * layout.halo),
        )  # fmt: skip
        self._stepper = Stepper(equations, self._tableau, layout, plan, len(manifest.invariants), setting.cell_volume)
        self._boundary = Boundary(manifest, self._domain, setting.boundary) if setting.boundary else None
        self.ledger = Ledger(setting, formulas, self._domain, self._tableau, pointwise) if formulas else None
        self._algebraic = AlgebraicFields.of(setting, self._domain, self._stepper.coordinates) if method else None
        self._fill(levels, time)
        self._first_invariants = self._begin(time)

    def _lay_out(self, state: Array, time: float, formulas: Formulas | None) -> tuple[Domain, Plan | None]:
        setting = self.setting
        reach = list(map(max, setting.manifest.reach, formulas.reach)) if formulas else setting.manifest.reach
        if state.ndim == 2 and not setting.boundary:
            plan = plan_lanes(setting, self._tableau, state, time)
            return Domain(setting.grid, reach, [[0]] * len(state), plan.ghost_rows if plan else 0), plan
        return Domain(setting.grid, reach, frozen.equation_shifts(setting, state, time)), None

    def _fill(self, levels: Array, time: float) -> None:
        domain, state = self._domain, self._stepper.state
        if self.setting.manifest.uses_coordinates:
            indices = domain.indices(domain.with_border)
            self._stepper.coordinates[:, domain.layout.position_of(indices)] = domain.coordinates(indices)
            refresh_ghosts(domain.layout, self._stepper.coordinates)
        domain.layout.scatter(levels, state)
        if self._boundary:
            times = time + self.setting.dt * np.arange(len(levels))
            state[..., self._boundary.positions] = list(map(self._boundary.at, times))
            refresh_ghosts(domain.layout, state)
        if self._algebraic and (settled := self._algebraic.settled(state[0], time)) is not None:
            state[0] = settled

    def _begin(self, time: float) -> Array:
        """The invariants at each given level. One that spans several has its first value until it fits."""
        stepper = self._stepper
        levels = stepper.state.copy() if self.given_steps else stepper.state
        values = np.empty((len(levels), len(self.setting.manifest.invariants)))
        for newest in range(len(levels)):
            if self.given_steps:
                stepper.state[...] = levels[np.maximum(np.arange(len(levels)) + newest - self.given_steps, 0)]
            stepper.begin(time + newest * self.setting.dt)
            values[newest] = stepper.invariants[0, :-1]
        if self.given_steps:
            for column, law in enumerate(self.setting.manifest.invariants):
                values[: law.levels, column] = values[law.levels - 1, column]
            stepper.invariants[1:, :-1] = values[0], abs(values - values[0]).max(axis=0)
        return values

    @property
    def steps(self) -> int:
        """From the first level to the newest."""
        return self._stepper.steps + self.given_steps

    @property
    def time(self) -> float:
        return self._stepper.time

    @property
    def drifts(self) -> Array:
        return self._stepper.invariants[2, :-1]

    @property
    def work(self) -> dict[str, int]:
        direct = vars(self).get("_direct")
        return {
            "steps": self.steps,
            "iterations": self._stepper.iterations + (direct.iterations if direct else 0),
            "factorizations": self._stepper.factorizations + (direct.factorizations if direct else 0),
            "direct_steps": direct.steps if direct else 0,
        }

    def unmet_constraints(self) -> list[str]:
        if not (self.setting.manifest.hidden_constraints or self.setting.manifest.algebraic_equations):
            return []
        return list(unmet_constraints(self._direct.assembly, self._domain, self._stepper.state[0], self.time))

    def read(self, out: Array, back: float = 0, settled: bool = True) -> Array:
        """Write the state that many steps ago, between the levels if need be, and give its invariants."""
        levels = self._stepper.state
        state = levels[-1]
        if back:
            ages = np.arange(len(levels))[::-1]
            weights = [np.prod([(back - other) / (age - other) for other in ages if other != age]) for age in ages]
            state = np.tensordot(weights, levels, 1)
        elif settled and self._algebraic and (found := self._algebraic.settled(state, self.time)) is not None:
            state = found
        self._domain.layout.gather(state, out)
        step = round(self.steps - back)
        return self._first_invariants[step] if step <= self.given_steps else self._stepper.invariants[0, :-1]

    def advance(self, steps: int) -> None:
        """Raises `StepFailed` with the state left as it was before that step."""
        if self.ledger is None:
            return self._advance(steps)
        for _ in range(steps):
            time, before, unknowns = self.time, self._stepper.state.copy(), self._stepper.unknowns
            self._advance(1)
            self.ledger.record(time, before, unknowns, self._stepper.state[-1])
        return None

    def _advance(self, steps: int) -> None:
        stepper, boundary, end = self._stepper, self._boundary, self.steps + steps
        while not stepper.advance(end - self.steps):
            known = None
            if boundary:
                self._check_flow()
                known = (
                    boundary.positions,
                    boundary.unknowns(self._tableau, stepper.state[-1], self.time, self.setting.dt),
                )
            self._direct.solve_step(known)
            stepper.accept()

    def _check_flow(self) -> None:
        """Which cell an even stencil drops was settled at the start. If that turns wrong, errors grow exponentially."""
        if self.steps % _STEPS_BETWEEN_FLOW_CHECKS or not frozen.has_choice_of_cell(self.setting):
            return
        state = self._stepper.state[-1][:, self._direct.assembly.unknown]
        if (
            np.sum(frozen.equation_shifts(self.setting, state, self.time), 0).tolist()
            != np.sum(self._domain.shifts, 0).tolist()
        ):
            raise StepFailed(
                "the flow through the boundary has turned, and an equation centred between nodes takes its data from "
                "one end only. Start a new run from here, or use a stencil with an odd number of points"
            )

    @cached_property
    def _direct(self) -> DirectNewton:
        every = range(len(self.setting.manifest.fields))
        return DirectNewton(
            Assembly(self.setting, self._domain, self._stepper.coordinates, every, every), self._tableau, self._stepper
        )
