"""Turn the `boundary` argument of a run into a boundary condition, with the hooks that watch it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

from conslaw.diagnostics import edges
from conslaw.inputs import by_field, check_function_of_time
from conslaw.runtime.core.errors import InputError
from conslaw.runtime.core.flux_tables import FluxTables
from conslaw.runtime.core.grid import Grid
from conslaw.runtime.core.manifest import Manifest
from conslaw.runtime.space import symbol
from conslaw.runtime.space.boundaries.condition import BoundaryCondition
from conslaw.runtime.space.boundaries.dirichlet import DirichletData
from conslaw.runtime.space.discretization import Discretization
from conslaw.runtime.stepping.diagnostics import FlowCheck
from conslaw.runtime.stepping.hooks import StepHook
from conslaw.runtime.stepping.monitor import ConservationMonitor


def boundary_condition(
    manifest: Manifest, grid: Grid, boundary: Any, tables: Callable[[], FluxTables]
) -> BoundaryCondition | None:
    if all(grid._periodic):
        if boundary:
            raise InputError("`boundary` was given, but every axis of the grid is periodic.")
        return None
    if boundary is None:
        example = ", ".join(f"{name!r}: 0" for name in manifest.fields)
        raise InputError(
            f"The grid has a Dirichlet axis, so give `boundary`: numbers, as in {{{example}}}, or functions."
        )
    if isinstance(boundary, BoundaryCondition):
        return boundary
    data = by_field(manifest, boundary, "boundary")
    for name, given in zip(manifest.fields, data, strict=True):
        check_function_of_time(manifest, given, f"`boundary[{name!r}]`")
    return DirichletData(data, tables().reads)


def conservation_monitor(
    discretization: Discretization, tables: Callable[[], FluxTables], check_local: bool
) -> ConservationMonitor | None:
    return ConservationMonitor(tables(), check_local) if check_local or discretization.boundary else None


def checks(discretization: Discretization) -> Iterator[StepHook]:
    """The hooks that watch for a run going wrong at the ends of its axes."""
    if discretization.manifest.uses_coordinates and any(discretization.grid._periodic):
        yield edges.PeriodicCoefficients()
    if isinstance(discretization.boundary, DirichletData):
        yield edges.DirichletEnds()
        if symbol.has_spare_cell(discretization):
            yield FlowCheck()
