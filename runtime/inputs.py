"""Check the arguments of a run against the scheme, before any long work."""

from __future__ import annotations

import inspect
import math
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from conslaw.runtime import limits
from conslaw.runtime.errors import InputError, unknown_name, warn
from conslaw.runtime.grid import Grid, real_number, whole_number
from conslaw.runtime.layout import Array
from conslaw.runtime.manifest import Manifest
from conslaw.runtime.methods import METHODS, Family

_ROUND_OFF = 1e-13


def real_array(value: Any, what: str, finite: bool = True) -> Array:
    if hasattr(value, "mask") and np.ma.is_masked(value):
        raise InputError(f"{what} has masked values. Fill them first.")
    try:
        array = np.asarray(value)
        if array.dtype.kind == "c":
            raise InputError(f"{what} is complex. Fields are real: give the real and imaginary parts as two fields.")
        if array.dtype.kind not in "biufO":
            raise TypeError
        real = array.astype(np.float64, copy=False)
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} must be real numbers, not {_glimpse(value)}.{formula_hint(value)}") from None
    if finite and not np.isfinite(real).all():
        where = tuple(np.argwhere(~np.isfinite(np.atleast_1d(real)))[0].tolist())
        raise InputError(f"{what} holds NaN or infinity, first at index {where if len(where) > 1 else where[0]}.")
    return real


def formula_hint(value: Any) -> str:
    return " Turn a sympy expression into a function with `sympy.lambdify`." * hasattr(value, "free_symbols")


def _glimpse(value: Any) -> str:
    text = repr(value)
    return text if len(text) <= 60 else text[:60] + "..."


def checked_grid(manifest: Manifest, grid: Any) -> Grid:
    """The grid with its axes in the PDE's order."""
    if not isinstance(grid, Grid):
        raise InputError(
            f"`grid` must be a Grid, such as Grid({manifest.space[0]}=Periodic(0, 1, 64)), not {_glimpse(grid)}."
        )
    if set(grid.axes) != set(manifest.space):
        raise InputError(
            f"The grid has the axes {', '.join(grid.axes)}, but {manifest.name} needs {', '.join(manifest.space)}."
        )
    for name, (least, greatest) in zip(manifest.space, manifest.stencil, strict=True):
        if grid.axes[name].n <= greatest - least:
            raise InputError(
                f"The axis {name} has {grid.axes[name].n} node(s), fewer than the {greatest - least + 1} "
                f"that the stencil of {manifest.name} spans."
            )
    return grid if tuple(grid.axes) == manifest.space else Grid(**{name: grid.axes[name] for name in manifest.space})


def by_field(manifest: Manifest, given: Any, what: str) -> list[Any]:
    if not isinstance(given, Mapping):
        example = ", ".join(f"{name!r}: ..." for name in manifest.fields)
        raise InputError(f"`{what}` must be a dict from field names to values: {{{example}}}.")
    for name in given:
        if name not in manifest.fields:
            raise unknown_name(f"field in `{what}`:", name, manifest.fields)
    if missing := [name for name in manifest.fields if name not in given]:
        raise InputError(f"`{what}` lacks the field {missing[0]!r}. It needs {', '.join(manifest.fields)}.")
    return [given[name] for name in manifest.fields]


def from_files(manifest: Manifest, grid: Grid, given: Any) -> Any:
    """A path stands for the data in it: every field's or, as a value in the dict, that field's."""
    parts = given.values() if isinstance(given, Mapping) else [given]
    if not any(isinstance(each, str | os.PathLike) for each in parts):
        return given
    from conslaw.runtime.storage.initial import read

    if not isinstance(given, Mapping):
        return read(given, manifest.fields, grid)
    for name, text in given.items():
        if isinstance(text, str) and not os.path.exists(os.path.expanduser(text)):
            raise InputError(
                f"There is no file {text}. The values of {name!r} must be real numbers, a Python function of "
                f"{', '.join(manifest.space)} or a file; text is not read as a formula."
            )
    return {k: read(v, [k], grid)[k] if isinstance(v, str | os.PathLike) else v for k, v in given.items()}


def field_values(manifest: Manifest, grid: Grid, given: Any, what: str) -> Array:
    """[field, *grid.shape], always a fresh array."""
    state, given = np.empty((len(manifest.fields), *grid.shape)), from_files(manifest, grid, given)
    for name, value, out in zip(manifest.fields, by_field(manifest, given, what), state, strict=True):
        label = f"`{what}[{name!r}]`"
        check_arguments(value, manifest.space, label)
        values = real_array(value(*grid.mesh()) if callable(value) else value, label)
        broadcasts = values.ndim == out.ndim > 1 and all(
            k in (1, n) for k, n in zip(values.shape, out.shape, strict=True)
        )
        if values.shape not in ((), grid.shape) and not broadcasts:
            raise InputError(
                f"{label} has shape {values.shape}, but the grid has {grid.shape}.{shape_hint(values.shape, grid)}"
            )
        out[...] = values
    return state


def shape_hint(shape: tuple[int, ...], grid: Grid) -> str:
    if shape[::-1] == grid.shape:
        return f" Arrays are indexed by {', '.join(grid.axes)} in that order: transpose it."
    if len(shape) == len(grid.shape) and all(
        k - n in (0, wraps) for k, n, wraps in zip(shape, grid.shape, grid._periodic, strict=True)
    ):
        return " On a periodic axis the end point repeats the start and is not a node: drop the last sample."
    return ""


