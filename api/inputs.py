"""Check the arguments of a run against the scheme, before any long work."""

from __future__ import annotations

import inspect
import math
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from conslaw.codegen import assumptions
from conslaw.runtime.core import limits, machine
from conslaw.runtime.core.arrays import Array, check_constant, glimpse
from conslaw.runtime.core.errors import InputError, unknown_name, warn
from conslaw.runtime.core.grid import Grid, real_number, whole_number
from conslaw.runtime.core.manifest import Coefficient, Manifest
from conslaw.runtime.methods.avf4 import AVF4
from conslaw.runtime.methods.method import Method
from conslaw.runtime.methods.registry import METHODS
from conslaw.runtime.native.core import largest_in_rows
from conslaw.user_data import fits, number_array, on_nodes, require_real, require_shape

_ROUND_OFF = 1e-13
_DOUBLE = np.dtype(float)
_POSITIONAL = inspect.Parameter.POSITIONAL_OR_KEYWORD


def checked_grid(manifest: Manifest, grid: Any) -> Grid:
    """The grid with its axes in the PDE's order."""
    if not isinstance(grid, Grid):
        raise InputError(
            f"`grid` must be a Grid, such as Grid({manifest.space[0]}=Periodic(0, 1, 64)), not {glimpse(grid)}."
        )
    axes = grid.axes
    if (names := tuple(axes)) != manifest.space and set(names) != set(manifest.space):
        raise InputError(
            f"The grid has the axes {', '.join(grid.axes)}, but {manifest.name} needs {', '.join(manifest.space)}."
        )
    for name, (least, greatest) in zip(manifest.space, manifest.stencil, strict=True):
        if axes[name].n <= greatest - least:
            raise InputError(
                f"The axis {name} has {grid.axes[name].n} node(s), fewer than the {greatest - least + 1} "
                f"that the stencil of {manifest.name} spans."
            )
    return grid if names == manifest.space else Grid(**{name: axes[name] for name in manifest.space})


def by_field(manifest: Manifest, given: Any, what: str) -> list[Any]:
    """The entries of a dict, in the order of `manifest.named_fields`."""
    fields = manifest.named_fields
    if not isinstance(given, Mapping):
        example = ", ".join(f"{name!r}: ..." for name in fields)
        raise InputError(f"`{what}` must be a dict from field names to values: {{{example}}}.")
    for name in given:
        if name not in fields:
            raise unknown_name(f"field in `{what}`:", name, fields)
    if missing := [name for name in fields if name not in given]:
        field = rate_fields(manifest).get(missing[0])
        reason = f"The scheme is of second order in time, and that is the time derivative of {field}. " * bool(field)
        raise InputError(f"`{what}` lacks the field {missing[0]!r}. {reason}It needs {', '.join(fields)}.")
    return [given[name] for name in fields]


def rate_fields(manifest: Manifest) -> dict[str, str]:
    """The name of each field that the compiler has added as a time derivative, with the field that it is of."""
    names = {part: name for name, parts in manifest.named_fields.items() for part in parts}
    return {names[rate]: names[field] for field, rate in manifest.rates}


def has_labels(value: Any) -> bool:
    """Whether it is a path, or an object of xarray, pandas or netCDF4."""
    if type(value) in (dict, np.ndarray):  # the usual cases, for which the tests below are slow
        return False
    return isinstance(value, str | os.PathLike) or any(hasattr(value, name) for name in ("dims", "iloc", "ncattrs"))


def require_file(value: Any, name: str, variables: Sequence[str]) -> None:
    if isinstance(value, str) and not os.path.exists(os.path.expanduser(value)):
        raise InputError(
            f"There is no file {value}. The values of {name!r} must be real numbers, a Python function of "
            f"{', '.join(variables)} or a file; text is not read as a formula."
        )


def labelled_fields(
    manifest: Manifest, grid: Grid, given: Any, wanted: Sequence[str], label: str
) -> dict[str, NDArray[Any]]:
    """Take some fields from one file or labelled object."""
    from conslaw.storage.datasets import Request
    from conslaw.storage.initial import placed

    complex_fields = [field.name for field in manifest.complex_fields]
    return placed(given, Request(wanted, grid, list(manifest.named_fields), complex_fields), label)


def from_labelled(manifest: Manifest, grid: Grid, given: Any, what: str = "initial") -> Any:
    """The data with each file or labelled array replaced by arrays on the grid. One may give a field, or all fields."""
    if has_labels(given):
        return labelled_fields(manifest, grid, given, list(manifest.named_fields), f"`{what}`")
    if not (isinstance(given, Mapping) and any(map(has_labels, given.values()))):
        return given
    for name, value in given.items():
        require_file(value, name, manifest.space)
    return {
        name: labelled_fields(manifest, grid, value, [name], f"`{what}[{name!r}]`")[name]
        if name in manifest.named_fields and has_labels(value)
        else value
        for name, value in given.items()
    }


