"""The Jacobian at some nodes of a plane or a box, and the one stencil that stands for it everywhere."""

from __future__ import annotations

import numpy as np

from conslaw.runtime.core.arrays import Array
from conslaw.runtime.core.kernels import LANES
from conslaw.runtime.native.core import evaluate
from conslaw.runtime.solvers.box.sweeps import spread_of
from conslaw.runtime.solvers.box.symbols import least_gain
from conslaw.runtime.solvers.box.system import Stencil, System
from conslaw.runtime.solvers.stepper import Stepper

_LEAST_GAIN = 0.25  # below this, corrections can be tiny while the error is not
_SAMPLED_PIECES, _ROWS_PER_PIECE = 24, 2


class Samples:
    """A Jacobian is [∂A/∂U or ∂A/∂U_t, entry]."""

    def __init__(self, stepper: Stepper) -> None:
        self._values, self._whole = _jacobians(stepper), System(stepper.state.domain)
        self._weights = stepper.tableau.blocks[0].weights

    def typical(self) -> Array:
        """A mean of some of them that lies in the middle of their range, or zero if no one stencil is near them all."""
        varies = [not entry.uniform for entry in self._whole.domain.discretization.manifest.entries]
        with np.errstate(all="ignore"):
            middle = _middle(self._values, np.einsum("w,wen->ne", np.abs(self._weights), self._values[:, varies]))
        return middle if self.are_near(middle) else np.zeros_like(middle)

    def are_near(self, jacobian: Array) -> bool:
        with np.errstate(all="ignore"):
            return least_gain(*self._stencils(self._whole, jacobian)) >= _LEAST_GAIN

    def spread(self, system: System, jacobian: Array) -> float:
        with np.errstate(all="ignore"):
            return spread_of(*self._stencils(system, jacobian))

    def _stencils(self, system: System, jacobian: Array) -> tuple[Stencil, Stencil]:
        """Of the first block of Newton's matrix: with that Jacobian, and with each of the samples."""
        both = system.stencil_of(np.einsum("w,w...", self._weights, np.dstack([jacobian, self._values])))
        return both[..., 0], both[..., 1:]


def _jacobians(stepper: Stepper) -> Array:
    """[∂A/∂U or ∂A/∂U_t, entry, node], at nodes that are spread out and where each input is least and greatest."""
    state, tableau = stepper.state, stepper.tableau
    manifest = state.domain.discretization.manifest
    time = state.time + tableau.times[-1] * tableau.dt
    discretization, layout, entries = state.domain.discretization, state.domain.layout, manifest.entries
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
            evaluate(discretization.kernels["jacobian"], scalars, layout.strides, inputs, part[:, piece], row, count)
    is_uniform = [entry.uniform for entry in entries]
    values[:, is_uniform] = values[:, is_uniform, :, :1]  # such an entry is written only once
    positions = LANES * rows[:, None] + np.arange(LANES * count)
    return np.asarray(values[:, :, nodes[np.searchsorted(nodes, positions).clip(max=len(nodes) - 1)] == positions])


def _middle(values: Array, points: Array) -> Array:
    """Near the centre of the least ball around the points, by the method of Bădoiu and Clarkson.

    Unlike the middle of each entry's own range, it keeps what all the stencils share, such as a sum of zero.
    """
    chosen = [0]
    for _ in range(16):
        centre = points[chosen[1:] or chosen].mean(axis=0)
        chosen.append(int(((points - centre) ** 2).sum(axis=1).argmax()))
    return np.asarray(values[..., chosen[1:]].mean(axis=-1))
