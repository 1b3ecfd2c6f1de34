"""Floats in a PDE and its scheme give the order and the laws that symbols in their place give."""

import math
import random
from importlib import import_module

import numpy as np
import pytest
import sympy as sp
from sympy.core.function import AppliedUndef

import conslaw
from conslaw import PDE, ConslawWarning, InputError, NotConserved, Scheme, discover
from conslaw.codegen.algebra.grid_functions import GridValue

from support.equations import U, line, m, t, u, v, x

SHIPPED = conslaw.available()
h, D, Dc, rate = m.h, m.D, m.Dc, U[0].diff(t)


def random_float(generator):
    def one():
        decimal = round(generator.uniform(0.1, 30), generator.randint(1, 5)) * 10.0 ** -generator.choice([0, 0, 3])
        return generator.choice([math.sqrt(decimal), math.pi, decimal, 1 / math.sqrt(generator.randint(2, 40))])

    return math.prod(one() for _ in range(generator.randint(1, 3)))


def rescaled(scheme, rows, fields, space):
    """The equations times constants, in scaled fields and on a stretched axis: each term gets its own product."""
    pde = scheme.pde

    def scaled(expr):
        expr = expr.doit()
        names = [field.name for field in pde.fields]
        rule = {function: function for function in expr.atoms(AppliedUndef)}  # a coefficient keeps its shifts
        rule |= {value: fields[names.index(value.field_name)] * value for value in expr.atoms(GridValue)}
        rule |= {field: factor * field for field, factor in zip(pde.fields, fields, strict=True)}
        for each in expr.atoms(sp.Derivative):
            rule[each] = rule[each.expr] / each.expr * space ** each.variables.count(x) * each
        return expr.xreplace(rule | {h: h / space})

    def parts(equations, laws):
        tuples = {name: q if isinstance(q, tuple) else (q,) for name, q in laws.items()}
        laws = {name: [scaled(q) / row for q, row in zip(qs, rows, strict=True)] for name, qs in tuples.items()}
        return [row * scaled(equation) for row, equation in zip(rows, equations, strict=True)], laws

    equations, laws = parts(pde.equations, {name: law.characteristic for name, law in pde.laws.items()})
    new = PDE(equations, time=pde.time, laws=laws)
    equations, laws = parts(scheme.equations, scheme.laws)
    return Scheme(new, equations, laws=laws)


def summary(scheme):
    certificate = scheme.verify()
    return certificate.order, {name: (proof.holds, proof.methods) for name, proof in certificate.laws.items()}


@pytest.mark.parametrize(
    "seed", [pytest.param(k, marks=[pytest.mark.slow] * (k >= len(SHIPPED))) for k in range(6 * len(SHIPPED))]
)
def test_shipped_schemes_with_random_floats_keep_their_order_and_laws(seed):
    generator, (spec, name) = random.Random(seed), SHIPPED[seed % len(SHIPPED)].split("/")
    scheme = getattr(import_module(f"conslaw.specs.{spec}"), name)
    rows, fields = ([random_float(generator) for _ in scheme.equations] for _ in range(2))
    try:
        found = rescaled(scheme, rows, fields, random_float(generator))
    except InputError as refusal:
        assert spec == "sine_gordon"  # the only one with floats inside functions
        assert "Rounding in the float" in str(refusal)
    else:
        assert summary(found) == summary(scheme)


C = math.sqrt(19.62)
FLOATS = [C, math.sqrt(9.81), np.pi, 0.001234, 1e-9 / 7, 6.02214076e23, np.float32(9.81) ** np.float32(0.5)]


@pytest.mark.parametrize("c", FLOATS)
def test_a_float_speed_keeps_the_order(c):
    pde = PDE(u.diff(t) + c * u.diff(x), time=t)
    assert Scheme(pde, rate + c * Dc(U[0])).verify().order == 2
    assert Scheme(pde, rate + Dc(c * (U[-1] + U[0] + U[1]) / 3)).verify().order == 2
    fourth = Scheme(pde, rate + c * Dc(U[0]) - c * h**2 / 6 * Dc(D(U[-1], 2)))
    assert (fourth.verify().order, fourth.verify().method, fourth.pde) == (4, "gl4", pde)


def test_the_fourth_order_run_has_its_error():
    scheme = Scheme(PDE(u.diff(t) + C * u.diff(x), time=t), rate + C * Dc(U[0]) - C * h**2 / 6 * Dc(D(U[-1], 2)))
    solution = scheme.compile().solve({"u": np.sin}, line(128, 0, 2 * np.pi), (0, 1), 0.02)
    assert abs(solution["u"][-1] - np.sin(solution.grid.coords["x"] - C)).max() < 2e-6


