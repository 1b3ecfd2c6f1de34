"""Semidiscrete schemes that hold U_tt."""

import numpy as np
import pytest
import sympy as sp
from sympy import Abs, I

from conslaw import PDE, InputError, Scheme
from conslaw.codegen.driver import generate
from conslaw.codegen.model.translation import Translation
from conslaw.specs import sine_gordon

from support.equations import U, assert_proved, law_identity, line, m, t, u, v, x
from support.functions import Psi, b, psi, survives_as_a_spec

pde = PDE(u.diff(t, 2) - u.diff(x, 2) + sp.sin(u), time=t, laws={"momentum": u.diff(x), "energy": u.diff(t)})
linear = U[0].diff(t, 2) - m.D(U[-1], 2)
SCHEMES = {
    "ec2": Scheme(pde, linear + sp.sin(U[0]), laws={"energy": U[0].diff(t)}),
    "mc2": Scheme(pde, linear + sine_gordon.mean_sine, laws={"momentum": m.Dc(U[0])}),
}


@pytest.mark.parametrize("name", SCHEMES)
def test_it_compiles_to_the_system_that_one_would_write(name):
    pair = SCHEMES[name], getattr(sine_gordon, name)
    ours, theirs = (generate(scheme, name) for scheme in pair)
    assert (ours.manifest.fields, ours.manifest.rates) == (("u", "u_t"), ((0, 1),))
    assert ours.manifest.invariants == theirs.manifest.invariants
    assert (ours.manifest.method, ours.manifest.fused) == (theirs.manifest.method, theirs.manifest.fused)
    assert Translation(pair[0]).system.equations == Translation(pair[1]).system.equations
    (carried,), (written,) = (scheme.verify().laws.values() for scheme in pair)
    assert (carried._characteristic, carried._split) == (written._characteristic, written._split)


def test_the_certificate_speaks_of_the_time_derivative():
    scheme = SCHEMES["ec2"]
    assert_proved(scheme, 2)
    assert law_identity(scheme, "energy") == 0
    assert scheme.verify().laws["energy"].density.coeff(U[0].diff(t), 2) == sp.S.Half
    assert survives_as_a_spec(scheme)
    false = Scheme(pde, scheme.equations, laws={"momentum": m.Dc(U[0])})
    assert false.verify().laws["momentum"].holds is False
    assert law_identity(false, "momentum") == 0


def test_each_definition_of_a_rate_takes_the_row_of_its_field():
    beam = PDE([u.diff(t, 2) - (u.diff(x) - v).diff(x), v.diff(t, 2) - v.diff(x, 2) + v - u.diff(x)], time=t)
    U, V = beam.grid_functions()
    equations = [linear + m.Dc(V[0]), V[0].diff(t, 2) - m.D(V[-1], 2) + V[0] - m.Dc(U[0])]
    manifest = generate(Scheme(beam, equations, laws={"energy": (U[0].diff(t), V[0].diff(t))}), "beam").manifest
    assert manifest.fields == ("u", "v", "u_t", "v_t")
    assert [(entry.equation, entry.field) for entry in manifest.entries if entry.in_mass] == [(k, k) for k in range(4)]
    assert sorted(each.field for each in manifest.fused.eliminated) == [2, 3]


@pytest.mark.filterwarnings("ignore:.*does not keep the law")
def test_a_complex_field_with_a_density_and_a_mixed_derivative():
    rod = PDE(I * ((b * psi - psi.diff(x, 2)).diff(t, 2) - psi.diff(x, 2) + Abs(psi) ** 2 * psi), time=t)
    equation = (b * Psi[0] - m.D(Psi[-1], 2)).diff(t, 2) - m.D(Psi[-1], 2) + Abs(Psi[0]) ** 2 * Psi[0]
    scheme = Scheme(rod, equation, laws={"energy": Psi[0].diff(t), "charge": I * Psi[0]}).compile()
    grid = line(64, 0, 2 * np.pi)
    wave, squared = np.exp(1j * grid.coords["x"]), (np.sin(np.pi / 64) * 64 / np.pi) ** 2
    frequency = np.sqrt((squared + 1) / (2 + squared))
    arguments = {"psi": wave, "psi_t": -1j * frequency * wave}, grid, (0, 1), 0.05
    plane = scheme.solve(*arguments, params={"b": 2}, method="gl6")
    assert abs(plane["psi_t"][-1] + 1j * frequency * wave * np.exp(-1j * frequency)).max() < 1e-11
    for law, method in (("energy", "avf2"), ("charge", "midpoint")):
        rough = scheme.solve(*arguments, params={"b": np.random.default_rng(0).uniform(1, 3, 64)}, method=method)
        assert rough.drift[law] < 1e-13 < 1e-9 < max(rough.drift.values())


def test_a_density_may_hold_the_rate_but_not_its_derivative():
    scheme = Scheme(pde, SCHEMES["ec2"].equations, densities={"speed": U[0].diff(t)})
    assert [each.name for each in generate(scheme, "scheme").manifest.invariants] == ["momentum", "energy", "speed"]
    with pytest.raises(InputError, match="no part of the scheme's state"):
        Scheme(pde, scheme.equations, densities={"force": U[0].diff(t, 2)})


def test_the_name_of_the_rate_must_be_free():
    other = sp.Function("u_t")(x, t)
    clash = PDE([u.diff(t, 2) - other, other.diff(t)], time=t)
    U, W = clash.grid_functions()
    with pytest.raises(InputError, match="named 'u_t'"):
        Scheme(clash, [U[0].diff(t, 2) - W[0], W[0].diff(t)]).verify()
