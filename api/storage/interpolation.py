"""Interpolate a coefficient from the points at which it was measured to the nodes of a grid.

The interpolation is linear. Surveys have corners and steps, at which a smoother curve would overshoot, and could turn a
depth negative. Nothing is extrapolated.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from conslaw.runtime.core.arrays import Array
from conslaw.runtime.core.errors import InputError
from conslaw.runtime.core.grid import Axis, Grid

NEAR_ENOUGH = 0.05  # a fraction of a step; it is generous because coordinates are often written with few digits
_NEARLY_ALL = 0.75


def in_steps(coordinates: Array, axis: Axis) -> Array:
    """The distance from the first node, in steps."""
    places: Array = (coordinates - axis._at(np.arange(1))[0]) / axis.step
    return places


def covers(coordinates: Array, axis: Axis) -> bool:
    places = in_steps(coordinates, axis)
    return bool(places.size and places.min() <= NEAR_ENOUGH and places.max() >= axis.n - 1 - NEAR_ENOUGH)


def interpolated(points: Mapping[str, Array], values: Array, grid: Grid) -> Array:
    """The values at the grid's nodes. `points` has each axis's coordinates, which broadcast to the values' shape."""
    for name, axis in grid.axes.items():
        if not covers(points[name], axis):
            first, last = grid.coords[name][[0, -1]]
            raise InputError(
                f"it does not cover the grid. Its {name} runs from {points[name].min():g} to {points[name].max():g}, "
                f"and the nodes from {first:g} to {last:g}. Check the units, or extend the data."
            )
    lines, indices = [], []
    for name, axis in grid.axes.items():
        line, index = np.unique(points[name], return_inverse=True)
        lines.append(_snapped(in_steps(line, axis)))
        indices.append(np.broadcast_to(index.reshape(points[name].shape), values.shape).ravel())
    _require_one_value_at_each(points, np.array(indices), values)
    places = [line[index] for line, index in zip(lines, indices, strict=True)]
    _require_no_lost_rows(places, grid)
    if math.prod(map(len, lines)) <= values.size:
        table = np.full(list(map(len, lines)), np.nan)
        table[tuple(indices)] = values.ravel()
        if not np.isnan(table).any():
            return _along_each_axis(lines, table, grid)
    return _on_triangles(places, values.ravel(), grid)


def _snapped(line: Array) -> Array:
    """Coordinates that follow the grid's own spacing are taken as its nodes, so that their rounding does no harm."""
    whole = line.round()
    return whole if (abs(line - whole) <= NEAR_ENOUGH).all() and (np.diff(whole) == 1).all() else line


def _require_one_value_at_each(points: Mapping[str, Array], indices: Array, values: Array) -> None:
    order = np.lexsort(indices)
    if (differs := ~np.diff(indices[:, order]).any(axis=0) & (np.diff(values.ravel()[order]) != 0)).any():
        k = order[differs.argmax()]
        where = ", ".join(f"{name} = {np.broadcast_to(x, values.shape).flat[k]:g}" for name, x in points.items())
        raise InputError(f"it gives two values at {where}. Keep one or, for a step, move the two a little apart.")


def _require_no_lost_rows(places: list[Array], grid: Grid) -> None:
    """Data that give nearly all the nodes, and no other point, were meant for the grid and have lost some rows."""
    nodes = np.round(places)
    if (abs(nodes - places) <= NEAR_ENOUGH).all():
        is_given = np.zeros(grid.shape, bool)
        is_inside = ((nodes.T >= 0) & (grid.shape > nodes.T)).all(axis=1)
        is_given[tuple(nodes[:, is_inside].astype(np.intp))] = True
        if _NEARLY_ALL < is_given.mean() < 1:
            raise InputError(
                f"it has gaps: it gives {is_given.sum()} of the {is_given.size} nodes, but none at "
                f"{node_at(~is_given, grid)}. Fill them in."
            )


def _along_each_axis(lines: list[Array], table: Array, grid: Grid) -> Array:
    for line, count in zip(lines, grid.shape, strict=True):  # each pass moves the first axis to the end
        places = np.interp(np.arange(count), line, np.arange(len(line)))
        before, table = places.astype(np.intp), np.moveaxis(table, 0, -1)
        after = np.minimum(before + 1, len(line) - 1)
        table = table[..., before] + (places - before) * (table[..., after] - table[..., before])
    return table


def _on_triangles(places: list[Array], values: Array, grid: Grid) -> Array:
    from scipy.interpolate import LinearNDInterpolator
    from scipy.spatial import QhullError

    # Nodes at the edge of the data, to within the rounding of its coordinates, are moved onto that edge.
    nodes = [np.clip(np.arange(n), own.min(), own.max()) for own, n in zip(places, grid.shape, strict=True)]
    steps = [axis.step for axis in grid.axes.values()]  # the triangles must not depend on the grid
    try:
        surface = LinearNDInterpolator(np.transpose(places) * steps, values)
    except QhullError:
        raise InputError("its points lie on one line or plane, so they do not cover the grid.") from None
    found: Array = surface(np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1) * steps)
    if np.isnan(found).any():
        raise InputError(f"it does not cover the grid: its points do not surround {node_at(np.isnan(found), grid)}.")
    return found


def node_at(mask: NDArray[np.bool_], grid: Grid) -> str:
    """The coordinates of the first node that a mask holds, as text."""
    node = np.argwhere(mask)[0]
    return ", ".join(f"{name} = {x[k]:g}" for (name, x), k in zip(grid.coords.items(), node, strict=True))
