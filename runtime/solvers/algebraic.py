"""Fields with no time derivative, which the equations with none determine: the algebraic part of a DAE of index 1.

A step imposes those equations only at its inner points. The fields' own update would carry any error of the initial
data for ever, and would lose order. So they are solved for at the start, and again in each state that a user gets.
"""

from __future__ import annotations

import math
from contextlib import suppress
from functools import cached_property

import numpy as np

from conslaw.runtime.core.arrays import Array
from conslaw.runtime.native import core
from conslaw.runtime.solvers import krylov, linear
from conslaw.runtime.solvers.newton import relative_size
from conslaw.runtime.space.operator import SpatialOperator
from conslaw.runtime.space.state import State


class AlgebraicSolver(core.Newton):
    def __init__(self, state: State) -> None:
        manifest = state.domain.discretization.manifest
        self._operator = SpatialOperator(state.domain, state.inputs, state.ghosts, *manifest.algebraic_system)
        self._gmres = krylov.PreconditionedGMRES(self._operator) if krylov.suits(state.domain) else None
        self.refactors = self.is_pivoted = self.is_last_resort = True
        self._factors: linear.Factors | None = None
        self.is_constant = all(entry.uniform for entry in self._operator.entries) and not manifest.uses_time

    def solved(self, values: Array, time: float) -> Array | None:
        """A copy of [field, position] with the algebraic fields solved for, or None if that fails."""
        if self._gmres:
            with suppress(krylov.NotConverging):
                return self._attempt(values, time, self._gmres)
            self._gmres, self._factors = None if self.is_constant else self._gmres, None
        return self._attempt(values, time, None)

    @cached_property
    def _linear(self) -> linear.Solver:
        return linear.solver(linear.pattern_of(self._operator), careful=False)

    def _attempt(self, values: Array, time: float, gmres: krylov.PreconditionedGMRES | None) -> Array | None:
        self._slots, self._time = np.array([values, np.zeros_like(values)]), time
        self._iterative, self.least_rate = gmres, krylov.TOLERANCE if gmres else 0
        self.round_off = core.RoundOff(1)  # a new one, so that the result does not depend on earlier calls
        with np.errstate(all="ignore"):
            return self._slots[0] if self.solve() else None

    def _correct(self, factors: bool) -> float:
        operator, slots, time = self._operator, self._slots, self._time
        if not (self.is_constant and self._factors):
            self._pins = operator.null_constants(slots, time)
            self._factors = self._factor()
        if not self._factors:
            return math.nan
        residual = operator.vector(operator.residual(slots, time)[None])[:, 0]
        correction, change = self._factors.solve(residual.ravel()).reshape(residual.shape), np.zeros_like(slots[0])
        sizes = abs(correction).max(axis=0)
        for field in map(operator.fields.index, self._pins):  # a field that is fixed up to a constant keeps its mean
            correction[:, field] -= correction[:, field].mean()
        operator.lay_out(correction, change)
        slots[0] -= change
        return relative_size(sizes, abs(slots[0][operator.fields][:, operator.unknown]).max(axis=1))

    def _factor(self) -> linear.Factors | None:
        operator, arguments = self._operator, (self._slots, self._time, (1, 0))
        if self._iterative:
            return self._iterative.factor(*arguments, self._pins)
        return self._linear.factor(operator.placed(operator.pinned(operator.jacobian(*arguments), self._pins)))

    def _finish(self) -> None:
        pass
