"""Simplified Newton: one Jacobian for all stages, which makes the matrix fall into independent blocks.

Factors are reused in later steps, until the extra iterations that they cause have cost as much as new ones would.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from conslaw.runtime.core.arrays import Array
from conslaw.runtime.core.checkpoints import COUNT, FLAG, Saved, Unusable
from conslaw.runtime.methods.tableau import Tableau
from conslaw.runtime.solvers import krylov, linear
from conslaw.runtime.solvers.newton import NewtonSolver
from conslaw.runtime.solvers.stepper import Stepper
from conslaw.runtime.space.domain import Domain
from conslaw.runtime.space.operator import Weights

_SOFTEST = 0.25
# Between walls GMRES gets only the steps that one constant stencil could not solve, and is slow to solve them too.
_FEWEST_WALLED_NODES = {2: math.inf, 3: 30_000}


class BlockSolver(NewtonSolver):
    """Factors each block by LAPACK's banded LU on a line, and by SuperLU on several axes."""

    prefix = "blocks"
    remembered = NewtonSolver.remembered | {"_fewest_iterations": COUNT, "_wasted_iterations": COUNT}

    def start(self, stepper: Stepper) -> None:
        super().start(stepper)
        self._factors: list[linear.Factors] = []
        self._old_sizes: Array | None = None  # of the entries that were factored, unless those are constant
        self._factored_at: dict[str, Any] = {}  # a checkpoint holds this in place of the factors
        self._fewest_iterations = self._wasted_iterations = self._iterations_on_factors = 0

    def _begin(self) -> None:
        self._stepper.guess(extrapolate=True)
        cost = sum(each.cost for each in self._factors) / len(self._stepper.tableau.blocks)
        has_just_failed = 0 < self.failed_step == self._stepper.state.steps
        self.is_stale = bool(self._factors) and not has_just_failed and self._wasted_iterations <= cost
        self.is_stale = self.is_stale and not self._has_softened()

    def _has_softened(self) -> bool:
        """Where the old matrix is far stiffer than the new, corrections would be tiny while the error is not."""
        if self._old_sizes is None:
            return False
        scales = self._stepper.state.scales[[entry.field for entry in self._operator.entries]]
        rows = np.equal.outer(self._operator.equations, [entry.equation for entry in self._operator.entries]) * scales
        changes = self._sizes(*self._stepper.slots_at(-1)) - _SOFTEST * self._old_sizes
        return bool((np.einsum("re,en->rn", rows, changes) < 0).any())

    def _sizes(self, slots: Array, time: float) -> Array:
        levels = self._operator.discretization.manifest.levels
        return abs(self._operator.jacobian(slots[: levels + 1], time, self._stepper.tableau.first_weights))

    def _correct(self, factors: bool) -> float:
        residual = self._residual()
        if factors and not (np.isfinite(residual).all() and self._factor_blocks(*self._stepper.slots_at(-1))):
            return math.nan
        self._iterations_on_factors = 1 if factors or not self.iterations else self._iterations_on_factors + 1
        correction = np.empty_like(residual)
        for block, own in zip(self._stepper.tableau.blocks, self._factors, strict=True):
            stages = slice(block.first, block.first + block.parts)
            side = (
                residual[:, block.first] + 1j * residual[:, block.first + 1]
                if block.parts == 2
                else residual[:, block.first]
            )
            solution = own.solve(side.ravel()).reshape(side.shape)
            correction[:, stages] = np.stack((solution.real, solution.imag)[: block.parts], axis=1)
        return self._apply(self._unknowns(), correction)

    def _finish(self) -> None:
        count = self._iterations_on_factors
        self._fewest_iterations = min(count, self._fewest_iterations) if self.is_stale else count
        self._wasted_iterations = self._wasted_iterations + count - self._fewest_iterations if self.is_stale else 0

    def _factor_blocks(self, slots: Array, time: float) -> bool:
        manifest = self._operator.discretization.manifest
        self._factors, slots = [], slots[: manifest.levels + 1]  # frees the old ones first
        self._pins = self._operator.null_constants(slots, time)
        factors = [self._factor(slots, time, block.weights) for block in self._stepper.tableau.blocks]
        self._factors = [each for each in factors if each and all(factors)]
        self._old_sizes = self._sizes(slots, time) if manifest.varying_entries else None
        self._factored_at = {f"{self.prefix}.slots": slots, f"{self.prefix}.time": time}
        return bool(self._factors)

    def _factor(self, slots: Array, time: float, weights: Weights) -> linear.Factors | None:
        values = self._operator.pinned(self._operator.jacobian(slots, time, weights), self._pins)
        return self._linear.factor(self._operator.placed(values))

    @cached_property
    def _linear(self) -> linear.Solver:
        return linear.solver(linear.pattern_of(self._operator), careful=False)

    def _memory(self) -> dict[str, Any]:
        return super()._memory() | (self._factored_at if self._factors else {})

    def restore(self, saved: Saved) -> None:
        super().restore(saved)
        if (slots := saved.get(f"{self.prefix}.slots")) is not None:
            levels, *rest = self._stepper.state.values.shape
            if (slots.shape, slots.dtype) != ((levels + 1, *rest), float):
                raise Unusable
            with np.errstate(all="ignore"):
                self._factor_blocks(slots, float(saved[f"{self.prefix}.time"]))


class KrylovSolver(BlockSolver):
    """Solves each block by GMRES, on a large grid. Once GMRES has failed, it takes no step."""

    prefix = "krylov"
    remembered = BlockSolver.remembered | {"_has_failed": FLAG}

    def __init__(self, fewest_nodes: float | None = None) -> None:
        self._fewest_nodes, self._has_failed, self.least_rate = fewest_nodes, False, krylov.TOLERANCE

    def suits(self, domain: Domain, tableau: Tableau, fields: Array, time: float) -> bool:
        fewest = None if any(domain.grid._periodic) else _FEWEST_WALLED_NODES.get(fields.ndim - 1)
        return krylov.suits(domain, self._fewest_nodes or fewest)

    def advance(self, steps: int) -> int:
        return 0 if self._has_failed else super().advance(steps)

    def _correct(self, factors: bool) -> float:
        try:
            return super()._correct(factors)
        except krylov.NotConverging:
            self._factors, self._has_failed = [], True
            return math.nan

    def _factor(self, slots: Array, time: float, weights: Weights) -> linear.Factors | None:
        return self._gmres.factor(slots, time, weights, self._pins)

    @cached_property
    def _gmres(self) -> krylov.PreconditionedGMRES:
        return krylov.PreconditionedGMRES(self._operator)
