"""The fields of a run at its present time."""

from __future__ import annotations

import math
from functools import cached_property
from operator import index

import numpy as np

from conslaw.runtime.core import checkpoints
from conslaw.runtime.core.arrays import Array
from conslaw.runtime.core.checkpoints import Checkpointed, Saved
from conslaw.runtime.core.errors import InputError
from conslaw.runtime.native import core
from conslaw.runtime.space.boundaries.ghosts import Ghosts
from conslaw.runtime.space.boundaries.wall_terms import tables_of
from conslaw.runtime.space.domain import Domain
from conslaw.runtime.space.given import Given
from conslaw.runtime.space.layout import refresh_copies
from conslaw.runtime.space.operator import SpatialOperator

_EXACT = {"values": None, "scales": None}


class State(core.State, Checkpointed):
    """native/state.pxi lists the members. A multistep scheme's state has several levels, the newest of them last."""

    def __init__(self, domain: Domain, levels: Array, time: float) -> None:
        """`levels` is [level, field, *grid], and `time` is that of the newest level."""
        discretization, layout = domain.discretization, domain.layout
        self.domain, boundary = domain, discretization.boundary
        self.ghosts, wall_tables = None, []
        if boundary:
            self.ghosts = domain.remembered(Ghosts, lambda: Ghosts(domain, boundary))
            wall_tables = domain.remembered(
                discretization.constants, lambda: [tables_of(term, domain) for term in boundary.wall_terms(domain)]
            )
        super().__init__(discretization, layout, wall_tables)
        self.inputs = Given(domain, self.given, time)
        self._fill(levels, time)

    def _fill(self, levels: Array, time: float) -> None:
        self.time = time
        self.domain.layout.scatter(levels, self.values)
        if self.ghosts:
            for age, values in enumerate(self.values[::-1]):
                data = self.ghosts.data(time - age * self.domain.discretization.dt)
                values.put(self.ghosts.places, data + self.ghosts.terms(values))
            refresh_copies(self.domain.layout, self.values)

    def invariants_of(self, values: Array, time: float, sets_scales: bool = False) -> Array:
        if self.inputs.is_constant:
            return super().invariants_of(values, time, sets_scales)
        before, self.given[...] = self.given.copy(), self.inputs.at(time)
        found, self.given[...] = super().invariants_of(values, time, sets_scales), before
        return found

    def start_measuring(self) -> Array:
        """Take the first invariants and scales. Gives the invariants at each level, as [level, invariant]."""
        discretization, count = self.domain.discretization, len(self.values)
        found = np.empty((count, self.invariants.shape[1]))
        # The kernel measures the newest level. For an older one, move the levels up, and pad them with the first.
        for level in range(count):
            age = count - 1 - level
            values = self.values[np.maximum(np.arange(count) - age, 0)] if age else self.values
            found[level] = self.invariants_of(values, self.time - age * discretization.dt, sets_scales=True)
        for column, law in enumerate(discretization.manifest.invariants if count > 1 else ()):
            # A density that spans k levels has no value before level k − 1, so the earlier levels repeat that one's.
            found[: law.levels, column] = found[law.levels - 1, column]
        self.invariants[0], self.invariants[1] = found[-1], found[0]
        if count > 1:
            self.invariants[2] = abs(found - found[0]).max(axis=0)
        return found

    @cached_property
    def operator(self) -> SpatialOperator:
        every = range(self.values.shape[1])
        return SpatialOperator(self.domain, self.inputs, self.ghosts, every, every)

    def save(self) -> Saved:
        return {
            "levels": self.domain.layout.gather(self.values),
            "time": self.time,
            "steps": self.steps,
            "invariants": self.invariants,
            "boundary": self.ghosts.digest(self.time) if self.ghosts else "",
        } | checkpoints.attributes(self, "state", _EXACT)

    def restore(self, saved: Saved) -> None:
        steps, time = index(saved["steps"]), float(saved["time"])
        dt = self.domain.discretization.dt
        if steps < 0 or not math.isclose(time, self.time + (steps - self.steps) * dt, abs_tol=1e-6 * abs(dt)):
            raise ValueError("its time does not go with its steps")
        if str(saved["boundary"]) != (self.ghosts.digest(time) if self.ghosts else ""):
            raise InputError("The run cannot be resumed, because it differs in the boundary data.")
        self._fill(saved["levels"].reshape(*self.values.shape[:2], *self.domain.grid.shape), time)
        self.steps, self.invariants[...] = steps, saved["invariants"]
        checkpoints.set_attributes(self, "state", _EXACT, saved)
