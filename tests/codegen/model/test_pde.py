import pickle

import pytest
import sympy as sp

from conslaw import PDE, InputError, NotConserved

from support.equations import kdv, t, u, v, x, y


@pytest.mark.parametrize("name", kdv.laws)
def test_laws_are_in_characteristic_form(name):
    law = kdv.laws[name]
    assert sp.expand(law.characteristic * kdv.equations[0] - law.density.diff(t) - law.fluxes[0].diff(x)) == 0


def test_densities_have_the_lowest_order():
    assert [law.density for law in kdv.laws.values()] == [u, u**2 / 2, u**3 / 6 - u.diff(x) ** 2 / 2]


def test_characteristics_may_hold_the_variables():
    law = PDE(kdv.equations, time=t, laws={"boost": x - t * u}).laws["boost"]
    assert law.density == x * u - t * u**2 / 2


def test_two_space_variables():
    w = sp.Function("w")(x, y, t)
    equation = w.diff(x, t) + 1.5 * w.diff(x) * w.diff(x, 2) + w.diff(x, 4) / 4 + 0.75 * w.diff(y, 2)
    pde = PDE(equation, time=t, laws={"momentum": w.diff(x)})
    law = pde.laws["momentum"]
    assert law.density == w.diff(x) ** 2 / 2
    divergence = law.density.diff(t) + law.fluxes[0].diff(x) + law.fluxes[1].diff(y)
    assert sp.expand(w.diff(x) * pde.equations[0] - divergence) == 0


def test_other_ways_to_write_a_pde():
    tau, c = sp.symbols("tau c")
    w = sp.Function("w")(tau, x)
    pde = PDE(sp.Eq(w.diff(tau), -c * sp.Derivative(0.5 * w**2, x)), time=tau, laws={"momentum": w})
    assert (pde.space, pde.coefficients) == ((x,), (c,))
    assert pde.laws["momentum"].fluxes == (c * w**3 / 3,)


def test_fields_are_sorted_unless_given():
    equations = [v.diff(t) - u.diff(x), u.diff(t) - v.diff(x)]
    assert PDE(equations, time=t).fields == (u, v)
    assert PDE(equations, time=t, fields=[v, u]).fields == (v, u)


def test_a_pde_pickles():
    assert pickle.loads(pickle.dumps(kdv)).laws == kdv.laws


def test_a_false_law_is_refused():
    with pytest.raises(NotConserved, match="'cube'"):
        PDE(kdv.equations, time=t, laws={"cube": u**2})


@pytest.mark.parametrize(
    ("equations", "options", "cause"),
    [
        (u.diff(t) + sp.Function("f")(u), {}, "Write it out"),
        (u.diff(t) + sp.Function("a")(2 * x) * u, {}, "Write it out"),
        (u.diff(t) + u.diff(x, 2), {"laws": {"mass": sp.I}}, "imaginary unit"),
        (u.diff(t) + v, {}, "1 equation.* 2 field"),
        ("u_t + u_x", {}, "sympy expression"),
        (x + t, {}, "no unknown function"),
        (u.diff(t), {"fields": ["w"]}, "Unknown field 'w'"),
        (u.diff(t) + sp.Symbol("x", real=True), {}, "Two different symbols"),
        (u.diff(t), {"laws": {"mass": (1, 0)}}, "2 component"),
        (u.diff(t), {"laws": [1]}, "dict"),
        (sp.Function("w")(t).diff(t), {}, "no space variable"),
    ],
)
def test_bad_pdes_are_refused_with_the_cause(equations, options, cause):
    with pytest.raises(InputError, match=cause):
        PDE(equations, time=t, **options)
