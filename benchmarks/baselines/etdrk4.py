"""Good Boussinesq, periodic: Fourier in space, exponential Runge-Kutta 4 in time.

It conserves neither momentum nor energy, but on smooth periodic data it is the fastest rival.
"""

import numpy as np
from numpy.typing import NDArray

Real = NDArray[np.float64]
Complex = NDArray[np.complex128]


def run(n: int, dx: float, dt: float, steps: int, u0: Real, v0: Real) -> Real:
    """Return u after the last step."""
    k = 2 * np.pi * np.fft.rfftfreq(n, dx)
    speed, sign = np.sqrt(1 + k * k), np.array([[1], [-1]])  # the two wave directions
    L = 1j * sign * k * speed * dt
    z = L[..., None] + np.exp(2j * np.pi * (np.arange(16) + 0.5) / 16)  # contour for the phi functions
    ez, z3 = np.exp(z), z * z * z

    def weight(values: Complex) -> Complex:
        return values.mean(-1) * dt * 1j * sign * k / (2 * speed)

    def square(w: Complex) -> Complex:
        u = np.fft.irfft(w[0] + w[1], n)
        return np.fft.rfft(u * u)

    full, half, q = np.exp(L), np.exp(L / 2), weight((np.exp(z / 2) - 1) / z)
    f1 = weight((-4 - z + ez * (4 - 3 * z + z * z)) / z3)
    f2 = 2 * weight((2 + z + ez * (z - 2)) / z3)
    f3 = weight((-4 - 3 * z - z * z + ez * (4 - z)) / z3)
    w = (np.fft.rfft(u0) + sign * np.fft.rfft(v0) / speed) / 2
    for _ in range(steps):
        nw, drifted = square(w), half * w
        a = drifted + q * nw
        na = square(a)
        nb = square(drifted + q * na)
        nc = square(half * a + q * (2 * nb - nw))
        w = full * w + f1 * nw + f2 * (na + nb) + f3 * nc
    return np.fft.irfft(w[0] + w[1], n)
