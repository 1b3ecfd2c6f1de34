"""Uniform grids."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from conslaw.runtime.core import limits
from conslaw.runtime.core.errors import InputError

_NOT_REAL = (str, bytes, bool, complex, np.complexfloating)


def real_number(value: Any, what: str) -> float:
    try:
        if not isinstance(value, _NOT_REAL) and math.isfinite(number := float(value)):
            return number
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{what} must be a finite real number, not {value!r}.")


def whole_number(value: Any, what: str, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, (int, numbers.Integral)) or int(value) < least:
        raise InputError(f"{what} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


@dataclass(frozen=True)
class _Axis:
    a: float
    b: float
    n: int

    def __post_init__(self) -> None:
        a, b = real_number(self.a, "The start of an axis"), real_number(self.b, "The end of an axis")
        if not a < b:
            raise InputError(f"An axis must end after it starts, but runs from {a} to {b}.")
        if isinstance(self.n, bool) or not isinstance(self.n, numbers.Real) or self.n % 1 != 0 or self.n < 1:
            raise InputError(f"The number of nodes must be a positive whole number, not {self.n!r}.")
        limits.require(self.n, limits.NODES, "The number of nodes", "Take a coarser grid.")
        if not (math.isfinite(b - a) and (b - a) / self.n > 4 * math.ulp(max(-a, b))):
            raise InputError(f"Doubles cannot tell {self.n} nodes from {a} to {b} apart. Shift or rescale the axis.")
        for name, value in (("a", a), ("b", b), ("n", int(self.n))):
            object.__setattr__(self, name, value)

    @property
    def step(self) -> float:
        raise NotImplementedError

    def _at(self, indices: NDArray[np.intp]) -> NDArray[np.float64]:
        return self.a + indices * self.step


class Periodic(_Axis):
    """A periodic axis with the n nodes a + i(b − a)/n.

    The point b is the same point as a, so it is not a node.

    Parameters
    ----------
    a : float
        The first node.
    b : float
        The end of the period, which must be greater than `a`.
    n : int
        The number of nodes.

    Raises
    ------
    InputError
        If the interval is empty or not finite, or if `n` is not a positive whole number.

    Examples
    --------
    >>> from conslaw import Grid, Periodic
    >>> Grid(x=Periodic(0, 1, 4)).coords["x"].tolist()
    [0.0, 0.25, 0.5, 0.75]
    """

    @property
    def step(self) -> float:
        """The distance between neighbouring nodes, (b − a)/n."""
        return (self.b - self.a) / self.n


class _EndToEnd(_Axis):
    """An axis whose first and last nodes are a and b."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.n < 3:
            kind = "A Dirichlet axis" if isinstance(self, Dirichlet) else "An Interval"
            raise InputError(f"{kind} needs at least 3 nodes, its two ends and one between, not {self.n}.")

    @property
    def step(self) -> float:
        """The distance between neighbouring nodes, (b − a)/(n − 1)."""
        return (self.b - self.a) / (self.n - 1)

    def _at(self, indices: NDArray[np.intp]) -> NDArray[np.float64]:
        return np.where(indices == self.n - 1, self.b, super()._at(indices))  # the last node is exactly b


class Dirichlet(_EndToEnd):
    """A bounded axis with n nodes from a to b, on whose ends the solution is given.

    The two end nodes take their values from the `boundary` argument of `solve`. So do any points beyond the ends
    that the stencil reaches. For a wall, where only the PDE's own conditions are known, use `Interval` or `Cells`.

    Parameters
    ----------
    a : float
        The first node.
    b : float
        The last node, which must be greater than `a`.
    n : int
        The number of nodes, both ends included.

    Raises
    ------
    InputError
        If the interval is empty or not finite, or if `n` is not a whole number of at least 3.

    Examples
    --------
    >>> from conslaw import Dirichlet, Grid
    >>> Grid(x=Dirichlet(0, 1, 5)).coords["x"].tolist()
    [0.0, 0.25, 0.5, 0.75, 1.0]
    """