@pytest.mark.parametrize("c", [C, np.pi / 3])
def test_a_square_is_matched_with_its_root_in_either_direction(c):
    (W,), (_, n) = (
        (pde := PDE(u.diff(t) + c * u.diff(x), time=t)).grid_functions(discrete_time=True),
        pde.axes(discrete_time=True),
    )
    assert Scheme(pde, n.D(W[0, 0]) + c * Dc(W[0, 0]) - c**2 * n.h / 2 * D(W[-1, 0], 2)).verify().order == 2
    heat = PDE(u.diff(t) - c**2 * u.diff(x, 2), time=t)
    assert Scheme(heat, rate - c * D(c * D(U[-1]))).verify().order == 2


def test_sums_products_and_exact_twins_are_matched():
    a, b = math.sqrt(2), math.e
    pde = PDE(u.diff(t) + (a + b + a * b) * u.diff(x), time=t)
    assert Scheme(pde, rate + Dc(a * U[0]) + b * Dc(U[0]) + a * Dc(b * U[0])).verify().order == 2
    assert Scheme(PDE(u.diff(t) + sp.pi * u.diff(x), time=t), rate + np.pi * Dc(U[0])).verify().order == 2
    assert Scheme(PDE(u.diff(t) + a * u.diff(x), time=t), rate + sp.sqrt(2) * Dc(U[0])).verify().order == 2


def test_floats_in_functions_and_exponents():
    gamma = math.sqrt(2)
    for force in (lambda w: sp.sin(gamma * w) / 3, lambda w: gamma / 3 * w ** (gamma - 1)):
        pde = PDE([u.diff(t) - v, v.diff(t) - u.diff(x, 2) + force(u)], time=t)
        P, Q = pde.grid_functions()
        pull = force(P[0]) - D(P[-1], 2)
        scheme = Scheme(pde, [P[0].diff(t) - Q[0], Q[0].diff(t) + pull], laws={"energy": (pull, Q[0])})
        assert (scheme.verify().order, scheme.verify().laws["energy"].holds) == (2, True)
    pde = PDE(u.diff(t) + (u**gamma).diff(x), time=t, laws={"mass": 1})
    assert Scheme(pde, rate + Dc(U[0] ** gamma)).verify().order == 2


def test_weights_from_a_linear_solve_keep_their_order():
    offsets = np.arange(-3, 4)
    weights = np.linalg.solve(np.vander(offsets, increasing=True).T.astype(float), 2 * np.eye(7)[2])
    equation = rate - sum(w * U[k] for w, k in zip(weights, offsets.tolist(), strict=True)) / h**2
    assert Scheme(PDE(u.diff(t) - u.diff(x, 2), time=t), equation).verify().order == 6


def test_subs_euler_and_discover_read_floats_jointly():
    a, b = sp.symbols("a b")
    scheme = Scheme(PDE(u.diff(t) + a * u.diff(x), time=t), rate + a * Dc(U[0]) - b * h**2 * Dc(D(U[-1], 2)))
    assert scheme.subs({a: C, b: C / 6}).verify().order == 4
    assert scheme.pde.euler(C * U[0] * U[1] - C / 3 * U[0] * U[-1] - 2 * C / 3 * U[1] * U[2]) == (0,)
    laws = {"energy": C * u**2 / 2 + np.pi * u.diff(x, 2)}
    kdv = PDE(u.diff(t) + C * u * u.diff(x) + np.pi * u.diff(x, 3), time=t, laws=laws)
    given = {"energy": C * U[0] ** 2 / 2 + np.pi * D(U[-1], 2)}
    (family, *_) = discover(kdv, ["energy"], 5, 2, characteristics=given)
    assert summary(family.subs(family.defaults))[0] == 2


@pytest.mark.parametrize("weight", [0.08333, 0.083333333333])
def test_a_decimal_that_is_cut_short_is_named(weight):
    with pytest.warns(ConslawWarning, match=f"float {weight}.*Rational"):
        scheme = Scheme(PDE(u.diff(t) - u.diff(x, 2), time=t), rate - D(U[-1], 2) + weight * h**2 * D(U[-2], 4))
    assert scheme.verify().order == 2


def test_what_cannot_be_resolved_is_refused_with_the_float():
    a, b = math.sqrt(2), math.e
    with pytest.raises(InputError, match=r"Rounding in the float 1\.414.*Symbol\('c'\)"):
        Scheme(PDE(u.diff(t) + sp.sin(a * b * u), time=t), rate + sp.sin(a * m.S(b * U[0], 0)))
    with pytest.raises(NotConserved, match=r"float 1\.4142"):
        PDE([u.diff(t) + a * v.diff(x), v.diff(t) + u.diff(x)], time=t, laws={"energy": (u, 1.41421 * v)})


def test_a_true_defect_is_not_taken_for_rounding():
    pde = PDE(u.diff(t) + C * u.diff(x), time=t)
    assert Scheme(pde, rate + 1.01 * C * Dc(U[0])).verify().order == 0
    assert Scheme(pde, rate + C * Dc(U[0]) + 1e-30 * C * h * D(U[-1], 2)).verify().order == 1
    proof = Scheme(pde, rate + C * Dc(U[0]) + sp.Rational(1, 10**20) * h**2 * U[0], laws={"mass": 1}).verify()
    assert proof.laws["mass"].holds is False
