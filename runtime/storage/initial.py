"""Initial data from a file: .npy, .npz, NetCDF or CSV, told apart by their first bytes."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from conslaw.runtime.errors import InputError, needs_extra, warn
from conslaw.runtime.grid import Grid
from conslaw.runtime.inputs import real_array, shape_hint
from conslaw.runtime.layout import Array
from conslaw.runtime.storage import files, results, tables

_NEAR_ENOUGH = 0.05  # of a step: coordinates are often written with few digits
_BYTES_PER_VALUE = 64  # that a stored value may take up, beyond which an array cannot be meant for the grid

Named = Mapping[str, Any]


def read(given: files.PathLike, fields: Sequence[str], grid: Grid) -> dict[str, Array]:
    """Each field in the grid's shape. Coordinates in the file must be the grid's nodes, in any order."""
    path = files.as_path(given, "`initial`")
    with files.reading(path, "a .npy, .npz, NetCDF or CSV file"):
        with path.open("rb") as file:
            start = file.read(6)
        reader = next((function for magic, function in _READERS.items() if start.startswith(magic)), _text)
        try:
            return _on_grid(reader(path, fields, grid), fields, grid)
        except InputError as error:
            raise InputError(f"{path} cannot be used as initial data: {error}") from None


def _picked(names: Sequence[str], fields: Sequence[str], grid: Grid) -> dict[str, str]:
    """The file's name for each field, and for each coordinate that it has."""
    wanted, found = [*grid.axes, *fields], dict[str, str]()
    for name in wanted:
        places = tables.matching(name, names, wanted)
        if len(places) > 1:
            raise InputError(f"more than one of its arrays could be {name!r}. Rename the others.")
        if places:
            found[name] = names[places[0]]
    if len(fields) == 1 and len(spare := [name for name in names if name not in found.values()]) == 1:
        found.setdefault(fields[0], spare[0])
    if missing := [field for field in fields if field not in found]:
        raise InputError(f"it has no array {missing[0]!r}, only {', '.join(names) or 'none'}.")
    return found


def _npy(path: Path, fields: Sequence[str], grid: Grid) -> Named:
    array = np.load(path, mmap_mode="r", allow_pickle=False)
    if array.dtype.names:
        return {name: array[own] for name, own in _picked(array.dtype.names, fields, grid).items()}
    stacked = [
        k for k, shape in ((0, (len(fields), *grid.shape)), (-1, (*grid.shape, len(fields)))) if array.shape == shape
    ]
    if stacked:
        arrays = dict(zip(fields, np.moveaxis(array, stacked[0], 0), strict=True))
        if len(fields) > 1 and np.allclose(arrays[fields[0]], grid.mesh()[0]):
            warn(f"What {path} gives for {fields[0]!r} are the grid's nodes. It must hold {', '.join(fields)} alone.")
        return arrays
    if len(fields) > 1:
        raise InputError(f"it has shape {array.shape}, but {', '.join(fields)} need {(len(fields), *grid.shape)}.")
    return {fields[0]: array}


def _npz(path: Path, fields: Sequence[str], grid: Grid) -> Named:
    with files.archive(path) as arrays:
        sizes = {each.filename.removesuffix(".npy"): each.file_size for each in arrays.zip.infolist()}
        if "[Content_Types].xml" in sizes or "mimetype" in sizes:
            raise InputError("it is a spreadsheet. Save it as CSV.")
        picked = _picked(arrays.files, fields, grid)
        if large := [own for own in picked.values() if sizes[own] > 2**20 + _BYTES_PER_VALUE * math.prod(grid.shape)]:
            raise InputError(f"its array {large[0]!r} is far larger than the grid, which has {grid.shape} nodes.")
        return {name: arrays[own] for name, own in picked.items()}


def _classic_netcdf(path: Path, fields: Sequence[str], grid: Grid) -> Named:
    with results.opened(path) as file:
        is_ours = bool(results.text_of(file, "conslaw_version"))
        variables = {
            results.text_of(each, "long_name") if is_ours else name: each
            for name, each in file.variables.items()
            if not is_ours or results.text_of(each, "role") in ("axis", "field")
        }
        found = {}
        for name, own in _picked(list(variables), fields, grid).items():
            variable = variables[own]
            variable.maskandscale = True
            found[name] = _last_state(variable, variable.dimensions, name, grid)
        return found


def _hdf5_netcdf(path: Path, fields: Sequence[str], grid: Grid) -> Named:
    with needs_extra("io"):
        import h5netcdf  # noqa: F401
        import xarray

    with xarray.open_dataset(path, engine="h5netcdf", decode_times=False, decode_timedelta=False) as file:
        picked = _picked(list(map(str, file.variables)), fields, grid)
        return {
            name: _last_state(file[own], list(map(str, file[own].dims)), name, grid) for name, own in picked.items()
        }


