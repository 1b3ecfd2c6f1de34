"""Put a scheme on a grid as a run does, but without the state and the span of time that a run starts from."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from conslaw import inputs
from conslaw.boundary import boundary_condition, conservation_monitor, with_vetted_walls
from conslaw.coefficients import coefficient_values
from conslaw.operators.rates import use_own_rates
from conslaw.operators.uniform import uniform_residual
from conslaw.runtime.core import limits
from conslaw.runtime.core.arrays import Array
from conslaw.runtime.core.errors import InputError, warn
from conslaw.runtime.core.flux_tables import FluxTables
from conslaw.runtime.core.grid import Grid
from conslaw.runtime.core.kernels import Kernels
from conslaw.runtime.core.manifest import Manifest
from conslaw.runtime.methods.registry import METHODS
from conslaw.runtime.space.discretization import Discretization
from conslaw.runtime.space.domain import Domain, Nodes
from conslaw.runtime.space.state import State
from conslaw.runtime.stepping.schedule import Schedule
from conslaw.walls.condition import Walls
from conslaw.walls.vetting import StillPosed

_TRIAL_TIMES = (0.0, 1.0)
_SCHEDULE = Schedule(0.0, 1.0, 1, 1.0, np.zeros(0))  # a boundary condition asks for one, but here nothing reads it
_ALWAYS = -math.inf, math.inf
_BYTES_PER_VALUE = 64


def state_for(
    manifest: Manifest, kernels: Kernels, tables: Callable[[], FluxTables], grid: Grid, params: Any, boundary: Any
) -> State:
    """Only its set-up is of use, and not its values."""
    if manifest.method is None:
        raise InputError(
            f"{manifest.name} is discrete in time, so it is no system A(t, y, y′) = 0. Only a semidiscrete scheme has "
            "an operator."
        )
    inputs.check_axis_order(manifest, grid, params)
    grid, values = inputs.checked_grid(manifest, grid), inputs.parameter_values(manifest, params)
    size = _BYTES_PER_VALUE * len(manifest.fields) * math.prod(grid.shape)
    limits.require_memory(size, f"An operator on {grid.shape} nodes", "Take a coarser grid.")
    condition = boundary_condition(manifest, grid, boundary, tables, values, _SCHEDULE)
    use_own_rates(condition, _SCHEDULE)
    method, coefficients = METHODS[manifest.method], coefficient_values(manifest, grid, params)
    discretization = Discretization(manifest, kernels, grid, values, method, 1.0, condition, 1, _ALWAYS, coefficients)
    monitor = conservation_monitor(discretization, tables, False)  # the invariants of a run read as far as it does
    reach = list(map(max, manifest.reach, monitor.reach if monitor else manifest.reach))

    times, means = _trial_data(discretization, reach)
    if isinstance(condition, Walls):
        walls, means = _vetted(replace(discretization, span=(times[0], times[-1])), condition)
        use_own_rates(walls.boundary, _SCHEDULE)
        discretization = replace(walls, span=_ALWAYS)
    domain = _domain(discretization, reach, means, times[0])
    return State(domain, _uniform(discretization, means)[None], times[0])


def _uniform(discretization: Discretization, means: Any) -> Array:
    shape = discretization.grid.shape
    return np.broadcast_to(np.reshape(means, (-1, *[1] * len(shape))), (len(discretization.manifest.fields), *shape))


def _domain(discretization: Discretization, reach: list[int], means: Any, time: float) -> Domain:
    if discretization.boundary:
        nodes = discretization.boundary.nodes(discretization, _uniform(discretization, means), time)
    else:
        shifts = [[0] * len(reach)] * len(discretization.manifest.fields)
        nodes = Nodes.alike(list(map(range, discretization.grid.shape)), shifts)
    return Domain(discretization, nodes, reach)


def _trial_data(discretization: Discretization, reach: list[int]) -> tuple[list[float], Any]:
    """The trial times at which the data have values, and by field the mean of any Dirichlet data at the first.

    Which way the flow goes decides in which cells an equation is imposed, and those data are the best guess at it.
    """
    boundary, count, found, failures = discretization.boundary, len(discretization.manifest.fields), {}, []
    for time in _TRIAL_TIMES:
        try:
            with np.errstate(all="ignore"):
                discretization.coefficients_at(time)
                means = np.zeros(count)
                if isinstance(boundary, Walls):
                    for function in boundary.functions.values():
                        function(time)
                elif boundary:
                    domain = _domain(discretization, reach, means, time)
                    ends = np.cumsum([len(own[0]) for own in domain.ghosts])[:-1]
                    means = np.array([own.mean() for own in np.split(boundary.data(domain)(time), ends)])
            found[time] = means
        except (ValueError, ArithmeticError) as error:
            failures.append(error)
    if not found:
        failures[0].add_note("An operator tries its data at t = 0 and t = 1, and needs values at one of those times.")
        raise failures[0]
    return list(found), next(iter(found.values()))


def _vetted(discretization: Discretization, walls: Walls) -> tuple[Discretization, Array]:
    """The walls are judged at simple uniform states. It gives them with the first state that they suit."""
    count, time, failures = len(walls.manifest.fields), discretization.span[0], []
    simple = np.vstack([np.zeros(count), np.eye(count), np.ones(count), -np.ones(count)])
    # A depth or a density of zero is no state of the PDE, and every condition would pass there.
    states = [own for own in simple if np.isfinite(uniform_residual(discretization, own, time)).all()] or [simple[0]]
    may_depend = StillPosed.is_needed(walls)
    for state in states if may_depend else states[:1]:
        try:
            with np.errstate(all="ignore"):
                return with_vetted_walls(discretization, _uniform(discretization, state), time), state
        except InputError as error:
            failures.append(error)
    if not may_depend:
        raise failures[0]
    values = ", ".join(f"{name} = {value:g}" for name, value in zip(walls.manifest.fields, states[0], strict=True))
    warn(
        "What these walls need depends on the solution, and the conditions suit none of the simple states that were "
        f"tried. `solve` would check them against its initial data. At {values}: {failures[0]}"
    )
    return discretization, states[0]
