"""Place a labelled array on a grid.

Each axis of the grid is matched to a dimension of the array by name. If that fails, the match is by the values of a
coordinate, and then by length. Each value then goes to the node that its coordinates name. Every guess gives a
warning. Only a coefficient is interpolated, if its coordinates are not the nodes.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from conslaw.runtime.core.arrays import Array, Indices, real_array
from conslaw.runtime.core.errors import InputError
from conslaw.runtime.core.grid import Grid
from conslaw.storage.datasets import NAMELESS, Dataset, Request, Variable
from conslaw.storage.interpolation import NEAR_ENOUGH, covers, in_steps, interpolated, node_at
from conslaw.storage.names import matching, named
from conslaw.user_data import number_array, require_real, shape_hint

_DEFAULT_FILL = 9.969209968386869e36  # what NetCDF holds where nothing was written; xarray leaves it as data
_TIME = re.compile(r"(n_?)?(t_*|.*time.*|steps?|records?|frames?|snapshots?)", re.IGNORECASE)


class Placement:
    """Works out where each value of one variable belongs."""

    def __init__(
        self, name: str, variable: Variable, labels: Dataset, request: Request, tell: Callable[[str], None]
    ) -> None:
        self._name, self._variable, self._grid, self._tell = name, variable, request.grid, tell
        self._interpolates, others = request.interpolates, set((request.whole or self._grid).axes) - {*self._grid.axes}
        if request.whole and any(matching(axis, variable.dimensions) for axis in others):
            self._grid = request.whole
        self._sizes = dict(zip(variable.dimensions, variable.values.shape, strict=True))
        self._labels = {
            own: each for own, each in labels.items() if each.dimensions and set(each.dimensions) <= set(self._sizes)
        }
        # An array with one value along a dimension is constant along it.
        self._spanned = [d for d, size in self._sizes.items() if size != 1 or len(self._sizes) == 1]
        self._coordinates: dict[str, Variable] = {}  # by axis
        self._dimensions: dict[str, str] = {}  # by axis, for the axes that have no coordinate of their name

    def values(self) -> NDArray[Any]:
        self._match_by_name()
        self._match_the_rest()
        if self._interpolates:
            self._find_other_coordinates()
        grid, shape = self._grid, tuple(self._sizes[d] for d in self._spanned)
        axes = [axis for axis in grid.axes if axis in self._coordinates or axis in self._dimensions]
        lengths = [grid.axes[axis].n for axis in axes]
        if any(self._sizes[d] != grid.axes[axis].n for axis, d in self._dimensions.items()):
            raise self._wrong_shape()
        if self._interpolates and self._coordinates:
            placed = self._interpolated(Grid(**{axis: grid.axes[axis] for axis in axes}))
        elif math.prod(shape) != math.prod(lengths):
            raise self._wrong_shape()
        else:
            indices = tuple(np.broadcast_to(self._indices(axis), shape) for axis in axes)
            placed = np.full(lengths, np.nan, (values := self._without_gaps()).dtype)
            placed[indices] = values
        if np.isnan(placed).any():
            where = node_at(np.isnan(placed), Grid(**{axis: grid.axes[axis] for axis in axes}))
            raise InputError(f"it gives some node twice, and none at {where}.")
        return np.broadcast_to(placed.reshape([n.n if a in axes else 1 for a, n in grid.axes.items()]), grid.shape)

    def _find_other_coordinates(self) -> None:
        """Where an axis has no coordinate of its name, take the only ordered variable that spans it for that."""
        for axis, dimension in list(self._dimensions.items()):
            if any(self._nodes(axis, each) is not None for each in self._rulers(dimension).values()):
                continue
            found = [
                own
                for own, values in self._along(dimension).items()
                if covers(values, self._grid.axes[axis])
                and abs(np.sign(np.diff(values)).sum()) == len(values) - 1
                and (own == dimension or not np.array_equal(values - values[0], np.arange(len(values))))  # row numbers
            ]
            if len(found) == 1:
                self._tell(f"it has no coordinate {axis!r}, so its {found[0]!r} is taken for that. Rename it if so.")
                self._coordinates[axis] = self._labels[found[0]]
                del self._dimensions[axis]

    def _interpolated(self, grid: Grid) -> Array:
        points = {
            axis: self._positions(axis) if axis in self._coordinates else grid.coords[axis][self._indices(axis)]
            for axis in grid.axes
        }
        require_real(values := self._without_gaps(), f"its {self._name!r}", self._name)
        return interpolated(points, values, grid)

    def _wrong_shape(self) -> InputError:
        shape, grid = tuple(self._sizes.values()), self._grid
        is_nameless = all(map(NAMELESS.fullmatch, self._sizes))
        along = {axis: each.dimensions[-1] for axis, each in self._coordinates.items()} | self._dimensions
        ordered = tuple(self._sizes[along[axis]] for axis in grid.axes if axis in along)
        hint = shape_hint(shape, grid) if is_nameless else shape_hint(ordered, grid) * (ordered[::-1] != grid.shape)
        if self._interpolates and not hint:
            hint = f" To have it interpolated, give its coordinates under the name(s) {', '.join(grid.axes)}."
        over = "" if is_nameless or len(shape) == 1 else f" over {', '.join(self._sizes)}"
        return InputError(f"its {self._name!r} has shape {shape}{over}, but the grid has {grid.shape}.{hint}")

    def _free(self) -> tuple[list[str], list[str]]:
        """List the grid's axes and the array's dimensions that have not been matched yet."""
        used = {*self._dimensions.values(), *(d for each in self._coordinates.values() for d in each.dimensions)}
        axes = [axis for axis in self._grid.axes if axis not in self._coordinates and axis not in self._dimensions]
        return axes, [dimension for dimension in self._spanned if dimension not in used]

    def _match_by_name(self) -> None:
        axes = list(self._grid.axes)
        labels = [own for own, each in self._labels.items() if set(each.dimensions) & set(self._spanned)]
        for axis in axes:
            if own := named(axis, labels, axes):
                self._coordinates[axis] = self._labels[own]
        for axis in self._free()[0]:
            free = self._free()[1]
            alias = re.compile(rf"(n_?|dim_?)?{re.escape(axis)}(_?dim|_\w+|[cs])?", re.IGNORECASE)
            marked = [
                d for d in free if d in self._labels and str(self._labels[d].attributes.get("axis")) == axis.upper()
            ]
            found = [free[k] for k in matching(axis, free, axes)] or marked
            if len(found := found or [d for d in free if alias.fullmatch(d) and d not in axes]) == 1:
                self._dimensions[axis] = found[0]

    def _match_the_rest(self) -> None:
        grid, (axes, free) = self._grid, self._free()
        is_nameless = all(map(NAMELESS.fullmatch, self._sizes))
        times = [d for d in free if _TIME.fullmatch(d)]
        if len(times) == 1 and len(self._spanned) > 1 and (len(free) != len(axes) or len(axes) < len(grid.axes)):
            self._spanned.remove(times[0])
            self._check_direction(times[0])
        if not is_nameless:
            self._pair_up(lambda axis, d: any(self._nodes(axis, each) is not None for each in self._rulers(d).values()))
            self._pair_up(lambda axis, d: self._sizes[d] == grid.axes[axis].n)
        axes, free = self._free()
        if len(free) == len(axes) + 1 and len(self._spanned) + 1 > len(self._sizes) and not is_nameless:
            self._spanned.remove(extra := free.pop(0))
            self._tell(f"its dimension {extra!r} is no axis of the grid, so only its last entry is used.")
        if is_nameless and len(self._sizes) == len(grid.axes) and len(free) < len(axes):
            axes = [axis for axis, d in zip(grid.axes, self._sizes, strict=True) if d in free]
        if len(free) != len(axes) and (free or is_nameless and self._spanned):
            raise self._wrong_shape()
        self._dimensions |= zip(axes, free, strict=False)
        if len(free) > 1 and not is_nameless:
            self._tell(
                f"its dimensions {', '.join(free)} are taken as {', '.join(axes)}, in that order. "
                "Give them the names of the axes to be sure."
            )

    def _check_direction(self, time: str) -> None:
        """The last entry is the one that is used. In a result of conslaw's that is where the run ended, in any case."""
        label = self._labels.get(time)
        if label and label.attributes.get("role") != "time" and getattr(label.values.dtype, "kind", "O") in "iufmM":
            first, last = np.asarray(label.values[:])[[0, -1]]
            if first > last:
                self._tell(f"its {time!r} runs backwards, so its last entry, which is used, is the earliest.")

    def _pair_up(self, fits: Callable[[str, str], bool]) -> None:
        """Match an axis to a dimension wherever the two fit each other and neither fits anything else."""
        axes, free = self._free()
        pairs = [(axis, dimension) for axis in axes for dimension in free if fits(axis, dimension)]
        for axis, dimension in pairs:
            if sum(axis == a or dimension == d for a, d in pairs) == 1:
                self._dimensions[axis] = dimension

    def _rulers(self, dimension: str) -> dict[str, Array]:
        """Find the variables that could be the coordinates along a dimension.

        A variable with the dimension's name is the only candidate. If there is none, every evenly spaced variable is.
        """
        found = {}
        for own, values in self._along(dimension).items():
            if own == dimension:
                return {own: values}
            with np.errstate(all="ignore"):
                steps = np.diff(np.sort(values))
                if len(steps) > 1 and np.ptp(steps) < 2 * NEAR_ENOUGH * steps.mean():
                    found[own] = values
        return found

    def _along(self, dimension: str) -> dict[str, Array]:
        """Read the numeric variables that have just this dimension, unless they are too long to be of use."""
        return {
            own: np.ma.filled(np.ma.asarray(each.values[:], float), np.nan)
            for own, each in self._labels.items()
            if each.dimensions == (dimension,)
            and (self._interpolates or each.values.shape[0] <= 2 * math.prod(self._grid.shape))
            and getattr(each.values.dtype, "kind", "O") in "iuf"
        }

    def _indices(self, axis: str) -> Indices:
        """Give each value's node index along an axis, in a shape that broadcasts to the shape of the values."""
        if axis in self._coordinates:
            return _require_nodes(self._positions(axis), axis, self._grid)
        dimension = self._dimensions[axis]
        return self._order_along(axis, dimension).reshape([-1 if d == dimension else 1 for d in self._spanned])

    def _positions(self, axis: str) -> Array:
        return real_array(self._read(self._coordinates[axis], axis), f"its {axis!r}")

    def _order_along(self, axis: str, dimension: str) -> Indices:
        """Give the node index of each entry of a dimension, when no coordinate has the axis's name."""
        in_order, rulers = np.arange(self._sizes[dimension]), self._rulers(dimension)
        fitting = {own: nodes for own, each in rulers.items() if (nodes := self._nodes(axis, each)) is not None}
        if any(np.array_equal(nodes, in_order) for nodes in fitting.values()):
            return in_order
        for own, nodes in fitting.items():
            if own != dimension:
                self._tell(f"its {own!r} holds the nodes of {axis} in another order, so the values are sorted by it.")
            return nodes
        for place, (own, values) in enumerate(rulers.items()):
            is_first = not place and (own == dimension or own == next(iter(self._labels)))
            if (is_first or values[0] > values[-1]) and not np.array_equal(values - values[0], in_order):
                self._tell(
                    f"its {own!r} runs from {values[0]:g} to {values[-1]:g}, which are not the nodes of {axis}. The "
                    f"values are taken in the order that they have. If that is right, name the grid's nodes {axis!r}."
                )
                break
        return in_order

    def _nodes(self, axis: str, coordinates: Array) -> Indices | None:
        """Give the node index of each coordinate, or None unless the coordinates name every node exactly once."""
        nodes, is_node = _nearest_nodes(coordinates, axis, self._grid)
        return nodes if is_node.all() and len(set(nodes.tolist())) == len(nodes) == self._grid.axes[axis].n else None

    def _read(self, variable: Variable, name: str) -> NDArray[Any]:
        """Read a variable, with its dimensions in the order of `_spanned`.

        Along any dimension that is not in `_spanned`, such as time, only the last entry is read.
        """
        index = tuple(slice(None) if d in self._spanned else -1 for d in variable.dimensions)
        values = variable.values[index]
        if np.ma.is_masked(values):
            raise _gaps(name, np.ma.getmaskarray(values))
        own = [d for d in variable.dimensions if d in self._spanned]
        ordered = number_array(values, f"its {name!r}").transpose([own.index(d) for d in self._spanned if d in own])
        return ordered.reshape([self._sizes[d] if d in own else 1 for d in self._spanned])

    def _without_gaps(self) -> NDArray[Any]:
        values = self._read(self._variable, self._name)
        if (is_fill := values == _DEFAULT_FILL).any():
            raise _gaps(self._name, is_fill)
        return values