def _last_state(variable: Any, dimensions: Sequence[str], name: str, grid: Grid) -> Any:
    """A variable with its dimensions in the grid's order. One more than the grid has is taken for time."""
    places = [tables.matching(axis, dimensions, list(grid.axes)) for axis in grid.axes]
    is_named = all(len(place) == 1 for place in places)
    order = [place[0] for place in places] if is_named else list(range(len(dimensions)))[-len(places) :]
    others = [k for k in range(len(dimensions)) if k not in order]
    if len(others) > 1 or math.prod(variable.shape[k] for k in order) > 2**20 + 2 * math.prod(grid.shape):
        raise InputError(f"its variable {name!r} has shape {variable.shape}, but the grid has {grid.shape}.")
    values = variable[tuple(-1 if k in others else slice(None) for k in range(len(dimensions)))]
    return np.ma.array(values, copy=True).transpose(np.argsort(np.argsort(order)))


def _text(path: Path, fields: Sequence[str], grid: Grid) -> Named:
    names, values = tables.read(path.read_bytes(), fields, list(grid.axes))
    if names is None:
        if len(fields) == 1 and values.T.shape in (grid.shape, (1, *grid.shape)):
            return {fields[0]: values.T.reshape(grid.shape)}
        names = [*grid.axes, *fields] if len(values) > len(fields) else list(fields)
        if len(values) != len(names):
            raise InputError(f"it has {len(values)} column(s) and no header. Name those of {', '.join(fields)}.")
        if len(fields) > 1:
            warn(f"{path} has no header, so its columns are taken as {', '.join(names)}.")
    if len(grid.axes) > 1 and not set(grid.axes) <= set(names):
        raise InputError(f"it needs the columns {', '.join(grid.axes)}, to say where each row belongs.")
    return dict(zip(names, values, strict=True))


_READERS = {
    b"\x93NUMPY": _npy,
    b"PK": _npz,
    b"CDF\x01": _classic_netcdf,
    b"CDF\x02": _classic_netcdf,
    b"\x89HDF": _hdf5_netcdf,
}


def _on_grid(arrays: Named, fields: Sequence[str], grid: Grid) -> dict[str, Array]:
    arrays = {name: real_array(values, f"its {name!r}") for name, values in arrays.items()}
    size = math.prod(grid.shape)
    is_listed = all(axis in arrays and arrays[axis].shape == (size,) for axis in grid.axes)  # a row for each node
    for field in fields:
        if (shape := arrays[field].shape) not in (grid.shape, (size,) if is_listed else grid.shape):
            raise InputError(
                f"its {field!r} has shape {shape}, but the grid has {grid.shape}.{shape_hint(shape, grid)}"
            )
    shape, indices = arrays[fields[0]].shape, []
    for place, axis in enumerate(grid.axes):
        index = _nodes_at(arrays[axis], axis, grid) if axis in arrays else np.arange(grid.shape[place])
        if index.shape == (grid.shape[place],) and len(shape) > 1:
            index = index.reshape([-1 if k == place else 1 for k in range(len(shape))])
        if index.ndim != len(shape) or any(k not in (1, n) for k, n in zip(index.shape, shape, strict=True)):
            raise InputError(f"its {axis!r} has shape {index.shape}, which does not go with the grid's {grid.shape}.")
        indices.append(np.broadcast_to(index, shape))
    state = np.full((len(fields), *grid.shape), np.nan)
    for out, field in zip(state, fields, strict=True):
        out[tuple(indices)] = arrays[field].reshape(shape)
    if np.isnan(state).any():
        node = np.argwhere(np.isnan(state[0]))[0]
        where = ", ".join(f"{axis} = {x[k]:g}" for (axis, x), k in zip(grid.coords.items(), node, strict=True))
        raise InputError(f"it gives some node twice, and none at {where}.")
    return dict(zip(fields, state, strict=True))


def _nodes_at(coordinates: Array, name: str, grid: Grid) -> Any:
    axis = grid.axes[name]
    with np.errstate(all="ignore"):
        places = (coordinates - axis.a) / axis.step
        is_node = (abs(places - places.round()) <= _NEAR_ENOUGH) & (places > -1 / 2) & (places < axis.n - 1 / 2)
    if not is_node.all():
        raise InputError(
            f"its {name} = {coordinates[~is_node].flat[0]:g} is no node of the grid, whose {axis.n} nodes start at "
            f"{axis.a:g} and are {axis.step:g} apart. "
            f"The file's run from {coordinates.min():g} to {coordinates.max():g}."
        )
    return places.round().astype(np.intp)
