"""The time derivative of boundary data. An operator has no time step, so the difference must find its own."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from conslaw.runtime.core.arrays import Array
from conslaw.runtime.core.errors import InputError, warn
from conslaw.runtime.space.boundaries.condition import BoundaryCondition
from conslaw.runtime.space.boundaries.dirichlet import DirichletData
from conslaw.runtime.stepping.schedule import Schedule
from conslaw.walls.condition import Walls
from conslaw.walls.data import OnWall, RealFunction

_SIDE = np.sin(np.arange(1, 4) / 2)  # uneven, so that fast data cannot pass for slow ones by aliasing
_CENTRED = np.concatenate([_SIDE, -_SIDE])
_FORWARD = np.concatenate([_SIDE, 2 * _SIDE[-1] - _SIDE[:2], [2 * _SIDE[-1]]])
_WIDEST, _SHRINK, _LEVELS = 2.0**-7, 8, 15
# The last two coefficients of the interpolating polynomial, relative to the change in the data.
_SMOOTH, _DOUBTFUL, _RESOLVED = 1e-7, 1e-6, 1e-2
_NOISE = 1e3 * sys.float_info.epsilon


def time_derivative(function: Callable[[float], Any], time: float) -> Array:
    """Differentiate a polynomial through seven points, which close in on `time` until it fits the function.

    At a kink, or where the function ends, the points lie on one side.
    """
    centre = np.asarray(function(time), float)
    widest, known = max(_WIDEST, 2**14 * math.ulp(time)), np.isfinite(centre)
    best, found, first_slope = math.inf, None, 0.0
    for width in (widest / _SHRINK**level for level in range(_LEVELS)):
        if width < 2**6 * math.ulp(time):
            break
        before = best
        for points in (_CENTRED, _FORWARD, -_FORWARD):
            times = time + width * points
            if (changes := _changes(function, times, centre)) is None:
                continue
            powers = ((times - time) / width)[:, None] ** np.arange(1, len(points) + 1)
            terms = np.linalg.solve(powers, changes.reshape(len(points), -1))
            slope = np.where(known, terms[0].reshape(centre.shape) / width, np.nan)
            spread, misfit = abs(changes).max(initial=0), abs(terms[-2:]).max(initial=0)
            first_slope = first_slope or spread / width
            noise = _NOISE * (abs(centre[known]).max(initial=0) + abs(time) * spread / width)
            # Data in single precision are constant on a short enough span, which must not pass for a fit.
            if (spread or best > _RESOLVED) and misfit <= _SMOOTH * max(spread, first_slope * width / 100) + noise:
                return slope
            if spread and misfit / spread < best:
                best, found = misfit / spread, slope
        if best == before <= _RESOLVED:
            break
    if found is None:
        raise InputError(f"The boundary data have no values on either side of t = {time:g}, so no time derivative.")
    if best > _DOUBTFUL:
        warn("The scheme needs the time derivative of the boundary data. They are not smooth, so it may be far off.")
    return found


def _changes(function: Callable[[float], Any], times: Array, centre: Array) -> Array | None:
    """None if the function has no value at one of the times, as a table has none beyond its end."""
    try:
        with np.errstate(all="ignore"):
            changes = np.array([np.where(np.isfinite(centre), function(each) - centre, 0) for each in times])
    except (ValueError, ArithmeticError):
        return None
    return changes if np.isfinite(changes).all() else None


def use_own_rates(boundary: BoundaryCondition | None, schedule: Schedule) -> None:
    """A field such as u_t takes the derivative of u's data. A run would take that with a fraction of its step."""
    if isinstance(boundary, DirichletData):
        boundary.values = [
            _rate_at_points(own) if isinstance(own, RealFunction) and own.datum.is_rate else own
            for own in boundary.values
        ]
    if isinstance(boundary, Walls):
        functions: dict[Any, Any] = boundary.functions
        for wall, datum in [key for key in functions if key[1].is_rate]:
            plain = OnWall(replace(datum, is_rate=False), schedule, boundary.grid, wall)
            functions[wall, datum] = partial(time_derivative, plain)


def _rate_at_points(rate: RealFunction) -> Callable[..., Array]:
    plain = replace(rate, datum=replace(rate.datum, is_rate=False))
    return lambda *arguments: time_derivative(partial(plain, *arguments[:-1]), arguments[-1])
