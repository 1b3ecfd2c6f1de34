import pytest
import sympy as sp

from conslaw import PDE, InputError
from conslaw.specs.boussinesq import boussinesq

from support.equations import kdv, pkp, t, u, w, x, y


def found(pde, *limits, **options):
    return [law.characteristic for law in pde.find_laws(*limits, **options)]


def test_the_papers_four_boussinesq_laws():
    assert boussinesq.find_laws(2, 2) == list(boussinesq.laws.values())


def test_kdvs_first_three_laws_and_its_fourth():
    assert found(kdv, 2, 2) == [1, u, u**2 + 2 * u.diff(x, 2)]
    assert len(found(kdv, 4, 3)) == 4


def test_the_variables_may_be_admitted():
    assert found(kdv, 0, 1, explicit=1) == [1, u, x - t * u]
    assert set(found(pkp, 1, 1)) == {1, w.diff(x), w.diff(y)}


def test_time_derivatives_may_be_admitted_without_trivial_laws():
    wave = PDE(u.diff(t, 2) - u.diff(x, 2) + sp.sin(u), time=t)
    assert found(wave, 1, 1, time_derivatives=1) == [u.diff(x), u.diff(t)]
    assert found(PDE(u.diff(t) + u.diff(x), time=t), 2, 1, time_derivatives=1) == [1, u, u.diff(x, 2)]


def test_characteristics_may_hold_coefficients():
    a, b = sp.symbols("a b")
    pde = PDE(u.diff(t) + a * u * u.diff(x) + b * u.diff(x, 3), time=t)
    assert found(pde, 2, 2) == [1, u, a * u**2 + 2 * b * u.diff(x, 2)]


def test_a_pde_may_have_no_law():
    assert found(PDE(u.diff(t) - u.diff(x, 2) - u**2, time=t), 2, 2) == []


@pytest.mark.parametrize(("limits", "cause"), [((-1, 2), "whole number"), ((20, 20), "limit")])
def test_bad_limits_are_refused(limits, cause):
    with pytest.raises(InputError, match=cause):
        kdv.find_laws(*limits)