def field_values(manifest: Manifest, grid: Grid, given: Any, what: str) -> Array:
    """[field, *grid.shape], always a fresh array. A complex field takes two places."""
    state, given = np.empty((len(manifest.fields), *grid.shape)), from_labelled(manifest, grid, given, what)
    for (name, parts), value in zip(manifest.named_fields.items(), by_field(manifest, given, what), strict=True):
        if type(value) is np.ndarray and value.dtype is _DOUBLE and value.shape == grid.shape and len(parts) == 1:
            state[parts[0]] = value
            if math.isfinite(largest_in_rows(state[parts[0]].ravel())[0]):  # the usual case, with nothing left to check
                continue
        label = f"`{what}[{name!r}]`"
        if callable(value):
            check_arguments(value, manifest.space, label)
            function, value = value, on_nodes(value, grid)
            if np.isscalar(value):
                check_constant(function, np.broadcast_arrays(*grid.mesh()), value, label)
            value = from_labelled(manifest, grid, {name: value}, what)[name] if hasattr(value, "dims") else value
        require_shape((values := number_array(value, label)).shape, grid, label)
        if len(parts) == 1:
            require_real(values, label, name)
        else:
            state[parts[1]] = values.imag
        state[parts[0]] = values.real
    return state


def check_axis_order(manifest: Manifest, grid: Any, *data: Any) -> None:
    """Warn if an array may have been made from the mesh of a grid whose axes are not in the PDE's order."""
    if not isinstance(grid, Grid) or tuple(grid.axes) == manifest.space or set(grid.axes) != set(manifest.space):
        return None
    order, nested = [list(grid.axes).index(name) for name in manifest.space], list(data)
    while nested:
        value = nested.pop()
        if isinstance(value, Mapping) and not has_labels(value):
            nested += [each for each in value.values() if not isinstance(each, list | tuple)]
            nested += [np.array(each, object) for each in value.values() if isinstance(each, list | tuple)]
        elif isinstance(value, list | tuple):
            nested += value
        elif _could_be_transposed(value, grid, order):
            return warn(
                f"The grid lists its axes as {', '.join(grid.axes)}, but arrays, the results too, are indexed in the "
                f"PDE's order: {', '.join(manifest.space)}. So one made from this grid's `mesh()` is read transposed. "
                f"List the axes in the PDE's order, or give functions of ({', '.join(manifest.space)})."
            )
    return None


def _could_be_transposed(value: Any, grid: Grid, order: list[int]) -> bool:
    shape = [grid.shape[place] for place in order]
    if isinstance(value, str | os.PathLike):
        return shape == list(grid.shape) and os.fspath(value).endswith((".npy", ".npz"))
    names = [
        *getattr(value, "dims", getattr(value, "dimensions", ())),
        *(index.name for index in getattr(value, "axes", ())),
    ]
    if has_labels(value) and any(name is not None and not str(name).startswith("dim_") for name in names):
        return False
    if len(own := getattr(value, "shape", ())) != len(shape) or not fits(own, grid):
        return False
    is_usable = all(k in (1, n) for k, n in zip(own, shape, strict=True))
    return is_usable and not np.array_equal(value, np.asarray(value).transpose(order))


def starting_levels(manifest: Manifest, grid: Grid, initial: Any, second_level: Any) -> Array:
    """[level, field, *grid.shape]"""
    if second_level is None and manifest.levels == 1:
        return field_values(manifest, grid, initial, "initial")[None]
    later = (
        [] if second_level is None else list(second_level) if isinstance(second_level, list | tuple) else [second_level]
    )
    if len(later) != manifest.levels - 1:
        needs = {1: "takes no `second_level`", 2: "also needs the state at the first step, as `second_level`"}
        many = f"also needs the states at the first {manifest.levels - 1} steps, as a list in `second_level`"
        raise InputError(
            f"{manifest.name} spans {manifest.levels + 1} time levels, so it {needs.get(manifest.levels, many)}."
        )
    first = field_values(manifest, grid, initial, "initial")
    return np.array([first, *(field_values(manifest, grid, each, "second_level") for each in later)])


def check_function_of_time(manifest: Manifest, given: Any, label: str, space: Sequence[str] | None = None) -> None:
    names = [*(manifest.space if space is None else space), "t" if "t" not in manifest.space else manifest.time]
    is_sure = check_arguments(given, names, label, {manifest.time: names[-1], "time": names[-1]})
    if callable(given) and not (is_sure or manifest.is_time_last or len(names) == 1):
        warn(
            f"{label} is given ({', '.join(names)}), with time last, although the PDE's fields have it elsewhere. "
            "Give its arguments those names to confirm that order."
        )


