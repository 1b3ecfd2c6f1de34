"""The norm in which errors are measured."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from conslaw.runtime.core.arrays import Array
from conslaw.runtime.core.grid import Grid, Interval


def weighted(values: NDArray[Any], grid: Grid) -> NDArray[Any]:
    """Scale values so that their Euclidean norm follows the trapezoidal rule along each `Interval`."""
    for place, axis in enumerate(grid.axes.values()):
        if isinstance(axis, Interval):
            weights: Array = np.r_[0.5**0.5, np.ones(axis.n - 2), 0.5**0.5]
            values = values * weights.reshape(-1, *[1] * (len(grid.shape) - 1 - place))
    return values


def relative_error(values: NDArray[Any], reference: NDArray[Any], grid: Grid) -> float:
    return float(np.linalg.norm(weighted(values - reference, grid)) / (np.linalg.norm(weighted(reference, grid)) or 1))
