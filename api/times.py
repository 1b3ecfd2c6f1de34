"""From `t_span`, `dt` and `t_eval` to the steps of a run and its output times."""

from __future__ import annotations

import math
import operator
from typing import Any

import numpy as np

from conslaw.runtime.core import limits
from conslaw.runtime.core.arrays import Array, real_array
from conslaw.runtime.core.errors import InputError
from conslaw.runtime.core.grid import real_number
from conslaw.runtime.stepping.schedule import MOST_ROUNDING, SLACK, Schedule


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
    largest, of_span = max(abs(start), abs(end)), _precision(first, last)
    rounding = min(_precision(dt) * ratio + of_span * largest / length, MOST_ROUNDING)
    is_whole = abs(ratio - round(ratio)) <= SLACK * ratio + rounding and round(ratio) > 0
    steps, precision = round(ratio) if is_whole else math.ceil(ratio), max(of_span, _precision(t_eval))
    times = np.array([start, end]) if t_eval is None else _output_times(t_eval, start, end, precision * largest)
    return Schedule(start, end, steps, (end - start) / steps if steps else length, times, precision)


def _precision(*values: Any) -> float:
    """The relative rounding error of the least precise value, or zero if all are doubles."""
    precision = 0.0
    for each in values:
        dtype = getattr(each[-1] if isinstance(each, (list, tuple)) and each else each, "dtype", None)
        if dtype is not None and dtype in (np.float32, np.float16):
            precision = max(precision, 2 * float(np.finfo(dtype).eps))
    return precision


def check_output_count(count: int) -> None:
    limits.require(count, limits.KEPT_TIMES, "The number of states to keep", "Keep fewer.")


def _output_times(t_eval: Any, start: float, end: float, rounding: float) -> Array:
    check_output_count(operator.length_hint(t_eval))
    times = np.array(real_array(t_eval, "`t_eval`"), ndmin=1)
    if times.ndim != 1 or not len(times):
        raise InputError(f"`t_eval` must be a list of at least one time, but has shape {times.shape}.")
    slack = SLACK * abs(end - start) + rounding
    outside = times[(times < min(start, end) - slack) | (times > max(start, end) + slack)]
    if len(outside):
        raise InputError(f"`t_eval` holds {outside[0]:g}, which is outside the span from {start:g} to {end:g}.")
    if (np.diff(times) * (end - start) < 0).any():
        raise InputError(f"`t_eval` must be sorted in the direction of the run, from {start:g} to {end:g}.")
    return np.clip(times, min(start, end), max(start, end)) if rounding else times
