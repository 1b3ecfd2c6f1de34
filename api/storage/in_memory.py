"""The stored states of a run that has no output file."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from conslaw.runtime.core.arrays import Array
from conslaw.solution import Solution


class InMemory:
    def __init__(self, capacity: int, laws: int) -> None:
        self._times, self._invariants, self.count = np.empty(capacity), np.empty((laws, capacity)), 0
        self._series: dict[str, NDArray[Any]] = {}

    def append(self, at: float, arrays: Mapping[str, NDArray[Any]], invariants: Array) -> None:
        """`arrays` holds the fields, and the coefficients that depend on time."""
        self._times[self.count], self._invariants[:, self.count] = at, invariants
        for name, values in arrays.items():
            if not self.count:
                self._series[name] = np.empty((len(self._times), *values.shape), values.dtype)
            self._series[name][self.count] = values
        self.count += 1

    def solution(self, summary: Solution) -> Solution:
        """Fill in a summary that has just been made."""
        series = {name: values[: self.count] for name, values in self._series.items()}
        vars(summary).update(  # `dataclasses.replace` would take a twentieth of a short run
            t=self._times[: self.count],
            invariants=dict(zip(summary.invariants, self._invariants[:, : self.count], strict=True)),
            _values={field: series.pop(field) for field in summary.fields},
            params={**summary.params, **series},
        )
        return summary
