import numpy as np
import pytest
import sympy as sp

from conslaw import PDE, ConslawWarning, NotConserved, Scheme
from conslaw.codegen.algebra import zero
from conslaw.specs import sine_gordon

from support.equations import U, fitted_order, line, m, quietly, t, u, v, x

P, Q = sine_gordon.U, sine_gordon.V
D, Dc, mu = m.D, m.Dc, m.mu
RING = line(48, 0, 2 * np.pi)
POSITIVE = {"u": lambda x: 1.5 + 0.5 * np.sin(x), "v": lambda x: 0.3 * np.cos(x)}


def waves(force):
    """u_tt = −force, where force(field, difference) serves for the PDE and the scheme alike."""
    continuous, discrete = force(u, lambda e, _: e.diff(x)), force(P[0], lambda e, shift: m.S(D(e), shift))
    pde = PDE([u.diff(t) - v, v.diff(t) + continuous], time=t, laws={"energy": (continuous, v)})
    return Scheme(pde, [P[0].diff(t) - Q[0], Q[0].diff(t) + discrete], laws={"energy": (discrete, Q[0])})


FORCES = {
    "sine": lambda w, d: sp.sin(w) - d(d(w, 0), -1),
    "exponential": lambda w, d: sp.exp(w) - sp.exp(-2 * w) - d(d(w, 0), -1),
    "logarithm": lambda w, d: w * sp.log(w) - d(d(w, 0), -1),
    "root": lambda w, d: sp.sqrt(w) - 1 / w - d(d(w, 0), -1),
    "quotient": lambda w, d: w / (1 + w**2) - d(d(w, 0), -1),
    "Toda": lambda w, d: -d(sp.exp(d(w, 0)), -1),
    "curvature": lambda w, d: -d(d(w, 0) / sp.sqrt(1 + d(w, 0) ** 2), -1),
    "varying": lambda w, d: (2 + sp.cos(x)) * sp.sinh(w) - d(d(w, 0), -1),
}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name == "curvature")) for name in FORCES]
)
def test_energy_is_proved_and_kept_to_round_off(name):
    scheme = waves(FORCES[name])
    certificate = scheme.verify()
    assert (certificate.order, certificate.method, certificate.laws["energy"].kind) == (2, "avf2", "hamiltonian")
    for method in ("avf2", "avf4", "hbvm4", "hbvm6"):
        solution = scheme.compile().solve(POSITIVE, RING, (0, 0.8), 0.1, method=method)
        assert solution.drift["energy"] < 1e-13
    assert scheme.compile().solve(POSITIVE, RING, (0, 0.8), 0.1, check_local=True).local_residual["energy"] < 1e-12
    assert quietly(scheme.compile().solve, POSITIVE, RING, (0, 0.8), 0.1, method="midpoint").drift["energy"] > 1e-8


def test_a_kink_in_the_energy_is_proved_but_warned_of():
    scheme = waves(lambda w, d: sp.Abs(w) * w - d(d(w, 0), -1))
    assert scheme.verify().laws["energy"].holds
    assert scheme.compile().solve(POSITIVE, RING, (0, 0.5), 0.1).drift["energy"] < 1e-13
    with pytest.warns(ConslawWarning, match="kink"):
        scheme.compile().solve({"u": np.sin, "v": 2}, RING, (0, 3), 0.3)


def test_logarithmic_and_rational_densities():
    burgers = PDE(u.diff(t) + u * u.diff(x), time=t, laws={"log": 1 / u, "inverse": -1 / u**2})
    assert [law.density for law in burgers.laws.values()] == [sp.log(u), 1 / u]
    volterra = Scheme(
        burgers, U[0].diff(t) + U[0] * Dc(U[0]), laws={"mass": 1, "log": 1 / U[0], "inverse": -1 / U[0] ** 2}
    )
    assert [proof.holds for proof in volterra.verify().laws.values()] == [True, True, False]
    assert volterra.verify().laws["log"].density == sp.log(U[0])


def test_ablowitz_and_ladiks_logarithmic_charge():
    from conslaw.specs import nls

    weight = 1 / (1 + m.h**2 * nls.modulus / 2)
    proof = Scheme(nls.nls, nls.mc2.equations, laws={"charge": (weight * P[0], weight * Q[0])}).verify().laws["charge"]
    assert proof.holds
    assert sp.simplify(proof.density.diff(P[0]) - weight * P[0]) == 0


