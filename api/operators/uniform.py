"""A scheme at a uniform state: in the middle of the grid, with the coefficients' means, and with no change in time."""

from __future__ import annotations

import numpy as np

from conslaw.runtime.core.arrays import Array
from conslaw.runtime.core.kernels import LANES
from conslaw.runtime.native.core import sample
from conslaw.runtime.space.discretization import Discretization


def uniform_samples(discretization: Discretization, state: Array, time: float) -> Array:
    """[given array or field, row × lane], as `sample` takes them."""
    point = [(axis.a + axis.b) / 2 for axis in discretization.grid.axes.values()]
    point += [*(own.mean() for own in discretization.coefficients_at(time)), *state]
    return np.outer(point, np.ones(LANES * (2 * (3 + sum(discretization.manifest.reach)) + 1)))


def uniform_residual(discretization: Discretization, state: Array, time: float) -> Array:
    """By equation."""
    levels, count = 1 if discretization.method else discretization.manifest.levels + 1, len(state)
    kernel, samples = discretization.kernels["residual"], uniform_samples(discretization, state, time)
    return sample(kernel, discretization.scalars(time)[None], samples, count, levels, 1, count)[0, :, 0]
