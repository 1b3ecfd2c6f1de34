"""Forced Burgers with a viscosity that varies in space and moving Dirichlet data; the solution is manufactured."""

import sympy as sp

from conslaw import PDE, Dirichlet, Grid, Problem, Scheme

x, t = sp.symbols("x t")
u = sp.Function("u")(x, t)
viscosity = (1 + x**2) / 10
exact = 1 + sp.sin(3 * x - 2 * t) / 2

# The forcing is the derivative of `supply`, so the scheme can difference it with the flux.
supply = sp.integrate(exact.diff(t), x) + exact**2 / 2 - viscosity * exact.diff(x)
burgers = PDE(u.diff(t) + (u**2 / 2 - viscosity * u.diff(x) - supply).diff(x), time=t, laws={"mass": 1})

(U,), (m,) = burgers.grid_functions(), burgers.axes()
face = {x: x - m.h / 2}
flux = m.mu(U[-1]) ** 2 / 2 - viscosity.subs(face) * m.D(U[-1]) - supply.subs(face)
scheme = Scheme(burgers, U[0].diff(t) + m.D(flux), laws={"mass": 1})

problem = Problem(grid=Grid(x=Dirichlet(0, 2, 101)), t_span=(0, 2), dt=0.02, exact={"u": sp.lambdify((x, t), exact)})
