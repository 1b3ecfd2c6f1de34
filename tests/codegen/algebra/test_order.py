import pytest
import sympy as sp

from conslaw import PDE, Scheme

from support.equations import U, m, t, u, x

h, D, mu, Dc, S = m.h, m.D, m.mu, m.Dc, m.S
rate = U[0].diff(t)
advection = PDE(u.diff(t) + u.diff(x), time=t)


@pytest.mark.parametrize(
    ("equation", "order"),
    [
        (rate + D(U[0]), 1),
        (rate + Dc(U[0]), 2),
        (mu(rate) + D(U[0]), 2),
        (S(rate + Dc(U[0]), 5), 2),
        (-3 * h * (rate + Dc(U[0])), 2),
        (rate + Dc(U[0] - h**2 / 6 * D(U[-1], 2)), 4),
        ((U[-1] + 4 * U[0] + U[1]).diff(t) / 6 + Dc(U[0]), 4),
        (rate + Dc(U[0] - h**2 / 6 * D(U[-1], 2) + h**4 / 30 * D(U[-2], 4)), 6),
        (rate + 2 * Dc(U[0]), 0),
        (rate + Dc(U[0]) + U[0] / h, 0),
        (D(rate + Dc(U[0])), 0),
    ],
)
def test_orders_of_advection_schemes(equation, order):
    assert Scheme(advection, equation).verify().order == order


def test_an_inconsistent_scheme_shows_the_difference():
    assert Scheme(advection, rate + Dc(U[0] + U[0] ** 2)).verify().truncation_error == (2 * u * u.diff(x),)


def test_the_leading_error_is_shown():
    assert Scheme(advection, rate + Dc(U[0])).verify().truncation_error == (h**2 * u.diff(x, 3) / 6,)


def test_coordinates_count_in_the_centre():
    pde = PDE(u.diff(t) + x * u.diff(x), time=t)
    assert Scheme(pde, mu(rate) + mu(x) * D(U[0])).verify().order == 2
    assert Scheme(pde, mu(rate) + x * D(U[0])).verify().order == 1


@pytest.mark.parametrize(
    ("continuous", "discrete", "order"),
    [
        (sp.sin(u), sp.sin(U[0]) + h**2 * U[1], 2),
        (sp.sin(u), sp.sin(U[1]), 1),
        (sp.sin(u), (sp.cos(U[-1]) - sp.cos(U[1])) / (U[1] - U[-1]), 2),
        (sp.sqrt(1 + u.diff(x) ** 2), sp.sqrt(1 + Dc(U[0]) ** 2), 2),
        (sp.Abs(u) * u.diff(x), Dc(sp.Abs(U[0]) * U[0]) / 2, 2),
        (sp.exp(u), sp.exp(2 * U[0]), 0),
    ],
)
def test_orders_beyond_polynomials(continuous, discrete, order):
    assert Scheme(PDE(u.diff(t) + continuous, time=t), rate + discrete).verify().order == order
