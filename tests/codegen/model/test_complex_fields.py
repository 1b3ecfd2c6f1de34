import pickle

import pytest
import sympy as sp
from sympy import Abs, I, conjugate

from conslaw import PDE, InputError, Scheme
from conslaw.codegen.algebra.complex_fields import real_parts
from conslaw.codegen.ir.pipeline import optimise
from conslaw.codegen.ir.share import loop_cost
from conslaw.codegen.model.translation import Translation
from conslaw.specs import nls as real_pair

from support.equations import U, assert_proved, kdv, m, t, x
from support.functions import Psi, b, nls, nodal_nls, psi, survives_as_a_spec

n = sp.Function("n", real=True)(x, t)
ABLOWITZ_LADIK = I * Psi[0].diff(t) + m.D(Psi[-1], 2) + Abs(Psi[0]) ** 2 * (Psi[-1] + Psi[1]) / 2
SCHEMES = {
    "cc2": Scheme(nls, nodal_nls, laws={"charge": I * Psi[0]}),
    "ec2": Scheme(nls, nodal_nls, laws={"energy": -Psi[0].diff(t)}),
    "mc2": Scheme(nls, ABLOWITZ_LADIK, laws={"momentum": m.Dc(Psi[0])}),
}
zakharov = PDE(
    [n.diff(t, 2) - (n + Abs(psi) ** 2).diff(x, 2), I * psi.diff(t) + psi.diff(x, 2) - n * psi],
    time=t,
    laws={"charge": (0, I * psi)},
)


def test_laws_speak_of_the_complex_field():
    assert nls.laws["charge"].density == Abs(psi) ** 2 / 2
    assert nls.laws["energy"].density == Abs(psi.diff(x)) ** 2 / 2 - Abs(psi) ** 4 / 4
    assert nls.euler(Abs(psi) ** 4) == (4 * Abs(psi) ** 2 * psi,)
    assert [law.characteristic for law in nls.find_laws(order=1, degree=1)] == [I * psi, psi.diff(x)]


def test_the_certificate_is_an_identity_in_the_complex_field():
    certificate = SCHEMES["cc2"].verify()
    proof = certificate.laws["charge"]
    assert (proof.density, certificate.truncation_error) == (Abs(Psi[0]) ** 2 / 2, (m.h**2 * psi.diff(x, 4) / 12,))
    rate = sp.re(conjugate(Psi[0]) * Psi[0].diff(t))
    identity = sp.re(conjugate(I * Psi[0]) * nodal_nls) - rate - m.D(proof.fluxes[0])
    values = {Psi[0].diff(t): 2 - I, Psi[-1]: 1 + 3 * I, Psi[0]: 3 - 4 * I, Psi[1]: I - 5, m.h: sp.S.Half}
    assert sp.expand(identity.xreplace(values)) == 0
    refuted = Scheme(nls, nodal_nls, laws={"momentum": m.Dc(Psi[0])}).verify().laws["momentum"]
    assert refuted.holds is False
    assert refuted.remainder.has(Psi[1])


@pytest.mark.parametrize("name", ["cc2", pytest.param("ec2", marks=pytest.mark.slow), "mc2"])
def test_a_run_equals_that_of_the_real_pair(name):
    problem = real_pair.soliton
    expected = problem.solve(f"nls/{name}")
    pair = expected["u"] + 1j * expected["v"]
    found = SCHEMES[name].compile().solve({"psi": pair[0]}, problem.grid, problem.t_span, problem.dt)
    assert abs(found["psi"] - pair).max() < 1e-13
    assert found.stats["iterations"] == expected.stats["iterations"]
    assert all(abs(abs(found.invariants[law]) - abs(expected.invariants[law])).max() < 1e-12 for law in nls.laws)


@pytest.mark.parametrize("name", SCHEMES)
def test_the_kernels_cost_what_those_of_the_real_pair_do(name):
    def summary(scheme):
        translation = Translation(scheme)
        program, entries, fused = optimise(translation.system, translation.tableau)
        return (scheme.verify().method, entries, fused), [sum(map(loop_cost, each.loops)) for each in program.kernels]

    (shape, costs), (real_shape, real_costs) = summary(SCHEMES[name]), summary(getattr(real_pair, name))
    assert shape == real_shape
    assert all(ours <= 1.1 * theirs for ours, theirs in zip(costs, real_costs, strict=True))


@pytest.mark.parametrize(
    "function",
    [
        lambda z: z**3 * conjugate(z) / (2 * I + z) ** 2,
        lambda z: sp.re(I * z**2) + I * sp.im(z) * Abs(z) ** 3,
        lambda z: sp.exp(I * x * z) + sp.sin(z) * sp.tanh(conjugate(z)),
        lambda z: 2**z + z**x * Abs(z) ** I,
        lambda z: sp.sqrt(z) + sp.log(z) + sp.arg(z) * sp.sign(z) + sp.root(-1, 3) * z,
        lambda z: sp.Piecewise((z, Abs(z) > 1), (I * z, True)) * sp.Max(sp.re(z), 0.25) * sp.erf(z * conjugate(z)),
    ],
)
def test_the_parts_are_those_of_the_complex_value(function):
    real, imaginary = real_parts(nls._frame, function(psi))
    for z in (sp.Rational(3, 10) + I / 2, -2 - I / 3):
        parts = dict(zip(nls._frame.fields, z.as_real_imag(), strict=True))
        found = [float(part.xreplace(parts).subs(x, 0.7)) for part in (real, imaginary)]
        assert complex(*found) == pytest.approx(complex(function(psi).subs(psi, z).subs(x, 0.7)), rel=1e-13)


