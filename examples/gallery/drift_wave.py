"""Hasegawa-Mima drift waves by Arakawa's Jacobian. The potential has no time derivative."""

import numpy as np
import sympy as sp

from conslaw import PDE, Grid, Periodic, Problem, Scheme

x, y, t = sp.symbols("x y t")
phi, q = (sp.Function(name)(x, y, t) for name in ("phi", "q"))
mima = PDE(
    [
        q - phi.diff(x, 2) - phi.diff(y, 2) + phi,
        q.diff(t) + phi.diff(x) * q.diff(y) - phi.diff(y) * q.diff(x) + phi.diff(x),
    ],
    time=t,
    laws={"vorticity": (0, 1), "enstrophy": (-phi.diff(x), q)},
)

(F, Q), (mx, my) = (field[0, 0] for field in mima.grid_functions()), mima.axes()
dx, dy = mx.Dc, my.Dc
arakawa = (dx(F) * dy(Q) - dy(F) * dx(Q) + dx(F * dy(Q)) - dy(F * dx(Q)) + dy(Q * dx(F)) - dx(Q * dy(F))) / 3
laplacian = sum(m.D(m.S(F, -1), 2) for m in (mx, my))
scheme = Scheme(
    mima, [Q - laplacian + F, Q.diff(t) + arakawa + dx(F)], laws={"vorticity": (0, 1), "enstrophy": (-dx(F), Q)}
)


def waves(x, y, t):
    """Two waves with the same |k|, on which the nonlinear term vanishes."""
    return np.cos(x + 2 * y + t / 6) + np.sin(2 * x - y + t / 3) / 2


problem = Problem(
    grid=Grid(x=Periodic(0, 2 * np.pi, 32), y=Periodic(0, 2 * np.pi, 32)),
    t_span=(0, 1),
    dt=0.05,
    exact={"phi": waves, "q": lambda x, y, t: -6 * waves(x, y, t)},
)
