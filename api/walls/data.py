"""Evaluate a user's boundary functions."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from conslaw.codegen.walls.reading import Moving
from conslaw.codegen.walls.wall import Wall
from conslaw.runtime.core.arrays import Array, check_constant, evaluated
from conslaw.runtime.core.errors import InputError
from conslaw.runtime.core.grid import Grid
from conslaw.runtime.stepping.schedule import Schedule
from conslaw.user_data import number_array, require_real

_POINTS = 7  # of the difference that gives a time derivative
_POINTS_PER_STEP = 8


@dataclass
class RealFunction:
    """A datum of one real field: a part of the user's function, or of its time derivative."""

    datum: Moving
    schedule: Schedule

    def __call__(self, *arguments: Any) -> Any:
        if not self.datum.is_rate:
            return self._part(*arguments)
        # The points stay within the run's span, since the function may have no value outside it.
        (*point, time), (low, high) = arguments, sorted((self.schedule.start, self.schedule.end))
        step = abs(self.schedule.dt) / _POINTS_PER_STEP
        high = max(high, low + _POINTS * step)  # unless it is empty
        start = min(max(time - _POINTS // 2 * step, low), high - (_POINTS - 1) * step)
        times = np.minimum(start + step * np.arange(_POINTS), high)
        weights = np.linalg.solve(np.vander((times - time) / step, increasing=True).T, np.eye(_POINTS)[1]) / step
        first, *others = (self._part(*point, moment) for moment in times)
        return sum(weight * (value - first) for weight, value in zip(weights[1:], others, strict=True))

    def _part(self, *arguments: Any) -> Any:
        values = np.asarray(evaluated(self.datum.function, arguments))
        if values.dtype.kind == "O":
            values = number_array(values, f"`boundary[{self.datum.field!r}]`")
        if not self.datum.part:
            require_real(values, f"`boundary[{self.datum.field!r}]`", self.datum.field)
        return getattr(values, self.datum.part or "real")


class OnWall:
    """A datum at the nodes of one wall. The result has the grid's shape, without the wall's own axis."""

    def __init__(self, datum: Moving, schedule: Schedule, grid: Grid, wall: Wall) -> None:
        self._function, self._label = RealFunction(datum, schedule), f"`boundary[{datum.field!r}]`"
        axis, self._place = wall.axis, wall.place(grid)
        lines = [np.array([wall.coordinate(grid)]) if k == axis else x for k, x in enumerate(grid.coords.values())]
        self._points: Sequence[Any] = [each.take(0, axis) for each in np.meshgrid(*lines, indexing="ij")]
        self._calls, self._seems_constant = itertools.count(1), True

    def __call__(self, time: float) -> Array:
        arguments, shape = [*(each.copy() for each in self._points), np.float64(time)], np.shape(self._points[0])
        with np.errstate(all="ignore"):
            values = self._function(*arguments)
        if values.dtype.kind not in "biuf" or values.shape not in ((), shape, (1,)):
            raise InputError(
                f"{self._label} must give a number for each point of the wall {self._place}, whose shape is {shape}. "
                f"It gave {values.dtype.name} of shape {values.shape}."
            )
        if not np.isfinite(values).all():
            raise InputError(f"{self._label} is not finite on the wall {self._place} at t = {time:g}.")
        is_check_due = next(self._calls).bit_count() == 1  # at powers of two, so that checks cost next to nothing
        if is_check_due and shape and not values.shape and self._seems_constant:
            self._seems_constant = check_constant(self._function, arguments, float(values), self._label)
        return np.asarray(values if shape else values.reshape(()), float)
