import pickle

import numpy as np
import pytest

import conslaw
from conslaw import ConslawWarning, Dirichlet, Grid, InputError
from conslaw.runtime.stepping import monitor
from conslaw.runtime.stepping.laws import formulas
from conslaw.specs.boussinesq import soliton

from support.equations import quietly

BOUNDED = Grid(x=Dirichlet(-15, 9, 49))  # the soliton crosses both ends
grids = pytest.mark.parametrize("grid", [soliton.grid, BOUNDED], ids=["periodic", "bounded"])


def run(name, **options):
    return soliton.solve(conslaw.load(f"boussinesq/{name}"), check_local=True, **options)


@grids
@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("mc2", None),
        ("mc2", "gl6"),
        ("mc4", None),
        ("mc6", None),
        ("mc10", None),
        ("ec2", None),
        ("ec2", "hbvm6"),
        ("ec4", "hbvm4"),
        ("dvd", None),
        ("ps", None),
        ("fd4", None),
    ],
)
def test_laws_hold_at_every_node(name, method, grid):
    solution = run(name, grid=grid, method=method)
    assert tuple(solution.local_residual) == conslaw.load(f"boussinesq/{name}").laws
    assert max(solution.local_residual.values()) < 1e-12


@grids
def test_a_scheme_or_a_method_that_loses_a_law_shows_it(grid):
    assert run("mc2", grid=grid).local_residual["energy"] > 1e-4
    assert quietly(run, "ec2", grid=grid, method="midpoint").local_residual["energy"] > 1e-5
    assert quietly(run, "mc2", grid=grid, method="avf2").local_residual["momentum"] > 1e-5


def test_avf4_is_said_to_keep_energy_only_globally():
    with pytest.warns(ConslawWarning, match="avf4 keeps the law 'energy' only globally"):
        solution = run("ec4")
    assert list(solution.local_residual) == ["mass", "velocity"]
    assert (
        max(solution.drift["energy"], *solution.local_residual.values())
        < 1e-13
        < 1e-6
        < solution.local_residual["energy"]
    )


@pytest.mark.parametrize(("name", "kept", "lost"), [("mc4", "momentum", "energy"), ("ec2", "energy", "momentum")])
def test_what_an_invariant_loses_leaves_through_the_boundary(name, kept, lost):
    solution = soliton.solve(conslaw.load(f"boussinesq/{name}"), grid=BOUNDED)
    assert solution.drift[kept] > 0.5
    assert max(solution.balance["mass"], solution.balance[kept]) < 1e-13 < 1e-4 < solution.balance[lost] < 0.1


def test_checking_changes_nothing_and_survives_pickling():
    checked, plain = run("mc2"), soliton.solve(conslaw.load("boussinesq/mc2"))
    assert np.array_equal(checked["u"], plain["u"])
    assert pickle.loads(pickle.dumps(checked)).local_residual["energy"] == checked.local_residual["energy"]
    with pytest.raises(InputError, match="check_local=True"):
        plain.local_residual["mass"]


@pytest.mark.parametrize("name", ["mc2", "ec2", "mc4", "mc6"])
def test_the_check_adds_no_round_off_of_its_own(name):
    assert max(run(name).local_residual.values()) < 3e-15


@pytest.mark.parametrize("check_local", [False, True])
def test_the_figures_do_not_depend_on_the_batches_or_on_earlier_runs(check_local, monkeypatch):
    def figures(lam=0.1, grid=BOUNDED):
        solution = soliton.solve("boussinesq/ec2", grid=grid, params={"lam": lam}, check_local=check_local)
        return solution.balance, solution.local_residual.measured

    formulas.program.cache_clear()
    first = figures()
    assert figures(lam=0.2) != first != figures(grid=Grid(x=Dirichlet(-15, 9, 61)))
    for values in (1, 300):
        monkeypatch.setattr(monitor, "_VALUES_PER_BATCH", values)
        assert figures() == first
