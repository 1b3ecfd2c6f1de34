"""Turn the coefficient functions among a run's `params` into values on its grid."""

from __future__ import annotations

import inspect
import itertools
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from conslaw import inputs
from conslaw.codegen import assumptions
from conslaw.runtime.core.arrays import Array, check_constant, evaluated, glimpse
from conslaw.runtime.core.errors import InputError
from conslaw.runtime.core.grid import Grid
from conslaw.runtime.core.manifest import Coefficient, Manifest
from conslaw.user_data import fits, number_array, require_real, require_shape

_ROUND_OFF = 1e-12


def coefficient_values(manifest: Manifest, grid: Grid, params: Any) -> dict[str, Array | Callable[[float], Array]]:
    """Each coefficient in the grid's shape or, if it depends on time, as a function that gives it at a time."""
    given = inputs.named_parameters(params)
    return {name: Source(manifest, grid, name, given[name]).values() for name in inputs.coefficient_functions(manifest)}


class Source:
    """What the user gave for one coefficient, which may depend on only some of the grid's axes."""

    def __init__(self, manifest: Manifest, grid: Grid, name: str, given: Any) -> None:
        self._manifest, self._grid, self._given, self._label = manifest, grid, given, f"`params[{name!r}]`"
        self._coefficient: Coefficient = inputs.coefficient_functions(manifest)[name]
        self._variables = [manifest.space[axis] for axis in self._coefficient.axes]
        self._facts = dict(manifest.assumptions).get(name, ())
        self._others = tuple(axis for axis in range(len(grid.shape)) if axis not in self._coefficient.axes)
        own = {variable: axis for variable, axis in grid.axes.items() if variable in self._variables}
        self._own = Grid(**own) if own else grid

    def values(self) -> Array | Callable[[float], Array]:
        name, given = self._coefficient.name, self._given
        if self._coefficient.level is None:
            values = self._sampler()() if callable(given) else self._checked(given, self._label)
            return np.array(values)  # a copy, since the solution keeps it
        if callable(given):
            return self._sampler()
        if inputs.has_labels(given) or isinstance(given, list | tuple) or np.ndim(given):
            raise InputError(
                f"{name} depends on time, so {self._label} must be a function of "
                f"({', '.join([*self._variables, 't'])}) or a number, not {glimpse(given)}."
            )
        constant = self._checked(given, self._label)
        return lambda time: constant

    def _sampler(self) -> Callable[..., Array]:
        """A function of the time, or of nothing, that evaluates the user's function on the grid."""
        function, variables, calls = self._given, self._arguments(), itertools.count(1)
        if self._coefficient.level is None:
            inputs.check_arguments(function, variables, self._label)
        else:
            inputs.check_function_of_time(self._manifest, function, self._label, variables)
        grid = self._own if len(variables) == len(self._variables) else self._grid
        mesh = dict(zip(grid.axes, grid.mesh(), strict=True))
        coordinates = [np.broadcast_to(mesh[name], grid.shape) for name in variables]
        seems_constant = bool(variables)

        def sample(*time: float) -> Array:
            nonlocal seems_constant
            arguments = [*coordinates, *map(np.float64, time)]
            value = evaluated(function, arguments)
            values = self._checked(value, f"{self._label} at t = {time[0]:g}" if time else self._label)
            # The check is made at powers of two, so that it costs next to nothing.
            if seems_constant and next(calls).bit_count() == 1 and np.isscalar(value):
                seems_constant = check_constant(function, arguments, value, self._label)
            return values

        return sample

    def _arguments(self) -> list[str]:
        """The coefficient's own variables, unless the function asks for all the grid's, as initial data do."""
        every, time = list(self._grid.axes), self._coefficient.level is not None
        with suppress(TypeError, ValueError):
            parameters = inspect.signature(getattr(self._given, "pyfunc", self._given)).parameters.values()
            needed = [p.name for p in parameters if p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD]
            if len(needed) == len(every) + time and (self._others or needed[: len(every)] == every):
                return every
        return self._variables

    def _checked(self, value: Any, label: str) -> Array:
        name = self._coefficient.name
        values = self._read(value) if inputs.has_labels(value) else number_array(value, label)
        require_real(values, label, f"the coefficient {name}")
        if self._others and self._variables and not fits(values.shape, self._grid):
            require_shape(values.shape, self._own, label)
            values = np.expand_dims(values, self._others)
        require_shape(values.shape, self._grid, label)
        for axis in (axis for axis in self._others if values.ndim and values.shape[axis] > 1):
            if np.ptp(values, axis).max() > _ROUND_OFF * abs(values).max():
                raise InputError(
                    f"{label} varies along {self._manifest.space[axis]}, but the PDE's {name} does not depend on that. "
                    "The laws were proved so. Give the Function that argument too."
                )
            values = values.take([0], axis)
        if self._facts and (fact := assumptions.broken_fact(self._facts, values)):
            raise InputError(f"{label} is not {fact} everywhere. {assumptions.explanation(name, fact)}")
        return np.broadcast_to(values, self._grid.shape)

    def _read(self, given: Any, interpolates: bool = True) -> Array:
        from conslaw.storage.datasets import Request
        from conslaw.storage.initial import placed

        name, known = self._coefficient.name, [*inputs.coefficient_functions(self._manifest), *self._manifest.fields]
        inputs.require_file(given, name, self._variables)
        request = Request([name], self._own, known, whole=self._grid, interpolates=interpolates)
        return placed(given, request, self._label)[name]

    def on_nodes(self) -> Array | None:
        """The values, if they were given at this grid's nodes, and so say nothing of any other grid."""
        given = self._given
        if inputs.has_labels(given):
            with suppress(InputError):
                return self._checked(self._read(given, interpolates=False), self._label)
            return None
        return None if callable(given) or not np.ndim(given) else self._checked(given, self._label)
