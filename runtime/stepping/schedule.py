"""The steps of a run, and the times at which its state is stored."""

from __future__ import annotations

import math
from dataclasses import dataclass

from conslaw.runtime.core.arrays import Array

SLACK = 1e-9  # in steps: a time this near to a whole step counts as that step
MOST_ROUNDING = 0.25  # in steps: the most that is added to that slack for times given in single precision


@dataclass(frozen=True)
class Schedule:
    start: float
    end: float
    steps: int
    dt: float  # negative if the run goes backwards
    times: Array  # at which the state is stored
    precision: float = 0.0  # the rounding of those times relative to the largest, if they were not given as doubles

    def locate(self, time: float) -> tuple[int, float]:
        """The number of whole steps towards a time, and the length of the side step that is then left."""
        position = (time - self.start) / self.dt
        if position.is_integer() and 0 <= position <= self.steps:
            return int(position), 0.0
        largest = max(abs(self.start), abs(self.end))
        rounding = 4 * math.ulp(largest) / abs(self.dt) + min(self.precision * largest / abs(self.dt), MOST_ROUNDING)
        if abs(position - round(position)) <= SLACK + rounding or position > self.steps or position < 0:
            return min(max(round(position), 0), self.steps), 0.0
        return math.floor(position), time - (self.start + math.floor(position) * self.dt)
