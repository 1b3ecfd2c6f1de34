import pickle

import pytest
import sympy as sp

from conslaw import InputError
from conslaw.codegen.algebra.exact import exact_expression

from support.equations import U, kdv, m, t, x


def test_operators_follow_the_paper():
    h = m.h
    assert m.S(U[0] * U[1], -2) == U[-2] * U[-1]
    assert sp.expand(m.D(U[-1], 2) - (U[1] - 2 * U[0] + U[-1]) / h**2) == 0
    assert sp.expand(m.mu(U[0], 2) - (U[0] + 2 * U[1] + U[2]) / 4) == 0
    assert sp.expand(m.Dc(U[0]) - (U[1] - U[-1]) / (2 * h)) == 0
    assert m.D(U[0], 0) == U[0]


def test_shifts_move_coordinates_and_commute_with_time():
    assert m.S(x * U[0].diff(t)) == (x + m.h) * U[1].diff(t)
    assert m.D(U[0] ** 2).diff(t).expand() == m.D(2 * U[0] * U[0].diff(t)).expand()


def test_grid_values_print_and_pickle():
    assert str(U[-1].diff(t)) == "Derivative(U[-1], t)"
    assert sp.latex(U[2] / m.h) == r"\frac{{U}_{2}}{\Delta x}"
    assert pickle.loads(pickle.dumps(m.D(U[0]).diff(t))) == m.D(U[0]).diff(t)


def test_the_step_is_not_a_users_symbol():
    assert m.h != sp.Symbol("dx", positive=True)


@pytest.mark.parametrize(
    ("written", "meant"), [(0.1, "1/10"), (3 * 0.1, "3/10"), (1 / 3, "1/3"), (8 / 315, "8/315"), (1e-20, "1e-20")]
)
def test_floats_are_read_as_meant(written, meant):
    assert exact_expression(written * x) == sp.Rational(meant) * x


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: U[0.5], "integer"),
        (lambda: U[0, 0], "one offset for each of x"),
        (lambda: m.D(U[0], -1), "negative"),
        (lambda: m.D("U[0]"), "sympy expression"),
        (lambda: kdv.axes(discrete_time=True)[1].D(U[0]), "same options"),
    ],
)
def test_misuse_is_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
