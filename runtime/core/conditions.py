"""The conditions that users set at walls."""

from __future__ import annotations

import enum
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from conslaw.runtime.core.arrays import glimpse
from conslaw.runtime.core.errors import InputError
from conslaw.runtime.core.grid import real_number

Datum = complex | Callable[..., Any]


class Parity(enum.Enum):
    """The type of `Even` and `Odd`, which mirror a field in a wall without or with a change of sign.

    A scheme with that symmetry then keeps its order and stability, and each law whose density is even.

    Examples
    --------
    >>> import numpy as np
    >>> from conslaw import Even, Grid, Interval, Odd, load
    >>> initial = {"u": lambda x: 0.1 * np.cos(np.pi * x / 10), "v": 0}
    >>> grid, walls = Grid(x=Interval(0, 10, 51)), {"u": Even, "v": Odd}
    >>> load("boussinesq/ec2").solve(initial, grid, (0, 5), 0.1, boundary=walls).drift["energy"] < 1e-14
    True
    """

    Even = 1
    Odd = -1

    def __call__(self) -> Parity:
        """`Even()` is `Even`, since the other conditions are written with brackets."""
        return self

    def __repr__(self) -> str:
        return self.name

    __str__ = __repr__


Even = Parity.Even
"""The field equals its mirror image in the wall."""
Odd = Parity.Odd
"""The field is minus its mirror image in the wall, and so is zero there."""


@dataclass(frozen=True, init=False, repr=False)
class Condition:
    """A linear condition at a wall: Σ weights[k] ∂ᵏu/∂xᵏ = g.

    The derivatives are along the axis, not outward.

    Parameters
    ----------
    weights : sequence of float
        The weights of u and of its derivatives, in order.
    g : number or callable, default 0
        A number, or a function of the coordinates and t, which is called only on the wall.

    Raises
    ------
    InputError
        If the weights are not real numbers, or are all zero.

    Examples
    --------
    A beam that rests on a support has no deflection and no moment there.

    >>> from conslaw import Condition, Value
    >>> [Value(0), Condition([0, 0, 1])]
    [Value(0), Condition([0, 0, 1], 0)]
    """

    weights: tuple[float, ...]
    g: Datum

    def __init__(self, weights: Sequence[float] | Mapping[int, float], g: Datum = 0) -> None:
        if isinstance(weights, Mapping) and all(isinstance(k, int) and 0 <= k < 64 for k in weights):
            weights = [weights.get(k, 0) for k in range(max(weights, default=0) + 1)]
        if isinstance(weights, str | Mapping) or not hasattr(weights, "__iter__"):
            raise InputError(f"The weights of a Condition must be a list, such as [0, 0, 1], not {glimpse(weights)}.")
        numbers = [real_number(weight, "A weight of a boundary condition") for weight in weights]
        while numbers and not numbers[-1]:
            numbers.pop()
        if not numbers:
            raise InputError("A boundary condition needs a weight that is not zero.")
        object.__setattr__(self, "weights", tuple(numbers))
        object.__setattr__(self, "g", g)

    def __repr__(self) -> str:
        weights = [f"{weight:.17g}" if float(f"{weight:g}") != weight else f"{weight:g}" for weight in self.weights]
        g = f"<{getattr(self.g, '__name__', 'function').strip('<>')}>" if callable(self.g) else glimpse(self.g)
        if self.weights in ((1,), (0, 1)):
            return f"{'Value' if self.weights == (1,) else 'Slope'}({g})"
        return f"Robin({', '.join(weights)}, {g})" if len(weights) == 2 else f"Condition([{', '.join(weights)}], {g})"


class Value(Condition):
    """The condition u = g at a wall. A bare number or function in `boundary` means the same.

    Parameters
    ----------
    g : number or callable, default 0
        A number, or a function of the coordinates and t, which is called only on the wall.

    Examples
    --------
    >>> from conslaw import Value
    >>> Value(2).weights
    (1.0,)
    """

    def __init__(self, g: Datum = 0) -> None:
        super().__init__([1], g)


class Slope(Condition):
    """The condition ∂u/∂x = g at a wall. The derivative is along the axis, not outward.

    Parameters
    ----------
    g : number or callable, default 0
        A number, or a function of the coordinates and t, which is called only on the wall.

    Examples
    --------
    >>> from conslaw import Slope
    >>> Slope().weights
    (0.0, 1.0)
    """

    def __init__(self, g: Datum = 0) -> None:
        super().__init__([0, 1], g)


class Robin(Condition):
    """The condition a u + b ∂u/∂x = g at a wall. The derivative is along the axis, not outward.

    Parameters
    ----------
    a, b : float
        The weights of u and of its derivative.
    g : number or callable, default 0
        A number, or a function of the coordinates and t, which is called only on the wall.

    Raises
    ------
    InputError
        If a weight is not a real number, or both are zero.

    Examples
    --------
    >>> from conslaw import Robin
    >>> Robin(3, 1)
    Robin(3, 1, 0)
    """

    def __init__(self, a: float, b: float, g: Datum = 0) -> None:
        super().__init__([a, b], g)
