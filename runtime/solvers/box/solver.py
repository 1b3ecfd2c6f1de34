"""The step solver for planes and boxes. Its time loop is compiled, and is in native/box_newton.pxi.

It iterates on the exact residual, and corrects with the inverse of one constant stencil that lies in the middle of the
Jacobian's range. That converges if the stiff terms have nearly constant coefficients, and the step follows the others.
The inverse is applied by sweeps if the step is not stiff, and otherwise by transforms.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from conslaw.runtime.core import checkpoints
from conslaw.runtime.core.arrays import Array
from conslaw.runtime.core.checkpoints import COUNT, FLAG, Saved
from conslaw.runtime.methods.tableau import Tableau
from conslaw.runtime.native.core import BoxNewton, Corrector, Sweeps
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
_OWN: dict[str, tuple[float, float] | None] = {"frozen": None, "spread": (0, 1)}
_OWN |= dict.fromkeys(["is_near", "uses_sweeps", "avoids_sweeps"], FLAG)
_OWN |= dict.fromkeys(["frozen_step", "next_try", "patience"], COUNT)
_NATIVE = {"fewest": COUNT, "wasted": COUNT, "failed_step": COUNT, "stiffness": (0, math.inf)}


class BoxSolver(StepSolver):
    def __init__(self) -> None:
        self._newton: BoxNewton | None = None
        self.spread, self.is_near, self.uses_sweeps, self.avoids_sweeps = 0.0, False, False, False
        self.frozen_step = self.next_try = self.patience = 0
        self._is_inverted = False

    def suits(self, domain: Domain, tableau: Tableau, fields: Array, time: float) -> bool:
        return (
            len(domain.grid.shape) in (2, 3)
            and min(domain.grid.shape) > 1
            and tableau.stages * len(fields) <= _MOST_ARRAYS
            and not noise.is_too_wide_a_range(fields.reshape(len(fields), -1))
        )

    def start(self, stepper: Stepper) -> None:
        self._stepper, domain, tableau = stepper, stepper.state.domain, stepper.tableau
        self.frozen = (samples := Samples(stepper)).typical
        if not np.isfinite(self.frozen).all():
            return
        self._floating = self._floating_fields()
        self._system = system = quickest_system(domain, tableau, self.frozen)
        stepper.use_on_threads(system.fused_scalars)
        boxes, strides = system.boxes, domain.layout.strides.tolist()[:-1]
        if len(strides) == 1:
            boxes, strides = np.insert(boxes, 0, [0, 1], axis=2), [domain.layout.size, *strides]
        origin = int(domain.layout.position_of([np.array(0)] * len(domain.pads)))
        floating, unit = [system.fields.index(k) for k in self._floating], abs(tableau.dt) * system.amplification
        self._newton = BoxNewton(stepper, boxes, strides, origin, unit, floating)
        self._freeze(self._newton, samples)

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
        newton, now = self._newton, self._stepper.state.steps
        while newton and now >= self.next_try:
            has_failed, is_fresh = newton.failed_step == now + 1, self.frozen_step == now
            if not is_fresh and (has_failed or now == self.next_try or newton.wasted > _MOST_WASTED):
                self._freeze(newton, Samples(self._stepper))
            elif has_failed and self.uses_sweeps:
                # The rows at a wall may lie outside the stencil's spectrum, which transforms do not mind.
                self.avoids_sweeps, self.uses_sweeps, self._is_inverted, newton.failed_step = True, False, False, 0
            elif has_failed:
                # Even a new inverse failed. So leave the next steps to others, and twice as many next time.
                wait = min(2 * self.patience + 1, _LONGEST_WAIT) if now == self.next_try else 1
                self.patience, self.next_try = wait, now + wait
            elif not (self._is_inverted or self._invert(newton)):
                newton.failed_step, self.uses_sweeps = now + 1, False
            elif taken := newton.advance(steps, _MOST_WASTED):
                return taken
        return 0

    def _freeze(self, newton: BoxNewton, samples: Samples) -> None:
        stepper, bounds = self._stepper, samples.bounds(*newton.weak_spots.find())
        self._is_inverted, made = False, stepper.factorizations + (bounds is not None)
        self.frozen, self.spread, self.is_near = samples.typical, samples.spread(self._system), bounds is not None
        newton.weak_spots.bounds[...] = 0 if bounds is None else bounds
        newton.stiffness, newton.fewest = samples.stiffness(), 0
        self.frozen_step, stepper.factorizations, newton.wasted, newton.failed_step = stepper.state.steps, made, 0, 0

    def _stencils(self, system: System, floating: Sequence[int]) -> list[Stencil]:
        """One for each block of Newton's matrix."""
        values = (np.einsum("w,we", block.weights, self.frozen) for block in self._stepper.tableau.blocks)
        return [system.stencil_of(own, floating) for own in values]

    def _invert(self, newton: BoxNewton) -> bool:
        discretization, tableau = self._system.domain.discretization, self._stepper.tableau
        if not self.is_near:
            return False
        stencils = self._stencils(self._system, self._floating)
        sizes = abs(stencils[0]).reshape(*stencils[0].shape[:2], -1).sum(axis=2)
        # Whatever its units, each equation is brought into the range of single precision.
        row_scales = np.ldexp(1.0, -np.frexp(sizes.max(axis=1))[1])
        try:
            with np.errstate(all="ignore"):
                corrector = self._corrector(newton, [np.einsum("e,e...->e...", row_scales, own) for own in stencils])
        except np.linalg.LinAlgError:
            return False
        sizes *= row_scales[:, None]
        newton.invert_with(corrector, row_scales, sizes, noise.influence(sizes, np.ones(len(sizes))))
        manifest = discretization.manifest
        couplings = noise.couplings(manifest.entries, len(manifest.fields), tableau, *self.frozen)
        newton.find_influence = partial(noise.influence, couplings, couplings)
        newton.own_floor = noise.floor(discretization, tableau, *self.frozen.tolist())
        self.uses_sweeps, self._is_inverted = isinstance(corrector, Sweeps), True
        return True

    def _corrector(self, newton: BoxNewton, stencils: Sequence[Stencil]) -> Corrector:
        stepper = self._stepper
        if not self.avoids_sweeps and (plan := plan_sweeps(self._system, stepper.tableau, stencils, self.spread)):
            return Sweeps(stepper, newton.pieces, *plan)
        return transforms_for(self._system, stepper.tableau.blocks, stencils, stepper.threads)

    def save(self) -> Saved:
        if not self._newton:
            return {}
        bounds = checkpoints.attributes(self._newton.weak_spots, "box", {"bounds": None})
        return checkpoints.attributes(self, "box", _OWN) | checkpoints.attributes(self._newton, "box", _NATIVE) | bounds

    def restore(self, saved: Saved) -> None:
        if self._newton:
            checkpoints.set_attributes(self._newton.weak_spots, "box", {"bounds": None}, saved)
            checkpoints.set_attributes(self._newton, "box", _NATIVE, saved)
            checkpoints.set_attributes(self, "box", _OWN, saved)
