"""Shallow water without vorticity, h_t + div(h u) = 0 and u_t + grad(h + |u|²/2) = 0, periodic: an expert's NumPy step.

Scheme: centred differences with the average vector field method, which keeps the energy. With d half the increment and
m the midpoint, the mean of a product ab over the step is m_a m_b + d_a d_b / 3. The increment is found by Gauss-Seidel
iteration over the fields, to round-off, from a cubic extrapolation of past increments.
`run(dx, dt, steps, h0, u0, v0)` returns the last (h, u, v).
"""

import numpy as np

TOL, MAXIT = 2e-16, 100


def run(dx, dt, steps, h0, u0, v0):
    padded = np.pad([h0, u0, v0], [(0, 0), (1, 1), (1, 1)], "wrap")
    state, row, factor, past = padded.reshape(3, -1), padded.shape[2], -dt / (4 * dx), []  # flat slices are contiguous
    scale = abs(state).max()

    def difference(f, k):
        return f[row + k : len(f) - row + k] - f[row - k : len(f) - row - k]

    def renew(d, m, field, change):
        """Gives the size of the correction."""
        change *= factor
        old, plane = d[field].copy(), d[field].reshape(-1, row)
        d[field, row:-row] = change
        plane[:, 0], plane[:, -1] = plane[:, -2], plane[:, 1]
        plane[0], plane[-1] = plane[-2], plane[1]
        np.add(state[field], d[field], out=m[field])
        old -= d[field]
        return max(old.max(), -old.min()) / scale

    for _ in range(steps):
        d, last = 4 * (past[0] + past[2]) - 6 * past[1] - past[3] if len(past) == 4 else np.zeros_like(state), None
        m = state + d
        for _ in range(MAXIT):
            third = d[0] / 3
            change = difference(m[0] * m[1] + third * d[1], row)
            change += difference(m[0] * m[2] + third * d[2], 1)
            size = renew(d, m, 0, change)
            head = d[1] * d[1] + d[2] * d[2]
            head /= 3
            head += m[1] * m[1]
            head += m[2] * m[2]
            head /= 2
            head += m[0]
            size = max(size, renew(d, m, 1, difference(head, row)), renew(d, m, 2, difference(head, 1)))
            if size <= TOL or (last and size * size / last <= TOL):  # predicted next correction
                break
            last = size
        else:
            raise RuntimeError("iteration did not converge")
        past = [d, *past[:3]]
        state += 2 * d
    return tuple(padded[:, 1:-1, 1:-1])
