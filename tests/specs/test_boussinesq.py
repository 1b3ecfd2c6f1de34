import pytest
import sympy as sp

import conslaw
from conslaw.specs import boussinesq as spec

from support.equations import PAPER, fitted_order, law_identity

LAWS = {"Err1": "mass", "Err2": "velocity", "Err3": "momentum", "Err4": "energy"}
PROBLEMS = {"single": spec.soliton, "two": spec.two_solitons}
ROWS = [row for row in PAPER["tables"] if row["scheme"] not in ("PS", "FD4")]
THREE_LEVEL_ROWS = [row for row in PAPER["tables"] if row not in ROWS]


def load(row):
    return conslaw.load(f"boussinesq/{row['scheme'].lower()}")


@pytest.mark.parametrize("name", spec.families)
def test_each_family_is_proved_with_symbolic_parameters(name):
    family = spec.families[name]
    certificate = family.verify()
    assert len(spec.families) == 10
    assert len(family.parameters) >= 3
    assert certificate.order == int(name[2])
    assert list(certificate.laws) == ["mass", "velocity", "momentum" if name.startswith("mc") else "energy"]
    assert all(proof.holds for proof in certificate.laws.values())


@pytest.mark.parametrize(("name", "law"), [("mc2", "momentum"), ("ec2", "energy"), ("dvd", "energy")])
def test_sympy_confirms_the_fluxes(name, law):
    assert law_identity(getattr(spec, name), law) == 0


def test_the_momentum_density_is_the_papers():
    U, V, m = spec.U, spec.V, spec.m
    printed = m.mu(U[0]) * m.mu(V[0] + spec.lam * m.h**2 * m.D(V[-1], 2))
    assert sp.expand(spec.mc2.verify().laws["momentum"].density - printed) == 0


@pytest.mark.parametrize("row", ROWS, ids=lambda row: f"{row['problem']}-{row['scheme']}({row['lambda']})")
def test_tables(row):
    scheme, problem = load(row), PROBLEMS[row["problem"]]
    solution = problem.solve(scheme, params={"lam": row["lambda"]} if scheme.params else None)
    assert problem.error(solution) == pytest.approx(row["sol_err"]["expected"], rel=1e-6)
    for column, law in LAWS.items():
        if row[column]["expected"] == "round-off":
            assert solution.drift[law] < 1e-13
        else:
            assert solution.drift[law] == pytest.approx(row[column]["expected"], rel=1e-6, abs=0)
    assert solution.stats["direct_steps"] == 0


@pytest.mark.parametrize("row", THREE_LEVEL_ROWS, ids=lambda row: f"{row['problem']}-{row['scheme']}")
def test_three_level_schemes(row):
    problem = PROBLEMS[row["problem"]]
    solution = problem.solve(load(row), dt=row["dt"])
    assert problem.error(solution) == pytest.approx(row["sol_err"]["expected"], rel=1e-6)
    assert solution.drift["mass_rate"] < 1e-13


@pytest.mark.parametrize("row", PAPER["convergence"], ids=lambda row: f"{row['scheme']}-{row['nominal_step']}")
def test_convergence_errors(row):
    grid = conslaw.Grid(x=conslaw.Periodic(-60, 60 + row["dx"], row["unknowns"]))
    solution = spec.soliton.solve(load(row), grid=grid, dt=25 / row["steps"])
    assert abs(spec.soliton.error(solution) - row["published"]) < 1e-11


def test_mc6_is_sixth_order_and_keeps_three_laws():
    scheme, errors = conslaw.load("boussinesq/mc6"), []
    assert (scheme.order, scheme.method, scheme.laws) == (6, "gl6", ("mass", "velocity", "momentum"))
    for nodes in (320, 480, 720):
        solution = spec.soliton.solve(scheme, grid=conslaw.Grid(x=conslaw.Periodic(-80, 80, nodes)), dt=200 / nodes)
        errors.append(spec.soliton.error(solution))
        assert max(solution.drift[law] for law in scheme.laws) < 1e-13
    assert fitted_order([1 / 320, 1 / 480, 1 / 720], errors) == pytest.approx(6, abs=0.15)


def test_mc10_keeps_three_laws_and_is_accurate_on_a_coarse_grid():
    scheme = conslaw.load("boussinesq/mc10")
    assert (scheme.order, scheme.method, scheme.laws) == (10, "gl6", ("mass", "velocity", "momentum"))
    solution = spec.soliton.solve(scheme, grid=conslaw.Grid(x=conslaw.Periodic(-60, 60, 200)), dt=25 / 35)
    assert spec.soliton.error(solution) < 1e-6
    assert max(solution.drift[law] for law in scheme.laws) < 1e-14


def test_default_methods_are_the_papers():
    expected = {"mc2": "midpoint", "ec2": "avf2", "mc4": "gl4", "ec4": "avf4", "mp": "midpoint", "dvd": "avf2"}
    assert {name: conslaw.load(f"boussinesq/{name}").method for name in expected} == expected
