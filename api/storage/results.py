"""Write a solution as a NetCDF file or an xarray dataset. docs/files.md describes the format."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from conslaw.extras import needs_extra
from conslaw.runtime.core import limits
from conslaw.runtime.core.grid import Cells, Grid, Interval
from conslaw.solution import LocalResiduals, Solution
from conslaw.storage import files, netcdf_writer
from conslaw.storage.names import in_ascii, unique

FORMAT_VERSION = 2
PARTS = "complex"  # the dimension of a real and an imaginary part, under the name that netCDF4 and xarray recognise
_STATUS_LENGTH, _STATS_LENGTH = 16, 512  # these texts are padded, so that the header keeps its size during a run


class _Item(NamedTuple):
    name: str
    role: str
    dimensions: tuple[int, ...]  # 0 is time, and the axes follow
    values: NDArray[Any]
    attributes: Mapping[str, Any] = {}


def _items(solution: Solution) -> list[_Item]:
    """Describe the variables of a result, in the file's order, which has those that depend on time last."""
    grid, every = solution.grid, tuple(range(len(solution.grid.shape) + 1))
    items = []
    for place, (name, axis) in enumerate(grid.axes.items()):
        attributes: dict[str, Any] = {"boundary": type(axis).__name__.lower(), "start": axis.a, "end": axis.b}
        if len(grid.axes) > 1:  # so that a transposed file can be put back
            attributes["place"] = place
        items.append(_Item(name, "axis", (place + 1,), grid.coords[name], attributes))
    items += [_Item(name, "coefficient", every[1:], b) for name, b in solution._coefficients(moving=False).items()]
    items.append(_Item("t", "time", (0,), solution.t))
    items += [_Item(field, "field", every, solution[field]) for field in solution]
    items += [_Item(name, "coefficient", every, f) for name, f in solution._coefficients(moving=True).items()]
    residuals = solution.local_residual
    for law, totals in solution.invariants.items():
        figures = {"drift": solution.drift, "balance": solution.balance}
        figures["local_residual"] = residuals.measured if isinstance(residuals, LocalResiduals) else residuals
        attributes = {key: float(values[law]) for key, values in figures.items() if law in values}
        if "local_residual" in attributes:
            attributes["kept_locally"] = int(law in residuals)
        items.append(_Item(law, "invariant", (0,), totals, attributes))
    return [item._replace(attributes={"long_name": item.name, "role": item.role, **item.attributes}) for item in items]


def _format(solution: Solution) -> int:
    """The oldest format that can hold the solution, so that as many releases as possible can read it."""
    has_walls = any(isinstance(axis, Interval | Cells) for axis in solution.grid.axes.values())
    has_coefficients = len(solution._numbers) < len(solution.params)
    return FORMAT_VERSION if has_walls or solution.boundary or has_coefficients or _is_complex(solution) else 1


def _is_complex(solution: Solution) -> bool:
    return any(np.iscomplexobj(solution[field]) for field in solution)


def _attributes(solution: Solution) -> dict[str, Any]:
    return {
        "format_version": _format(solution),
        "conslaw_version": solution.version,
        "scheme": solution.scheme,
        "formula": "\n".join(f"{equation} = 0" for equation in solution.formula),
        "method": solution.method or "",
        "params": json.dumps(solution._numbers),
        **({"boundary": solution.boundary} if solution.boundary else {}),
        "status": solution.status,
        "stats": json.dumps(dict(solution.stats)),
    }


def _dimensions(items: Sequence[_Item], names: Sequence[str]) -> list[str]:
    """The names of time and of the axes."""
    return [name for role in ("time", "axis") for name, item in zip(names, items, strict=True) if item.role == role]


def header(solution: Solution, records: int, run_id: str = "") -> bytes:
    items, parts = _items(solution), {PARTS: 2} if _is_complex(solution) else {}
    names = unique([*parts, *(in_ascii(item.name) for item in items)])[len(parts) :]
    dimensions = dict(zip(_dimensions(items, names), (0, *solution.grid.shape), strict=True)) | parts
    attributes = _attributes(solution) | {"run_id": run_id}
    for key, length in (("status", _STATUS_LENGTH), ("stats", _STATS_LENGTH)):
        attributes[key] = attributes[key].ljust(length, "\0")
    last = (len(dimensions) - 1,)
    variables = [
        netcdf_writer.Variable(name, item.dimensions + last * np.iscomplexobj(item.values), item.attributes)
        for name, item in zip(names, items, strict=True)
    ]
    return netcdf_writer.header(dimensions, attributes, variables, records)


def constants(solution: Solution) -> bytes:
    """Encode the variables that do not depend on time, which lie between the header and the first record."""
    return b"".join(netcdf_writer.data(item.values) for item in _items(solution) if 0 not in item.dimensions)


def record_size(solution: Solution) -> int:
    """The bytes that each stored time takes."""
    nodes = math.prod(solution.grid.shape)
    return sum(
        8 * (1 + np.iscomplexobj(item.values)) * (nodes if len(item.dimensions) > 1 else 1)
        for item in _items(solution)
        if 0 in item.dimensions
    )


def require_room(grid: Grid, is_complex: bool) -> None:
    remedy = "A field at one time must be under 4 GiB. Take a coarser grid, or save the arrays with `numpy.save`."
    most = limits.STORED_NODES // (1 + is_complex)
    limits.require(math.prod(grid.shape), most, "The number of nodes in a result file", remedy)


def save(solution: Solution, path: files.PathLike) -> None:
    require_room(solution.grid, _is_complex(solution))
    with files.replacing(files.destination(path, "The result")) as file:
        file.write(header(solution, len(solution.t)))
        file.write(constants(solution))
        write_records(file, solution, len(solution.t))


def write_records(file: BinaryIO, solution: Solution, count: int) -> None:
    series = [item.values for item in _items(solution) if 0 in item.dimensions]
    for record in range(count):
        for values in series:
            file.write(netcdf_writer.data(values[record]))


def to_xarray(solution: Solution) -> Any:
    with needs_extra("io"):
        import xarray

    items = _items(solution)
    names = unique([item.name for item in items])
    dimensions = _dimensions(items, names)
    variables = {
        name: ([dimensions[k] for k in item.dimensions], item.values, item.attributes)
        for name, item in zip(names, items, strict=True)
    }
    return xarray.Dataset(variables, attrs=_attributes(solution))
