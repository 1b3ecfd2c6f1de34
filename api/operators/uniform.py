"""A scheme's residual at a uniform state. `runtime/space/symbol.py` has its Jacobian there."""

from __future__ import annotations

import numpy as np

from conslaw.runtime.core.arrays import Array
from conslaw.runtime.core.kernels import LANES
from conslaw.runtime.native.core import sample
from conslaw.runtime.space.discretization import Discretization


def uniform_residual(discretization: Discretization, state: Array, time: float) -> Array:
    """By equation: in the middle of the grid, with the coefficients' means, and with no change in time."""
    manifest, count = discretization.manifest, len(state)
    point = [(axis.a + axis.b) / 2 for axis in discretization.grid.axes.values()]
    point += [*(own.mean() for own in discretization.coefficients_at(time)), *state]
    samples = np.outer(point, np.ones(LANES * (2 * (3 + sum(manifest.reach)) + 1)))
    kernel, levels = discretization.kernels["residual"], 1 if discretization.method else manifest.levels + 1
    return sample(kernel, discretization.scalars(time)[None], samples, count, levels, 1, count)[0, :, 0]
