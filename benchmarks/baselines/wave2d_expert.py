"""Klein-Gordon, u_t = v, v_t = Lap u - u - u³: an expert's NumPy step, in 2-D or 3-D.

Scheme: the five-point (seven-point) Laplacian with the average vector field method, which is implicit midpoint with
u³ averaged over the step, and keeps the energy. v is eliminated by hand. With h = dt/2, d = (u1 - u0)/2, w = u0 + d,
    d = h v0 + h² (Lap w - w - w (w² + d²)),
which Jacobi's fixed-point iteration solves to round-off, from a cubic extrapolation of past increments.
Data: `plane_problems.wave()`, a smooth pattern of size two at dx = 0.1 and dt = dx/2.
`run(dx, dt, steps, u0, v0, walls=False)` returns the last (u, v). With `walls` the arrays include the end nodes, which
are zero; without, the grid is periodic. `stats` counts the iterations.
Rounded coefficients drift the energy 1e-16 a step.
"""

import numpy as np

TOL, MAXIT = 1e-15, 100
stats = {"iterations": 0}


def run(dx, dt, steps, u0, v0, walls=False):
    u, v = (np.pad(f[(slice(1, -1),) * f.ndim], 1) if walls else np.pad(f, 1, "wrap") for f in (u0, v0))
    shape, strides, h, past = u.shape, [s // 8 for s in u.strides], dt / 2, []
    u, v, edge = u.ravel(), v.ravel(), strides[0]  # flat, with ghost nodes, so that every slice is contiguous
    a = (h / dx) ** 2
    diagonal = 1 + 2 * len(shape) * a

    def add_neighbours(total, f):
        for s in (*strides, *(-s for s in strides)):
            total[edge:-edge] += f[edge + s : len(f) - edge + s]
        return total

    stats["iterations"] = 0
    for _ in range(steps):
        known, last = (h * v + a * add_neighbours(-2 * len(shape) * u, u)) / diagonal, None
        d = 4 * (past[0] + past[2]) - 6 * past[1] - past[3] if len(past) == 4 else h * v
        scale = abs(known).max() + h * h * abs(u).max()  # of d, not of u: v is d / h
        for _ in range(MAXIT):
            w = u + d
            new = w * w
            new += d * d
            new += 1
            new *= w
            new *= -dx * dx
            add_neighbours(new, d)
            new *= a / diagonal
            new += known
            for axis in range(len(shape)):
                faces = new.reshape(shape).swapaxes(0, axis)
                faces[0], faces[-1] = (0, 0) if walls else (faces[-2], faces[1])
            d -= new
            size, d = max(d.max(), -d.min()) / scale, new
            stats["iterations"] += 1
            if size <= TOL or (last and size * size / last <= TOL):  # predicted next correction
                break
            last = size
        else:
            raise RuntimeError("iteration did not converge")
        past = [d, *past[:3]]
        u, v = u + 2 * d, 2 / h * d - v
    return tuple(f.reshape(shape)[(slice(None) if walls else slice(1, -1),) * len(shape)] for f in (u, v))
