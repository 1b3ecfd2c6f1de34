"""The residual on a long line, straight from the caller's vectors.

To move a vector into lanes and back takes several times as long as the kernel does. So only the nodes near the ends,
which read ghosts or wrap around, take that way.
"""

from __future__ import annotations

import numpy as np

from conslaw.operators.vectors import Numbering
from conslaw.runtime.core.arrays import Array, Indices
from conslaw.runtime.core.kernels import LANES
from conslaw.runtime.native.core import evaluate
from conslaw.runtime.space.state import State

FEWEST_NODES = 4096  # each end must lie within one lane, and below this the further calls cost more than they save
_OVERREAD = 3 * LANES  # kernels work in whole rows


class Interior:
    def __init__(self, state: State, unknowns: Numbering, equations: Numbering) -> None:
        domain, self._inputs = state.domain, state.inputs
        self._layout, self._kernel = domain.layout, domain.discretization.kernels["flat_residual"]
        lines, (reach,) = [line for (line,) in (*unknowns.boxes, *equations.boxes)], domain.reach
        self._first = first = max(0, *(line.start for line in lines)) + reach + _OVERREAD
        self._rows = (min(*domain.grid.shape, *(line.stop for line in lines)) - reach - _OVERREAD - first) // LANES
        end = first + LANES * self._rows
        self._read_from, self._write_from = (
            [start + first - line.start for start, (line,) in zip(own.starts, own.boxes, strict=False)]
            for own in (unknowns, equations)
        )
        self._given = self._given_from(state.given) if state.inputs.is_constant else None

        # What is left for the lanes: the rows to evaluate, the equations that they give, and the unknowns they read.
        nodes = _nodes(equations)
        ends = [equations.places[own] % domain.layout.size // LANES for own in (nodes < first, nodes >= end)]
        self.end_rows = [range(own.min(), own.max() + 1) for own in ends]
        self.end_equations = np.flatnonzero((nodes < first) | (nodes >= end))
        self.end_places = equations.places[self.end_equations]
        nodes = _nodes(unknowns)
        is_read = np.append((nodes < first + reach) | (nodes >= end - reach), False)  # the last is for the entry −1
        if state.ghosts:
            is_read[unknowns.entry_at[state.ghosts.sources]] = True
        self.read_places = np.flatnonzero(is_read[unknowns.entry_at])
        self.read_unknowns = unknowns.entry_at[self.read_places]

    @staticmethod
    def suits(state: State) -> bool:
        discretization = state.domain.discretization
        return "flat_residual" in discretization.kernels and discretization.grid.shape[0] >= FEWEST_NODES

    def _given_from(self, laid_out: Array) -> list[Array]:
        return [own[self._first :] for own in self._layout.gather(laid_out)]

    def residual(self, time: float, scalars: Array, y: Array, yp: Array, out: Array) -> None:
        """Write all entries but `end_equations`."""
        given = self._given or self._given_from(self._inputs.at(time))
        inputs = [*given, *(vector[start:] for vector in (y, yp) for start in self._read_from)]
        outputs = [out[start:] for start in self._write_from]
        evaluate(self._kernel, scalars, self._layout.strides, inputs, outputs, 0, self._rows)


def _nodes(numbering: Numbering) -> Indices:
    return np.concatenate([np.arange(line.start, line.stop) for (line,) in numbering.boxes])
