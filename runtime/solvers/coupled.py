"""The last resort: damped Newton on all stages together, with a Jacobian for each point, and a pivoting LU."""

from __future__ import annotations

import math
import sys
from functools import cached_property

import numpy as np

from conslaw.runtime.core.arrays import Array
from conslaw.runtime.native.core import LARGEST_FLOOR
from conslaw.runtime.solvers import linear, noise
from conslaw.runtime.solvers.newton import NewtonSolver

_MOST_HALVINGS = 10
_LARGEST_UNDAMPED = 1e-3  # relative size of a correction
_BESIDE_ZERO = 1e-40
_PERTURBATION = 1e-7


class CoupledSolver(NewtonSolver):
    prefix = "coupled"

    def _begin(self) -> None:
        self.refactors = self.is_last_resort = True
        self._stepper.guess(extrapolate=False)
        self._current = self._residual()
        self._tolerances = self._residual_round_off()
        self._first_excess = self._excess()

    def _excess(self) -> float:
        """The largest residual beyond its equation's round-off, so that a large field cannot hide a small one."""
        return float(np.maximum(abs(self._current) - self._tolerances, 0).max())

    def _correct(self, factors: bool) -> float:
        residual, before = self._current, self._excess()
        if not np.isfinite(residual).all():
            self.failure = "the residual is not finite, so the scheme overflows, divides by zero or leaves its domain"
            return math.nan
        # The kernel gives 0 for a whole entry that holds 0/0, as quadratic drag does at rest. Just beside, it is right.
        matrices = (self._linear.factor(self._operator.placed(self._jacobian(nudge))) for nudge in (0, _BESIDE_ZERO))
        if not (matrix := next(filter(None, matrices), None)):
            self.failure = f"Newton's matrix is singular, with a residual of {abs(residual).max():.1e}"
            return math.nan
        start, correction = self._unknowns(), matrix.solve(residual.ravel()).reshape(residual.shape)
        size = self._apply(start, correction)
        self._current = self._residual()
        for halvings in range(1, _MOST_HALVINGS if size > _LARGEST_UNDAMPED else 0):
            if self._excess() <= before:
                break
            self._set_unknowns(start - correction / 2**halvings)
            self._current = self._residual()
        # The reason to give if the iteration ends here. If the equations hold while the corrections stay large, then
        # the solution is not unique, and so the matrix is singular.
        left = self._excess() or abs(self._current).max()
        self.failure = f"Newton's method stopped at a residual of {left:.1e}"
        if self._excess() <= LARGEST_FLOOR * self._first_excess:
            self.failure = f"Newton's matrix is singular or nearly so, with a residual of {left:.1e}"
        return size

    @cached_property
    def _linear(self) -> linear.Solver:
        return linear.solver(linear.pattern_of(self._operator, self._stepper.tableau.stages), careful=True)

    def _jacobian(self, nudge: float) -> Array:
        """[stage of the equation, stage of the unknown, entry, node]"""
        tableau, operator = self._stepper.tableau, self._operator
        matrix = np.zeros((tableau.stages, tableau.stages, len(operator.entries), len(operator.unknown)))
        for point, weights in enumerate(tableau.weights.T):
            slots, time = self._stepper.slots_at(point)
            if nudge:
                slots += nudge * np.random.default_rng(0).uniform(0.5, 1, slots.shape)
            for stage, mix in enumerate(tableau.slots[point, :, -tableau.stages :].T):
                if tableau.is_tangent[point]:
                    values = operator.jacobian(slots, time, mix[2:]) + self._curvature(slots, time, mix[:2])
                else:  # in discrete time only the last slot is unknown, and the kernel's second weight belongs to it
                    values = operator.jacobian(slots, time, mix[:2] if operator.discretization.method else mix[-2:])
                matrix[:, stage] += weights[:, None, None] * values
        self._pins = operator.null_constants(*self._stepper.slots_at(-1))
        for stage in range(tableau.stages):
            operator.pinned(matrix[stage, stage], self._pins)
        return matrix

    def _curvature(self, slots: Array, time: float, weights: Array) -> Array:
        """The derivative of a tangent with respect to its base point.

        The tangent is J(U)·v. As second derivatives are symmetric, its derivative is (J(U + εv) − J(U − εv))/2ε.
        """
        base, direction = (max(abs(slots[slot]).max(), sys.float_info.min) for slot in (0, 2))
        length = min(1e-5 * base / direction, 1.0)
        ahead, behind = (self._operator.jacobian(slots[:2] + k * length * slots[2:], time, weights) for k in (1, -1))
        return np.asarray((ahead - behind) / (2 * length))

    def _allow_for_noise(self) -> bool:
        """The Jacobian leaves out the earlier levels of a discrete time, so each field is also perturbed directly."""
        if not super()._allow_for_noise():
            return False
        operator, scales, (slots, time) = self._operator, self._stepper.state.scales, self._stepper.slots_at(-1)
        slots, couplings = slots[: operator.discretization.manifest.levels + 1], self._couplings()
        entering, unperturbed = couplings.copy(), operator.residual(slots, time)
        factors = 1 + _PERTURBATION * np.random.default_rng(0).uniform(-1, 1, slots.shape[::2])
        for field in np.flatnonzero(scales):
            perturbed = slots.copy()
            perturbed[:, field] *= factors
            change = abs(operator.residual(perturbed, time) - unperturbed)[:, operator.unknown].max(axis=1)
            entering[:, field] = np.fmax(entering[:, field], change / (_PERTURBATION * scales[field]))
        self.round_off.influence[...] = noise.influence(couplings, entering)
        return True
