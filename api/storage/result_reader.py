"""Read a result file, which may have been edited since it was written."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from conslaw.runtime.core.arrays import Array
from conslaw.runtime.core.errors import InputError
from conslaw.runtime.core.grid import Axis, Cells, Dirichlet, Grid, Interval, Periodic
from conslaw.solution import LocalResiduals, Solution
from conslaw.storage import files, netcdf_reader
from conslaw.storage.datasets import Dataset, Variable
from conslaw.storage.names import in_ascii, unique
from conslaw.storage.results import FORMAT_VERSION, PARTS

KINDS: dict[str, Any] = {kind.__name__.lower(): kind for kind in (Periodic, Interval, Cells, Dirichlet)}
_PARTS = (PARTS, "ri", "_pfnc_complex")  # the dimensions that the netCDF4 library takes for a complex number's parts
_COMPOUNDS = (("r", "i"), ("re", "im"), ("real", "imag"))  # how HDF5 files hold complex numbers
_LARGEST_COPIED = 2**28  # bytes; a larger field is mapped from the file


class Origin(NamedTuple):
    """Which run wrote a file, and how far it got."""

    run_id: str
    status: str
    version: str
    formula: tuple[str, ...]
    records: tuple[int, int] | None  # the first record's offset in the file, and a record's size


def origin(path: Path) -> Origin | None:
    """Read which run wrote a file. The result is None if the file is not a result in the form that conslaw writes."""
    try:
        with files.reading(path, "a result"), netcdf_reader.opened(path) as file:
            texts = (str(file.attributes.get(key, "")) for key in ("run_id", "status", "conslaw_version"))
            found = Origin(next(texts), next(texts), next(texts), _formula(file.attributes), file.records)
    except InputError:
        return None
    return found if found.version and found.records else None


def with_own_names(variables: Dataset) -> dict[str, Variable]:
    """Give a result's arrays the names that they had in the run, and drop its invariants.

    Data that did not come from conslaw keep their names. In any data, the parts of complex numbers are joined.
    """
    roles = ("axis", "field", "coefficient")
    names = {name: _own_name(name, each) for name, each in variables.items() if _role(each) in roles}
    others = [name for name, each in variables.items() if name not in names and _role(each) != "invariant"]
    names |= dict(zip(others, unique([*names.values(), *others])[len(names) :], strict=True))
    return {
        own: replace(each, dimensions=tuple(names.get(d, d) for d in each.dimensions))
        for name, own in names.items()
        for each in [_joined(variables[name])]
    }


def _joined(variable: Variable) -> Variable:
    """If a variable holds real and imaginary parts, give it as complex numbers, with NaN for missing values."""
    values, dimensions = variable.values, variable.dimensions
    if (members := getattr(values.dtype, "names", None)) in _COMPOUNDS:
        real, imaginary = (np.asarray(values[...])[member] for member in members)
        return replace(variable, values=real + 1j * imaginary)
    place = next((k for k, name in enumerate(dimensions) if name in _PARTS and values.shape[k] == 2), None)
    if place is None or len(dimensions) == 1:
        return variable
    pairs = np.moveaxis(values if type(values) is np.ndarray else _filled(values[...]), place, -1)
    if pairs.dtype == ">f8" and pairs.strides[-1] == 8:  # a view, so that a large result stays mapped
        joined = pairs.view(">c16")[..., 0]
    else:
        joined = pairs[..., 0] + 1j * pairs[..., 1]
    return Variable(dimensions[:place] + dimensions[place + 1 :], joined, variable.attributes)


def _role(variable: Variable) -> str:
    return str(variable.attributes.get("role", ""))


def _own_name(name: str, variable: Variable) -> str:
    """Give the name that a variable had in the run.

    That is its `long_name`, provided that the stored name was made from it. xarray copies attributes to a renamed or
    derived variable, so `long_name` may belong to another variable.
    """
    own = str(variable.attributes.get("long_name", name))
    return own if name.rstrip("_") in (own.rstrip("_"), in_ascii(own).rstrip("_")) else name


def _formula(attributes: Mapping[str, Any]) -> tuple[str, ...]:
    return tuple(filter(None, f"{attributes.get('formula', '')}\n".split(" = 0\n")))


def load(given: files.PathLike) -> Solution:
    path = files.as_path(given, "The result")
    with files.reading(path, "a result that conslaw wrote"), netcdf_reader.opened(path) as file:
        version = int(file.attributes["format_version"])
        if version > FORMAT_VERSION:
            raise InputError(
                f"{path} has format {version}, from conslaw {file.attributes['conslaw_version']}. Upgrade."
            )
        try:
            return _solution(file.attributes, {name: _joined(each) for name, each in file.variables.items()})
        except InputError as error:
            raise InputError(f"{path} cannot be loaded as a result: {error}") from None


def _solution(attributes: Mapping[str, Any], variables: Dataset) -> Solution:
    """Rebuild a solution from the contents of a file.

    The file may have been edited since it was written: cut in time or space, transposed, packed, or given more
    variables.
    """

    def figures(key: str) -> dict[str, float]:
        return {law: float(each.attributes[key]) for law, each in laws.items() if key in each.attributes}

    def series(variable: Variable, space: list[str]) -> NDArray[Any]:
        """Read a variable as [time, *space], with its values in the order of the grid's nodes."""
        values, own = _doubles(variable), list(variable.dimensions)
        values, own = (values, own) if time in own else (values[None], [time, *own])
        values = values.transpose([own.index(dimension) for dimension in (time, *space)])
        for place, dimension in enumerate(space, 1):
            if (np.diff(order := orders[dimension]) < 0).any():
                values = values.take(order, place)
        return values

    times = [name for name, each in variables.items() if _role(each) == "time" and each.dimensions in ((), (name,))]
    space = [name for name, each in variables.items() if _role(each) == "axis" and each.dimensions == (name,)]
    if len(times) != 1 or not space:
        raise InputError("its time or its axes are gone, or have lost their attributes. Open it with xarray.")
    time, over_time = times[0], set(variables[times[0]].dimensions)
    coefficients = {
        name: each
        for name, each in variables.items()
        if _role(each) == "coefficient"
        and _own_name(name, each) == each.attributes.get("long_name")  # or else it was derived from one
        and sorted(set(each.dimensions) - over_time) == sorted(space)
    }
    fields = {
        _own_name(name, each): each
        for name, each in variables.items()
        if name not in (*space, *coefficients) and sorted(each.dimensions) == sorted([*over_time, *space])
    }
    laws = {
        _own_name(name, each): each
        for name, each in variables.items()
        if _role(each) == "invariant" and set(each.dimensions) == over_time and "drift" in each.attributes
    }
    if not fields:
        raise InputError("it has no field over its time and its axes.")
    space.sort(key=lambda name: variables[name].attributes.get("place", 0))
    orders = {name: np.argsort(_doubles(variables[name]), kind="stable") for name in space}
    params = dict(json.loads(attributes["params"]))
    for name, each in coefficients.items():
        params[_own_name(name, each)] = series(each, space)[slice(None) if time in each.dimensions else 0]
    return Solution(
        t=series(variables[time], []),
        grid=Grid(**{_own_name(name, variables[name]): _axis(name, variables[name]) for name in space}),
        invariants={law: series(each, []) for law, each in laws.items()},
        drift=figures("drift"),
        local_residual=LocalResiduals(figures("local_residual"), [k for k, v in figures("kept_locally").items() if v]),
        balance=figures("balance"),
        stats=dict(json.loads(attributes["stats"])),
        scheme=str(attributes["scheme"]),
        method=str(attributes["method"]) or None,
        params=params,
        boundary=str(attributes.get("boundary", "")),
        formula=_formula(attributes),
        status=str(attributes["status"]),
        version=str(attributes["conslaw_version"]),
        _values={name: series(each, space) for name, each in fields.items()},
    )


