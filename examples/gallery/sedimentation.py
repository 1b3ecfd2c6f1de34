"""Particles settle and diffuse in a closed tube: the Fokker-Planck equation c_t = (c_x + V_x c)_x.
The unknown is u = c / w, where w = exp(-V) is the Boltzmann profile, so an end that lets no mass out is a mirror."""

import numpy as np
import sympy as sp

from conslaw import PDE, Cells, Even, Grid, Problem, Scheme

x, t = sp.symbols("x t")
u, w = sp.Function("u")(x, t), sp.Function("w")(x)
fokker_planck = PDE(w * u.diff(t) - (w * u.diff(x)).diff(x), time=t, laws={"mass": 1})

(U,), (m,) = fokker_planck.grid_functions(), fokker_planck.axes()
flux = m.mu(w) * m.D(U[0])
scheme = Scheme(fokker_planck, w * U[0].diff(t) - m.D(m.S(flux, -1)), laws={"mass": 1})

GRAVITY = 3  # V = GRAVITY * x gives the Mason-Weaver equation, whose modes are known.
grid = Grid(x=Cells(0, 1, 32))


def relaxation(x, t):
    mode = np.exp(GRAVITY * x / 2) * (np.cos(np.pi * x) - GRAVITY / (2 * np.pi) * np.sin(np.pi * x))
    return 1 - 0.5 * mode * np.exp(-(np.pi**2 + GRAVITY**2 / 4) * t)


problem = Problem(
    grid=grid,
    t_span=(0, 0.2),
    dt=0.005,
    params={"w": np.exp(-GRAVITY * grid.coords["x"])},
    boundary={"u": Even},
    exact={"u": relaxation},
)
