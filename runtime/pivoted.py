"""The last resort for a step: full Newton on all stages together, with a pivoted solver."""

from __future__ import annotations

import sys

import numpy as np

from conslaw.runtime.layout import Array, LaneLayout
from conslaw.runtime.linear import BandedSolver
from conslaw.runtime.manifest import LANES
from conslaw.runtime.native.core import Stepper, Verdict, evaluate, judge
from conslaw.runtime.setting import Setting
from conslaw.runtime.tableau import Tableau

_MOST_ITERATIONS = 40
_MOST_HALVINGS = 10
_NEARLY_THERE = 1e-3
# Full Newton squares its error, so below this only round-off can stall it.
_HIGHEST_FLOOR = 1e-7
_WIDEST_RANGE = 1e-6


class StepFailed(Exception):
    """Its message says why."""


class PivotedNewton:
    def __init__(self, setting: Setting, tableau: Tableau, layout: LaneLayout, stepper: Stepper) -> None:
        self.setting, self.tableau, self.layout, self.stepper = setting, tableau, layout, stepper
        self.iterations = self.steps = 0
        entries, fields, stages = setting.manifest.entries, len(setting.manifest.fields), tableau.stages
        node = np.arange(layout.nodes)
        self.positions = layout.position_of(node)

        # Unknowns go by node, stage and field. Matrix values go by equation's stage, stage, entry and node.
        stage = np.arange(stages)[:, None, None] * fields
        rows = np.array([node * stages * fields + entry.equation for entry in entries]) + stage
        columns = np.array([(node + e.offset[0]) % layout.nodes * stages * fields + e.field for e in entries]) + stage
        rows, columns = np.broadcast_arrays(rows[:, None], columns[None])
        self.solver = BandedSolver(rows.ravel(), columns.ravel(), layout.nodes, stages * fields)

    def solve_step(self) -> None:
        """Leave the step's unknowns in the stepper, or raise `StepFailed`."""
        with np.errstate(all="ignore"):
            try:
                self._iterate(from_guess=True)
            except StepFailed:
                self._iterate(from_guess=False)
        self.steps += 1

    def _iterate(self, from_guess: bool) -> None:
        self.stepper.guess(from_guess)
        residual, last = self._residual(), 0.0
        for _ in range(_MOST_ITERATIONS):
            if not np.isfinite(residual).all():
                raise StepFailed("the residual is not finite")
            solve = self.solver.factor(self._matrix().ravel())
            if solve is None:
                raise StepFailed(f"Newton's matrix is singular, with a residual of {abs(residual).max():.1e}")
            correction = solve(residual.ravel()).reshape(residual.shape).transpose(1, 2, 0)
            self.iterations += 1
            start = self.stepper.unknowns[..., self.positions]
            size = self._relative_size(correction, start - correction)
            verdict = judge(size, last, 0.0, _HIGHEST_FLOOR)
            if verdict == Verdict.BROKEN or (from_guess and verdict == Verdict.STALLED):
                break
            residual = self._move(start, correction, abs(residual).max() if size > _NEARLY_THERE else np.inf)
            if verdict == Verdict.CONVERGED:
                if size > last / 2 > 0:  # it stalled, so the lanes may stall here too
                    self.stepper.floor = max(self.stepper.floor, min(4 * size, _HIGHEST_FLOOR))
                return
            last = size
        raise StepFailed(f"Newton's method stopped at a residual of {abs(residual).max():.1e}")

    def _move(self, start: Array, correction: Array, limit: float) -> Array:
        """Apply as much of the correction as keeps the residual under the limit, and return the residual."""
        for halvings in range(_MOST_HALVINGS + 1):
            self.stepper.unknowns[..., self.positions] = start - correction / 2**halvings
            residual = self._residual()
            if abs(residual).max() <= limit:
                break
        return residual

    def _relative_size(self, correction: Array, unknowns: Array) -> float:
        scales = np.maximum(self.stepper.scales, self.tableau.unit * abs(unknowns).max(axis=(0, 2)))
        scales = np.maximum(scales, max(_WIDEST_RANGE * scales.max(), sys.float_info.min))
        return float((self.tableau.unit * abs(correction).max(axis=(0, 2)) / scales).max())

    def _residual(self) -> Array:
        self.stepper.evaluate_residual()
        return self.stepper.residual[..., self.positions].transpose(2, 0, 1)

    def _matrix(self) -> Array:
        tableau, stepper = self.tableau, self.stepper
        sources = np.concatenate([stepper.state, stepper.unknowns])
        matrix = np.zeros((tableau.stages, tableau.stages, len(self.setting.manifest.entries), self.layout.nodes))
        for point, weights in enumerate(tableau.weights.T):
            slots = np.tensordot(tableau.slots[point], sources, 1)
            time = stepper.time + tableau.times[point] * self.setting.dt
            mixes = tableau.slots[point, :, len(stepper.state) :].T
            for stage, mix in enumerate(mixes):
                if tableau.is_tangent[point]:
                    values = self._jacobian(slots[:2], time, mix[2:]) + self._curvature(slots, time, mix[:2])
                else:
                    values = self._jacobian(slots[:2], time, mix[:2])
                matrix[:, stage] += weights[:, None, None] * values
        return matrix

    def _curvature(self, slots: Array, time: float, weights: Array) -> Array:
        """How a tangent changes with its base point: by symmetry, how the Jacobian changes along the tangent."""
        length = 1e-5 * max(abs(slots[0]).max(), sys.float_info.min) / max(abs(slots[2]).max(), sys.float_info.min)
        length = min(length, 1.0)
        ahead, behind = (self._jacobian(slots[:2] + sign * length * slots[2:], time, weights) for sign in (1, -1))
        change: Array = (ahead - behind) / (2 * length)
        return change

    def _jacobian(self, slots: Array, time: float, weights: Array) -> Array:
        layout, entries = self.layout, self.setting.manifest.entries
        values = np.empty((len(entries), LANES * layout.rows))
        inputs = [*self.stepper.coordinates, *slots.reshape(-1, layout.size)]
        scalars = self.setting.scalars(time, (weights[0], weights[1]))
        evaluate(self.setting.addresses["jacobian"], scalars, layout.strides, inputs, values, layout.first, layout.rows)
        uniform = np.array([entry.uniform for entry in entries])
        return np.where(uniform[:, None], values[:, :1], values[:, self.positions - LANES * layout.first])
