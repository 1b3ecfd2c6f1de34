"""Searches with coefficient functions, complex fields and second time derivatives."""

import pytest
import sympy as sp
from sympy import I

from conslaw import PDE, InputError, Scheme, discover

from support.equations import U, assert_proved, m, t, u, x, y
from support.functions import Psi, b, f, lake, nls, nodal_nls, psi, shallow_water, survives_as_a_spec


def test_well_balanced_schemes_are_found_in_space_and_then_in_time():
    found = [law.characteristic for law in shallow_water.find_laws(order=0, degree=2)]
    assert found == [law.characteristic for law in shallow_water.laws.values()]
    families = discover(shallow_water, list(lake.laws), 3, 2, symmetric=True)
    assert [family.contains(lake) for family in families] == [True, False]
    for family in (*families, discover(lake, ["mass", "energy"], 2, 2)[0]):
        assert_proved(family, 2)
        assert survives_as_a_spec(family)


def test_a_source_is_left_over_only_if_the_pde_has_one():
    balanced = PDE(u.diff(t) + (u + b).diff(x), time=t, laws={"energy": u + b})
    densities = [family.verify().laws["energy"]._split.density for family in discover(balanced, ["energy"], 4, 2)]
    assert densities
    assert not any(balanced._frame.coordinate(1) in density.symbols() for density in densities)
    assert_proved(discover(PDE(u.diff(t) + u * u.diff(x) - b, time=t, laws={"mass": 1}), ["mass"], 3, 2)[0], 2)


def test_waves_in_a_layered_medium():
    w, c = sp.Function("u")(x, y, t), sp.Function("c")(y)
    pde = PDE(b * w.diff(t, 2) - (b * w.diff(x)).diff(x) - (c * w.diff(y)).diff(y), time=t, laws={"energy": w.diff(t)})
    (family,) = discover(pde, ["energy"], 3, 2, symmetric=True)
    assert_proved(family, 2)
    (W,), (_, n) = pde.grid_functions(), pde.axes()
    stress = sum(axis.D(axis.S(axis.mu(weight) * axis.D(W[0, 0]), -1)) for axis, weight in ((m, b), (n, c)))
    assert family.contains(Scheme(pde, b * W[0, 0].diff(t, 2) - stress))
    assert not family.contains(Scheme(pde, b * W[0, 0].diff(t, 2) - stress + m.h**2 * m.Dc(b) * m.Dc(W[0, 0])))


def test_the_default_member_with_a_second_derivative_has_a_regular_mass():
    pde = PDE(u.diff(t, 2) - u.diff(x, 2) + u**3, time=t, laws={"momentum": u.diff(x)})
    (family,) = discover(pde, ["momentum"], 3, 2)
    expected = U[0].diff(t, 2) - m.D(U[-1], 2) + U[0] ** 2 * (U[-1] + U[1]) / 2
    assert sp.expand(family.subs(family.defaults).equations[0] - expected) == 0


def test_complex_schemes_keep_the_symmetry_of_the_phase():
    family = discover(nls, ["charge", "energy"], 3, 2, symmetric=True)[0]
    assert_proved(family, 2)
    assert str(family.subs(family.defaults)) == str(
        Scheme(nls, nodal_nls, laws={"charge": I * Psi[0], "energy": -Psi[0].diff(t)})
    )
    assert family.contains(Scheme(nls, I * nodal_nls))
    (general,) = discover(nls, [], 3, 2, symmetric=True)
    assert general.contains(Scheme(nls, nodal_nls + m.h**2 * sp.conjugate(Psi[0]) * m.Dc(Psi[0]) ** 2))
    assert not general.contains(Scheme(nls, nodal_nls + m.h**2 * Psi[0] * m.Dc(Psi[0]) ** 2))


def test_a_complex_characteristic_may_be_given():
    pde = PDE(I * psi.diff(t) + psi.diff(x, 2) - f * psi, time=t, fields=[psi], laws={"charge": I * psi})
    (family,) = discover(pde, ["charge"], 5, 4, symmetric=True, characteristics={"charge": I * Psi[0]})
    assert_proved(family, 4)


@pytest.mark.parametrize(
    ("term", "cause"), [(u.diff(x) / b, "make that the coefficient"), (f.diff(t), "known only by its values")]
)
def test_what_cannot_be_searched_is_refused(term, cause):
    with pytest.raises(InputError, match=cause):
        discover(PDE(u.diff(t) + term, time=t, fields=[u]), [], 3, 2)
