"""Coefficients that are undefined functions."""

import pickle

import numpy as np
import pytest
import sympy as sp

from conslaw import PDE, Grid, InputError, NotConserved, Periodic, Scheme
from conslaw.codegen.driver import generate
from conslaw.runtime.core.manifest import Coefficient

from support.equations import U, assert_proved, fitted_order, law_identity, line, m, t, u, v, x, y
from support.functions import H, V, b, f, h, lake, shallow_water, survives_as_a_spec

forced = PDE(u.diff(t) + (u**2 / 2 + f).diff(x), time=t, fields=[u], laws={"mass": 1})


def test_a_function_that_is_no_field_is_a_coefficient():
    assert (shallow_water.fields, shallow_water.coefficient_functions) == ((h, v), (b,))
    assert (forced.fields, forced.coefficient_functions) == ((u,), (f,))
    assert shallow_water.laws["velocity"].fluxes == (v**2 / 2 + h + b,)
    assert sp.expand(shallow_water.laws["energy"].density - (h * v**2 + h**2) / 2) == b * h


def test_laws_are_proved_for_every_function():
    assert_proved(lake, 2)
    assert all(law_identity(lake, law) == 0 for law in lake.laws)
    assert lake.verify().truncation_error[1].has(b.diff(x, 3))
    smoothed = lake.equations[1] + m.Dc(m.mu(m.S(b, -1), 2) - b)
    assert Scheme(shallow_water, [lake.equations[0], smoothed], laws=lake.laws).verify().laws["energy"].holds is False
    with pytest.raises(NotConserved, match="is not the characteristic"):
        PDE(shallow_water.equations, time=t, laws={"momentum": (v, h)})


def test_a_coefficient_at_the_wrong_node_lowers_the_order():
    assert Scheme(shallow_water, [lake.equations[0], lake.equations[1] + m.Dc(m.S(b) - b)]).verify().order == 1


def test_a_source_joins_the_density_unless_it_depends_on_time():
    law = PDE(u.diff(t) + b + b * b.diff(x) + f.diff(t), time=t, fields=[u], laws={"mass": 1}).laws["mass"]
    assert (law.density, law.fluxes) == (u + t * b + f, (b**2 / 2,))
    with pytest.raises(NotConserved, match="is not the characteristic"):
        PDE(u.diff(t) + f, time=t, fields=[u], laws={"mass": 1})


def test_a_flux_that_jumps_with_a_coefficient_is_not_proved():
    with pytest.raises(NotConserved, match="may jump"):
        PDE(u.diff(t) + sp.sign(b) * u.diff(x), time=t, laws={"mass": 1})


def test_a_lake_over_a_random_bottom_stays_at_rest_and_waves_keep_their_energy():
    scheme, grid = lake.compile(), line(200, 0, 40)
    options = {"params": {"b": (bottom := np.random.default_rng(0).uniform(-1, -0.5, 200))}, "check_local": True}
    at_rest = scheme.solve({"h": 0.1 - bottom, "v": 0}, grid, (0, 20), 0.1, **options)
    assert abs(at_rest["v"]).max() < 1e-14
    assert abs(at_rest["h"] + bottom - 0.1).max() < 1e-14
    hump = 0.05 * np.exp(-((grid.coords["x"] - 20) ** 2) / 4)
    waves = scheme.solve({"h": hump - bottom, "v": 0}, grid, (0, 20), 0.1, **options)
    assert abs(waves["v"][-1]).max() > 0.01
    assert max(waves.drift.values()) < 1e-13
    assert max(waves.local_residual.values()) < 1e-13


def test_the_manifest_describes_the_data():
    pde = PDE([u.diff(t) - v, b * v.diff(t) - u.diff(x, 2) + u**3], time=t)
    U, V = pde.grid_functions()
    equations = [U[0].diff(t) - V[0], m.S(b, 4) * V[0].diff(t) - m.D(U[-1], 2) + U[0] ** 3]
    manifest = generate(Scheme(pde, equations), "string").manifest
    assert manifest.coefficients == (Coefficient("b", (0,), None),)
    assert (manifest.reach, manifest.stencil, manifest.uses_time) == ((4,), ((-1, 1),), False)
    assert [entry.uniform for entry in manifest.entries if entry.in_mass] == [True, False]
    assert manifest.fused.eliminated == ()


def test_no_method_is_trusted_with_the_derivative_of_a_forcing():
    flux = U[0] ** 2 / 2 + f
    scheme = Scheme(forced, U[0].diff(t) + m.Dc(flux - m.h**2 / 6 * m.D(m.S(flux, -1), 2)), laws={"mass": 1})
    manifest = generate(scheme, "forced").manifest
    assert (manifest.method, manifest.degree, manifest.fused, manifest.uses_time) == ("gl4", None, None, True)
    assert {"avf2", "hbvm4"} <= set(manifest.invariants[0].methods)
    assert "avf4" not in manifest.invariants[0].methods


