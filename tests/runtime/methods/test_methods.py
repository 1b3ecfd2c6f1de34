"""Methods of any number of stages, against the stability functions that theory gives them."""

import math
from fractions import Fraction

import numpy as np
import pytest
from numpy.polynomial import legendre

from conslaw import PDE, Dirichlet, Grid, Scheme
from conslaw.runtime.methods.collocation import HBVM, Gauss, Radau
from conslaw.runtime.methods.legendre import gauss_rule, lobatto_nodes, radau_rule
from conslaw.runtime.methods.registry import METHODS

from support.equations import U, line, m, t, u, x

heat = Scheme(PDE(u.diff(t) - u.diff(x, 2), time=t), U[0].diff(t) - m.D(U[-1], 2))


def pade(z, above, below):
    """The Padé approximant of exp(z) with those degrees."""

    def polynomial(degree, z):
        return sum(math.comb(degree, k) / math.perm(above + below, k) * z**k for k in range(degree + 1))

    return polynomial(above, z) / polynomial(below, -z)


@pytest.mark.parametrize("stages", [1, 2, 3, 4, 5, 6, 9])
@pytest.mark.parametrize("family", [Gauss, HBVM, Radau])
def test_a_step_multiplies_a_wave_by_a_pade_approximant(family, stages, monkeypatch):
    monkeypatch.setitem(METHODS, "mine", method := family("mine", stages))
    grid = line(32, 0, 2 * np.pi)
    step = grid.axes["x"].step
    solution = heat.compile().solve({"u": lambda x: np.sin(3 * x)}, grid, (0, 2), 0.5, method="mine")
    factor = pade(-0.5 * (2 * np.sin(1.5 * step) / step) ** 2, method.order - stages, stages)
    # Round-off grows with the condition number of the basis that decouples the stages.
    assert solution["u"][-1] == pytest.approx(factor**4 * solution["u"][0], abs=1e-15 * 3**stages)


@pytest.mark.parametrize(("method", "is_damped"), [("radau3", True), ("radau5", True), ("gl4", False)])
def test_radau_methods_damp_stiff_modes(method, is_damped):
    grid = Grid(x=Dirichlet(0, 1, 401))
    final = heat.compile().solve({"u": 1}, grid, (0, 1), 0.1, boundary={"u": 0}, method=method)["u"][-1]
    exact = 4 / np.pi * np.exp(-(np.pi**2)) * np.sin(np.pi * grid.coords["x"])
    assert (abs(final - exact).max() < 1e-5) == is_damped


@pytest.mark.parametrize("count", [1, 2, 5, 20])
def test_the_rules_are_exact_far_beyond_double_precision(count):
    for (nodes, weights), degree in ((gauss_rule(count), 2 * count - 1), (radau_rule(count), 2 * count - 2)):
        assert abs((degree + 1) * weights @ nodes**degree - 1) < 1e-24


def test_numpy_may_give_real_roots_as_complex_numbers(monkeypatch):
    real = legendre.legroots
    monkeypatch.setattr(legendre, "legroots", lambda series: real(series).astype(complex))
    assert np.isrealobj(lobatto_nodes(3))
    assert lobatto_nodes(3) == pytest.approx([(5 - 5**0.5) / 10, (5 + 5**0.5) / 10, 1])


@pytest.mark.parametrize("degree", [3, 4, 6, None])
@pytest.mark.parametrize("dt", [0.05, -0.13, 1 / 3])
def test_the_nodes_of_avf_lie_exactly_evenly_about_the_middle(degree, dt):
    """Otherwise an energy drifts by about 1e-18 of its size in each step."""
    nodes = [Fraction(node) for node in METHODS["avf2"].tableau(degree, dt).slots[:-1, 0, 1]]
    assert {early + late for early, late in zip(nodes, reversed(nodes), strict=True)} == {Fraction(dt)}
