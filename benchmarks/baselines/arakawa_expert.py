"""Euler's equation in the plane, w_t + J(p, w) = 0 with Lap p = w, periodic: an expert's NumPy/SciPy step.

Scheme: Arakawa's Jacobian and the five-point Laplacian, with implicit midpoint. The midpoint is found by fixed-point
iteration to round-off, from a cubic extrapolation of past increments. A real FFT gives the stream function.
`run(dx, dt, steps, p0, w0)` ignores p0, and returns the last (p, w).
"""

import numpy as np
from scipy.fft import irfft2, rfft2

TOL, MAXIT = 2e-16, 100


def run(dx, dt, steps, p0, w0):
    u, past = np.array(w0, float), []
    a, b = 2 * np.pi * np.fft.fftfreq(u.shape[0])[:, None], 2 * np.pi * np.fft.rfftfreq(u.shape[1])
    symbol = 2 * np.cos(a) + 2 * np.cos(b) - 4
    symbol[0, 0] = np.inf
    inverse, scale = dx**2 / symbol, abs(u).max()
    padded = np.zeros((2, u.shape[0] + 4, u.shape[1] + 2))  # flat, with ghosts, so that every slice is contiguous
    (p, w), row, inner = padded.reshape(2, -1), u.shape[1] + 2, padded[:, 2:-2, 1:-1]
    edge, size = 2 * row, padded[0].size

    def at(f, k, start=edge):
        return f[start + k : size - start + k]

    def stream(vorticity):
        return irfft2(rfft2(vorticity) * inverse, u.shape, overwrite_x=True)

    for _ in range(steps):
        d, last = 4 * (past[0] + past[2]) - 6 * past[1] - past[3] if len(past) == 4 else np.zeros_like(u), None
        for _ in range(MAXIT):
            np.add(u, d, out=inner[1])
            inner[0] = stream(inner[1])
            padded[:, 1], padded[:, -2] = padded[:, -3], padded[:, 2]
            padded[..., 0], padded[..., -1] = padded[..., -2], padded[..., 1]
            px, py, wx, wy = (at(f, k, row) - at(f, -k, row) for f in (p, w) for k in (row, 1))
            along_x, along_y = at(p, 0, row) * wy - at(w, 0, row) * py, at(w, 0, row) * px - at(p, 0, row) * wx
            new = px[row:-row] * wy[row:-row]
            new -= py[row:-row] * wx[row:-row]
            new += along_x[2 * row :]
            new -= along_x[: -2 * row]
            new += along_y[row + 1 : 1 - row]
            new -= along_y[row - 1 : -1 - row]
            new = new.reshape(-1, row)[:, 1:-1] * (-dt / (24 * dx**2))
            d -= new
            change, d = max(d.max(), -d.min()) / scale, new
            if change <= TOL or (last and change * change / last <= TOL):  # predicted next correction
                break
            last = change
        else:
            raise RuntimeError("iteration did not converge")
        past = [d, *past[:3]]
        u += 2 * d
    return stream(u), u
