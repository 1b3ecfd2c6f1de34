"""2-D isothermal Euler in density and momenta; a steady vortex is carried across a periodic box."""

import numpy as np
import sympy as sp

from conslaw import PDE, Grid, Periodic, Problem, Scheme

x, y, t = sp.symbols("x y t")
rho, p, q = (sp.Function(name)(x, y, t) for name in ("rho", "p", "q"))
euler = PDE(
    [
        rho.diff(t) + p.diff(x) + q.diff(y),
        p.diff(t) + (p**2 / rho + rho).diff(x) + (p * q / rho).diff(y),
        q.diff(t) + (p * q / rho).diff(x) + (q**2 / rho + rho).diff(y),
    ],
    time=t,
    fields=[rho, p, q],
    laws={
        "mass": (1, 0, 0),
        "x_momentum": (0, 1, 0),
        "y_momentum": (0, 0, 1),
        "energy": (sp.log(rho) + 1 - (p**2 + q**2) / (2 * rho**2), p / rho, q / rho),
    },
)

# Centred mass fluxes carry averaged velocities.
(R, P, Q), (mx, my) = (field[0, 0] for field in euler.grid_functions()), euler.axes()


def transport(speed):
    return sum(m.D(m.S(m.mu(flux) * m.mu(speed), -1)) for m, flux in ((mx, P), (my, Q)))


scheme = Scheme(
    euler,
    [R.diff(t) + mx.Dc(P) + my.Dc(Q), P.diff(t) + transport(P / R) + mx.Dc(R), Q.diff(t) + transport(Q / R) + my.Dc(R)],
    laws={"mass": (1, 0, 0), "x_momentum": (0, 1, 0), "y_momentum": (0, 0, 1)},
)


def vortex(x, y, t):
    x = x - t / 2
    swirl = np.exp(-(x**2 + y**2) / 2) / 2
    density = np.exp(-(swirl**2) / 2)
    return density, density * (0.5 - y * swirl), density * x * swirl


problem = Problem(
    grid=Grid(x=Periodic(-6, 6, 48), y=Periodic(-6, 6, 48)),
    t_span=(0, 1),
    dt=0.1,
    exact={name: lambda x, y, t, i=i: vortex(x, y, t)[i] for i, name in enumerate(("rho", "p", "q"))},
)
