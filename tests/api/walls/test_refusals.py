"""Conditions that cannot be used are refused with the cause, and with those that would do."""

from functools import cache, partial

import numpy as np
import pytest
import sympy as sp

import conslaw
from conslaw import (
    Cells,
    Condition,
    ConslawWarning,
    Dirichlet,
    Even,
    Grid,
    InputError,
    Interval,
    Odd,
    Robin,
    Slope,
    Value,
)

from support import bounded
from support.equations import U, m, t, u, x
from support.symmetric import symmetric_scheme

LINE = Grid(x=Interval(0, 10, 41))


def run(scheme, boundary, grid=LINE, end=0.2, **options):
    scheme = conslaw.load(scheme) if isinstance(scheme, str) else bounded.compiled(scheme)
    return scheme.solve(dict.fromkeys(scheme.fields, 0), grid, (0, end), 0.1, boundary=boundary, **options)


@pytest.mark.parametrize(
    ("scheme", "boundary", "message"),
    [
        (
            "kdv/mc2",
            {"u": 0},
            r"Too few conditions at x = 10: the PDE takes 2 .* would do: \[Value\(g\), Slope\(g\)\] for u",
        ),
        ("kdv/mc2", {"u": [0, Slope()]}, "Too many conditions at x = 0: the PDE takes 1 there, and has 2"),
        ("kdv/mc2", {"u": Odd}, "not symmetric .* no parity at all"),
        ("kdv/mc2", {}, "Too few conditions at x = 0"),
        ("boussinesq/ec2", None, "so give `boundary`.* These parities"),
        ("boussinesq/ec2", {"u": Odd, "v": Even}, "These parities would do: {'u': Even, 'v': Odd}"),
        ("boussinesq/ec2", {"u": Even}, "lacks the field 'v'. These parities"),
        ("boussinesq/ec2", {"u": Slope(0)}, "Too few .* These parities would do"),
        ("boussinesq/dvd", {"u": 0, "v": 0}, "would not converge"),
        (bounded.beam, {"u": 0, "v": 0}, "Too few .* One that follows from the others does not count"),
        (bounded.heat4, {"u": [0, Slope()]}, "Too many"),
        (bounded.box_advection, {"u": 0}, r"at x = 10: the PDE takes none there, and has 1. Give \[\]"),
        (bounded.box_advection, {"u": ([], 0)}, "Too few conditions at x = 0"),
        ("bbm/mc2", {"u": Condition([0, 0, 1, 0]), "w": 0}, "Unknown field in `boundary`: 'w'"),
        ("bbm/mc2", {"u": {"y": 0}}, "Unknown axis in `boundary\\['u'\\]`: 'y'"),
        ("bbm/mc2", {"u": [0, 1]}, "Give the first and the last end as a tuple"),
        ("nls/ec2", {"u": [Even, Odd], "v": Even}, "Give the first and the last end as a tuple"),
        ("bbm/mc2", {"u": (0, 1, 2)}, "has 3 entries"),
        ("bbm/mc2", {"u": 1j}, "is complex, but u is real"),
        ("bbm/mc2", {"u": lambda x, t: 1j}, "is complex, but u is real"),
        ("bbm/mc2", {"u": Slope(np.nan)}, "must be finite numbers"),
        ("bbm/mc2", {"u": "Even"}, "must be finite numbers"),
        ("bbm/mc2", {"u": np.zeros(3)}, "must be finite numbers"),
        ("bbm/mc2", {"u": lambda t: 0}, r"must be a function of \(x, t\)"),
        ("bbm/mc2", {"u": lambda x, t: np.zeros(3)}, "a number for each point of the wall x = 0"),
        ("bbm/mc2", {"u": lambda x, t: np.log(0.1 - t)}, "not finite on the wall x = 0 at t = 0.1"),
        ("bbm/mc2", [Value(0)], "must be a dict"),
    ],
)
def test_refusals(scheme, boundary, message):
    with pytest.raises(InputError, match=message):
        run(scheme, boundary)


def test_two_conditions_that_say_the_same_count_as_one():
    """Since u_t = v_x, the slope of v and the value of u say the same."""
    with pytest.raises(InputError, match="Too few"):
        run("boussinesq/ec2", {"u": 0, "v": Slope()})


def test_a_grid_that_does_not_suit_its_conditions():
    with pytest.raises(InputError, match="a Dirichlet axis takes only data"):
        run("boussinesq/ec2", {"u": Even, "v": Odd}, Grid(x=Dirichlet(0, 1, 11)))
    with pytest.raises(InputError, match="need at least 6 nodes along x"):
        run(bounded.heat4, {"u": Condition([0, 0, 0, 1], 1)}, Grid(x=Cells(0, 1, 5)))
    plane = symmetric_scheme(2)[0]
    with pytest.raises(InputError, match="both a Dirichlet axis and walls"):
        run(plane, dict.fromkeys("huv", 0), Grid(x=Dirichlet(0, 1, 5), y=Interval(0, 1, 5)))
    with pytest.raises(InputError, match="conditions for y, but that axis is periodic"):
        run(plane, {"h": {"y": Even}}, Grid(x=Interval(0, 1, 5), y=conslaw.Periodic(0, 1, 5)))


