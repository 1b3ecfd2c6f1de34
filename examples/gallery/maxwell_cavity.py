"""A mode of Maxwell's equations in a rectangular metal cavity that is filled with a graded dielectric.
The electric field e is normal to the plane, and the magnetic field (p, q) lies in it."""

import numpy as np
import sympy as sp

from conslaw import PDE, Cells, Even, Grid, Interval, Odd, Problem, Scheme

x, y, t = sp.symbols("x y t")
e, p, q = (sp.Function(name)(x, y, t) for name in "epq")
eps = sp.Function("eps")(x, y)
maxwell = PDE([eps * e.diff(t) - q.diff(x) + p.diff(y), p.diff(t) + e.diff(y), q.diff(t) - e.diff(x)], time=t)

(E, P, Q), (mx, my) = maxwell.grid_functions(), maxwell.axes()
scheme = Scheme(
    maxwell,
    [
        eps * E[0, 0].diff(t) - mx.Dc(Q[0, 0]) + my.Dc(P[0, 0]),
        P[0, 0].diff(t) + my.Dc(E[0, 0]),
        Q[0, 0].diff(t) - mx.Dc(E[0, 0]),
    ],
    laws={"energy": (E[0, 0], P[0, 0], Q[0, 0])},
)

K, OMEGA = np.pi / np.log(2), 3.0
grid = Grid(x=Interval(1, 2, 17), y=Cells(0, 1, 16))
# With this grading the mode's profile in x solves an Euler equation, so it has a closed form.
permittivity = (np.pi**2 + (K**2 + 0.25) / grid.mesh()[0] ** 2) / OMEGA**2


def profile(x):
    return np.sqrt(x) * np.sin(K * np.log(x))


def slope(x):
    return (np.sin(K * np.log(x)) / 2 + K * np.cos(K * np.log(x))) / np.sqrt(x)


problem = Problem(
    grid=grid,
    t_span=(0, 1.25),
    dt=0.05,
    params={"eps": permittivity},
    # On metal, the tangential electric field and the normal magnetic field vanish.
    boundary={"e": Odd, "p": {"x": Odd, "y": Even}, "q": {"x": Even, "y": Odd}},
    exact={
        "e": lambda x, y, t: profile(x) * np.sin(np.pi * y) * np.cos(OMEGA * t),
        "p": lambda x, y, t: -np.pi / OMEGA * profile(x) * np.cos(np.pi * y) * np.sin(OMEGA * t),
        "q": lambda x, y, t: slope(x) / OMEGA * np.sin(np.pi * y) * np.sin(OMEGA * t),
    },
)