def check_arguments(given: Any, names: Sequence[str], label: str, synonyms: Mapping[str, str] | None = None) -> bool:
    """Check that a function takes these arguments. Gives whether its own names for them showed their order."""
    function = getattr(given, "pyfunc", getattr(given, "py_func", given))  # under np.vectorize, or numba
    try:
        signature = inspect.signature(function)
        if hasattr(given, "free_symbols"):  # a sympy Lambda
            signature = inspect.Signature([inspect.Parameter(str(v), _POSITIONAL) for v in given.variables])
    except (AttributeError, TypeError, ValueError):  # it is no function, or a compiled one
        return False
    try:
        signature.bind(*names)
    except TypeError:
        if not inspect.isfunction(function) or hasattr(function, "__wrapped__"):  # a wrapper may take other arguments
            return False
        raise InputError(f"{label} must be a function of ({', '.join(names)}), but takes {signature}.") from None
    spellings = {**(synonyms or {}), **{name.upper(): name for name in names}, **{name: name for name in names}}
    meant = {name: spellings.get(own.strip("_")) for name, own in zip(names, signature.parameters, strict=False)}
    if any(own not in (None, name) for name, own in meant.items()) and not isinstance(function, np.ufunc):
        warn(f"{label} takes {signature}, but is given ({', '.join(names)}) in that order.")
    return any(meant.values())


def named_parameters(params: Any) -> dict[str, Any]:
    if params is None:
        return {}
    if not isinstance(params, Mapping):
        raise InputError(f"`params` must be a dict from names to values, not {glimpse(params)}.")
    return {str(getattr(key, "name", key)): value for key, value in params.items()}


def coefficient_functions(manifest: Manifest) -> dict[str, Coefficient]:
    return {coefficient.name: coefficient for coefficient in manifest.coefficients}


def parameter_values(manifest: Manifest, params: Any) -> dict[str, float]:
    """The parameters that are numbers. The coefficient functions are only checked to be there."""
    values, functions = dict(manifest.parameters), coefficient_functions(manifest)
    named = named_parameters(params)
    for name, value in named.items():
        if name in functions:
            continue
        if name not in values:
            raise unknown_name("parameter", name, [*values, *functions])
        if inspect.isroutine(value) or isinstance(value, list | tuple) or getattr(value, "size", 1) != 1:
            raise InputError(
                f"The parameter {name!r} must be a finite real number, not {glimpse(value)}. To let it vary, make it "
                f"a function in the PDE: sympy.Function({name!r})({', '.join(manifest.space)})."
            )
        number = values[name] = real_number(value, f"The parameter {name!r}")
        if number != dict(manifest.parameters)[name]:
            assumptions.check_value(name, dict(manifest.assumptions).get(name, ()), number)
    if missing := [name for name in (*values, *functions) if values.get(name, named.get(name)) is None]:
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


def chosen_method(manifest: Manifest, method: Any, checks_locally: bool) -> Method | None:
    if manifest.method is None:
        if method is not None:
            raise InputError(f"{manifest.name} is discrete in time already, so it takes no `method`.")
        return None
    name = manifest.method if method is None else method
    if not isinstance(name, str) or name not in METHODS:
        raise unknown_name("method", name, METHODS)
    if isinstance(METHODS[name], AVF4) and not manifest.constant_mass:
        raise InputError(
            "avf4 needs time derivatives whose coefficients are free of the fields and of time. Use hbvm4."
        )
    if isinstance(METHODS[name], AVF4) and (moving := [c.name for c in manifest.coefficients if c.level is not None]):
        raise InputError(
            f"avf4 cannot be used with a coefficient that depends on time, as {moving[0]} does. Use hbvm4."
        )
    for law in manifest.invariants:
        if law.preserved and name not in manifest.methods:
            warn(f"{manifest.name} was compiled before {name} existed. Recompile it to know if {law.name!r} is kept.")
        elif law.preserved and name not in law.methods:
            others = f"These methods keep it: {', '.join(law.methods)}." if law.methods else "No method here keeps it."
            message = f"{name} does not keep the law {law.name!r} of {manifest.name}, so it will drift. {others}"
            warn(message)
        elif checks_locally and name in law.only_globally:
            others = ", ".join(other for other in law.methods if other not in law.only_globally)
            message = f"{name} keeps the law {law.name!r} only globally. These keep it at each node: {others}."
            warn(message)
    return METHODS[name]


def thread_count(threads: Any) -> int:
    return min(whole_number(machine.cores() if threads is None else threads, "`threads`"), limits.THREADS)