def test_a_closure_that_costs_order_or_stability_is_warned_of():
    with (
        pytest.warns(ConslawWarning, match="order falls from 6 to 4"),
        pytest.warns(ConslawWarning, match="false mode"),
    ):
        run("boussinesq/mc6", {"u": 0, "v": 0}, end=2)


def test_data_that_contradict_each_other_are_warned_of():
    with pytest.warns(ConslawWarning, match="At x = 0 the condition on u follows from the others"):
        run("sine_gordon/ec2", {"u": (lambda x, t: t, Robin(1, 1)), "v": (0, Robin(1, 1))})


def test_an_outflow_that_becomes_an_inflow_is_warned_of():
    """The force turns a flow to the right into one to the left."""
    scheme = conslaw.Scheme(conslaw.PDE(u.diff(t) + u * u.diff(x) + 1, time=t), U[0].diff(t) + U[0] * m.Dc(U[0]) + 1)
    solve = partial(scheme.compile().solve, {"u": 1}, LINE, dt=0.05, boundary={"u": (lambda x, t: 1 - t, [])})
    assert solve((0, 0.8))["u"][-1] == pytest.approx(0.2, abs=1e-14)
    with pytest.warns(ConslawWarning, match="By t = 1.125 the solution has changed what a wall needs"):
        solve((0, 1.8), dt=0.075)


def test_a_parity_counts_as_a_condition():
    with pytest.raises(InputError, match="Too many conditions at x = 0"):
        run("bbm_bbm/ec2", {"eta": Even, "v": [0, Slope()]}, params={"depth": 1})


@pytest.mark.parametrize("sign", [1, -1])
def test_an_equation_of_first_order_in_x_takes_its_condition_at_either_end(sign):
    scheme, wave = light_cone(), {"u": lambda x: np.cos(x)}
    solve = partial(scheme.solve, wave, Grid(x=Interval(0, 1, 21)), (0, 0.5), 0.05, params={"a": sign})
    solution = solve(boundary={"u": (lambda x, t: np.cos(x - sign * t), [])})
    assert solution["u"][-1] == pytest.approx(np.cos(solution.grid.coords["x"] - sign / 2), abs=1e-3)
    with pytest.raises(InputError, match="Too many conditions at x = 0 and x = 1: the PDE takes 1 in all"):
        solve(boundary={"u": 0})


@cache
def light_cone():
    a = sp.Symbol("a")
    return conslaw.Scheme(conslaw.PDE(u.diff(x, t) - a * u, time=t), m.D(U[0].diff(t)) - a * m.mu(U[0])).compile()


def test_a_false_mode_of_an_unresolved_layer_is_warned_of():
    options = {"params": {"k": 0.002, "s": -1}, "boundary": {"u": (1, Robin(20, 1))}}
    with pytest.warns(ConslawWarning, match="false mode"):
        bounded.drift_diffusion().solve({"u": 1}, Grid(x=Interval(0, 1, 41)), (0, 5), 0.05, **options)


@pytest.mark.slow
def test_a_velocity_that_must_be_odd_is_checked_at_later_times_too():
    c = sp.Function("c")(x, t)
    pde = conslaw.PDE(u.diff(t) + (c * u - u.diff(x)).diff(x), time=t, fields=[u])
    scheme = conslaw.Scheme(pde, U[0].diff(t) + m.Dc(c * U[0]) - bounded.L(U[0]))
    with pytest.raises(InputError, match="only if c is odd"):
        run(scheme, Even, params={"c": lambda x, t: np.sin(t)})


@pytest.mark.slow
def test_the_slope_of_the_data_can_decide_where_a_flow_enters():
    pde = conslaw.PDE(u.diff(t) + u.diff(x) * (1 - u.diff(x)), time=t)
    scheme = conslaw.Scheme(pde, U[0].diff(t) + m.Dc(U[0]) * (1 - m.Dc(U[0]))).compile()
    boundary = {"u": ([], lambda x, t: 0.9 * x - 0.09 * t)}
    solution = scheme.solve({"u": lambda x: 0.9 * x}, LINE, (0, 1), 0.1, boundary=boundary)
    assert solution["u"][-1] == pytest.approx(0.9 * LINE.coords["x"] - 0.09)


def test_data_are_not_differentiated_twice():
    """The field w = u_tt once took the first derivative of u's data."""
    x, t = sp.symbols("x t")
    u, v, w = (sp.Function(name)(x, t) for name in "uvw")
    pde = conslaw.PDE([u.diff(t) - v, v.diff(t) - w, w.diff(t) + w - (u + v).diff(x, 2)], time=t)
    (U, V, W), (m,) = (own[0] for own in pde.grid_functions()), pde.axes()
    scheme = conslaw.Scheme(pde, [U.diff(t) - V, V.diff(t) - W, W.diff(t) + W - m.S(m.D(U + V, 2), -1)])
    with pytest.raises(InputError, match="second time derivative of 'u'"):
        scheme.verify(boundary={"u": lambda x, t: np.sin(t)})