def starting_levels(manifest: Manifest, grid: Grid, initial: Any, second_level: Any) -> Array:
    """[level, field, *grid.shape]"""
    later = (
        [] if second_level is None else list(second_level) if isinstance(second_level, list | tuple) else [second_level]
    )
    if len(later) != manifest.levels - 1:
        needs = {1: "takes no `second_level`", 2: "also needs the state at the first step, as `second_level`"}
        many = f"also needs the states at the first {manifest.levels - 1} steps, as a list in `second_level`"
        raise InputError(
            f"{manifest.name} spans {manifest.levels + 1} time levels, so it {needs.get(manifest.levels, many)}."
        )
    levels = [
        field_values(manifest, grid, initial, "initial"),
        *(field_values(manifest, grid, each, "second_level") for each in later),
    ]
    return np.array(levels) if later else levels[0][None]


def boundary_data(manifest: Manifest, grid: Grid, boundary: Any) -> list[Any] | None:
    if all(grid._periodic):
        if boundary:
            raise InputError("`boundary` was given, but every axis of the grid is periodic.")
        return None
    if boundary is None:
        example = ", ".join(f"{name!r}: 0" for name in manifest.fields)
        raise InputError(
            f"The grid has a Dirichlet axis, so give `boundary`: numbers, as in {{{example}}}, or functions."
        )
    data = by_field(manifest, boundary, "boundary")
    for name, given in zip(manifest.fields, data, strict=True):
        check_arguments(given, [*manifest.space, "t"], f"`boundary[{name!r}]`")
    return data


def check_arguments(given: Any, names: Sequence[str], label: str) -> None:
    try:
        signature = inspect.signature(given) if inspect.isfunction(given) else None
        if signature:
            signature.bind(*names)
    except TypeError:
        raise InputError(f"{label} must be a function of ({', '.join(names)}), but takes {signature}.") from None
    if signature and any(own != name and own in names for own, name in zip(signature.parameters, names, strict=False)):
        warn(f"{label} takes {signature}, but is given ({', '.join(names)}) in that order.")


def named_parameters(params: Any) -> dict[str, Any]:
    if not isinstance(params, Mapping | None):
        raise InputError(f"`params` must be a dict from names to numbers, not {_glimpse(params)}.")
    return {str(getattr(key, "name", key)): value for key, value in (params or {}).items()}


def parameter_values(manifest: Manifest, params: Any) -> dict[str, float]:
    values = dict(manifest.parameters)
    for name, value in named_parameters(params).items():
        if name not in values:
            raise unknown_name("parameter", name, values)
        values[name] = real_number(value, f"The parameter {name!r}")
    if missing := [name for name, value in values.items() if value is None]:
        example = ", ".join(f"{name!r}: ..." for name in missing)
        raise InputError(
            f"The PDE's coefficients have no defaults. Give params={{{example}}}, or --params {missing[0]}=VALUE."
        )
    given = {name: value for name, value in values.items() if value is not None}
    for condition in manifest.conditions:
        terms = [weight * math.prod(map(pow, given.values(), exponents)) for weight, exponents in condition.terms]
        is_zero = abs(math.fsum(terms)) <= _ROUND_OFF * math.fsum(map(abs, terms))
        if is_zero != condition.is_constraint:
            problem = "divides by {0}, which is zero" if is_zero else "keeps its laws only where {0} = 0, which fails"
            raise InputError(f"{manifest.name} {problem.format(condition.text)} at {given}. Give other `params`.")
    return given


def chosen_method(manifest: Manifest, method: Any, checks_locally: bool) -> str | None:
    if manifest.method is None:
        if method is not None:
            raise InputError(f"{manifest.name} is discrete in time already, so it takes no `method`.")
        return None
    name = manifest.method if method is None else method
    if not isinstance(name, str) or name not in METHODS:
        raise unknown_name("method", name, METHODS)
    if METHODS[name].family is Family.AVF4 and not manifest.constant_mass:
        raise InputError(
            "avf4 needs time derivatives whose coefficients are free of the fields and of time. Use hbvm4."
        )
    for law in manifest.invariants:
        if law.preserved and name not in law.methods:
            others = f"These methods keep it: {', '.join(law.methods)}." if law.methods else "No method here keeps it."
            message = f"{name} does not keep the law {law.name!r} of {manifest.name}, so it will drift. {others}"
            warn(message)
        elif checks_locally and name in law.only_globally:
            others = ", ".join(other for other in law.methods if other not in law.only_globally)
            message = f"{name} keeps the law {law.name!r} only globally. These keep it at each node: {others}."
            warn(message)
    return name


def thread_count(threads: Any) -> int:
    """By default the cores that this process may use, or fewer if a batch system has set OMP_NUM_THREADS."""
    if threads is None:
        threads = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        allowed = os.environ.get("OMP_NUM_THREADS", "")
        threads = min(threads, int(allowed) or threads) if allowed.isdecimal() else threads
    return min(whole_number(threads, "`threads`"), limits.THREADS)