def test_fractions_that_cancel_and_logarithmic_means():
    transport = PDE(u.diff(t) + u.diff(x), time=t, laws={"entropy": sp.log(u)})
    mean = (U[1] - U[0]) / (sp.log(U[1]) - sp.log(U[0]))
    assert (
        Scheme(transport, U[0].diff(t) + D(m.S(mean, -1)), laws={"entropy": sp.log(U[0])})
        .verify()
        .laws["entropy"]
        .holds
    )
    quotient = (sp.cos(P[-1]) - sp.cos(P[1])) / (P[1] - P[-1])
    equations = [P[0].diff(t) - Q[0], Q[0].diff(t) - D(P[-1], 2) + quotient]
    assert Scheme(sine_gordon.sine_gordon, equations, laws=sine_gordon.mc2.laws).verify().laws["momentum"].holds


def test_false_claims_are_refuted():
    assert (
        Scheme(sine_gordon.sine_gordon, sine_gordon.ec2.equations, laws=sine_gordon.mc2.laws)
        .verify()
        .laws["momentum"]
        .holds
        is False
    )
    with pytest.raises(NotConserved, match="is not"):
        PDE(u.diff(t) + sp.sin(u), time=t, laws={"mass": 1})


@pytest.mark.parametrize("jump", [sp.sign(Q[0]), sp.Heaviside(Q[0] - 1), sp.Piecewise((1, Q[0] > 0), (0, True))])
def test_a_density_that_jumps_is_never_proved(jump):
    """u·jump(v) has the rate u_t·jump(v) almost everywhere, but not where v crosses the jump."""
    pde = PDE([u.diff(t), v.diff(t) - 1], time=t)
    assert not Scheme(pde, [P[0].diff(t), Q[0].diff(t) - 1], laws={"law": (jump, 0)}).verify().laws["law"].holds


@pytest.mark.parametrize("term", [sp.sign(Q[0]) ** 2 * D(P[-1]), sp.Heaviside(P[0]) ** 2 - sp.Heaviside(P[0])])
def test_a_law_must_hold_where_data_rest_on_a_switch(term):
    pde = PDE([u.diff(t), v.diff(t)], time=t)
    assert not Scheme(pde, [P[0].diff(t) + term, Q[0].diff(t)], laws={"mass": (1, 0)}).verify().laws["mass"].holds


def test_a_coefficient_that_jumps_is_a_source():
    equation = u.diff(t) + (2 + sp.sign(x)) * u.diff(x)
    with pytest.raises(NotConserved, match="may jump"):
        PDE(equation, time=t, laws={"mass": 1})
    assert PDE(equation, time=t).find_laws(0, 1) == []
    scheme = Scheme(PDE(u.diff(t), time=t), sp.Piecewise((2, t > 1), (1, True)) * U[0].diff(t), laws={"mass": 1})
    assert not scheme.verify().laws["mass"].holds


@pytest.mark.parametrize("flux", [u ** sp.Symbol("k"), sp.Max(u, 0) ** 2, sp.Abs(u) * u, u + sp.sin(x - t)])
def test_fluxes_are_recognised(flux):
    law = PDE(u.diff(t) + sp.Derivative(flux, x), time=t, laws={"mass": 1}).laws["mass"]
    assert law.density == u
    assert (law.fluxes[0] - flux).subs(u, sp.Rational(3, 2)).subs("k", 3).simplify() == 0


def test_a_forcing_that_is_a_flux_stays_one():
    pde = PDE(u.diff(t) + (u + sp.sin(x - t)).diff(x), time=t, laws={"mass": 1})
    scheme = Scheme(pde, U[0].diff(t) + Dc(U[0] + sp.sin(x - t)), laws={"mass": 1})
    assert scheme.verify().laws["mass"].density == U[0]
    assert scheme.compile().solve({"u": 1}, RING, (0, 1), 0.1, check_local=True).local_residual["mass"] < 1e-13
    with pytest.warns(ConslawWarning, match="not periodic"):
        scheme.compile().solve({"u": 1}, line(20, 0, 1), (0, 1), 0.1)


def test_a_law_is_not_refuted_outside_its_domain():
    equation = U[0].diff(t) + (sp.sqrt(U[0] * U[1]) - sp.sqrt(U[0]) * sp.sqrt(U[-1])) / m.h
    assert (
        Scheme(PDE(u.diff(t) + u.diff(x), time=t), equation, laws={"mass": 1}).verify().laws["mass"].holds is not False
    )


