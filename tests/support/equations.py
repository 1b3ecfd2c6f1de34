"""Small PDEs and schemes that the tests reuse."""

import json
import warnings
from pathlib import Path

import numpy as np
import sympy as sp

from conslaw import PDE, ConslawWarning, Grid, Periodic, Scheme

ROOT = Path(__file__).parents[2]
PAPER = json.loads((ROOT / "examples" / "paper_results.json").read_text())

x, y, z, t = sp.symbols("x y z t")
u, v = sp.Function("u")(x, t), sp.Function("v")(x, t)

kdv = PDE(
    u.diff(t) + u * u.diff(x) + u.diff(x, 3),
    time=t,
    laws={"mass": 1, "momentum": u, "energy": u**2 / 2 + u.diff(x, 2)},
)
(U,), (m,) = kdv.grid_functions(), kdv.axes()
ZABUSKY_KRUSKAL = U[0].diff(t) + (U[-1] + U[0] + U[1]) / 3 * m.Dc(U[0]) + m.Dc(m.D(U[-1], 2))
zk = Scheme(kdv, ZABUSKY_KRUSKAL, laws={"mass": 1, "momentum": U[0]}, name="zk")
_gradient = U[0] ** 2 / 2 + m.D(U[-1], 2)
kdv_energy = Scheme(kdv, U[0].diff(t) + m.Dc(_gradient), laws={"mass": 1, "energy": _gradient})


def line(nodes, a=-20, b=20):
    return Grid(x=Periodic(a, b, nodes))


def kdv_soliton(x, t=0.0):
    return 3 / np.cosh((x - t) / 2) ** 2


def boussinesq_data(grid, amplitude=1.0):
    u0 = -0.5 * amplitude / np.cosh((grid.coords["x"] - grid.coords["x"].mean()) / 12**0.5) ** 2
    return {"u": u0, "v": -((2 / 3) ** 0.5) * u0}


def fitted_order(steps, errors):
    return np.polyfit(np.log(steps), np.log(errors), 1)[0]


def assert_same_solution(first, second):
    """Bit for bit, in all but the time that it took."""
    for name in (
        "grid",
        "fields",
        "drift",
        "balance",
        "local_residual",
        "scheme",
        "method",
        "boundary",
        "formula",
        "status",
    ):
        assert getattr(first, name) == getattr(second, name)
    np.testing.assert_equal(dict(first.params), dict(second.params))
    assert {**first.stats, "seconds": 0} == {**second.stats, "seconds": 0}
    assert np.array_equal(first.t, second.t)
    assert all(np.array_equal(first[field], second[field]) for field in second)
    assert all(np.array_equal(first.invariants[law], second.invariants[law]) for law in second.invariants)


def quietly(run, *arguments, **options):
    """For runs with a method that is known to lose a law."""
    with warnings.catch_warnings(action="ignore", category=ConslawWarning):
        return run(*arguments, **options)


def law_identity(scheme, name, discrete_time=False):
    """Q·A − D_t G − Div F − remainder, expanded by sympy alone."""
    proof, axes = scheme.verify().laws[name], scheme.pde.axes(discrete_time=discrete_time)
    characteristic = scheme.laws[name] if len(scheme.equations) > 1 else [scheme.laws[name]]
    rate = axes[-1].D(proof.density) if discrete_time else proof.density.diff(scheme.pde.time)
    divergence = rate + sum(axis.D(flux) for axis, flux in zip(axes, proof.fluxes, strict=False))
    product = sum(q * equation for q, equation in zip(characteristic, scheme.equations, strict=True))
    return sp.expand(product - divergence - proof.remainder)


w = sp.Function("u")(x, y, t)
pkp = PDE(
    w.diff(x, t) + (3 * w.diff(x) ** 2 + w.diff(x, 3)).diff(x) / 4 + 3 * w.diff(y, 2) / 4,
    time=t,
    laws={"mass": 1, "momentum": w.diff(x)},
)
_plane = PDE(w.diff(t) - w.diff(x, 2) - w.diff(y, 2), time=t)
(_W,), (_m, _n) = _plane.grid_functions(), _plane.axes()
heat_plane = Scheme(_plane, _W[0, 0].diff(t) - _m.D(_W[-1, 0], 2) - _n.D(_W[0, -1], 2))


def assert_proved(scheme, order):
    certificate = scheme.verify()
    assert certificate.order >= order
    assert all(proof.holds for proof in certificate.laws.values())


KDV_SPEC = """
import sympy as sp
from conslaw import PDE, Scheme

print("a spec may talk")
x, t = sp.symbols("x t")
u = sp.Function("u")(x, t)
laws = {"mass": 1, "momentum": u, "energy": u**2 / 2 + u.diff(x, 2)}
kdv = PDE(u.diff(t) + u * u.diff(x) + u.diff(x, 3), time=t, laws=laws)
(U,), (m,) = kdv.grid_functions(), kdv.axes()
rest = U[0].diff(t) + m.Dc(m.D(U[-1], 2))
zk = Scheme(kdv, rest + (U[-1] + U[0] + U[1]) / 3 * m.Dc(U[0]), laws={"mass": 1, "momentum": U[0]})
naive = Scheme(kdv, rest + U[0] * m.Dc(U[0]), laws={"mass": 1, "momentum": U[0]})
"""
