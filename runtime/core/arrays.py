"""The array types, and the checks that turn what a user gives into arrays of doubles."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from conslaw.runtime.core.errors import InputError, warn

Array = NDArray[np.float64]
Indices = NDArray[np.intp]

# Phrases from the errors that NumPy and Python raise when an array is used as a number.
_WANTS_NUMBERS = re.compile(
    "truth value|Python scalar|__round__|__trunc__|unhashable|must be real number|inhomogeneous|read-only|SympifyError"
)


def real_array(value: Any, what: str, finite: bool = True) -> Array:
    if hasattr(value, "mask") and np.ma.is_masked(value):
        raise InputError(f"{what} has masked values. Fill them first.")
    try:
        array = np.asarray(value)
        if array.dtype.kind == "c":
            raise InputError(f"{what} is complex, but must be real.")
        if array.dtype.kind not in "biufO":
            raise TypeError
        real = array.astype(np.float64, copy=False)
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} must be real numbers, not {glimpse(value)}.{formula_hint(value)}") from None
    if finite and not np.isfinite(real).all():
        where = tuple(np.argwhere(~np.isfinite(np.atleast_1d(real)))[0].tolist())
        raise InputError(f"{what} holds NaN or infinity, first at index {where if len(where) > 1 else where[0]}.")
    return real


def formula_hint(value: Any) -> str:
    return " Turn a sympy expression into a function with `sympy.lambdify`." * hasattr(value, "free_symbols")


def glimpse(value: Any) -> str:
    text = repr(value)
    return text if len(text) <= 60 else text[:60] + "..."


def evaluated(function: Callable[..., Any], arguments: Sequence[Any]) -> Any:
    """Call a function on arrays. If it was written for numbers, with `if` or `math.sin`, call it point by point."""
    try:
        return function(*arguments)
    except (TypeError, ValueError) as error:
        if not _WANTS_NUMBERS.search(str(error)):
            raise
    return np.array(
        np.frompyfunc(lambda *point: function(*map(np.float64, point)), len(arguments), 1)(*arguments).tolist()
    )


def check_constant(function: Callable[..., Any], arguments: Sequence[Any], value: Any, what: str) -> bool:
    """A function has given one number for arrays. Warn, and give False, if it gives others point by point.

    That happens if it was written for numbers, and reduces its argument, as `np.allclose(x, 0)` does.
    """
    differs = False
    with suppress(Exception), np.errstate(all="ignore"):
        points = np.reshape(np.broadcast_arrays(*arguments), (len(arguments), -1))
        others = [function(*point) for point in points[:, [0, points.shape[1] // 3, -1]].T]
        differs = not np.allclose(others, value, 1e-12, 0, equal_nan=True) and function(*arguments) == value
    if differs:
        warn(
            f"{what} gives the single number {value:g} for all nodes at once, and that is used, but node by node it "
            "gives others. If it was written for one point, wrap it in `np.vectorize`."
        )
    return not differs
