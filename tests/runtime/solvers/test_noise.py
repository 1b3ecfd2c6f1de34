"""A field is measured against another only as far as that one's round-off reaches it."""

import numpy as np
import pytest
import sympy as sp

from conslaw import PDE, ConvergenceError, Dirichlet, Grid, Scheme, load

from support.equations import line, t, x
from support.solvers import pivoting

a = sp.Symbol("a")


def bump(x):
    return np.exp(-x * x)


def centred(names, equations):
    """`equations(slope, *fields)` gives each field's rate of change, negated."""

    def written(slope, fields):
        return [field.diff(t) + rest for field, rest in zip(fields, equations(slope, *fields), strict=True)]

    fields = [sp.Function(name)(x, t) for name in names]
    pde = PDE(written(lambda e: e.diff(x), fields), time=t, fields=fields)
    return Scheme(pde, written(pde.axes()[0].Dc, [U[0] for U in pde.grid_functions()])).compile()


@pytest.fixture(params=["lanes", "tiles", "direct"])
def solve(request):
    grid = line(30_000, -3000, 3000) if request.param == "tiles" else line(200, -20, 20)
    chosen = pivoting if request.param == "direct" else lambda scheme: scheme
    return lambda scheme, data, *rest, **options: chosen(scheme).solve(data, grid, *rest, **options)


@pytest.mark.parametrize("size", [1e-8, 1e-16, 1e-45])
def test_a_field_of_pure_round_off_does_not_spoil_a_small_one(size, solve):
    """The pressures p and q/3 balance, so w holds only round-off. Nothing acts on v."""
    scheme = centred(
        "pqvw", lambda D, p, q, v, w: [p * D(p) / 4, q * D(q) / 12, a * D(v**2) / 2, D(p) - D(q) / 3 + w * D(w)]
    )

    def run(size, ratio):
        data = {"p": bump, "q": lambda x: ratio * bump(x), "v": lambda x: 2 * size * bump(x), "w": 0}
        return solve(scheme, data, (0, 0.6), 0.1, params={"a": 1 / size})["v"][-1] / size

    assert abs(run(size, 3) - run(1, 2)).max() < 1e-13


@pytest.mark.parametrize("size", [1, 1e19])
def test_a_large_field_does_not_hide_that_another_blows_up(size, solve):
    scheme = centred("nv", lambda D, n, v: [D(n), D(v**2) / 2 - v**2 + D(n) / n / 100])
    with pytest.raises(ConvergenceError, match="from t = 0.5"):
        solve(scheme, {"n": lambda x: size * (1 + bump(x)), "v": lambda x: 2 * bump(x)}, (0, 2), 0.1)


def test_round_off_from_an_earlier_level_is_allowed_for():
    p, q, w = fields = [sp.Function(name)(x, t) for name in "pqw"]
    pde = PDE([p.diff(t) + p, q.diff(t) + q, w.diff(t) + sp.sin(w + p) - sp.sin(q / 3)], time=t, fields=fields)
    (P, Q, W), (_, n) = pde.grid_functions(discrete_time=True), pde.axes(discrete_time=True)
    balance = sp.sin(W[0, 1] + P[0, 0]) - sp.sin(Q[0, 0] / 3)
    scheme = Scheme(pde, [n.D(P[0, 0]) + P[0, 1], n.D(Q[0, 0]) + Q[0, 1], n.D(W[0, 0]) + balance]).compile()
    solution = scheme.solve({"p": bump, "q": lambda x: 3 * bump(x), "w": 0}, line(200, -3, 3), (0, 2), 0.1)
    assert abs(solution["w"]).max() < 1e-15


@pytest.mark.parametrize("nodes", [11, 12, 101])
def test_a_state_at_rest_whose_rate_is_round_off(nodes):
    """sin 2π is 2e-16, which moves v but is too small to move u."""
    at_rest, grid = {"u": 2 * np.pi, "v": 0}, Grid(x=Dirichlet(0, 1, nodes))
    solution = load("sine_gordon/ec2").solve(at_rest, grid, (0, 1), 0.1, boundary=at_rest)
    assert (solution["u"] == 2 * np.pi).all()
    assert abs(solution["v"]).max() < 1e-15
