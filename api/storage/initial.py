"""Read initial data and coefficients from files, and from xarray and pandas objects.

A file's format is recognised by its first bytes. Each reader here only describes the arrays that it finds.
`labelled.py` then places them on the grid.
"""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from conslaw.runtime.core.errors import InputError, warn
from conslaw.runtime.core.grid import Grid
from conslaw.storage import files, netcdf_reader, result_reader, tables
from conslaw.storage.datasets import Dataset, Request, Variable, nameless
from conslaw.storage.labelled import on_grid
from conslaw.storage.names import matching

_BYTES_PER_VALUE = 64  # an array with more bytes than this for each node cannot be meant for the grid
_LARGEST_SURVEY = 2**28  # bytes more, for an array that is to be interpolated


def placed(given: Any, request: Request, label: str) -> dict[str, NDArray[Any]]:
    """Take the wanted arrays from a file, or from an object of xarray, pandas or netCDF4, each in the grid's shape.

    If the object is a single array, it is taken as the one wanted array, whatever its own name is.
    """
    if isinstance(given, str | os.PathLike):
        return _from_file(files.as_path(given, label), request)
    wanted = request.wanted
    with _naming(label, request):
        is_table = any(hasattr(type(given), name) for name in ("data_vars", "columns", "variables"))
        if not is_table and len(wanted) > 1:
            raise InputError(f"it is one array, and {', '.join(wanted)} are needed. Give a dict of them.")
        if hasattr(given, "iloc"):
            dataset = _pandas(given, wanted, request.grid)
        else:
            dataset = (_xarray if hasattr(given, "dims") else _netcdf4)(given, wanted[0])
        return on_grid(dataset, request, label)


def _from_file(path: Path, request: Request) -> dict[str, NDArray[Any]]:
    with files.reading(path, "a .npy, .npz, NetCDF or CSV file"), _naming(path, request):
        with path.open("rb") as file:
            start = file.read(6)
        if start.startswith((*netcdf_reader.CLASSIC, netcdf_reader.HDF5)):
            with netcdf_reader.opened(path) as opened:
                return on_grid(result_reader.with_own_names(opened.variables), request, str(path))
        reader = _npy if start == b"\x93NUMPY" else _npz if start.startswith(b"PK") else _text
        return on_grid(reader(path, request), request, str(path))


@contextmanager
def _naming(source: object, request: Request) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        purpose = f"the coefficient {request.wanted[0]}" if request.whole else "initial data"
        raise InputError(f"{source} cannot be used as {purpose}: {error}") from None


def _xarray(given: Any, field: str) -> Dataset:
    def described(array: Any) -> Variable:
        return Variable(tuple(map(str, array.dims)), getattr(array, "variable", array), array.attrs)

    coordinates = {str(name): described(each) for name, each in getattr(given, "coords", {}).items()}
    if hasattr(given, "data_vars"):
        arrays = {str(name): _decoded(described(each), each) for name, each in given.data_vars.items()}
        return result_reader.with_own_names(coordinates | arrays)
    array = Variable(tuple(map(str, given.dims)), _decoded(described(given), given).values)
    return result_reader.with_own_names(coordinates | {field: array})


def _decoded(variable: Variable, array: Any) -> Variable:
    """Apply the attributes that xarray has not: `valid_range` always, and the others if decoding was turned off.

    xarray moves the attributes that it has applied to `encoding`, and drops that once the array is computed on.
    """
    own, encoding = variable.attributes, array.encoding
    fills = [value for key in ("_FillValue", "missing_value") for value in np.ravel(own.get(key, []))]
    bounds = np.ravel(own.get("valid_range", [own.get("valid_min", -np.inf), own.get("valid_max", np.inf)]))
    is_bounded = "dtype" in encoding and bounds.dtype.kind in "iuf" and len(bounds) == 2 and np.isfinite(bounds).any()
    if array.dtype.kind not in "iuf" or not (fills or is_bounded or {"scale_factor", "add_offset"} & own.keys()):
        return variable
    is_gap = np.isin(array.values, fills)
    if is_bounded:
        packed = (array.values - encoding.get("add_offset", 0)) / encoding.get("scale_factor", 1)
        packed = packed.round() if np.dtype(encoding["dtype"]).kind in "iu" else packed
        is_gap |= (packed < bounds[0]) | (packed > bounds[1])
    values = array.values.astype(float) * own.get("scale_factor", 1) + own.get("add_offset", 0)
    return Variable(variable.dimensions, np.ma.array(values, mask=is_gap), own)


def _netcdf4(given: Any, field: str) -> Dataset:
    """An open dataset of the netCDF4 library, or one of its variables. The latter takes coordinates from its file."""
    if hasattr(type(given), "variables"):
        return result_reader.with_own_names(netcdf_reader.variables_of(given))
    others = {name: each for name, each in netcdf_reader.variables_of(given.group()).items() if name != given.name}
    return result_reader.with_own_names(others | {field: Variable(given.dimensions, given)})


