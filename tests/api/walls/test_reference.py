"""Bounded problems with exact solutions. The errors are those of an independent program in NumPy and SciPy."""

from typing import NamedTuple

import numpy as np
import pytest
from numpy import cos, cosh, exp, pi, sin, sinh, tanh
from scipy import special

import conslaw
from conslaw import Cells, Even, Grid, Interval, Odd, Robin, Slope, Value

from support import bounded


class Case(NamedTuple):
    scheme: object
    method: str
    span: tuple
    times: tuple
    cells: int  # of the finest grid
    steps_per_cell: int
    exact: dict
    boundary: dict
    order: int
    error: float
    kept: tuple = ()
    axis: type = Interval
    drift: float = 1e-12


K, B = 2.028757838110434, 4.730040744862704  # tan K = −K, and cos B cosh B = 1
A, C, W = 2.5**0.5, (5 / 6) ** 0.5, 6**-0.5


def beam_mode(x):
    return cosh(B * x) - cos(B * x) - (cosh(B) - cos(B)) / (sinh(B) - sin(B)) * (sinh(B * x) - sin(B * x))


def tau(x, t):
    return A * cosh(W * x) + cosh(W * C * t)


def soliton(x, t):
    return 3 / cosh((x - t) / 2) ** 2


def decaying(x, t):
    return exp(-4 * t) * sin(2 * x + 1)


reflected = {
    "u": lambda x, t: (A * sinh(W * x) / tau(x, t)) ** 2 - A * cosh(W * x) / tau(x, t),
    "v": lambda x, t: A * C * sinh(W * x) * sinh(W * C * t) / tau(x, t) ** 2,
}
at_a_wall = (0, 80), (-25, 25), 400, 1, reflected, {"u": Even, "v": Odd}
clamped = [Value(0), Slope(0)]
CASES = {
    "heat, odd | even": Case(
        lambda: bounded.heat4, "gl4", (0, 1), (0, 0.5), 64, 1,
        {"u": lambda x, t: exp(-(pi**2) * t / 4) * sin(pi * x / 2)}, {"u": (Odd, Even)}, 4, 1.517e-9,
    ),
    "heat, value | Robin": Case(
        lambda: bounded.heat4, "gl4", (0, 1), (0, 0.5), 64, 1, {"u": decaying},
        {"u": (decaying, Robin(3, 1, lambda x, t: 3 * decaying(x, t) + 2 * exp(-4 * t) * cos(2 * x + 1)))}, 4, 1.616e-8,
    ),
    "string": Case(
        lambda: bounded.string, "midpoint", (0, 1), (0, 2), 64, 2,
        {"u": lambda x, t: sin(K * x) * cos(K * t), "u_t": lambda x, t: -K * sin(K * x) * sin(K * t)},
        {"u": (Value(0), Robin(1, 1))}, 2, 3.170e-4, ("energy",),
    ),
    "beam": Case(
        lambda: bounded.beam, "midpoint", (0, 1), (0, 0.05), 64, 1,
        {"u": lambda x, t: beam_mode(x) * cos(B**2 * t) / B**2, "v": lambda x, t: -beam_mode(x) * sin(B**2 * t)},
        {"u": clamped, "v": clamped}, 2, 8.642e-5, ("energy",),
        drift=2e-11,  # the density divides by h⁴, and its rounding is as large on a periodic grid
    ),
    "ec2": Case("boussinesq/ec2", "avf2", *at_a_wall, 2, 1.388e-3, ("mass", "energy")),
    "ec4": Case("boussinesq/ec4", "hbvm4", *at_a_wall, 4, 1.249e-6, ("mass", "energy")),
    "NLS": Case(
        bounded.nls4, "gl4", (-special.ellipk(0.8), special.ellipk(0.8)), (0, 2), 64, 1,
        {"psi": lambda x, t: 1.6**0.5 * special.ellipj(x, 0.8)[1] * exp(0.6j * t)},
        {"psi": Odd}, 4, 2.945e-6, ("charge",),
    ),
    "KdV": Case(
        lambda: bounded.kdv4, "midpoint", (0, 10), (-8, 9), 200, 2, {"u": soliton},
        {"u": (soliton, [soliton, Slope(lambda x, t: -soliton(x, t) * tanh((x - t) / 2))])}, 2, 6.650e-3,
    ),
    "Burgers": Case(
        bounded.burgers, "midpoint", (0, 1), (0, 1), 128, 1,
        {"u": lambda x, t: pi / 5 * sin(pi * x) / (1.5 * exp(pi**2 * t / 10) + cos(pi * x))}, {"u": Odd}, 2, 1.244e-5,
    ),
    "Cahn-Hilliard": Case(
        bounded.cahn_hilliard, "avf2", (0, pi), (0, 1), 64, 1, {"u": lambda x, t: cos(t) * cos(x)}, {"u": Even},
        2, 6.692e-5, ("mass",), Cells,
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", CASES)
def test_errors_orders_and_drifts(name):
    case = CASES[name]
    scheme = conslaw.load(case.scheme) if isinstance(case.scheme, str) else bounded.compiled(case.scheme())
    (field, exact), errors = next(iter(case.exact.items())), []
    for cells in (case.cells // 2, case.cells):
        grid = Grid(x=case.axis(*case.span, cells + (case.axis is Interval)))
        x, dt = grid.coords["x"], np.ptp(case.times) / (cells * case.steps_per_cell)
        initial = {name: own(x, case.times[0]) for name, own in case.exact.items()}
        solution = scheme.solve(initial, grid, case.times, dt, method=case.method, boundary=case.boundary)
        errors.append(abs((solution[field][-1] - exact(x, case.times[1])).real).max())
        assert solution.stats["direct_steps"] == 0
        assert all(solution.drift[law] < case.drift for law in case.kept)
        assert all(solution.balance[law] < case.drift for law in solution.balance if law in scheme.laws)
    assert np.log2(errors[0] / errors[1]) == pytest.approx(case.order, abs=0.05)
    assert errors[1] == pytest.approx(case.error, rel=0.01)
