"""A compiled scheme on a grid, with its parameters, its method and its step size."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from conslaw.runtime.core import kernels
from conslaw.runtime.core.arrays import Array
from conslaw.runtime.core.grid import Grid
from conslaw.runtime.core.kernels import Kernels
from conslaw.runtime.core.manifest import Manifest
from conslaw.runtime.methods.method import Method

if TYPE_CHECKING:
    from conslaw.runtime.space.boundaries.condition import BoundaryCondition


@dataclass(slots=True)
class Discretization:
    manifest: Manifest
    kernels: Kernels
    grid: Grid
    params: Mapping[str, float]  # in the manifest's order
    method: Method | None  # None if the scheme's time is discrete
    dt: float  # negative if the run goes backwards
    boundary: BoundaryCondition | None  # None if every axis is periodic
    threads: int  # the most that may be used
    span: tuple[float, float]  # of time, with the lower end first
    # By name: values in the grid's shape or, for one that depends on time, a function that gives them at a time.
    coefficients: Mapping[str, Array | Callable[[float], Array]] = field(default_factory=dict)
    _steps: list[float] = field(init=False)
    _values: list[float] = field(init=False)

    def within_span(self, time: float) -> float:
        """Steps add up to an end of the span only to within rounding, and data may have no value beyond that end."""
        low, high = self.span
        slack = 1e-9 * abs(self.dt)
        return low if time < low + slack else high if time > high - slack else time

    def coefficients_at(self, time: float) -> list[Array]:
        """In the manifest's order, and in the grid's shape."""
        given, time = (self.coefficients[each.name] for each in self.manifest.coefficients), self.within_span(time)
        return [np.broadcast_to(own(time) if callable(own) else own, self.grid.shape) for own in given]

    @property
    def method_name(self) -> str | None:
        return self.method.name if self.method else None

    @property
    def cell_volume(self) -> float:
        return math.prod(self._steps[:-1])

    @property
    def constants(self) -> tuple[float, ...]:
        """The scalars that the scheme's expressions can hold. A semidiscrete scheme knows nothing of dt."""
        return (*(self._steps[:-1] if self.method else self._steps), *self._values)

    def scalars(self, time: float = 0.0, weights: tuple[float, float] = (0.0, 0.0)) -> Array:
        """The numbers that every kernel receives."""
        return np.array(kernels.scalars(time, weights, self._steps, self._values))

    def scalar_list(self, time: float, weights: tuple[float, float]) -> list[float]:
        return kernels.scalars(time, weights, self._steps, self._values)

    def __post_init__(self) -> None:
        self._steps = [*(axis.step for axis in self.grid.axes.values()), self.dt]
        self._values = list(self.params.values())
