"""The Jacobian at some nodes of a plane or a box, and the one stencil that stands for it everywhere.

A Jacobian is [∂A/∂U or ∂A/∂U_t, entry]. The frozen one must nowhere be much stiffer than the true one: corrections
would be tiny there while the error is not.
"""

from __future__ import annotations

import math

import numpy as np

from conslaw.runtime.core.arrays import Array, Indices
from conslaw.runtime.core.kernels import LANES
from conslaw.runtime.native.core import evaluate
from conslaw.runtime.solvers.box.sweeps import spread_of
from conslaw.runtime.solvers.box.symbols import at_short_waves, least_gain
from conslaw.runtime.solvers.box.system import Stencil, System
from conslaw.runtime.solvers.stepper import Stepper

_LEAST_GAIN = 0.25
_NEGLIGIBLE = 0.3  # the part of the gain that all the entries which are not watched could take together
_SAMPLED_PIECES, _ROWS_PER_PIECE = 24, 2


class Samples:
    """They lie at nodes that are spread out, and where each field and coefficient is least and greatest."""

    def __init__(self, stepper: Stepper) -> None:
        state, domain = stepper.state, stepper.state.domain
        self._stepper, self._whole, self._weights = stepper, System(domain), stepper.tableau.blocks[0].weights
        self._entries = domain.discretization.manifest.entries
        self._varies = np.array([not entry.uniform for entry in self._entries])
        self._time = state.time + stepper.tableau.times[-1] * stepper.tableau.dt
        self._given, self._nodes = state.inputs.at(self._time), domain.positions(domain.conserving).ravel()
        inputs = (own.take(self._nodes) for own in (*state.values[-1], *self._given[len(domain.pads) :]))
        spread = (np.arange(_SAMPLED_PIECES) * 0.618 % 1 * len(self._nodes)).astype(int)
        self._values = self._near(self._nodes[[*spread, *(k for own in inputs for k in (own.argmin(), own.argmax()))]])
        with np.errstate(all="ignore"):
            sizes = np.einsum("w,wen->ne", np.abs(self._weights), self._values[:, self._varies])
            self.typical = _middle(self._values, sizes)

    def bounds(self, sizes: Array, positions: Indices) -> Array | None:
        """How far each varying entry may fall, given its least size now and where. None if no one stencil will do."""
        samples = np.dstack([self._values, self._near(positions)])
        with np.errstate(all="ignore"):
            if not least_gain(stencils := self._stencils(self._whole, self.typical, samples)) >= _LEAST_GAIN:
                return None
            inverse = abs(np.linalg.inv(at_short_waves(stencils[..., 0], stencils.ndim - 3))).max(axis=0)
        varying = self._whole.domain.discretization.manifest.varying_entries
        usual = abs(np.einsum("w,we", self._stepper.tableau.first_weights, self.typical))[varying]
        shares = usual * [inverse[self._entries[k].field, self._entries[k].equation] for k in varying]
        # An entry that nearly vanishes at a node has just been seen to do no harm.
        return np.where((shares * len(shares) > _NEGLIGIBLE) & (sizes > usual / 16), sizes / 2, 0)

    def spread(self, system: System) -> float:
        with np.errstate(all="ignore"):
            stencils = self._stencils(system, self.typical, self._values)
            return spread_of(stencils[..., 0], stencils[..., 1:])

    def stiffness(self) -> float:
        """The most by which the typical Jacobian could exceed another: that with only its time derivatives."""
        manifest = self._whole.domain.discretization.manifest
        if not (manifest.method and manifest.constant_mass):
            return math.inf
        with np.errstate(all="ignore"):
            gain = least_gain(self._stencils(self._whole, self.typical, self.typical * [[0], [1]]))
        return 1 / gain if gain > 0 else math.inf

    def _stencils(self, system: System, *jacobians: Array) -> Stencil:
        """Of the first block of Newton's matrix, one after another along the last axis."""
        return system.stencil_of(np.einsum("w,w...", self._weights, np.dstack(jacobians)))

    def _near(self, positions: Indices) -> Array:
        """The Jacobians at these positions and at a few nodes beside each, which go along the last axis."""
        state, nodes = self._stepper.state, self._nodes
        discretization, layout = state.domain.discretization, state.domain.layout
        rates = np.zeros(state.values.shape[1:]) if discretization.method else state.values[-1]
        inputs, count = (
            [*self._given, *state.values.reshape(-1, layout.size), *rates],
            min(_ROWS_PER_PIECE, layout.rows),
        )
        rows = np.unique((positions // LANES).clip(layout.first, layout.first + layout.rows - count))
        values, kernel = np.zeros((2, len(self._entries), len(rows), LANES * count)), discretization.kernels["jacobian"]
        for part, selected in zip(values, ((1, 0), (0, 1)), strict=True):
            scalars = discretization.scalars(self._time, selected)
            for piece, row in enumerate(rows.tolist()):
                evaluate(kernel, scalars, layout.strides, inputs, part[:, piece], row, count)
        values[:, ~self._varies] = values[:, ~self._varies, :, :1]  # such an entry is written only once
        around = LANES * rows[:, None] + np.arange(LANES * count)
        return np.asarray(values[:, :, nodes[np.searchsorted(nodes, around).clip(max=len(nodes) - 1)] == around])


def _middle(values: Array, points: Array) -> Array:
    """Near the centre of the least ball around the points, by the method of Bădoiu and Clarkson.

    Unlike the middle of each entry's own range, it keeps what all the stencils share, such as a sum of zero.
    """
    chosen = [0]
    for _ in range(16):
        centre = points[chosen[1:] or chosen].mean(axis=0)
        chosen.append(int(((points - centre) ** 2).sum(axis=1).argmax()))
    return np.asarray(values[..., chosen[1:]].mean(axis=-1))