class Interval(_EndToEnd):
    """A bounded axis with n nodes from a to b, whose walls lie on the two end nodes.

    The `boundary` argument of `solve` says what holds at each wall.

    Parameters
    ----------
    a : float
        The first node.
    b : float
        The last node, which must be greater than `a`.
    n : int
        The number of nodes, both ends included.

    Raises
    ------
    InputError
        If the interval is empty or not finite, or if `n` is not a whole number of at least 3.

    Examples
    --------
    >>> from conslaw import Grid, Interval
    >>> Grid(x=Interval(0, 1, 5)).coords["x"].tolist()
    [0.0, 0.25, 0.5, 0.75, 1.0]
    """


class Cells(_Axis):
    """A bounded axis with a node in the middle of each of n cells, so that its walls lie half a step outside.

    The `boundary` argument of `solve` says what holds at each wall.

    Parameters
    ----------
    a : float
        The first wall.
    b : float
        The second wall, which must be greater than `a`.
    n : int
        The number of cells.

    Raises
    ------
    InputError
        If the interval is empty or not finite, or if `n` is not a positive whole number.

    Examples
    --------
    >>> from conslaw import Cells, Grid
    >>> Grid(x=Cells(0, 1, 4)).coords["x"].tolist()
    [0.125, 0.375, 0.625, 0.875]
    """

    @property
    def step(self) -> float:
        """The distance between neighbouring nodes, (b − a)/n."""
        return (self.b - self.a) / self.n

    def _at(self, indices: NDArray[np.intp]) -> NDArray[np.float64]:
        return self.a + (indices + 0.5) * self.step


Axis = Periodic | Dirichlet | Interval | Cells


class Grid:
    """A uniform grid, with one axis for each space variable.

    Parameters
    ----------
    **axes : Periodic, Interval, Cells or Dirichlet
        Each axis, under the name of its space variable. List the axes in the PDE's order of space variables,
        because a run indexes its arrays in that order.

    Raises
    ------
    InputError
        If there is no axis, if an argument is not an axis, or if the grid has more than 2³⁰ nodes.

    Examples
    --------
    >>> from conslaw import Dirichlet, Grid, Periodic
    >>> grid = Grid(x=Periodic(0, 1, 64), y=Dirichlet(-1, 1, 33))
    >>> grid.shape
    (64, 33)
    >>> grid.axes["y"].step
    0.0625
    """

    def __init__(self, /, **axes: Axis) -> None:
        if not axes:
            raise InputError("A grid needs an axis, as in Grid(x=Periodic(0, 1, 64)).")
        for name, axis in axes.items():
            if not isinstance(axis, Axis):
                raise InputError(
                    f"The axis {name} must be a Periodic(a, b, n), or an Interval, Cells or Dirichlet, not {axis!r}."
                )
        self._axes = axes
        limits.require(math.prod(self.shape), limits.NODES, "The number of nodes", "Take a coarser grid.")

    @property
    def axes(self) -> Mapping[str, Axis]:
        """The axes, by name."""
        return MappingProxyType(self._axes)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The number of nodes along each axis."""
        return tuple(axis.n for axis in self._axes.values())

    @property
    def coords(self) -> dict[str, NDArray[np.float64]]:
        """The coordinates of the nodes along each axis, by the name of the axis."""
        return {name: axis._at(np.arange(axis.n)) for name, axis in self._axes.items()}

    def mesh(self) -> tuple[NDArray[np.float64], ...]:
        """Give the coordinates as arrays that broadcast to the grid's shape.

        Returns
        -------
        tuple of numpy.ndarray
            One array for each axis. It has length 1 along every other axis.

        Examples
        --------
        >>> from conslaw import Grid, Periodic
        >>> x, y = Grid(x=Periodic(0, 1, 4), y=Periodic(0, 1, 3)).mesh()
        >>> x.shape, y.shape, (x + y).shape
        ((4, 1), (1, 3), (4, 3))
        """
        return tuple(np.meshgrid(*self.coords.values(), indexing="ij", sparse=True))

    @cached_property
    def _periodic(self) -> list[bool]:
        return [isinstance(axis, Periodic) for axis in self._axes.values()]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Grid) and list(self._axes.items()) == list(other._axes.items())

    def __hash__(self) -> int:
        return hash(tuple(self._axes.items()))

    def __repr__(self) -> str:
        return f"Grid({', '.join(f'{name}={axis}' for name, axis in self._axes.items())})"
