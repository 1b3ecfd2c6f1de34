"""Random schemes that equal their mirror images, each with its parities."""

import random
from functools import cache

import sympy as sp

from conslaw import PDE, Even, Odd, Scheme

x, y, t = sp.symbols("x y t")


def _weights(seed):
    rng = random.Random(seed)
    return lambda: sp.Rational(rng.randint(1, 6), 8)


def _second(m, e):
    return m.S(m.D(e, 2), -1)


def _cells(weight):
    """Equations between the nodes, so that u is unknown on the walls and v is not. v can be eliminated."""
    u, v = (sp.Function(name)(x, t) for name in "uv")
    a, b, c = weight(), weight(), weight()
    pde = PDE([u.diff(t) - v.diff(x), v.diff(t) - (u + a * u**2 - b * u.diff(x, 2)).diff(x)], time=t)
    (U, V), (m,) = pde.grid_functions(), pde.axes()
    flux = U[0] + a * (c * U[0] ** 2 + (1 - c) * U[-1] * U[1]) - b * _second(m, U[0])
    equations = [m.mu(U[0].diff(t)) - m.D(V[0]), m.mu(V[0].diff(t)) - m.D(flux)]
    return Scheme(pde, equations, laws={"mass": (1, 0)}), {"u": Even, "v": Odd}


def _pendulum(weight):
    """Of second order in time, with a coefficient and a density that is no polynomial. Either parity will do."""
    u, k = sp.Function("u")(x, t), sp.Function("k")(x)
    a, b = weight(), weight()
    pde = PDE(u.diff(t, 2) - (k * u.diff(x)).diff(x) + a * sp.sin(u) + b * u.diff(x, 4), time=t)
    (U,), (m,) = pde.grid_functions(), pde.axes()
    elastic = m.S(m.D(m.mu(k) * m.D(U[0])), -1) - b * _second(m, _second(m, U[0]))
    equation = U[0].diff(t, 2) - elastic + a * sp.sin(U[0])
    return Scheme(pde, equation, laws={"energy": U[0].diff(t)}), {"u": Odd}


def _water(weight):
    """Shallow water on a plane. Each component of the velocity is odd along its own axis."""
    h, u, v = (sp.Function(name)(x, y, t) for name in "huv")
    a, b = weight(), weight()
    head = h + a * (u**2 + v**2) / 2
    pde = PDE(
        [
            h.diff(t) + ((b + a * h) * u).diff(x) + ((b + a * h) * v).diff(y),
            u.diff(t) + head.diff(x),
            v.diff(t) + head.diff(y),
        ],
        time=t,
    )
    (H, U, V), (m, n) = (F[0, 0] for F in pde.grid_functions()), pde.axes()
    Head, along_x, along_y = H + a * (U**2 + V**2) / 2, (b + a * H) * U, (b + a * H) * V
    equations = [H.diff(t) + m.Dc(along_x) + n.Dc(along_y), U.diff(t) + m.Dc(Head), V.diff(t) + n.Dc(Head)]
    scheme = Scheme(pde, equations, laws={"mass": (1, 0, 0), "energy": (Head, along_x, along_y)})
    return scheme, {"h": Even, "u": {"x": Odd, "y": Even}, "v": {"x": Even, "y": Odd}}


def _plate(weight):
    """Three levels in time, and mixed differences, so that the corners matter."""
    u = sp.Function("u")(x, y, t)
    a, b = weight(), weight()
    pde = PDE(u.diff(t, 2) - u.diff(x, 2) - u.diff(y, 2) + a * u.diff(x, 2, y, 2) + b * u**3, time=t)
    (U,), (m, n, k) = pde.grid_functions(discrete_time=True), pde.axes(discrete_time=True)
    mean = (U[0, 0, 1] + U[0, 0, -1]) / 2
    elastic = _second(m, mean) + _second(n, mean) - a * _second(m, _second(n, mean))
    equation = _second(k, U[0, 0, 0]) - elastic + b * U[0, 0, 0] ** 2 * mean
    return Scheme(pde, equation, laws={"energy": k.Dc(U[0, 0, 0])}), {"u": {"x": Odd, "y": Even}}


@cache
def symmetric_scheme(seed):
    scheme, parities = (_cells, _pendulum, _water, _plate)[seed % 4](_weights(seed))
    return scheme, scheme.compile(), parities
