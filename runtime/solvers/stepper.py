"""The step that leads on from a state, as all its solvers share it."""

from __future__ import annotations

import math
from operator import index

import numpy as np

from conslaw.runtime.core import checkpoints
from conslaw.runtime.core.arrays import Array
from conslaw.runtime.core.checkpoints import COUNT, FLAG, Checkpointed, Saved
from conslaw.runtime.methods.tableau import Tableau
from conslaw.runtime.native import core
from conslaw.runtime.space.state import State

_FEWEST_NODES_FOR_THREADS = 10_000
_COUNTERS = ("iterations", "factorizations", "direct_steps")
_ROUND_OFF = {
    "floor": (0, core.LARGEST_FLOOR),
    "seen_floor": (0, core.LARGEST_FLOOR),
    "has_noise": FLAG,
    "influence": None,
}
_PREDICTOR = {"values": None, "weights": None, "stored": COUNT, "exponent": (-1000, 1000)}


class Stepper(core.Stepper, Checkpointed):
    """native/stepper.pxi has the rest: `unknowns`, `residual`, `guess`, `evaluate_residual` and `accept`."""

    state: State

    def __init__(self, state: State, tableau: Tableau) -> None:
        self.tableau, ghosts = tableau, state.ghosts
        self._rates = np.zeros((tableau.stages, len(ghosts.places) if ghosts else 0))
        if ghosts and ghosts.is_constant and ghosts.are_rounded:
            self._rates = np.vstack([self._rates, ghosts.data(state.time)])
        self._given = state.given[None] if state.inputs.is_constant else np.array([state.given] * len(tableau.times))
        super().__init__(state, tableau, ghosts.fixed_nodes(self._rates) if ghosts else None, self._given)

    def use_plain_equations(self) -> None:
        """Unless a solver has brought equations of its own, evaluate the step with the scheme's unfused kernels."""
        if self.predictor is None:
            self.use_on_threads(None)

    def use_on_threads(self, fused_scalars: Array | None) -> None:
        domain = self.state.domain
        arguments = domain.discretization, self.tableau, domain.layout
        is_large = len(domain.pads) > 1 and math.prod(domain.grid.shape) >= _FEWEST_NODES_FOR_THREADS
        self.use(
            [
                core.Equations(*arguments) if fused_scalars is None else core.FusedEquations(*arguments, fused_scalars)
                for _ in range(domain.discretization.threads if is_large else 1)
            ]
        )

    @property
    def has_moving_data(self) -> bool:
        return not (self.state.inputs.is_constant and (not self.state.ghosts or self.state.ghosts.is_constant))

    def follow_data(self) -> None:
        """Call this before each step if boundary data or coefficients depend on time."""
        state, tableau = self.state, self.tableau
        if state.ghosts and not state.ghosts.is_constant:
            state.ghosts.find_rates(state.values[-1], state.time, tableau, self._rates)
        if not state.inputs.is_constant:
            for fraction, values in zip([*tableau.times, 1], [*self._given, state.given], strict=True):
                values[...] = state.inputs.at(state.time + fraction * tableau.dt)

    def slots_at(self, point: int) -> tuple[Array, float]:
        """The kernel's inputs and the time at a point of the tableau, for the present unknowns."""
        sources = np.concatenate([self.state.values, self.unknowns])
        time = self.state.time + self.tableau.times[point] * self.tableau.dt
        return np.einsum("sk,kfp->sfp", self.tableau.slots[point], sources), time

    @property
    def work(self) -> dict[str, int]:
        return {name: getattr(self, name) for name in _COUNTERS}

    def add_work(self, work: Saved) -> None:
        for name in _COUNTERS:
            setattr(self, name, getattr(self, name) + index(work[name]))

    def save(self) -> Saved:
        round_off = checkpoints.attributes(self.round_off, "round_off", _ROUND_OFF)
        return self.work | round_off | checkpoints.attributes(self.predictor, "predictor", _PREDICTOR)

    def restore(self, saved: Saved) -> None:
        if not all(COUNT[0] <= saved[name] <= COUNT[1] for name in _COUNTERS):
            raise ValueError("it miscounts its work")
        self.iterations, self.factorizations, self.direct_steps = (index(saved[name]) for name in _COUNTERS)
        checkpoints.set_attributes(self.round_off, "round_off", _ROUND_OFF, saved)
        checkpoints.set_attributes(self.predictor, "predictor", _PREDICTOR, saved)