def _pandas(given: Any, wanted: Sequence[str], grid: Grid) -> Dataset:
    def labels(index: Any, dimension: str) -> tuple[str, dict[str, Variable]]:
        """Give the name of an index's dimension, and its coordinates.

        An unnamed index of increasing integers only counts the rows, so it gives no coordinates.
        """
        levels = [index.get_level_values(k) for k in range(index.nlevels)]
        levels = [each for each in levels if each.name is not None or each.dtype.kind == "f"]
        if not levels and index.dtype.kind in "iu" and not index.is_monotonic_increasing:
            return dimension, {"index" + dimension[-2:]: Variable((dimension,), index.to_numpy())}
        if len(levels) == 1:
            dimension = "index" + dimension[-2:] if levels[0].name is None else str(levels[0].name)
        names = [dimension] if len(levels) == 1 else [str(each.name) for each in levels]
        return dimension, {
            name: Variable((dimension,), _numbers(each)) for name, each in zip(names, levels, strict=True)
        }

    rows, dataset = labels(given.index, "dim_0")
    if not hasattr(given, "columns"):
        return dataset | {wanted[0]: Variable((rows,), _numbers(given))}
    names = list(map(str, given.columns))
    if len(grid.axes) == 2 and len(wanted) == 1 and given.size == math.prod(grid.shape) and len(names) > 1:
        columns, across = labels(given.columns, "dim_1")  # a matrix, as `pivot` gives
        return dataset | across | {wanted[0]: Variable((rows, columns), _numbers(given))}
    if len(set(names)) < len(names):
        raise InputError("two of its columns have the same name. Rename one.")
    return dataset | {name: Variable((rows,), _numbers(given.iloc[:, k])) for k, name in enumerate(names)}


def _numbers(values: Any) -> Any:
    """Convert pandas data to a NumPy array, of floats if they came as objects.

    pandas gives objects for its nullable types, and for the numbers in a header, which it reads as text.
    """
    array = values.to_numpy()
    try:
        return values.to_numpy(dtype=float, na_value=np.nan) if array.dtype.kind == "O" else array
    except (TypeError, ValueError):
        return array


def _npy(path: Path, request: Request) -> Dataset:
    array, fields, grid = np.load(path, mmap_mode="r", allow_pickle=False), request.wanted, request.grid
    if array.dtype.names:
        return {name: nameless(array[name]) for name in array.dtype.names}
    stacked = [
        k for k, shape in ((0, (len(fields), *grid.shape)), (-1, (*grid.shape, len(fields)))) if array.shape == shape
    ]
    if stacked:
        arrays = np.moveaxis(array, stacked[0], 0)
        if len(fields) > 1 and np.allclose(arrays[0], grid.mesh()[0]):
            warn(f"What {path} gives for {fields[0]!r} are the grid's nodes. It must hold {', '.join(fields)} alone.")
        return dict(zip(fields, map(nameless, arrays), strict=True))
    if len(fields) > 1:
        raise InputError(f"it has shape {array.shape}, but {', '.join(fields)} need {(len(fields), *grid.shape)}.")
    return {fields[0]: nameless(array)}


def _npz(path: Path, request: Request) -> Dataset:
    fields, grid = [*request.wanted, *request.in_parts], request.grid
    with files.archive(path) as arrays:
        sizes = {each.filename.removesuffix(".npy"): each.file_size for each in arrays.zip.infolist()}
        if "[Content_Types].xml" in sizes or "mimetype" in sizes:
            raise InputError("it is a spreadsheet. Save it as CSV.")
        names, axes, dataset = list(arrays.files), list(grid.axes), {}
        needed = {names[k] for name in (*axes, *fields) for k in matching(name, names, [*axes, *fields])}
        for name in names:
            try:
                if sizes[name] > (_LARGEST_SURVEY if request.interpolates else 2**20) + _BYTES_PER_VALUE * math.prod(
                    grid.shape
                ):
                    raise InputError(f"its array {name!r} is far larger than the grid, which has {grid.shape} nodes.")
                dataset[name] = nameless(arrays[name])
            except Exception:
                if name in needed or len(names) == 1:
                    raise
    is_table = request.interpolates and any(len(each.dimensions) > 1 for each in dataset.values())
    for place, axis in enumerate(axes):  # arrays have no named dimensions, so they must be in the grid's order
        for name in (names[k] for k in matching(axis, names, axes)):
            shape = dataset[name].values.shape
            if shape == grid.shape[place : place + 1] != (math.prod(grid.shape),) or (is_table and len(shape) == 1):
                dataset[name] = Variable((f"dim_{place}",), dataset[name].values)
    return dataset


def _text(path: Path, request: Request) -> Dataset:
    fields, parts, grid, axes = list(request.wanted), request.in_parts, request.grid, list(request.grid.axes)
    # One part alone is looked for too, so that it is refused and not taken for the whole.
    required = [parts, *([part] for part in parts if part not in fields)] if parts != fields else []
    headers = [tables.Header(each, axes) for each in (*required, fields)]
    if request.whole:  # a survey seldom calls its column what the PDE does
        headers.append(tables.Header(axes, fields))
    names, values = tables.read(path.read_bytes(), headers, tables.Header(fields, axes))
    if names is None:
        if len(fields) == 1 and values.T.shape in (grid.shape, (1, *grid.shape)):
            return {fields[0]: nameless(values.T.reshape(grid.shape))}
        names = [*grid.axes, *fields] if len(values) > len(fields) else list(fields)
        if len(values) != len(names):
            raise InputError(f"it has {len(values)} column(s) and no header. Name those of {', '.join(parts)}.")
        if len(fields) > 1:
            warn(f"{path} has no header, so its columns are taken as {', '.join(names)}.")
    if len(grid.axes) > 1 and not set(grid.axes) <= set(names):
        raise InputError(f"it needs the columns {', '.join(grid.axes)}, to say where each row belongs.")
    return {name: nameless(each if each.imag.any() else each.real) for name, each in zip(names, values, strict=True)}
