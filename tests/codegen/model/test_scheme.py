import pickle

import numpy as np
import pytest
import sympy as sp

from conslaw import PDE, ConslawWarning, InputError, NotConserved, Scheme

from support.equations import ZABUSKY_KRUSKAL, U, kdv, kdv_energy, kdv_soliton, law_identity, line, m, t, u, x, zk


def test_the_declared_kdv_scheme_is_proved():
    certificate = zk.verify()
    assert certificate.order == 2
    assert certificate.laws["momentum"].holds is True
    assert certificate.laws["momentum"].density == U[0] ** 2 / 2
    assert certificate.laws["momentum"].remainder == 0
    assert law_identity(zk, "mass") == law_identity(zk, "momentum") == law_identity(kdv_energy, "energy") == 0


def test_the_declared_kdv_scheme_runs_and_keeps_its_momentum():
    grid = line(400)
    solution = zk.compile().solve({"u": kdv_soliton}, grid, (0, 4), 0.02)
    assert solution.drift["mass"] < 1e-13
    assert solution.drift["momentum"] < 1e-13
    assert solution.drift["energy"] > 1e-7
    assert abs(solution["u"][-1] - kdv_soliton(grid.coords["x"], 4)).max() < 0.02


def test_a_false_law_is_denied_with_its_remainder():
    equation = U[0].diff(t) + U[0] * m.Dc(U[0]) + m.Dc(m.D(U[-1], 2))
    scheme = Scheme(kdv, equation, laws={"mass": 1, "momentum": U[0]})
    laws = scheme.verify().laws
    assert (laws["mass"].holds, laws["momentum"].holds) == (True, False)
    assert laws["momentum"].remainder != 0
    assert law_identity(scheme, "momentum") == 0
    with pytest.raises(NotConserved, match="does not keep the law 'momentum'"):
        scheme.compile()


def test_a_scheme_of_another_pde_does_not_compile():
    with pytest.raises(InputError, match="does not approximate the PDE.*Derivative"):
        Scheme(kdv, ZABUSKY_KRUSKAL + m.Dc(U[0])).compile()


def test_parameters_are_found_and_substituted():
    a, b = sp.symbols("a b")
    scheme = Scheme(kdv, ZABUSKY_KRUSKAL + m.h**2 * (b * m.Dc(U[0]) + a * U[0]), laws={"mass": 1}, defaults={"b": 2})
    assert scheme.parameters == (a, b)
    assert not scheme.verify().laws["mass"].holds
    fixed = scheme.subs({"a": 0})
    assert fixed.parameters == (b,)
    assert fixed.compile().params == {"b": 2.0}
    with pytest.raises(InputError, match="Unknown parameter 'c'"):
        scheme.subs({"c": 1})


def test_any_name_works():
    """No name reaches generated code, so keywords, quotes and near twins are all safe."""
    names = ["lambda", "cdef", "η", "eta", "dx", "x_{1}", 'a"\nimport os', "h0", "in", "I", "gamma", "i", "n"]
    coefficients = [sp.Symbol(name) for name in names]
    field = sp.Function("double")(x, t)
    speed = sum((k + 1) * c for k, c in enumerate(coefficients))
    pde = PDE(field.diff(t) + speed * field.diff(x), time=t, laws={"it's": field})
    (W,), (n,) = pde.grid_functions(), pde.axes()
    compiled = Scheme(pde, W[0].diff(t) + speed * n.Dc(W[0]), laws={"it's": W[0]}, name="../in").compile()
    grid = line(256, 0, 2 * np.pi)
    solution = compiled.solve({"double": np.sin}, grid, (0, 1), 0.01, params=dict.fromkeys(names, 1 / 91))
    assert abs(solution["double"][-1] - np.sin(grid.coords["x"] - 1)).max() < 2e-4
    with pytest.raises(InputError, match="no defaults"):
        compiled.solve({"double": np.sin}, grid, (0, 1), 0.01)


def test_a_law_under_another_laws_name_is_flagged():
    scheme = Scheme(kdv, ZABUSKY_KRUSKAL, laws={"mass": 0, "momentum": -2 * U[0], "energy": 1, "own": 1})
    assert [proof.is_misnamed for proof in scheme.verify().laws.values()] == [True, False, True, False]
    with pytest.warns(ConslawWarning, match="is not the PDE's law of that name"):
        scheme.compile().solve({"u": kdv_soliton}, line(64), (0, 1), 0.1)


def test_a_proved_scheme_pickles():
    zk.verify()
    assert pickle.loads(pickle.dumps(zk)).verify().laws["momentum"].fluxes == zk.verify().laws["momentum"].fluxes


@pytest.mark.parametrize(
    ("equations", "cause"),
    [
        (U[0].diff(t, 3) + U[0], "system"),
        (m.D(U[0]), "no time derivative"),
        ([ZABUSKY_KRUSKAL] * 2, "2 equation"),
        (U[0].diff(t) + u, "continuous field"),
        (U[0].diff(t) + kdv.grid_functions(discrete_time=True)[0][0, 1], "does not belong"),
        (U[0].diff(t) + 1 / ((U[0] + 1) ** 2 - U[0] ** 2 - 2 * U[0] - 1), "identically zero"),
    ],
)
def test_bad_schemes_are_refused_with_the_cause(equations, cause):
    with pytest.raises(InputError, match=cause):
        Scheme(kdv, equations)


def test_running_an_uncompiled_scheme_says_to_compile_it():
    with pytest.raises(AttributeError, match=r"\.compile\(\)\.solve"):
        zk.solve({"u": 0}, line(16), (0, 1), 0.1)
    with pytest.raises(AttributeError, match="no attribute 'varify'"):
        zk.varify()
