"""A user's functions and arrays, in the shape of a grid."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from conslaw.runtime.core.arrays import Array, evaluated, real_array
from conslaw.runtime.core.errors import InputError
from conslaw.runtime.core.grid import Grid
from conslaw.runtime.core.manifest import Manifest


def by_name(manifest: Manifest, state: Array) -> dict[str, NDArray[Any]]:
    """The fields of a state, [field, ...], as users know them: the two parts of a complex field are joined."""
    return {
        name: state[parts[0]] if len(parts) == 1 else state[parts[0]] + 1j * state[parts[1]]
        for name, parts in manifest.named_fields.items()
    }


def number_array(value: Any, what: str) -> NDArray[Any]:
    """Finite doubles, which are complex only if the value is."""
    array = None
    with suppress(TypeError, ValueError, OverflowError):
        if (given := np.asarray(value)).dtype.kind in "cO" and not np.ma.is_masked(value):
            array = given.astype(complex, copy=False)
    if array is None or (given.dtype.kind == "O" and not np.nan_to_num(array.imag).any()):
        return real_array(value, what)
    for part in (array.real, array.imag):
        real_array(part, what)
    return array


def require_real(values: NDArray[Any], what: str, name: str) -> None:
    if np.iscomplexobj(values):
        raise InputError(
            f"{what} is complex, but {name} is real. Give the real part, if that is meant. Only a field can be "
            "complex: the PDE's equations must then hold sympy.I, and its Function must not be real=True."
        )


def shape_hint(shape: tuple[int, ...], grid: Grid) -> str:
    if shape[::-1] == grid.shape:
        return f" Arrays are indexed in the PDE's order of variables, {', '.join(grid.axes)}: transpose it."
    if len(shape) == len(grid.shape) and all(
        k - n in (0, wraps) for k, n, wraps in zip(shape, grid.shape, grid._periodic, strict=True)
    ):
        return " On a periodic axis the end point repeats the start and is not a node: drop the last sample."
    return ""


def require_shape(shape: tuple[int, ...], grid: Grid, what: str) -> None:
    if not fits(shape, grid):
        raise InputError(
            f"{what} has shape {shape}, but the nodes along {', '.join(grid.axes)} number {grid.shape}."
            f"{shape_hint(shape, grid)}"
        )


def on_nodes(function: Callable[..., Any], grid: Grid) -> Any:
    """A function of the coordinates, given arrays of the grid's shape."""
    if len(grid.shape) == 1:
        return evaluated(function, grid.mesh())
    failure = None
    try:
        values = evaluated(function, [np.array(each) for each in np.broadcast_arrays(*grid.mesh())])
        if fits(np.shape(values), grid):
            return values
    except (ValueError, MemoryError) as error:
        failure = error
    # Release 0.1.0 gave a column and a row, so np.outer(f(x), g(y)) must go on working.
    with suppress(Exception):
        if np.shape(sparse := function(*grid.mesh())) == grid.shape:
            return sparse
    if failure:
        raise failure
    return values


def fits(shape: tuple[int, ...], grid: Grid) -> bool:
    """Whether values of this shape are a number, have the grid's shape, or broadcast to it along whole axes."""
    broadcasts = len(shape) == len(grid.shape) > 1 and all(k in (1, n) for k, n in zip(shape, grid.shape, strict=True))
    return shape in ((), grid.shape) or broadcasts
