"""The steps of a run, and the times to keep."""

from __future__ import annotations

import math
import operator
from dataclasses import dataclass
from typing import Any

import numpy as np

from conslaw.runtime import limits
from conslaw.runtime.errors import InputError
from conslaw.runtime.grid import real_number
from conslaw.runtime.inputs import real_array
from conslaw.runtime.layout import Array

_SLACK = 1e-9


@dataclass(frozen=True)
class Schedule:
    start: float
    end: float
    steps: int
    dt: float  # negative when the run goes backwards
    kept: Array

    def locate(self, time: float) -> tuple[int, float]:
        """The steps to take towards a time, and the side step that is then left."""
        position = (time - self.start) / self.dt
        rounding = 4 * math.ulp(max(abs(self.start), abs(self.end))) / abs(self.dt)
        if abs(position - round(position)) <= _SLACK + rounding or position > self.steps or position < 0:
            return min(max(round(position), 0), self.steps), 0.0
        return math.floor(position), time - (self.start + math.floor(position) * self.dt)


def schedule(t_span: Any, dt: Any, t_eval: Any) -> Schedule:
    try:
        first, last = t_span
    except (TypeError, ValueError):
        raise InputError(f"`t_span` must be a pair (start, end), not {t_span!r}.") from None
    start, end = real_number(first, "The start of `t_span`"), real_number(last, "The end of `t_span`")
    length = real_number(dt, "`dt`")
    if length <= 0:
        raise InputError(f"`dt` must be positive, not {dt!r}. To run backwards, give a `t_span` that decreases.")
    ratio = abs(end - start) / length
    if not ratio <= limits.STEPS:
        raise InputError(f"`dt` = {length:g} would take {ratio:.1e} steps; the limit is {limits.STEPS:.0e}.")
    steps = round(ratio) if abs(ratio - round(ratio)) <= _SLACK * ratio else math.ceil(ratio)
    kept = np.array([start, end]) if t_eval is None else _kept_times(t_eval, start, end)
    return Schedule(start, end, steps, (end - start) / steps if steps else length, kept)


def check_kept_times(count: int) -> None:
    limits.require(count, limits.KEPT_TIMES, "The number of states to keep", "Keep fewer.")


def _kept_times(t_eval: Any, start: float, end: float) -> Array:
    check_kept_times(operator.length_hint(t_eval))
    times = np.array(real_array(t_eval, "`t_eval`"), ndmin=1)
    if times.ndim != 1 or not len(times):
        raise InputError(f"`t_eval` must be a list of at least one time, but has shape {times.shape}.")
    slack = _SLACK * abs(end - start)
    outside = times[(times < min(start, end) - slack) | (times > max(start, end) + slack)]
    if len(outside):
        raise InputError(f"`t_eval` holds {outside[0]:g}, which is outside the span from {start:g} to {end:g}.")
    if (np.diff(times) * (end - start) < 0).any():
        raise InputError(f"`t_eval` must be sorted in the direction of the run, from {start:g} to {end:g}.")
    return times
