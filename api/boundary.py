"""Turn the `boundary` argument of a run into a boundary condition, with the hooks that watch it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from conslaw.codegen.walls import reading
from conslaw.codegen.walls.facts import facts_of
from conslaw.codegen.walls.wall import parities, walls_of
from conslaw.diagnostics import edges
from conslaw.inputs import by_field, check_function_of_time, rate_fields
from conslaw.runtime.core.arrays import Array
from conslaw.runtime.core.conditions import Condition, Parity
from conslaw.runtime.core.errors import InputError
from conslaw.runtime.core.flux_tables import FluxTables
from conslaw.runtime.core.grid import Cells, Dirichlet, Grid
from conslaw.runtime.core.manifest import Manifest
from conslaw.runtime.space import symbol
from conslaw.runtime.space.boundaries.condition import BoundaryCondition
from conslaw.runtime.space.boundaries.dirichlet import DirichletData
from conslaw.runtime.space.discretization import Discretization
from conslaw.runtime.stepping.diagnostics import FlowCheck
from conslaw.runtime.stepping.hooks import StepHook
from conslaw.runtime.stepping.monitor import ConservationMonitor
from conslaw.runtime.stepping.schedule import Schedule
from conslaw.walls.condition import Walls
from conslaw.walls.data import RealFunction
from conslaw.walls.vetting import StillPosed, vetted

_shared: dict[Any, Walls] = {}  # those with constant data; making one takes as long as a short run does
_MOST_SHARED = 8


def boundary_condition(
    manifest: Manifest,
    grid: Grid,
    boundary: Any,
    tables: Callable[[], FluxTables],
    params: Mapping[str, float],
    schedule: Schedule,
) -> BoundaryCondition | None:
    bounded = {axis: type(own) for axis, own in enumerate(grid.axes.values()) if not grid._periodic[axis]}
    if not bounded:
        if boundary:
            raise InputError("`boundary` was given, but every axis of the grid is periodic.")
        return None
    if isinstance(boundary, BoundaryCondition):
        return boundary
    if Dirichlet not in bounded.values():
        if boundary is None:
            example = f"{{{next(iter(manifest.named_fields))!r}: (Value(0), Slope(0))}}"
            advice = parities(manifest, facts_of(tables()).reflections[min(bounded)]) if tables().walls else ""
            raise InputError(f"The grid has walls, so give `boundary`, as in {example}. {advice}".strip())
        return _walls(manifest, grid, boundary, tables(), params, schedule)
    if set(bounded.values()) != {Dirichlet}:
        raise InputError("A grid cannot have both a Dirichlet axis and walls. Make that axis an Interval, with Value.")
    return DirichletData(_dirichlet_values(manifest, boundary, schedule), tables().reads)


def _dirichlet_values(manifest: Manifest, boundary: Any, schedule: Schedule) -> list[Any]:
    """By real field. A time derivative that is left out takes the derivative of its field's data."""
    rates, values = rate_fields(manifest), dict[int, Any]()
    if boundary is None:
        example = ", ".join(f"{name!r}: 0" for name in manifest.named_fields if name not in rates)
        raise InputError(
            f"The grid has a Dirichlet axis, so give `boundary`: numbers, as in {{{example}}}, or functions."
        )
    data = by_field(
        manifest, dict.fromkeys(rates) | dict(boundary) if isinstance(boundary, Mapping) else boundary, "boundary"
    )
    for (name, fields), given in zip(manifest.named_fields.items(), data, strict=True):
        is_rate = name in rates and name not in boundary
        name, given = (rates[name], boundary[rates[name]]) if is_rate else (name, given)
        if isinstance(given, Parity | Condition | tuple | Mapping):
            raise InputError(
                f"`boundary[{name!r}]` must be a number, or a function, since a Dirichlet axis takes only data. For "
                "conditions at walls, use an Interval or Cells."
            )
        check_function_of_time(manifest, given, f"`boundary[{name!r}]`")
        for field, part in zip(fields, reading.parts_of(fields), strict=True):
            values[field] = given
            if part or is_rate:
                datum = reading.datum_of(given, name, part)
                datum = reading.rate_of(datum) if is_rate else datum
                values[field] = RealFunction(datum, schedule) if isinstance(datum, reading.Moving) else datum
    return [values[field] for field in sorted(values)]


def _walls(
    manifest: Manifest, grid: Grid, boundary: Any, tables: FluxTables, params: Mapping[str, float], schedule: Schedule
) -> Walls:
    if not tables.walls:
        raise InputError(f"{manifest.name} was compiled by a release without walls. Compile its spec again.")
    zero = tuple(name for name, value in params.items() if not value)
    try:
        key: Any = tables, grid, zero, _as_key(boundary)
        if walls := _shared.get(key):
            return walls
    except TypeError:  # something in it has no hash
        key = None
    facts, axes = facts_of(tables), [k for k, wraps in enumerate(grid._periodic) if not wraps]
    ends, text = reading.read_boundary(manifest, boundary, axes, facts.rates)
    data = [own.datum for given in ends.values() for end in given if isinstance(end, tuple) for own in end]
    for datum in {(id(own.function), own.field): own for own in data if isinstance(own, reading.Moving)}.values():
        check_function_of_time(manifest, datum.function, f"`boundary[{datum.field!r}]`")
    cells = [k for k, axis in enumerate(grid.axes.values()) if isinstance(axis, Cells)]
    walls = Walls(manifest, facts, grid, walls_of(manifest, facts, ends, cells, zero), text, schedule)
    if key and walls.is_constant:
        if len(_shared) >= _MOST_SHARED:
            _shared.clear()
        _shared[key] = walls
    return walls


def _as_key(given: Any) -> Any:
    if isinstance(given, dict):
        return dict, *((name, _as_key(own)) for name, own in given.items())
    return (type(given), *map(_as_key, given)) if isinstance(given, list | tuple) else given


def with_vetted_walls(discretization: Discretization, state: Array, time: float) -> Discretization:
    if not isinstance(given := discretization.boundary, Walls):
        return discretization
    walls = vetted(given, discretization, state, time)
    return discretization if walls is given else replace(discretization, boundary=walls)


def conservation_monitor(
    discretization: Discretization, tables: Callable[[], FluxTables], check_local: bool
) -> ConservationMonitor | None:
    """Between mirrors, the balance of a law that they keep is just its drift."""
    is_open = discretization.boundary and not discretization.boundary.is_mirror
    return ConservationMonitor(tables(), check_local) if check_local or is_open else None


def checks(discretization: Discretization) -> Iterator[StepHook]:
    """The hooks that watch for a run going wrong at the ends of its axes."""
    boundary = discretization.boundary
    manifest = discretization.manifest
    if (manifest.uses_coordinates or manifest.coefficients) and any(discretization.grid._periodic):
        yield edges.PeriodicCoefficients()
    if isinstance(boundary, DirichletData):
        yield edges.DirichletEnds()
    if isinstance(boundary, Walls) and StillPosed.is_needed(boundary):
        yield StillPosed(boundary)
    # A symmetric scheme prefers neither end.
    is_one_way = isinstance(boundary, Walls) and boundary.has_spare_cell and not all(boundary.facts.reflections)
    if is_one_way or (isinstance(boundary, DirichletData) and symbol.has_spare_cell(discretization)):
        yield FlowCheck()
