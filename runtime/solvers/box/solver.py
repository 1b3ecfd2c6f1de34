"""The step solver for planes and boxes. Its time loop is compiled, and is in native/box_newton.pxi.

It iterates on the exact residual, and corrects with the inverse of one constant stencil that lies in the middle of the
Jacobian's range. That converges if the stiff terms have nearly constant coefficients, and the step follows the others.
The inverse is applied by sweeps if the step is not stiff, and otherwise by transforms.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from conslaw.runtime.core import checkpoints
from conslaw.runtime.core.arrays import Array
from conslaw.runtime.core.checkpoints import COUNT, FLAG, Saved
from conslaw.runtime.methods.tableau import Tableau
from conslaw.runtime.native.core import BoxNewton, Sweeps
from conslaw.runtime.solvers import noise
from conslaw.runtime.solvers.box.sampling import Samples
from conslaw.runtime.solvers.box.sweeps import plan_sweeps
from conslaw.runtime.solvers.box.symbols import unfixed_constants
from conslaw.runtime.solvers.box.system import Stencil, System, quickest_system
from conslaw.runtime.solvers.box.transforms import transforms_for
from conslaw.runtime.solvers.solver import StepSolver
from conslaw.runtime.solvers.stepper import Stepper
from conslaw.runtime.space.domain import Domain

_MOST_WASTED = 60  # iterations, which cost about as much as a new inverse does twice
_LONGEST_WAIT = 63  # steps
_MOST_ARRAYS = 16  # the tables grow with their square
_OWN = {
    "frozen": None,
    "spread": (0, 1),
    "uses_sweeps": FLAG,
    "avoids_sweeps": FLAG,
    "frozen_step": COUNT,
    "next_try": COUNT,
    "patience": COUNT,
}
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
        self.spread, self.uses_sweeps, self.avoids_sweeps = 0.0, False, False
        self.frozen_step = self.next_try = self.patience = 0
        self._newton: BoxNewton | None = None
        self.frozen = (samples := Samples(stepper)).typical()
        if not self.frozen.any():
            return
        self._floating = self._floating_fields()
        self._system = system = quickest_system(domain, tableau, self.frozen)
        self.spread = samples.spread(system, self.frozen)
        stepper.use_on_threads(system.fused_scalars)
        floor = noise.floor(domain.discretization, tableau, *self.frozen.tolist())
        stepper.round_off.floor = max(stepper.round_off.floor, floor)
        # A change of the state shows in the iterations. But a stiff coefficient could fall with time unnoticed.
        self._depends_on_time = manifest.uses_time and not manifest.has_steady_jacobian
        boxes, strides = system.boxes, domain.layout.strides.tolist()[:-1]
        if len(strides) == 1:
            boxes, strides = np.insert(boxes, 0, [0, 1], axis=2), [domain.layout.size, *strides]
        origin = int(domain.layout.position_of([np.array(0)] * len(domain.pads)))
        floating, unit = [system.fields.index(k) for k in self._floating], abs(tableau.dt) * system.amplification
        self._newton = BoxNewton(stepper, boxes, strides, origin, unit, floating)
        self._is_inverted = False
        stepper.factorizations += 1

    def _floating_fields(self) -> list[int]:
        """Those that the equations fix only up to a constant. Few runs have any, so the stencil is asked first."""
        stepper = self._stepper
        if not unfixed_constants(self._stencils(System(stepper.state.domain), ())[0], is_loose=True):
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
        if has_failed and self.frozen_step == now and self.uses_sweeps:
            # The rows at a wall may lie outside the stencil's spectrum, which transforms do not mind.
            self.avoids_sweeps, self.uses_sweeps, self._is_inverted, newton.failed_step = True, False, False, 0
        elif has_failed and self.frozen_step == now:
            # Even a new inverse failed. So leave the next steps to others, and twice as many next time.
            wait = min(2 * self.patience + 1, _LONGEST_WAIT) if now == self.next_try else 1
            self.patience, self.next_try = wait, now + wait
            return 0
        if self.frozen_step != now and (has_failed or now == self.next_try or self._is_stale(newton)):
            frozen, made = (samples := Samples(stepper)).typical(), stepper.factorizations + 1
            self.frozen, self.spread, self._is_inverted = frozen, samples.spread(self._system, frozen), False
            newton.fewest = 0
            self.frozen_step, stepper.factorizations, newton.wasted, newton.failed_step = now, made, 0, 0
        if not self._is_inverted and not self._invert(newton):
            newton.failed_step, self.frozen_step = now + 1, now
            return self.advance(steps)
        return newton.advance(1 if self._depends_on_time else steps, _MOST_WASTED) or self.advance(steps)

    def _is_stale(self, newton: BoxNewton) -> bool:
        if newton.wasted > _MOST_WASTED:
            return True
        return self._depends_on_time and not Samples(self._stepper).are_near(self.frozen)

    def _stencils(self, system: System, floating: Sequence[int]) -> list[Stencil]:
        """One for each block of Newton's matrix."""
        values = (np.einsum("w,we", block.weights, self.frozen) for block in self._stepper.tableau.blocks)
        return [system.stencil_of(own, floating) for own in values]

    def _invert(self, newton: BoxNewton) -> bool:
        stepper, system, tableau = self._stepper, self._system, self._stepper.tableau
        if not self.frozen.any():
            return False
        stencils = self._stencils(system, self._floating)
        try:
            with np.errstate(all="ignore"):
                plan = None if self.avoids_sweeps else plan_sweeps(system, tableau, stencils, self.spread)
                corrector = (
                    Sweeps(stepper, newton.pieces, *plan)
                    if plan
                    else transforms_for(system, tableau.blocks, stencils, stepper.threads)
                )
        except np.linalg.LinAlgError:
            return False
        newton.invert_with(
            corrector, abs(stencils[0]).reshape(*stencils[0].shape[:2], -1).sum(axis=2) / abs(tableau.dt)
        )
        couplings = noise.couplings(self._manifest.entries, len(self._manifest.fields), tableau, *self.frozen)
        newton.find_influence = partial(noise.influence, couplings, couplings)
        self.uses_sweeps, self._is_inverted = bool(plan), True
        return True

    def save(self) -> Saved:
        own = checkpoints.attributes(self, "box", _OWN)
        return own | (checkpoints.attributes(self._newton, "box", _NATIVE) if self._newton else {})

    def restore(self, saved: Saved) -> None:
        checkpoints.set_attributes(self, "box", _OWN, saved)
        if self._newton:
            checkpoints.set_attributes(self._newton, "box", _NATIVE, saved)