def test_data_that_miss_an_algebraic_equation_are_warned_of():
    pde = PDE([u.diff(t) + v.diff(t) + 2 * u.diff(x), u - v], time=t)
    scheme = Scheme(pde, [(P[0] + Q[0]).diff(t) + 2 * Dc(P[0]), P[0] - Q[0]]).compile()
    assert np.ptp(scheme.solve({"u": np.sin, "v": np.sin}, RING, (0, 1), 0.1)["v"][-1]) > 1.9
    with pytest.warns(ConslawWarning, match="Equation 2 has no time derivative"):
        scheme.solve({"u": np.sin, "v": 0}, RING, (0, 1), 0.1)


def test_what_cannot_be_decided_is_said_so(monkeypatch):
    disguised = sp.sin(2 * U[0]) - 2 * sp.sin(U[0]) * sp.cos(U[0]) + sp.tan(U[0]) * sp.cos(U[0]) - sp.sin(U[0])
    pde = PDE(u.diff(t) + u.diff(x), time=t)
    assert Scheme(pde, U[0].diff(t) + Dc(U[0]) + disguised, laws={"mass": 1}).verify().laws["mass"].holds
    monkeypatch.setattr(zero, "_simplifies_to_zero", lambda expr: False)
    scheme = Scheme(pde, U[0].diff(t) + Dc(U[0]) + m.h**2 * disguised, laws={"mass": 1})
    assert scheme.verify().laws["mass"].holds is None
    assert "undecided" in repr(scheme.verify())
    with pytest.raises(NotConserved, match="could not be proved"):
        scheme.compile()


def test_a_density_with_no_closed_form_is_undecided():
    pde = PDE(u.diff(t), time=t)
    assert Scheme(pde, U[0].diff(t), laws={"law": sp.sin(sp.sin(U[0]))}).verify().laws["law"].holds is None


@pytest.mark.parametrize(("method", "order"), [("midpoint", 2), ("gl4", 4), ("avf4", 4), ("hbvm6", 6)])
def test_a_field_with_no_time_derivative_is_solved_for_and_keeps_the_order(method, order):
    pde = PDE([u.diff(t) + v.diff(x), v - u**3], time=t)
    scheme = Scheme(pde, [P[0].diff(t) + Dc(Q[0]), Q[0] - P[0] ** 3]).compile()

    def run(dt, method):
        return scheme.solve({"u": lambda x: 0.6 * np.sin(x), "v": 0}, line(12, 0, 2 * np.pi), (0, 1), dt, method=method)

    runs, reference = [run(dt, method) for dt in (0.1, 0.05)], run(0.01, "gl6")
    assert abs(runs[0]["v"] - runs[0]["u"] ** 3).max() < 1e-15
    assert fitted_order([2, 1], [abs(each["v"] - reference["v"]).max() for each in runs]) == pytest.approx(
        order, abs=0.2
    )


def test_a_potential_that_a_constraint_fixes_up_to_a_constant():
    pde = PDE([u.diff(t) + v.diff(x), v.diff(x, 2) - u], time=t)
    scheme = Scheme(pde, [P[0].diff(t) + Dc(Q[0]), D(Q[-1], 2) - P[0]], laws={"square": (P[0], Dc(Q[0]))}).compile()
    solution = scheme.solve({"u": np.sin, "v": 7}, line(200, 0, 2 * np.pi), (0, 1), 0.01)
    assert abs(solution["v"][-1] - 7 + np.sin(solution.grid.coords["x"] + 1)).max() < 1e-3
    assert solution.drift["square"] < 1e-13


@pytest.mark.parametrize("base", [sp.E, 2])
def test_a_gaussian_coefficient_far_from_the_origin(base):
    """Expanded, it would be a polynomial of degree 2500 in the base."""
    speed = 1 + base ** -((x - 50) ** 2)
    pde = PDE(u.diff(t) + speed * u.diff(x), time=t, laws={"mass": 1 / speed})
    scheme = Scheme(pde, U[0].diff(t) + speed * m.Dc(U[0]), laws={"mass": 1 / speed})
    solution = scheme.compile().solve({"u": lambda x: np.exp(-((x - 48) ** 2))}, line(200, 40, 60), (0, 2), 0.1)
    assert solution.drift["mass"] < 1e-14
