"""Write a solution as a NetCDF file or an xarray dataset. docs/files.md describes the format."""

from __future__ import annotations

import json
import math
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from conslaw.extras import needs_extra
from conslaw.runtime.core import limits
from conslaw.runtime.core.grid import Grid
from conslaw.solution import LocalResiduals, Solution
from conslaw.storage import files, netcdf_writer
from conslaw.storage.names import in_ascii, unique

FORMAT_VERSION = 1
_STATUS_LENGTH, _STATS_LENGTH = 16, 512  # these texts are padded, so that the header keeps its size during a run


class _Item(NamedTuple):
    name: str
    role: str
    dimensions: tuple[int, ...]
    attributes: dict[str, Any]


def _items(solution: Solution) -> list[_Item]:
    """Describe the variables of a result, in the file's order: the axes, the time, the fields and the invariants."""
    every = tuple(range(len(solution.grid.shape) + 1))
    items = [
        _Item(name, "axis", (k,), {"boundary": type(axis).__name__.lower(), "start": axis.a, "end": axis.b})
        for k, (name, axis) in enumerate(solution.grid.axes.items(), 1)
    ]
    for place, item in enumerate(items if len(items) > 1 else ()):  # so that a transposed file can be put back
        item.attributes["place"] = place
    items += [_Item("t", "time", (0,), {}), *(_Item(field, "field", every, {}) for field in solution)]
    residuals = solution.local_residual
    for law in solution.invariants:
        figures = {"drift": solution.drift, "balance": solution.balance}
        figures["local_residual"] = residuals.measured if isinstance(residuals, LocalResiduals) else residuals
        attributes: dict[str, Any] = {key: float(values[law]) for key, values in figures.items() if law in values}
        if "local_residual" in attributes:
            attributes["kept_locally"] = int(law in residuals)
        items.append(_Item(law, "invariant", (0,), attributes))
    return [item._replace(attributes={"long_name": item.name, "role": item.role, **item.attributes}) for item in items]


def _attributes(solution: Solution) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "conslaw_version": solution.version,
        "scheme": solution.scheme,
        "formula": "\n".join(f"{equation} = 0" for equation in solution.formula),
        "method": solution.method or "",
        "params": json.dumps(dict(solution.params)),
        "status": solution.status,
        "stats": json.dumps(dict(solution.stats)),
    }


def header(solution: Solution, records: int, run_id: str = "") -> bytes:
    items = _items(solution)
    names = unique([in_ascii(item.name) for item in items])
    axes = len(solution.grid.shape)
    dimensions = {names[axes]: 0, **dict(zip(names, solution.grid.shape, strict=False))}
    attributes = _attributes(solution) | {"run_id": run_id}
    for key, length in (("status", _STATUS_LENGTH), ("stats", _STATS_LENGTH)):
        attributes[key] = attributes[key].ljust(length, "\0")
    variables = [
        netcdf_writer.Variable(n, item.dimensions, item.attributes) for n, item in zip(names, items, strict=True)
    ]
    return netcdf_writer.header(dimensions, attributes, variables, records)


def coordinates(grid: Grid) -> memoryview:
    """Encode the coordinates of the axes, which lie between the header and the first record."""
    return netcdf_writer.data(np.concatenate(list(grid.coords.values())))


def require_room(grid: Grid) -> None:
    remedy = "A field at one time must be under 4 GiB. Take a coarser grid, or save the arrays with `numpy.save`."
    limits.require(math.prod(grid.shape), limits.STORED_NODES, "The number of nodes in a result file", remedy)


def save(solution: Solution, path: files.PathLike) -> None:
    require_room(solution.grid)
    with files.replacing(files.destination(path, "The result")) as file:
        file.write(header(solution, len(solution.t)))
        file.write(coordinates(solution.grid))
        write_records(file, solution, len(solution.t))


def write_records(file: BinaryIO, solution: Solution, count: int) -> None:
    series = [solution.t, *(solution[field] for field in solution), *solution.invariants.values()]
    for record in range(count):
        for values in series:
            file.write(netcdf_writer.data(values[record]))


def to_xarray(solution: Solution) -> Any:
    with needs_extra("io"):
        import xarray

    items = _items(solution)
    names, axes = unique([item.name for item in items]), len(solution.grid.shape)
    dimensions = [names[axes], *names[:axes]]
    values = [*solution.grid.coords.values(), solution.t, *map(solution.__getitem__, solution)]
    variables = {
        name: ([dimensions[k] for k in item.dimensions], array, item.attributes)
        for name, item, array in zip(names, items, [*values, *solution.invariants.values()], strict=True)
    }
    return xarray.Dataset(variables, attrs=_attributes(solution))
