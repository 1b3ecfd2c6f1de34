"""Section 3.3: time discretizations, and one variable at a time."""

import pytest
import sympy as sp

from conslaw import PDE, InputError, Scheme, discover
from conslaw.codegen.algebra.grid_functions import GridValue
from conslaw.specs import boussinesq as spec

from support.equations import assert_proved, kdv, law_identity, pkp, t, u, x, y, zk


def along_the_chord(scheme, rule):
    """The two-level scheme that averages each equation along the straight line between the levels."""
    grids = dict(zip(("u", "v"), scheme.pde.grid_functions(discrete_time=True), strict=False))
    time = scheme.pde.axes(discrete_time=True)[-1]

    def at(equation, fraction):
        values = {}
        for node in equation.atoms(GridValue):
            old = grids[node.field_name][(*node.offsets, 0)]
            values |= {node.diff(t): time.D(old), node: old + fraction * time.h * time.D(old)}
        return equation.xreplace(values)

    return [sum(weight * at(equation, fraction) for fraction, weight in rule) for equation in scheme.equations]


MIDPOINT = [(sp.S.Half, 1)]
AVF = [(0, sp.Rational(1, 6)), (sp.S.Half, sp.Rational(2, 3)), (1, sp.Rational(1, 6))]  # Simpson's rule is exact here


@pytest.mark.parametrize(("scheme", "rule"), [(spec.mc2, MIDPOINT), (spec.ec2, AVF)], ids=["mc2", "ec2"])
def test_two_levels_give_the_papers_method_and_no_other(scheme, rule):
    (found,) = discover(scheme, list(scheme.laws), stencil=2, order=2)
    assert found.dimension == 0
    assert [sp.expand(a - b) for a, b in zip(found.equations, along_the_chord(scheme, rule), strict=True)] == [0, 0]
    assert_proved(found, 2)


def test_three_levels_give_more_among_them_leapfrog():
    families = discover(zk, ["mass", "momentum"], stencil=3, order=2, symmetric=True)
    (U,), (m, n) = kdv.grid_functions(discrete_time=True), kdv.axes(discrete_time=True)
    leapfrog = n.Dc(U[0, 0]) + (U[-1, 0] + U[0, 0] + U[1, 0]) / 3 * m.Dc(U[0, 0]) + m.Dc(m.D(U[-1, 0], 2))
    assert any(family.contains(Scheme(kdv, leapfrog)) for family in families)
    for family in families:
        assert_proved(family, 2)
    assert law_identity(families[0], "momentum", discrete_time=True) == 0


def test_pkp_one_variable_at_a_time():
    in_x = discover(pkp, ["mass", "momentum"], 5, 2, along=x)
    at_once = discover(pkp, ["mass", "momentum"], (5, 3), 2)
    assert [family.dimension for family in in_x] == [2, 1, 1]
    with pytest.raises(InputError, match="still continuous in y"):
        in_x[0].compile()
    for first in in_x:
        assert_proved(first, 2)
        (second,) = discover(first, ["mass", "momentum"], 3, 2, along=y)
        semidiscrete = second.subs(dict.fromkeys(second.parameter_orders, 0))
        assert sum(family.contains(semidiscrete) for family in at_once) == 1
        (third,) = discover(semidiscrete, ["mass", "momentum"], 2, 2)
        assert sp.expand(third.equations[0] - along_the_chord(semidiscrete, MIDPOINT)[0]) == 0


def test_space_and_time_together_serve_second_time_derivatives():
    wave = PDE(u.diff(t, 2) - u.diff(x, 2), time=t, laws={"energy": u.diff(t)})
    families = discover(wave, ["energy"], (3, 3), 2, along=(x, t), symmetric=True)
    (U,), (m, n) = wave.grid_functions(discrete_time=True), wave.axes(discrete_time=True)
    assert any(family.contains(Scheme(wave, n.D(U[0, -1], 2) - m.D(U[-1, 0], 2))) for family in families)


@pytest.mark.parametrize("options", [{}, {"discrete_time": True}, {"along": [x]}])
def test_the_public_euler_operator(options):
    (U,), (m, *_) = pkp.grid_functions(**options), pkp.axes(**options)
    node = U[(0,) * len(pkp.axes(**options))]
    assert pkp.euler(m.D(node**3)) == (0,)
    assert sp.expand(pkp.euler(m.D(node) ** 2)[0] + 2 * m.D(m.S(node, -1), 2)) == 0
