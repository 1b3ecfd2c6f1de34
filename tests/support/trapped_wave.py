"""A spec with a complex field of second order in time, a real field, a potential, a forcing and a free parameter."""

import numpy as np
import sympy as sp

from conslaw import PDE, Even, Grid, Interval, Problem, Scheme

x, t, lam = sp.symbols("x t lam")
psi, n = sp.Function("psi")(x, t), sp.Function("n", real=True)(x, t)
V, f = sp.Function("V")(x), sp.Function("f")(x, t)
pde = PDE(
    [psi.diff(t, 2) + sp.I * psi.diff(t) - psi.diff(x, 2) + V * psi, n.diff(t) - n.diff(x, 2) - f],
    time=t,
    fields=[psi, n],
    laws={"energy": (psi.diff(t), 0)},
)
(P, N), (m,) = pde.grid_functions(), pde.axes()
_laplacian = m.D(P[-1], 2) + lam * m.h**2 * m.D(P[-2], 4)
scheme = Scheme(
    pde,
    [P[0].diff(t, 2) + sp.I * P[0].diff(t) - _laplacian + V * P[0], N[0].diff(t) - m.D(N[-1], 2) - f],
    laws={"energy": (P[0].diff(t), 0)},
    name="trapped_wave",
)


def potential(x):
    return np.sin(x) ** 2 - np.cos(x)


def forcing(x, t):
    return np.cos(x) * (np.cos(t) + np.sin(t))


standing = Problem(
    grid=Grid(x=Interval(0, np.pi, 17)),
    t_span=(0, 1),
    dt=0.0625,
    boundary={"psi": Even, "n": Even},
    params={"V": potential, "f": forcing},
    exact={
        "psi": lambda x, t: np.exp(np.cos(x) - 1j * t),
        "psi_t": lambda x, t: -1j * np.exp(np.cos(x) - 1j * t),
        "n": lambda x, t: np.cos(x) * np.sin(t),
    },
)
