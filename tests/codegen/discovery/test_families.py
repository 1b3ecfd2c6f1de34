import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
import sympy as sp

from conslaw import InputError, Scheme, discover
from conslaw.codegen.model.spec_writer import spec_source
from conslaw.specs import boussinesq as spec

from support.equations import ROOT, ZABUSKY_KRUSKAL, U, assert_proved, kdv, kdv_energy, kdv_soliton, line, m, pkp, x, zk


@pytest.fixture(scope="module")
def five_points():
    return discover(kdv, ["mass", "momentum"], 5, 2)


def members(count):
    return [pytest.param(number, marks=[pytest.mark.slow] * (number > 2)) for number in range(count)]


@pytest.mark.parametrize("number", members(7))
def test_every_default_member_converges_on_even_grids(five_points, number):
    errors = []
    for nodes in (200, 400):
        solution = five_points[number].compile().solve({"u": kdv_soliton}, line(nodes), (0, 2), 10 / nodes)
        assert max(solution.drift["mass"], solution.drift["momentum"]) < 1e-13
        errors.append(abs(solution["u"][-1] - kdv_soliton(solution.grid.coords["x"], 2)).max())
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize("number", members(6))
def test_every_default_boussinesq_member_is_stable(number):
    compiled = discover(spec.boussinesq, ["momentum"], 4, 2)[number].compile()
    assert compiled.name == f"boussinesq[{number}]"
    runs = [spec.soliton.solve(compiled, grid=line(nodes, -60, 60), dt=24 / nodes) for nodes in (480, 960)]
    assert spec.soliton.error(runs[0]) / spec.soliton.error(runs[1]) == pytest.approx(4, rel=0.1)
    assert runs[0].drift["momentum"] < 1e-13


def test_any_member_keeps_its_laws(five_points):
    family = five_points[0]
    values = {symbol.name: 0.01 * (k + 1) for k, symbol in enumerate(family.parameters)}
    solution = family.compile().solve({"u": kdv_soliton}, line(201), (0, 1), 0.05, params=values)
    assert solution.drift["momentum"] < 1e-13


def test_no_family_contains_another(five_points):
    assert np.array_equal([[a.contains(b) for a in five_points] for b in five_points], np.eye(7))


def test_membership_ignores_shift_and_scale_and_nothing_else(five_points):
    homes = [family.contains(zk) for family in five_points]
    assert any(homes)
    assert [family.contains(Scheme(kdv, -2 * m.S(ZABUSKY_KRUSKAL, 3))) for family in five_points] == homes
    assert [family.contains(Scheme(kdv, m.h**3 * ZABUSKY_KRUSKAL)) for family in five_points] == homes
    others = [kdv_energy, Scheme(kdv, ZABUSKY_KRUSKAL + m.Dc(U[0])), Scheme(kdv, m.mu(ZABUSKY_KRUSKAL)), spec.mc2]
    assert not any(family.contains(other) for family in five_points for other in others)


def test_a_constraint_is_assumed_in_proofs_and_checked_in_runs(five_points):
    (family,) = (family for family in five_points if family.constraints)
    assert len(family.parameters) == family.dimension + 1
    assert not Scheme(kdv, family.equations, laws=family.laws).verify().laws["momentum"].holds
    off_the_curve = dict.fromkeys(family.constraints[0].free_symbols, 0.3)
    with pytest.raises(InputError, match="keeps its laws only where"):
        family.compile().solve({"u": kdv_soliton}, line(64), (0, 1), 0.1, params=off_the_curve)
    with pytest.raises(InputError, match="break the constraint"):
        family.subs(off_the_curve)
    assert_proved(family.subs(family.defaults), 2)


def test_a_zero_denominator_is_named():
    a = sp.Symbol("a")
    scheme = Scheme(kdv, ZABUSKY_KRUSKAL + m.h**2 / (1 - 2 * a) * m.Dc(U[0]))
    with pytest.raises(InputError, match=r"divides by 1 - 2\*a"):
        scheme.compile().solve({"u": kdv_soliton}, line(64), (0, 1), 0.1, params={"a": 0.5})


def test_truncation_keeps_the_parameters_of_the_schemes_order():
    family = discover(spec.boussinesq, ["momentum"], 4, 2)[0]
    assert sorted(family.parameter_orders.values()) == [2, 2, 2, 2, 3]
    assert len(family.truncated().parameters) == 4
    assert family.contains(family.truncated())


def test_the_simplest_default_is_the_papers_mc2():
    family = discover(spec.boussinesq, ["momentum"], 4, 2)[0]
    pairs = zip(family.subs(family.defaults).equations, spec.mc2.subs({"lam": 0}).equations, strict=True)
    assert [sp.expand(ours - theirs) for ours, theirs in pairs] == [0, 0]


def test_notation():
    (family,) = discover(spec.boussinesq, ["energy"], 4, 2)
    assert str(family).startswith("mu(U[0]).diff(t) + D(-V[0] + dx**2*a1*D(V[-1], 2)) = 0")
    assert "a1 (order 2, default 0)" in str(family)
    assert r"\partial_{t} \mu {U}_{0} + D\left(" in family.latex()
    assert r"\left(D^{2} {U}_{-1}\right)^{2}" in sp.latex(family)


def test_a_family_written_as_a_spec_is_the_same_scheme(five_points):
    others = [*discover(pkp, ["momentum"], 5, 2, along=x), *discover(spec.ec2, ["energy"], 2, 2), zk]
    for scheme in (*five_points, *others):
        namespace = {}
        exec(spec_source(scheme), namespace)
        again = namespace["scheme"]
        assert all(scheme._frame.vanishes(a - b) for a, b in zip(scheme._forms, again._forms, strict=True))
        assert (again.defaults, again.constraints) == (scheme.defaults, scheme.constraints)
        assert_proved(again, 2)


def test_a_family_pickles(five_points):
    again = pickle.loads(pickle.dumps(five_points[1]))
    assert str(again) == str(five_points[1])
    assert again.contains(five_points[1])


def test_families_do_not_depend_on_the_hash_seed():
    code = "from support.equations import *; import conslaw; print(*conslaw.discover(kdv, ['momentum'], 5, 2))"
    path = os.pathsep.join([str(ROOT / "tests"), os.environ.get("PYTHONPATH", "")])
    environments = (os.environ | {"PYTHONHASHSEED": seed, "PYTHONPATH": path} for seed in "12")
    (output,) = {subprocess.check_output([sys.executable, "-c", code], env=each, text=True) for each in environments}
    assert output.count("momentum: Q") == 7
