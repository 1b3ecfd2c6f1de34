"""A state that moves in equal steps."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from conslaw.runtime import frozen, krylov
from conslaw.runtime.algebraic import AlgebraicFields
from conslaw.runtime.assembly import Assembly
from conslaw.runtime.boundary import Boundary
from conslaw.runtime.direct import DirectNewton
from conslaw.runtime.domain import Domain
from conslaw.runtime.formulas import Formulas
from conslaw.runtime.layout import Array, refresh_ghosts
from conslaw.runtime.ledger import Ledger
from conslaw.runtime.native.core import Equations, FusedEquations, Stepper
from conslaw.runtime.plan import Plan, plan_lanes
from conslaw.runtime.setting import Setting
from conslaw.runtime.tableau import step_tableau

_BLOCK_ROWS = 64  # the slots and values of this many rows stay in the first-level cache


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
        self._tableau = step_tableau(setting.method, manifest.degree, len(levels), setting.dt)
        self.domain, plan = self._lay_out(levels[-1], time + self.given_steps * setting.dt, formulas)
        self.boundary = Boundary(setting, self.domain, self._tableau) if setting.boundary else None
        self.ledger = Ledger(setting, formulas, self.domain, self._tableau, pointwise) if formulas else None
        known = self.boundary.known if self.boundary else None
        self.stepper = Stepper(
            self._equations(plan), self._tableau, self.domain.layout, plan, known,
            len(manifest.invariants), setting.cell_volume, bool(formulas),
        )  # fmt: skip
        self._algebraic = AlgebraicFields.of(setting, self.domain, self.stepper.coordinates)
        self.fill(levels, time)
        self._first_invariants = self._begin(time)

    def _lay_out(self, state: Array, time: float, formulas: Formulas | None) -> tuple[Domain, Plan | None]:
        setting, is_line = self.setting, state.ndim == 2
        reach = list(map(max, setting.manifest.reach, formulas.reach)) if formulas else setting.manifest.reach
        shifts = None if is_line and not setting.boundary else frozen.equation_shifts(setting, state, time)
        plan = plan_lanes(setting, self._tableau, state, time, shifts) if is_line else None
        if plan:
            reach = [max(reach[0], plan.reach)]
        return Domain(setting.grid, reach, shifts or [[0]] * len(state), plan.ghost_rows if plan else 0), plan

    def _equations(self, plan: Plan | None) -> list[Equations]:
        """One for each thread that there is work for."""
        layout, threads = self.domain.layout, self.setting.threads
        if not krylov.suits(self.domain):
            threads = min(threads, plan.tiles) if plan else 1
        arguments = self.setting, self._tableau, layout, max(_BLOCK_ROWS, 8 * layout.halo)
        if plan and plan.fused_scalars is not None:
            return [FusedEquations(*arguments, plan.fused_scalars) for _ in range(threads)]
        return [Equations(*arguments) for _ in range(threads)]

    def fill(self, levels: Array, time: float, settles: bool = True) -> None:
        domain, state = self.domain, self.stepper.state
        if self.setting.manifest.uses_coordinates:
            indices = domain.indices(domain.with_border)
            self.stepper.coordinates[:, domain.layout.position_of(indices)] = domain.coordinates(indices)
            refresh_ghosts(domain.layout, self.stepper.coordinates)
        domain.layout.scatter(levels, state)
        if self.boundary:
            times = time + self.setting.dt * np.arange(len(levels))
            state[..., self.boundary.positions] = [self.boundary.at(each) for each in times]
            refresh_ghosts(domain.layout, state)
        if settles and self._algebraic and (settled := self._algebraic.settled(state[0], time)) is not None:
            state[0] = settled

    def _begin(self, time: float) -> Array:
        """The invariants at each given level. One that spans several has its first value until it fits."""
        stepper = self.stepper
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
        return self.stepper.steps + self.given_steps

    @property
    def time(self) -> float:
        return self.stepper.time

    @property
    def drifts(self) -> Array:
        return self.stepper.invariants[2, :-1]

    @property
    def work(self) -> dict[str, int]:
        direct = self.direct if self.has_direct else None
        return {
            "steps": self.steps,
            "iterations": self.stepper.iterations + (direct.iterations if direct else 0),
            "factorizations": self.stepper.factorizations + (direct.factorizations if direct else 0),
            "direct_steps": direct.steps if direct else 0,
        }

    @property
    def has_direct(self) -> bool:
        return "direct" in vars(self)

    @cached_property
    def assembly(self) -> Assembly:
        every = range(len(self.setting.manifest.fields))
        return Assembly(self.setting, self.domain, self.stepper.coordinates, every, every)

    @cached_property
    def direct(self) -> DirectNewton:
        return DirectNewton(self.assembly, self._tableau, self.stepper)

    def read(self, out: Array, back: float = 0, settled: bool = True) -> Array:
        """Write the state that many steps ago, between the levels if need be, and give its invariants."""
        levels = self.stepper.state
        state = levels[-1]
        if back:
            ages = np.arange(len(levels))[::-1]
            weights = [np.prod([(back - other) / (age - other) for other in ages if other != age]) for age in ages]
            state = np.tensordot(weights, levels, 1)
        elif settled and self._algebraic and (found := self._algebraic.settled(state, self.time)) is not None:
            state = found
        self.domain.layout.gather(state, out)
        step = round(self.steps - back)
        return self._first_invariants[step] if step <= self.given_steps else self.stepper.invariants[0, :-1]

    def advance(self, steps: int) -> None:
        """Whatever is raised, `StepFailed` or an interrupt, the state is left at the end of a whole step."""
        if self.ledger is None and self.boundary is None:
            return self._advance(steps)
        for _ in range(steps):
            if self.boundary:
                self.boundary.prepare(self.stepper.state[-1], self.time, self.steps)
            if self.ledger:
                self.ledger.open(self.stepper)
            self._advance(1)
            if self.ledger:
                self.ledger.close(self.stepper)
        return None

    def _advance(self, steps: int) -> None:
        end = self.stepper.steps + steps
        while not self.stepper.advance(end - self.stepper.steps):
            self.direct.solve_step()
            self.stepper.accept()