def test_averaging_keeps_no_law_that_a_changing_coefficient_weighs():
    def methods(speed):
        pde = PDE([u.diff(t) - speed * v, v.diff(t) + speed * u], time=t, fields=[u, v])
        U, V = pde.grid_functions()
        equations = [U[0].diff(t) - speed * V[0], V[0].diff(t) + speed * U[0]]
        return Scheme(pde, equations, laws={"norm": (U[0], V[0])}).verify().laws["norm"].methods

    assert "avf2" in methods(b)
    assert methods(f) == ("midpoint", "gl4", "gl6", "gl8")


def test_discrete_time_reads_a_forcing_at_each_level():
    pde = PDE((u + f).diff(t) + u.diff(x), time=t, fields=[u], laws={"mass": 1})
    (W,), (_, n) = pde.grid_functions(discrete_time=True), pde.axes(discrete_time=True)
    leapfrog = Scheme(pde, n.Dc(W[0, 0] + f) + m.Dc(W[0, 0]), laws={"mass": 1}).compile()
    assert [each.level for each in leapfrog._manifest.coefficients] == [-1, 0, 1]
    params, errors = {"f": lambda x, t: np.sin(t) - np.sin(x + t) * 2}, []
    for nodes in (32, 64):
        grid, dt = line(nodes, 0, 2 * np.pi), 2 / nodes
        first, second, last = ({"u": np.sin(grid.coords["x"] + time) - np.sin(time)} for time in (0, dt, 1))
        solution = leapfrog.solve(first, grid, (0, 1), dt, params=params, second_level=second, check_local=True)
        assert max(solution.drift["mass"], solution.local_residual["mass"]) < 1e-13
        errors.append(abs(solution["u"][-1] - last["u"]).max())
    assert fitted_order([2, 1], errors) == pytest.approx(2, abs=0.1)


def test_a_coefficient_is_constant_along_an_axis_that_it_lacks():
    w, c = sp.Function("u")(x, y, t), sp.Function("c")(y)
    pde = PDE(w.diff(t) + c * w.diff(x) + b * w.diff(y), time=t, laws={"mass": 1, "norm": w})
    (W,), (_, n) = pde.grid_functions(), pde.axes()
    equation = W[0, 0].diff(t) + c * m.Dc(W[0, 0]) + n.Dc(b * W[0, 0])
    scheme = Scheme(pde, equation, laws={"mass": 1, "norm": W[0, 0]})
    assert_proved(scheme, 2)
    grid = Grid(x=Periodic(0, 2 * np.pi, 48), y=Periodic(0, 2 * np.pi, 32))
    stream = {"u": lambda x, y: np.cos(x) + np.sin(y)}  # The flow follows its level lines.
    solution = scheme.compile().solve(stream, grid, (0, 1), 0.1, params={"b": np.sin, "c": np.cos})
    assert 0 < abs(solution["u"][-1] - solution["u"][0]).max() < 0.01
    assert max(solution.drift.values()) < 1e-13


def test_a_function_is_substituted_at_every_node():
    sloping = lake.subs({b: sp.sin(x)})
    assert sloping.pde.coefficient_functions == ()
    assert sloping.equations[1] == V[0].diff(t) + m.Dc(V[0] ** 2 / 2 + H[0] + sp.sin(x))
    assert_proved(sloping, 2)
    with pytest.raises(InputError, match="depends on t"):
        lake.subs({"b": x * t})


def test_it_is_printed_written_and_pickled():
    assert "mu(b(x - dx))" in str(lake)
    assert "{b}_{x}" in shallow_water._repr_latex_()
    assert survives_as_a_spec(lake)
    assert str(pickle.loads(pickle.dumps(lake)).subs({})) == str(lake)


@pytest.mark.parametrize(
    ("term", "cause"),
    [
        (lambda: f.diff(x), "known only by its values"),
        (lambda: m.S(f).diff(x), "known only by its values"),
        (lambda: m.mu(f.diff(x)), "known only by its values"),
        (lambda: (f * U[0]).diff(t), "known only by its values"),
        (lambda: f.subs(x, x + m.h / 2), "given only at the nodes"),
        (lambda: f.subs(t, t - 1), "given only at the nodes"),
        (lambda: f.func(x), "arguments of the coefficient"),
        (lambda: b, "not one of the fields or coefficients"),
        (lambda: m.S(f, 100), "stencil's width"),
        (lambda: sp.Symbol("f"), "Both a symbol and a coefficient"),
    ],
)
def test_bad_uses_are_refused_with_the_cause(term, cause):
    with pytest.raises(InputError, match=cause):
        Scheme(forced, U[0].diff(t) + term())


@pytest.mark.parametrize(
    ("term", "cause"),
    [
        (f, "`fields=`"),
        (sp.Function("c")(t), "`fields=`"),
        (sp.Function("c")(y), "only the variables x, t"),
        (b + sp.Function("b")(x, t), "Two different functions"),
        (sp.Function("c", imaginary=True)(x), "must be real"),
    ],
)
def test_bad_coefficients_are_refused_with_the_cause(term, cause):
    with pytest.raises(InputError, match=cause):
        PDE(u.diff(t) + term, time=t)
