"""The values of s at which a matrix polynomial Σ Pₘ sᵐ is singular, for many polynomials with one pattern."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

Complex = NDArray[np.complex128]

_WELL_CONDITIONED = 1e4
_NEGLIGIBLE = 1e-14


def root_count(is_present: NDArray[np.bool_], lowest: bool = False) -> int | None:
    """The highest or the lowest power of s in the determinant, from which entries [power, row, column] are present.

    It is None if the determinant has no term at all.
    """
    from scipy.optimize import linear_sum_assignment

    powers = np.arange(len(is_present))[:, None, None] * (1 if lowest else -1)
    costs = np.where(is_present, powers, np.inf).min(axis=0)
    try:
        return abs(int(costs[linear_sum_assignment(costs)].sum()))
    except ValueError:
        return None


def roots(polynomials: Complex, is_present: NDArray[np.bool_], count: int) -> Complex:
    """[polynomial, root], from [polynomial, power, row, column]: the `count` least roots.

    A root that a polynomial lacks is infinite. If it is singular for every s, its roots are NaN.
    """
    constant, linear = _pencils(polynomials, is_present)
    found, is_plain = np.empty((len(constant), count), complex), np.zeros(len(constant), bool)
    if count == constant.shape[-1]:
        sizes = np.linalg.svd(linear * _scales(abs(linear)), compute_uv=False)
        is_plain = sizes[:, 0] < _WELL_CONDITIONED * sizes[:, -1]
        found[is_plain] = np.linalg.eigvals(-np.linalg.solve(linear[is_plain], constant[is_plain]))
    for k in np.flatnonzero(~is_plain):
        found[k] = _by_size(constant[k], linear[k])[:count]
    return found


def _pencils(polynomials: Complex, is_present: NDArray[np.bool_]) -> tuple[Complex, Complex]:
    """The companion form K + s M. A column of degree d has the unknowns u, s u, …, sᵈ⁻¹ u."""
    count = is_present.shape[1]
    degrees = [max(1, *np.flatnonzero(own)) for own in np.transpose(is_present.any(axis=1))]
    constant, linear = np.zeros((2, len(polynomials), sum(degrees), sum(degrees)), complex)
    first, row = 0, count
    for column, degree in enumerate(degrees):
        constant[:, :count, first : first + degree] = polynomials[:, :degree, :, column].swapaxes(1, 2)
        linear[:, :count, first + degree - 1] = polynomials[:, degree, :, column]
        for power in range(1, degree):
            constant[:, row, first + power], linear[:, row, first + power - 1], row = 1, -1, row + 1
        first += degree
    return constant, linear


def _scales(sizes: Any) -> Any:
    """Factors for the entries that bring the largest in each row, and then in each column, to one."""
    by_row = 1 / _nonzero(sizes.max(axis=-1, keepdims=True))
    return by_row / _nonzero((sizes * by_row).max(axis=-2, keepdims=True))


def _nonzero(sizes: Any) -> Any:
    return np.where(sizes > 1e-300, sizes, 1)


def _by_size(constant: Complex, linear: Complex) -> Complex:
    """By the QZ algorithm, which allows M to be singular but does not balance the matrices."""
    from scipy.linalg import eigvals

    unit = _nonzero(abs(constant[abs(linear).any(axis=1)]).max(initial=0)) / _nonzero(abs(linear).max())
    scales = _scales(abs(constant) + unit * abs(linear))
    above, below = eigvals(-constant * scales, unit * linear * scales, homogeneous_eigvals=True)
    if (np.hypot(abs(above), abs(below)) < _NEGLIGIBLE).any():
        return np.full(len(above), np.nan, complex)
    is_finite = abs(below) > _NEGLIGIBLE * abs(above)
    found = np.where(is_finite, unit * above / np.where(is_finite, below, 1), np.inf)
    return np.asarray(found[np.argsort(abs(found))])
