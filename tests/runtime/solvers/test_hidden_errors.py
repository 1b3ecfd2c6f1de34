"""Small corrections do not prove that a step is solved. Each case here has a known answer that they once hid."""

from functools import cache

import numpy as np
import pytest
import sympy as sp

from conslaw import PDE, Grid, Periodic, Scheme

from support.solvers import pivoting

pytestmark = pytest.mark.filterwarnings("ignore::conslaw.ConslawWarning")
x, y, t = sp.symbols("x y t")
a, b, q = sp.symbols("a b q")


def laplacian(pde, value):
    return sum(m.S(m.D(value, 2), -1) for m in pde.axes())


def grid_of(axes, nodes=24):
    return Grid(**{name: Periodic(0, 2 * np.pi, nodes) for name in "xy"[:axes]})


@cache
def pair(axes):
    """A forced heat equation in any units, beside a field k that may soften it."""
    space = (x, y)[:axes]
    k, u = (sp.Function(name)(*space, t) for name in "ku")

    def equations(k, u, second):
        return [k.diff(t) - b, a * (u.diff(t) - sp.exp(-k) * second - q * sp.sin(x))]

    pde = PDE(equations(k, u, sum(u.diff(s, 2) for s in space)), time=t)
    K, U = (own[(0,) * axes] for own in pde.grid_functions())
    return Scheme(pde, equations(K, U, laplacian(pde, U))).compile()


def amplitude(rates, dt, forcing):
    """Of the wave sin x, by the midpoint rule."""
    found = 0
    for rate in np.asarray(rates) * (np.sinc(1 / 24)) ** 2:
        found = (found * (1 - dt * rate / 2) + dt * forcing) / (1 + dt * rate / 2)
    return found


@pytest.mark.parametrize("axes", [1, 2])
@pytest.mark.parametrize(
    "units, forcing, k", [(1e-34, 1, 0), (1e-34, 1e-18, 1), (1e30, 1, 0), (1, 1e-62, 0), (1, 1e-200, 0)]
)
def test_units_and_sizes_do_not_matter(axes, units, forcing, k):
    params = {"a": units, "b": 0, "q": forcing}
    solution = pair(axes).solve({"k": k, "u": 0}, grid_of(axes), (0, 1), 0.1, params=params, method="midpoint")
    assert solution["u"][-1].max() == pytest.approx(amplitude([np.exp(-k)] * 10, 0.1, forcing), rel=1e-13, abs=0)


@pytest.mark.parametrize("axes", [1, 2])
@pytest.mark.parametrize("chain", [lambda scheme: scheme, pivoting])
@pytest.mark.parametrize("start, rate, forcing", [(-14, 20, 1e-3), (-18, 25, 1e-2), (-18, 100, 1e-4)])
def test_a_stiffness_that_falls_with_the_state_is_noticed(axes, chain, start, rate, forcing):
    options = {"params": {"a": 1, "b": rate, "q": forcing}, "method": "midpoint"}
    solution = chain(pair(axes)).solve({"k": start, "u": 300}, grid_of(axes), (0, 1), 0.05, **options)
    expected = amplitude(np.exp(-start - rate * (np.arange(20) + 0.5) / 20), 0.05, forcing)
    assert np.ptp(solution["u"][-1]) / 2 == pytest.approx(expected, abs=1e-10)


def test_a_soft_spot_is_found_wherever_a_formula_puts_it():
    u, distance = sp.Function("u")(x, y, t), (x - a) ** 2 + (y - 4) ** 2
    k, source = (
        sp.Piecewise((sp.Rational(1, 100), distance < sp.Rational(1, 9)), (10**6, True)),
        (x - a) / (1 + 80 * distance),
    )
    pde = PDE(u.diff(t) - k * (u.diff(x, 2) + u.diff(y, 2)) - source / 1000, time=t)
    U = pde.grid_functions()[0][0, 0]
    scheme = Scheme(pde, U.diff(t) - k * laplacian(pde, U) - source / 1000).compile()
    for centre in np.linspace(1, 5, 5):
        ours, theirs = (
            own.solve({"u": 300}, grid_of(2, 64), (0, 0.05), 0.05, params={"a": centre})
            for own in (scheme, pivoting(scheme))
        )
        assert abs(ours["u"] - theirs["u"]).max() < 1e-11 < 1e-6 < np.ptp(ours["u"][-1])