def _doubles(variable: Variable) -> NDArray[Any]:
    """Read a variable as real or complex doubles, with NaN for missing values."""
    values = variable.values[...]
    if isinstance(variable.values, np.ndarray):  # mapped from the file, or complex
        kind = complex if np.iscomplexobj(values) else float
        return np.asarray(values if values.nbytes > _LARGEST_COPIED else values.astype(kind))
    return _filled(values)


def _filled(values: Any) -> Array:
    return np.asarray(np.ma.filled(np.ma.asarray(values, float), np.nan))


def _axis(name: str, variable: Variable) -> Axis:
    """Rebuild an axis from its attributes or, if its nodes have since been cut, thinned or moved, from the nodes."""
    nodes, kind = np.sort(_doubles(variable)), KINDS[variable.attributes["boundary"]]
    start, end, count = float(variable.attributes["start"]), float(variable.attributes["end"]), len(nodes)

    def fits(axis: Axis) -> bool:
        return bool((abs(axis._at(np.arange(count)) - nodes) <= 1e-3 * axis.step).all())

    with np.errstate(all="ignore"):
        if (count >= 3 or kind in (Periodic, Cells)) and fits(stated := kind(start, end, count)):
            return stated  # type: ignore[no-any-return]
        if kind is Periodic and fits(moved := Periodic(nodes[0], nodes[0] + end - start, count)):
            return moved
        if count >= 3 and fits(part := Dirichlet(nodes[0], nodes[-1], count)):
            return part
    raise InputError(f"its nodes along {name} are too few or unevenly spaced for a grid. Open it with xarray.")
