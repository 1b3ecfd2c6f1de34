"""Schemes for problems between walls, each compiled once for all tests."""

from functools import cache

import sympy as sp

from conslaw import PDE, Scheme

from support.equations import U, m, t, u, v, x


def L(e):
    return m.S(m.D(e, 2), -1)


def L4(e):
    return L(e) - m.h**2 / 12 * L(L(e))


heat4 = Scheme(PDE(u.diff(t) - u.diff(x, 2), time=t), U[0].diff(t) - L4(U[0]), laws={"mass": 1}, name="heat4")
string = Scheme(PDE(u.diff(t, 2) - u.diff(x, 2), time=t), U[0].diff(t, 2) - L(U[0]), laws={"energy": U[0].diff(t)})

_beam = PDE([u.diff(t) - v, v.diff(t) + u.diff(x, 4)], time=t)
_V = _beam.grid_functions()[1]
beam = Scheme(_beam, [U[0].diff(t) - _V[0], _V[0].diff(t) + L(L(U[0]))], laws={"energy": (L(L(U[0])), _V[0])})

_flux = U[0] ** 2 / 2 + L(U[0]) + m.h**2 / 6 * U[0] * L(U[0])
_kdv = PDE(u.diff(t) + u * u.diff(x) + u.diff(x, 3), time=t)
kdv4 = Scheme(_kdv, m.mu(U[0].diff(t)) + m.D(_flux), laws={"mass": 1})
box_advection = Scheme(PDE(u.diff(t) + u.diff(x), time=t), m.mu(U[0].diff(t)) + m.D(U[0]), laws={"mass": 1})


@cache
def compiled(scheme):
    return scheme.compile()


def nls4():
    psi = sp.Function("psi")(x, t)
    pde = PDE(sp.I * psi.diff(t) + psi.diff(x, 2) + sp.Abs(psi) ** 2 * psi, time=t)
    (P,) = pde.grid_functions()
    return Scheme(pde, sp.I * P[0].diff(t) + L4(P[0]) + sp.Abs(P[0]) ** 2 * P[0], laws={"charge": sp.I * P[0]})


def burgers():
    pde = PDE(u.diff(t) + u * u.diff(x) - u.diff(x, 2) / 10, time=t)
    return Scheme(pde, U[0].diff(t) + (U[0] + m.h**2 / 3 * L(U[0])) * m.Dc(U[0]) - L(U[0]) / 10)


def cahn_hilliard():
    cos = sp.cos
    force = -(sp.sin(t) + cos(t) / 2) * cos(x) + cos(t) ** 3 * (3 * cos(x) + 9 * cos(3 * x)) / 4
    pde = PDE(u.diff(t) - (u**3 - u - u.diff(x, 2) / 2).diff(x, 2) - force, time=t)
    return Scheme(pde, U[0].diff(t) - L(U[0] ** 3 - U[0] - L(U[0]) / 2) - force, densities={"mass": U[0]})


@cache
def drift_diffusion():
    """cₜ = (k cₓ + s c)ₓ"""
    k, s = sp.Function("k")(x), sp.Symbol("s")
    pde = PDE(u.diff(t) - (k * u.diff(x) + s * u).diff(x), time=t)
    return Scheme(pde, U[0].diff(t) - m.S(m.D(m.mu(k) * m.D(U[0]) + s * m.mu(U[0])), -1), laws={"mass": 1}).compile()


@cache
def box_heat():
    """The mixed derivatives read the ghosts at the edges and the corners of the box."""
    variables = sp.symbols("x y z")
    w = sp.Function("w")(*variables, t)
    mixed = w.diff(*variables[:2]) + w.diff(*variables[1:]) + w.diff(*variables) / 20
    pde = PDE(w.diff(t) - sum(w.diff(each, 2) for each in variables) - mixed / 2, time=t)
    W, (a, b, c) = pde.grid_functions()[0][0, 0, 0], pde.axes()
    mixed = a.Dc(b.Dc(W)) + b.Dc(c.Dc(W)) + a.Dc(b.Dc(c.Dc(W))) / 20
    return Scheme(pde, W.diff(t) - sum(k.S(k.D(W, 2), -1) for k in (a, b, c)) - mixed / 2).compile()
