"""A run says so when the end of an axis makes it solve another problem, and is quiet otherwise.

The suite turns every warning into an error, so a run outside `pytest.warns` is a run that stays quiet.
"""

import random
from functools import partial

import numpy as np
import pytest
import sympy as sp

import conslaw
from conslaw import PDE, ConslawWarning, Dirichlet, Grid, Periodic, Scheme
from conslaw.specs.boussinesq import soliton

from support.equations import U, kdv_soliton, line, m, t, u, v, x, y, zk

heat = PDE(u.diff(t) - u.diff(x, 2), time=t)
heat2 = Scheme(heat, U[0].diff(t) - m.D(U[-1], 2))
heat4 = Scheme(heat, U[0].diff(t) - m.D(U[-1], 2) + m.h**2 / 12 * m.D(U[-2], 4))
wave = PDE([u.diff(t) + v.diff(x), v.diff(t) + u.diff(x)], time=t)
P, Q = wave.grid_functions()
centred_wave = Scheme(wave, [P[0].diff(t) + m.Dc(Q[0]), Q[0].diff(t) + m.Dc(P[0])])
string = PDE([u.diff(t) - v, v.diff(t) - u.diff(x, 2)], time=t)
plucked = Scheme(string, [P[0].diff(t) - Q[0], Q[0].diff(t) - m.D(P[-1], 2)])
ROD = Grid(x=Dirichlet(0, 1, 81))


def decaying_sine(x, t=0.0):
    return np.sin(np.pi * x) * np.exp(-(np.pi**2) * t)


def pulse(x):
    return np.exp(-200 * (x - 0.5) ** 2)


def error_on_the_rod(scheme, boundary):
    solution = scheme.compile().solve({"u": decaying_sine}, ROD, (0, 0.1), 1e-3, boundary={"u": boundary}, method="gl4")
    return abs(solution["u"][-1] - decaying_sine(ROD.coords["x"], 0.1)).max()


def test_a_wide_stencil_with_flat_data_is_told():
    with pytest.warns(ConslawWarning, match="reads 'u' beyond the Dirichlet end x = 0.*lowers the order"):
        assert error_on_the_rod(heat4, 0) == pytest.approx(1.2e-3, rel=0.1)


def test_three_points_or_data_that_continue_the_solution_are_sound():
    assert error_on_the_rod(heat2, 0) == pytest.approx(4.7e-5, rel=0.1)
    assert error_on_the_rod(heat4, decaying_sine) < 1e-7


def test_a_wide_stencil_is_sound_until_the_solution_reaches_the_end():
    def run(end):
        return heat4.compile().solve({"u": pulse}, ROD, (0, end), 1e-4, boundary={"u": 0})

    assert run(0.002).status == "complete"
    with pytest.warns(ConslawWarning, match="not at rest there"):
        run(0.05)


def test_a_soliton_that_reaches_an_end_with_zero_data_is_told():
    mc6, grid = conslaw.load("boussinesq/mc6"), Grid(x=Dirichlet(-60, 60, 241))
    data = {name: lambda x, f=f: f(x, 0) for name, f in soliton.exact.items()}
    assert mc6.solve(data, grid, (0, 10), 0.5, boundary={"u": 0, "v": 0}).status == "complete"
    with pytest.warns(ConslawWarning, match="beyond the Dirichlet end.*false waves"):
        mc6.solve(data, grid, (0, 100), 0.5, boundary={"u": 0, "v": 0})


def test_a_soliton_may_leave_through_its_own_data():
    grid = Grid(x=Dirichlet(-30, 30, 121))
    solution = soliton.solve(conslaw.load("boussinesq/mc6"), grid=grid, t_span=(0, 60), boundary=soliton.exact)
    assert abs(solution["u"][-1] - soliton.exact["u"](grid.coords["x"], 60)).max() < 1e-4


def test_too_many_conditions_on_a_centred_wave_are_told():
    def run(end):
        data, rest = {"u": pulse, "v": pulse}, {"u": 0, "v": 0}
        return centred_wave.compile().solve(data, Grid(x=Dirichlet(0, 1, 201)), (0, end), 0.005, boundary=rest)

    assert run(0.2).status == "complete"
    with pytest.warns(ConslawWarning, match="sawtooth at the Dirichlet end x = 1"):
        run(0.8)
    with pytest.warns(ConslawWarning, match="sawtooth"):  # in three long steps
        centred_wave.compile().solve(
            {"u": pulse, "v": pulse}, ROD, (0, 0.75), 0.25, boundary={"u": 0, "v": 0}, method="gl8"
        )


@pytest.mark.parametrize(
    ("scheme", "data", "boundary"),
    [
        (heat2, {"u": 1}, {"u": 0}),
        (heat2, {"u": 0}, {"u": lambda x, t: np.sin(40 * t) * (1 - x)}),
        (heat2, {"u": lambda x: np.random.default_rng(0).normal(size=x.shape)}, {"u": 0}),
        (heat4, {"u": lambda x: 3 + 2 * x}, {"u": lambda x, t: 3 + 2 * x}),
        (heat4, {"u": 7}, {"u": 7}),
        (plucked, {"u": pulse, "v": 0}, {"u": 0, "v": 0}),
        (plucked, {"u": lambda x: np.minimum(x, 1 - x), "v": 0}, {"u": 0, "v": 0}),
    ],
    ids=["quenched", "driven", "noise", "slope", "constant", "reflected", "plucked"],
)
def test_sound_runs_between_dirichlet_ends_are_quiet(scheme, data, boundary):
    assert scheme.compile().solve(data, ROD, (0, 2), 0.005, boundary=boundary).status == "complete"


