"""The step solver for one space variable. Its time loop is compiled, and is in native/lane_loop.pxi."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from conslaw.runtime.core import checkpoints
from conslaw.runtime.core.arrays import Array
from conslaw.runtime.core.checkpoints import COUNT, Saved
from conslaw.runtime.methods.tableau import Tableau
from conslaw.runtime.native.core import WIDEST_BAND, Equations, FusedEquations, LaneLoop, Tier
from conslaw.runtime.solvers.line import folding
from conslaw.runtime.solvers.line.plan import Plan, fixed_zone, plan_lanes
from conslaw.runtime.solvers.solver import StepSolver
from conslaw.runtime.solvers.stepper import Stepper
from conslaw.runtime.space.domain import Domain
from conslaw.runtime.space.layout import refresh_copies
from conslaw.runtime.space.state import State


class LaneSolver(StepSolver):
    def __init__(self, planner: Callable[[Domain, Tableau, Array, float], Plan | None] = plan_lanes) -> None:
        self._planner = planner

    def suits(self, domain: Domain, tableau: Tableau, fields: Array, time: float) -> bool:
        plan = self._planner(domain, tableau, fields, time) if len(domain.grid.shape) == 1 else None
        if not plan:
            return False
        self._folds = []
        if domain.discretization.boundary and not plan.length:
            for choice in plan.choices:
                folds, choice.alignment = domain.remembered(
                    choice.alignment, partial(folding.folded, choice.alignment, domain)
                )
                self._folds.append(folds)
            plan.slack = int(any(folds.offsets.any() for folds in self._folds))
            plan.spread += plan.slack
        self.plan, self.reach, self.length = plan, plan.reach, plan.length
        self.overlap = max(plan.overlap, plan.margin) + plan.spread
        return all(max(choice.alignment.lower, choice.alignment.upper) <= WIDEST_BAND for choice in plan.choices)

    def start(self, stepper: Stepper) -> None:
        plan, domain = self.plan, stepper.state.domain
        arguments = domain.discretization, stepper.tableau, domain.layout
        equations = [
            Equations(*arguments) if plan.fused_scalars is None else FusedEquations(*arguments, plan.fused_scalars)
            for _ in range(min(domain.discretization.threads, plan.tiles))
        ]
        ends = []
        if stepper.state.ghosts and not plan.is_whole_period:
            key = fixed_zone(plan), *(choice.alignment for choice in plan.choices)
            ends = domain.remembered((LaneSolver, key), partial(self._ends, stepper.state))
        self.loop = LaneLoop(stepper, equations, *arguments, plan, ends)

    def _ends(self, state: State) -> list[Any]:
        """Where each field may be corrected, and then each block's folds. A line that wraps around has neither."""
        domain, plan = state.domain, self.plan
        assert state.ghosts
        is_free, (stored,), zone = np.ones(state.values.shape[1:]), domain.with_border, fixed_zone(plan)
        if plan.length:
            is_free[:, domain.layout.position_of([np.arange(stored.start - zone, stored.start + zone)])] = 0
        else:
            is_free.put(state.ghosts.places, 0)
        refresh_copies(domain.layout, is_free)
        return [is_free, *(folding.laid_out(folds, domain) for folds in self._folds)]

    def advance(self, steps: int) -> int:
        return self.loop.advance(steps)

    @property
    def _ranges(self) -> dict[str, tuple[float, float] | None]:
        return {"tier": (self.loop.best_tier, Tier.DECLINED), "wait": COUNT, "patience": COUNT, "failed_step": COUNT}

    def save(self) -> Saved:
        return checkpoints.attributes(self.loop, "lanes", self._ranges)

    def restore(self, saved: Saved) -> None:
        checkpoints.set_attributes(self.loop, "lanes", self._ranges, saved)