def test_derivatives_of_the_modulus_do_not_divide_by_it():
    assert [form.degree() for form in zakharov._forms] == [2, 2, 2]
    assert PDE(I * psi.diff(t) + I * (Abs(psi) ** 2 * psi).diff(x), time=t)._forms[0].degree() == 3


def test_real_and_complex_fields_mix():
    N, E = zakharov.grid_functions()
    equations = [N[0].diff(t, 2) - m.D(N[-1] + Abs(E[-1]) ** 2, 2), I * E[0].diff(t) + m.D(E[-1], 2) - N[0] * E[0]]
    scheme = Scheme(zakharov, equations, laws={"charge": (0, I * E[0]), "drift": (1, 0)})
    assert_proved(scheme, 2)
    assert scheme._system.frame.field_names == ("n", "Re psi", "Im psi", "n_t")
    assert survives_as_a_spec(scheme)


def test_terms_need_not_be_polynomials():
    laws = {"charge": I * Psi[0] / (1 + m.h**2 * Abs(Psi[0]) ** 2 / 2)}
    proof = Scheme(nls, ABLOWITZ_LADIK, laws=laws).verify().laws["charge"]
    assert (proof.holds, proof.density) == (True, sp.log(2 + m.h**2 * Abs(Psi[0]) ** 2) / m.h**2)
    magnetic = PDE(I * psi.diff(t) + psi.diff(x, 2) - 2 * I * b * psi.diff(x) - (I * b.diff(x) + b**2) * psi, time=t)
    link = sp.exp(I * m.h * m.mu(b))
    equation = I * Psi[0].diff(t) + (Psi[1] / link - 2 * Psi[0] + m.S(link, -1) * Psi[-1]) / m.h**2
    assert_proved(Scheme(magnetic, equation, laws={"charge": I * Psi[0]}), 2)


def test_crank_nicolson_keeps_the_charge():
    (W,), (_, k) = nls.grid_functions(discrete_time=True), nls.axes(discrete_time=True)
    mean = k.mu(W[0, 0])
    equation = k.D(W[0, 0]) - 1j * (m.D(m.S(mean, -1), 2) + k.mu(Abs(W[0, 0]) ** 2) * mean)
    assert_proved(Scheme(nls, equation, laws={"charge": mean, "energy": 1j * k.D(W[0, 0])}), 2)


def test_fields_stay_complex_if_a_substitution_removes_the_unit():
    a = sp.Symbol("a")
    pde = PDE(psi.diff(t) - (1 + I * a) * psi.diff(x, 2), time=t, laws={"imaginary": I})
    heat = Scheme(pde, Psi[0].diff(t) - (1 + I * a) * m.D(Psi[-1], 2), laws={"imaginary": I}).subs({a: 0})
    assert_proved(heat, 2)
    assert heat.pde.laws["imaginary"].density == sp.im(psi)


def test_it_is_printed_and_pickled():
    scheme = SCHEMES["cc2"]
    assert str(scheme) == "Abs(psi[0])**2*psi[0] + I*psi[0].diff(t) + D(psi[-1], 2) = 0\ncharge: Q = I*psi[0]"
    assert "Re psi" not in scheme.latex() + scheme.verify()._repr_latex_() + nls._repr_latex_()
    assert str(pickle.loads(pickle.dumps(scheme)).subs({})) == str(scheme)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: PDE(I * n.diff(t), time=t), "every field is declared real"),
        (lambda: PDE([n.diff(t) + psi, I * psi.diff(t) + n], time=t), "4 real equation.* 3 real field"),
        (lambda: PDE(I * sp.Function("z", imaginary=True)(x, t).diff(t), time=t), "not imaginary"),
        (lambda: Scheme(kdv, U[0].diff(t) + m.Dc(I * U[0])), "complex only if the PDE's own equations"),
        (lambda: Scheme(nls, sp.re(nodal_nls)), "1 real equation"),
        (lambda: Scheme(nls, nodal_nls + psi), r"^psi\(x, t\) is the continuous field"),
        (lambda: Scheme(nls, nodal_nls + sp.floor(Psi[0])), "cannot be split"),
        (lambda: Scheme(nls, nodal_nls + sp.Piecewise((1, Psi[0] > 0), (0, True))), "compares complex numbers"),
        (lambda: Scheme(nls, nodal_nls, densities={"square": Psi[0] ** 2}), "must be real"),
        (lambda: Scheme(nls, nodal_nls - m.D(Psi[-1] - conjugate(Psi[-1]), 2)).compile(), "does not approximate"),
        (lambda: nls.euler(psi**2), "must be real"),
    ],
)
def test_bad_input_is_refused_with_the_cause(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
