"""The modified Korteweg-de Vries equation u_t + u² u_x + u_xxx = 0, and a scheme that keeps its mass and energy."""

import sympy as sp

from conslaw import PDE, Scheme

x, t = sp.symbols("x t")
u = sp.Function("u")(x, t)
mkdv = PDE(
    u.diff(t) + u**2 * u.diff(x) + u.diff(x, 3),
    time=t,
    laws={"mass": 1, "momentum": u, "energy": u**3 / 3 + u.diff(x, 2)},
)

(U,), (m,) = mkdv.grid_functions(), mkdv.axes()
gradient = U[0] ** 3 / 3 + m.D(U[-1], 2)
scheme = Scheme(mkdv, U[0].diff(t) + m.Dc(gradient), laws={"mass": 1, "energy": gradient})