def _gaps(name: str, is_missing: Any) -> InputError:
    return InputError(
        f"its {name!r} has gaps: {is_missing.sum()} value(s) are masked, fill values or outside the valid range, "
        f"the first at index {', '.join(map(str, np.argwhere(np.atleast_1d(is_missing))[0]))}. Fill them in."
    )


def _nearest_nodes(coordinates: Array, name: str, grid: Grid) -> tuple[Indices, Any]:
    axis = grid.axes[name]
    with np.errstate(all="ignore"):
        places = in_steps(coordinates, axis)
        is_node = (abs(places - places.round()) <= NEAR_ENOUGH) & (places > -1 / 2) & (places < axis.n - 1 / 2)
        return places.round().astype(np.intp), is_node


def _require_nodes(coordinates: Array, name: str, grid: Grid) -> Indices:
    axis, (nodes, is_node) = grid.axes[name], _nearest_nodes(coordinates, name, grid)
    if not is_node.all():
        raise InputError(
            f"its {name} = {coordinates[~is_node].flat[0]:g} is no node of the grid, whose {axis.n} nodes start at "
            f"{grid.coords[name][0]:g} and are {axis.step:g} apart. Its own run from {coordinates.min():g} to "
            f"{coordinates.max():g}. Interpolate the data to `grid.coords[{name!r}]` first."
        )
    return nodes
