"""A Langmuir soliton enters a plasma through one end, in Zakharov's equations.
The envelope e of the electric field is complex, and it digs a well in the ion density n."""

import numpy as np
import sympy as sp

from conslaw import PDE, Grid, Interval, Problem, Scheme

x, t = sp.symbols("x t")
e, n = sp.Function("e")(x, t), sp.Function("n", real=True)(x, t)
zakharov = PDE([sp.I * e.diff(t) + e.diff(x, 2) - n * e, n.diff(t, 2) - (n + sp.Abs(e) ** 2).diff(x, 2)], time=t)

(E, N), (m,) = zakharov.grid_functions(), zakharov.axes()
scheme = Scheme(
    zakharov,
    [sp.I * E[0].diff(t) + m.D(E[-1], 2) - N[0] * E[0], N[0].diff(t, 2) - m.D(N[-1] + sp.Abs(E[-1]) ** 2, 2)],
    laws={"plasmons": (sp.I * E[0], 0), "ion_rate": (0, 1)},
)

SPEED, START = 0.5, -2


def envelope(x, t):
    phase = SPEED * x / 2 + (1 - SPEED**2 / 4) * t
    return np.sqrt(2 * (1 - SPEED**2)) * np.exp(1j * phase) / np.cosh(x - START - SPEED * t)


def density(x, t):
    return -2 / np.cosh(x - START - SPEED * t) ** 2


def density_rate(x, t):
    return 2 * SPEED * np.tanh(x - START - SPEED * t) * density(x, t)


problem = Problem(
    grid=Grid(x=Interval(0, 10, 101)),
    t_span=(0, 10),
    dt=0.05,
    boundary={"e": envelope, "n": density},
    exact={"e": envelope, "n": density, "n_t": density_rate},
)
