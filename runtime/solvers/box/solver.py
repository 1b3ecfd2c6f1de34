"""The step solver for planes and boxes. Its time loop is compiled, and is in native/box_newton.pxi.

It iterates on the exact residual, and corrects with the inverse of one constant stencil that lies in the middle of the
Jacobian's range. That converges if the stiff terms have nearly constant coefficients, and the step follows the others.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from conslaw.runtime.core import checkpoints
from conslaw.runtime.core.arrays import Array
from conslaw.runtime.core.checkpoints import COUNT, Saved
from conslaw.runtime.core.kernels import LANES
from conslaw.runtime.methods.tableau import Tableau
from conslaw.runtime.native.core import BoxNewton, evaluate
from conslaw.runtime.solvers import noise
from conslaw.runtime.solvers.box.axes import flat_axis, plan_axis
from conslaw.runtime.solvers.box.inverse import least_gain, margin_of, stencil_of, tables_of, unfixed_constants
from conslaw.runtime.solvers.solver import StepSolver
from conslaw.runtime.solvers.stepper import Stepper
from conslaw.runtime.space.domain import Domain

_MOST_WASTED = 60  # iterations, which cost about as much as a new inverse does twice
_LONGEST_WAIT = 63  # steps
_LEAST_GAIN = 0.25  # below this, corrections can be tiny while the error is not
_MOST_ARRAYS = 16  # the tables grow with their square
_SAMPLED_PIECES, _ROWS_PER_PIECE = 24, 8
_OWN = {"frozen": None, "frozen_step": COUNT, "next_try": COUNT, "patience": COUNT}
_NATIVE = {"fewest": COUNT, "wasted": COUNT, "failed_step": COUNT}


class BoxSolver(StepSolver):
    def suits(self, domain: Domain, tableau: Tableau, fields: Array, time: float) -> bool:
        return (
            len(domain.grid.shape) in (2, 3)
            and min(domain.grid.shape) > 1
            and tableau.stages * len(fields) <= _MOST_ARRAYS
        )

    def start(self, stepper: Stepper) -> None:
        self._stepper, domain, tableau = stepper, stepper.state.domain, stepper.tableau
        self._manifest = manifest = domain.discretization.manifest
        self.frozen, self.frozen_step, self.next_try, self.patience = self._typical_jacobian(), 0, 0, 0
        self._newton: BoxNewton | None = None
        if not self.frozen.any():
            return
        self._floating = self._floating_fields()
        stencils = self._stencils()
        try:
            margins = [margin_of(manifest, stencils, axis, n) for axis, n in enumerate(domain.grid.shape)]
        except np.linalg.LinAlgError:
            return
        found = [plan_axis(domain, axis, margin, tableau.stages) for axis, margin in enumerate(margins)]
        self._axes = list(filter(None, found))
        if len(self._axes) < len(found):
            return
        if len(found) == 2:
            self._axes.insert(1, flat_axis(len(self._axes[0].counts)))
        stepper.use_plain_equations()
        floor = noise.floor(domain.discretization, tableau, *self.frozen.tolist())
        stepper.round_off.floor = max(stepper.round_off.floor, floor)
        # A change of the state shows in the iterations. But a stiff coefficient could fall with time unnoticed.
        self._depends_on_time = manifest.uses_time or any(each.level is not None for each in manifest.coefficients)
        wraps = domain.grid._periodic
        starts = (
            [
                domain.layout.position_of([np.array(0 if own else r.start) for r, own in zip(box, wraps, strict=True)])
                for box in boxes
            ]
            for boxes in (domain.nodes.imposed, domain.nodes.free)
        )
        self._newton = BoxNewton(stepper, self._axes, *starts)
        self._is_inverted = False
        self._newton.keep_means(self._floating, stepper.state.operator.unknown if self._floating else ())
        stepper.factorizations += 1

    def _floating_fields(self) -> list[int]:
        """Those that the equations fix only up to a constant. Few runs have any, so the stencil is asked first."""
        stepper = self._stepper
        values = np.einsum("w,we", stepper.tableau.blocks[0].weights, self.frozen)
        if not unfixed_constants(stencil_of(self._manifest, values, []), is_loose=True):
            return []
        stepper.use_plain_equations()
        stepper.guess(extrapolate=False)
        return list(stepper.state.operator.null_constants(*stepper.slots_at(-1)))

    def advance(self, steps: int) -> int:
        """Ctrl-C may come between any two lines, so each change of the memory is one line, or may be repeated."""
        newton, stepper, now = self._newton, self._stepper, self._stepper.state.steps
        if not newton or now < self.next_try:
            return 0
        has_failed = newton.failed_step == now + 1
        if has_failed and self.frozen_step == now:
            # Even a new inverse failed. So leave the next steps to others, and twice as many next time.
            wait = min(2 * self.patience + 1, _LONGEST_WAIT) if now == self.next_try else 1
            self.patience, self.next_try = wait, now + wait
            return 0
        if self.frozen_step != now and (has_failed or now == self.next_try or self._is_stale(newton)):
            self.frozen, self._is_inverted, made = self._typical_jacobian(), False, stepper.factorizations + 1
            newton.fewest = 0
            self.frozen_step, stepper.factorizations, newton.wasted, newton.failed_step = now, made, 0, 0
        if not self._is_inverted and not self._invert(newton):
            newton.failed_step, self.frozen_step = now + 1, now
            return self.advance(steps)
        return newton.advance(1 if self._depends_on_time else steps, _MOST_WASTED) or self.advance(steps)

    def _is_stale(self, newton: BoxNewton) -> bool:
        if newton.wasted > _MOST_WASTED:
            return True
        return self._depends_on_time and not self._is_near(self.frozen, self._samples())

    def _stencils(self) -> list[Any]:
        values = (np.einsum("w,we", block.weights, self.frozen) for block in self._stepper.tableau.blocks)
        return [stencil_of(self._manifest, own, self._floating) for own in values]

    def _invert(self, newton: BoxNewton) -> bool:
        manifest, tableau = self._manifest, self._stepper.tableau
        if not self.frozen.any():
            return False
        try:
            with np.errstate(all="ignore"):
                terms, tables = tables_of(manifest, tableau, self._stencils(), self._axes)
        except np.linalg.LinAlgError:
            return False
        couplings = noise.couplings(manifest.entries, len(manifest.fields), tableau, *self.frozen)
        newton.invert_with(terms, tables, couplings)
        newton.find_influence, self._is_inverted = partial(noise.influence, couplings, couplings), True
        return True

    def _typical_jacobian(self) -> Array:
        """[∂A/∂U or ∂A/∂U_t, entry]: a mean of some nodes' Jacobians that lies in the middle of their range.

        It is zero if no one stencil is near them all.
        """
        values, weights = self._samples(), self._stepper.tableau.blocks[0].weights
        with np.errstate(all="ignore"):
            middle = _middle(values, np.einsum("w,wen->ne", np.abs(weights), values))
        return middle if self._is_near(middle, values) else np.zeros_like(middle)

    def _is_near(self, typical: Array, samples: Array) -> bool:
        weights = self._stepper.tableau.blocks[0].weights
        with np.errstate(all="ignore"):
            gain = least_gain(self._manifest, *(np.einsum("w,w...", weights, own) for own in (typical, samples)))
        return gain >= _LEAST_GAIN

    def _samples(self) -> Array:
        """[∂A/∂U or ∂A/∂U_t, entry, node], at nodes that are spread out and where each input is least and greatest."""
        state, tableau = self._stepper.state, self._stepper.tableau
        time = state.time + tableau.times[-1] * tableau.dt
        discretization, layout, entries = state.domain.discretization, state.domain.layout, self._manifest.entries
        newest, given = state.values[-1], state.inputs.at(time)
        inputs = [*given, *state.values.reshape(-1, layout.size), *(0 * newest if discretization.method else newest)]
        nodes = state.domain.positions(state.domain.conserving).ravel()
        extremes = [
            nodes[find(own.take(nodes))]
            for own in (*newest, *given[len(layout.strides) :])
            for find in (np.argmin, np.argmax)
        ]
        spread = nodes[(np.arange(_SAMPLED_PIECES) * 0.618 % 1 * len(nodes)).astype(int)]
        count = min(_ROWS_PER_PIECE, layout.rows)
        rows = np.minimum(np.append(spread, extremes) // LANES, layout.first + layout.rows - count)
        values = np.zeros((2, len(entries), len(rows), LANES * count))
        for part, selected in zip(values, ((1, 0), (0, 1)), strict=True):
            scalars = discretization.scalars(time, selected)
            for piece, row in enumerate(rows.tolist()):
                evaluate(
                    discretization.kernels["jacobian"], scalars, layout.strides, inputs, part[:, piece], row, count
                )
        is_uniform = [entry.uniform for entry in entries]
        values[:, is_uniform] = values[:, is_uniform, :, :1]  # such an entry is written only once
        positions = LANES * rows[:, None] + np.arange(LANES * count)
        return np.asarray(values[:, :, nodes[np.searchsorted(nodes, positions).clip(max=len(nodes) - 1)] == positions])

    def save(self) -> Saved:
        own = checkpoints.attributes(self, "box", _OWN)
        return own | (checkpoints.attributes(self._newton, "box", _NATIVE) if self._newton else {})

    def restore(self, saved: Saved) -> None:
        checkpoints.set_attributes(self, "box", _OWN, saved)
        if self._newton:
            checkpoints.set_attributes(self._newton, "box", _NATIVE, saved)


def _middle(values: Array, points: Array) -> Array:
    """Near the centre of the least ball around the points, by the method of Bădoiu and Clarkson.

    Unlike the middle of each entry's own range, it keeps what all the stencils share, such as a sum of zero.
    """
    chosen = [0]
    for _ in range(16):
        centre = points[chosen[1:] or chosen].mean(axis=0)
        chosen.append(int(((points - centre) ** 2).sum(axis=1).argmax()))
    return np.asarray(values[..., chosen[1:]].mean(axis=-1))