def test_a_kink_on_a_periodic_axis_is_told():
    with pytest.warns(ConslawWarning, match="initial 'u' jumps by 6.3.*periodic axis x.*Dirichlet"):
        conslaw.load("sine_gordon/ec2").solve({"u": lambda x: 4 * np.arctan(np.exp(x)), "v": 0}, line(200), (0, 1), 0.1)


def test_a_wave_of_another_period_is_told():
    with pytest.warns(ConslawWarning, match="its period must be 40"):
        zk.compile().solve({"u": np.sin}, line(400), (0, 0.1), 0.05)


@pytest.mark.parametrize("seed", range(20))
def test_random_periodic_data_are_quiet_and_a_ramp_on_them_is_told(seed):
    rng, nodes = np.random.default_rng(seed), random.Random(seed).choice([16, 33, 128, 1001])
    grid = line(nodes, 0, 2 * np.pi)
    (nodes_x,) = grid.mesh()
    waves = sum(rng.normal() * np.cos(k * nodes_x + rng.uniform(0, 7)) / k**2 for k in range(1, nodes // 4))
    for data in (waves, waves + rng.normal(size=nodes), abs(nodes_x - np.pi), kdv_soliton(4 * (nodes_x - np.pi))):
        heat2.compile().solve({"u": data}, grid, (0, 0.01), 0.01)
    with pytest.warns(ConslawWarning, match="jumps by"):
        heat2.compile().solve({"u": waves + np.ptp(waves) * nodes_x}, grid, (0, 0.01), 0.01)


def test_a_repeated_end_point_is_told():
    with pytest.warns(ConslawWarning, match="has the same value at the last node.*x = 1 is not a node"):
        heat2.compile().solve({"u": np.sin(np.linspace(0, 2 * np.pi, 32))}, line(32, 0, 1), (0, 0.01), 0.01)


def test_a_periodic_forcing_may_switch_at_the_ends():
    forcing = sp.sign(sp.sin(x))
    scheme = Scheme(PDE(u.diff(t) - u.diff(x, 2) - forcing, time=t), U[0].diff(t) - m.D(U[-1], 2) - forcing)
    assert scheme.compile().solve({"u": 0}, line(64, 0, 2 * np.pi), (0, 1), 0.1).status == "complete"


def diffusion(k):
    pde = PDE(u.diff(t) - (k * u.diff(x)).diff(x), time=t)
    return Scheme(pde, U[0].diff(t) - m.D(m.mu(m.S(k, -1)) * m.D(U[-1]))).compile()


def test_a_coefficient_that_is_not_periodic_is_told():
    arguments = {"u": lambda x: np.sin(2 * np.pi * x)}, line(64, 0, 1), (0, 0.01), 1e-3
    with pytest.warns(ConslawWarning, match="equation 1 is not periodic.*differs between x = 0 and x = 1"):
        diffusion(1 + x).solve(*arguments)
    assert diffusion(2 + sp.sin(2 * sp.pi * x)).solve(*arguments).status == "complete"


def test_a_coefficient_that_is_not_periodic_does_no_harm_where_no_waves_are():
    assert diffusion(1 + x).solve({"u": pulse}, line(200, 0, 1), (0, 5e-4), 1e-4).status == "complete"
    trap = PDE([u.diff(t) + v.diff(x, 2) - x**2 * v, v.diff(t) - u.diff(x, 2) + x**2 * u], time=t)
    scheme = Scheme(trap, [P[0].diff(t) + m.D(Q[-1], 2) - x**2 * Q[0], Q[0].diff(t) - m.D(P[-1], 2) + x**2 * P[0]])
    data = {"u": lambda x: np.exp(-((x - 1) ** 2) / 2), "v": 0}
    assert scheme.compile().solve(data, line(128, -8, 9), (0, 5), 0.05).status == "complete"


def test_each_axis_of_a_plane_is_checked():
    w = sp.Function("u")(x, y, t)
    pde = PDE(w.diff(t) - w.diff(x, 2) - w.diff(y, 2), time=t)
    (W,), (m, n) = pde.grid_functions(), pde.axes()
    wide = n.D(W[0, -1], 2) - n.h**2 / 12 * n.D(W[0, -2], 4)
    scheme = Scheme(pde, W[0, 0].diff(t) - m.D(W[-1, 0], 2) - wide).compile()
    ring, data = Periodic(0, 2, 16), {"u": lambda x, y: np.cos(np.pi * x) * np.sin(np.pi * y)}
    with pytest.warns(ConslawWarning, match="Dirichlet end y = 0"):
        scheme.solve(data, Grid(x=ring, y=Dirichlet(0, 1, 21)), (0, 0.01), 0.005, boundary={"u": 0})
    with pytest.warns(ConslawWarning, match="periodic axis y"):
        scheme.solve({"u": lambda x, y: np.cos(np.pi * x) * y}, Grid(x=ring, y=ring), (0, 0.01), 0.005)


def test_a_bottom_that_is_not_periodic_is_warned_of_once_waves_reach_its_step():
    hump = dict.fromkeys(["eta", "v"], lambda x: 0.05 * np.exp(-(x**2) / 4))
    solve = partial(conslaw.load("bbm_bbm/ec2").solve, hump, line(200, -20, 20), dt=0.25)
    ramp = {"depth": lambda x: 1 - 0.3 * np.tanh(x / 3)}
    assert solve((0, 5), params=ramp).status == "complete"
    assert solve((0, 30), params={"depth": lambda x: 1 - 0.3 * np.sin(np.pi * x / 20)}).status == "complete"
    with pytest.warns(ConslawWarning, match="is not periodic"):
        solve((0, 30), params=ramp)
