"""States at which a slope's formula fails, and a field that has no time derivative."""

from functools import cache

import numpy as np
import pytest
import sympy as sp

from conslaw import PDE, InputError, Scheme
from conslaw.operators import dispersion

from support.equations import line, m, t, u, v, x

ANGLES = np.linspace(-3, 3, 13)
GRID = line(4, 0, 4)


@cache
def with_drag():
    """The drag's slope is 0/0 at rest, the root's is infinite at u = −1, and there is a pole at u = 1."""

    def sources(u, v):
        return u * sp.sqrt(u**2 + v**2) + sp.sqrt(u + 1) + 1 / (u - 1)

    pde = PDE([u.diff(t) + sources(u, v) + v.diff(x) - u.diff(x, 2), v - v.diff(x, 2) - u], time=t)
    U, V = pde.grid_functions()
    first = U[0].diff(t) + sources(U[0], V[0]) + m.Dc(V[0]) - m.D(U[-1], 2)
    return Scheme(pde, [first, V[0] - m.D(V[-1], 2) - U[0]]).compile()


def test_the_matrices_keep_their_finite_terms():
    op = with_drag().operator(GRID)
    y = op.pack({"u": [0, -1, 1e-200, 3], "v": 0})
    at_rest, at_the_root, in_a_tail, plain = op.jacobian(0, y, y, shift=10).diagonal()[:4]
    assert [at_rest, in_a_tail, plain] == pytest.approx([11.5, 11.5, 18], rel=1e-14)
    assert at_the_root > 1e5
    assert op.mass(0, y).diagonal().tolist() == [1] * 4 + [0] * 4


@pytest.mark.parametrize("level", [1, -2])
def test_there_is_no_jacobian_where_there_is_no_residual(level):
    with pytest.raises(InputError, match="not finite at this y"):
        with_drag().operator(GRID).jacobian(0, np.full(8, level), np.zeros(8))


def test_an_algebraic_field_adds_no_mode_and_forbids_rhs():
    second = 400 * np.sin(ANGLES / 2) ** 2
    exact = 10 * np.sin(ANGLES) / (1 + second) - 1j * (second - 0.5)
    assert with_drag().dispersion(ANGLES / 0.1, 0.1) == pytest.approx(exact[:, None], abs=1e-12)
    of_pde = dispersion.of_pde(with_drag()._linearised(0.1, None, None), [2])
    assert of_pde.ravel() == pytest.approx([2 / 5 - 3.5j], rel=1e-14)
    with pytest.raises(InputError, match="no time derivative of v"):
        with_drag().operator(GRID).rhs(0, np.zeros(8))


@pytest.mark.parametrize(("level", "message"), [(1, "no finite linearisation"), (-1, "not smooth")])
def test_a_state_with_no_linearisation_is_refused(level, message):
    with pytest.raises(InputError, match=message):
        with_drag().dispersion([1], 0.1, about={"u": level, "v": level})
