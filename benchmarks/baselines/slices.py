"""Residuals in NumPy slices, and Jacobians from `scipy.sparse.diags`, on a periodic line."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array = NDArray[np.float64]


def periodic(diagonals: dict[int, Any], n: int) -> Any:
    """A matrix from its value in each row, at each offset from the main diagonal."""
    parts = {}
    for k, values in diagonals.items():
        values = np.broadcast_to(values, n)
        parts[k] = values[: n - k] if k >= 0 else values[-k:]
        if k:
            parts[k - n if k > 0 else k + n] = values[n - k :] if k > 0 else values[:-k]
    return sparse.diags(list(parts.values()), list(parts), (n, n), format="csc")


class ZabuskyKruskal:
    def __init__(self, n: int, h: float) -> None:
        self.n, self.a, self.b, self.padded, self.work = n, 1 / (6 * h), 1 / (2 * h**3), np.empty(n + 4), np.empty(n)

    def residual(self, u: Array, ut: Array) -> Array:
        U, a, b = np.concatenate([u[-2:], u, u[:2]]), self.a, self.b
        return ut + ((U[1:-3] + u + U[3:-1]) * a - 2 * b) * (U[3:-1] - U[1:-3]) + (U[4:] - U[:-4]) * b

    def in_place(self, u: Array, ut: Array) -> Array:
        U, work = np.concatenate([u[-2:], u, u[:2]], out=self.padded), self.work
        out = U[1:-3] + u
        out += U[3:-1]
        out *= self.a
        out -= 2 * self.b
        out *= np.subtract(U[3:-1], U[1:-3], out=work)
        np.subtract(U[4:], U[:-4], out=work)
        work *= self.b
        out += work
        out += ut
        return out

    def jacobian(self, u: Array, shift: float) -> Any:
        U, b = np.concatenate([u[-1:], u, u[:1]]) * self.a, self.b
        left, centre, right = U[:-2], U[1:-1], U[2:]
        diagonals = {
            -2: -b,
            -1: 2 * b - centre - 2 * left,
            0: right - left + shift,
            1: centre + 2 * right - 2 * b,
            2: b,
        }
        return periodic(diagonals, self.n)


class MC2:
    """At lam = 0: μ u_t − D v and μ v_t + D f, where f = D² u₋₁ − u − u (u₋₁ + u + u₁) / 3."""

    def __init__(self, n: int, h: float) -> None:
        self.n, self.h, self.padded, self.work = n, h, np.empty(n + 3), np.empty((2, n + 1))

    def residual(self, y: Array, yp: Array) -> Array:
        (u, v), (ut, vt), h = y.reshape(2, -1), yp.reshape(2, -1), self.h
        U = np.concatenate([u[-1:], u, u[:2]])
        V, Ut, Vt = (np.append(each, each[0]) for each in (v, ut, vt))
        f = (U[:-2] + U[1:-1] + U[2:]) * (1 / h**3 - U[1:-1] * (1 / (3 * h))) - U[1:-1] * (3 / h**3 + 1 / h)
        return np.concatenate([(Ut[1:] + ut) * 0.5 - (V[1:] - v) * (1 / h), (Vt[1:] + vt) * 0.5 + f[1:] - f[:-1]])

    def in_place(self, y: Array, yp: Array) -> Array:
        (u, v), rates, h, (f, work) = y.reshape(2, -1), yp.reshape(2, -1), self.h, self.work
        out = np.empty((2, self.n))
        np.add(rates[0, 1:], rates[0, :-1], out=out[0, :-1])
        out[0, -1] = rates[0, 0] + rates[0, -1]
        out[0] *= 0.5
        np.subtract(v[1:], v[:-1], out=work[:-2])
        work[-2] = v[0] - v[-1]
        work *= 1 / h
        out[0] -= work[:-1]
        U = np.concatenate([u[-1:], u, u[:2]], out=self.padded)
        np.add(U[:-2], U[2:], out=f)
        f += U[1:-1]
        np.multiply(U[1:-1], -1 / (3 * h), out=work)
        work += 1 / h**3
        f *= work
        f -= np.multiply(U[1:-1], 3 / h**3 + 1 / h, out=work)
        np.add(rates[1, 1:], rates[1, :-1], out=out[1, :-1])
        out[1, -1] = rates[1, 0] + rates[1, -1]
        out[1] *= 0.5
        out[1] += f[1:]
        out[1] -= f[:-1]
        return out.ravel()

    def jacobian(self, y: Array, shift: float) -> Any:
        u, n, h = y[: self.n], self.n, self.h
        U = np.concatenate([u[-1:], u, u[:2]]) * (1 / (3 * h))
        side, centre = 1 / h**3 - U[1:-1], -2 / h**3 - 1 / h - U[:-2] - 2 * U[1:-1] - U[2:]
        flux = {-1: -side[:-1], 0: side[1:] - centre[:-1], 1: centre[1:] - side[:-1], 2: side[1:]}
        mean, slope = periodic({0: shift / 2, 1: shift / 2}, n), periodic({0: 1 / h, 1: -1 / h}, n)
        return sparse.bmat([[mean, slope], [periodic(flux, n), mean]], format="csc")
