"""The programs and specs of the gallery. Each needs nothing outside its own file."""

import ast
import runpy

import matplotlib.pyplot as plt
import pytest

from conslaw import Dirichlet, Grid, convergence

from support.equations import ROOT, fitted_order


def coarser(axis):
    return type(axis)(axis.a, axis.b, axis.n // 2 + isinstance(axis, Dirichlet))


@pytest.mark.parametrize("name", ["drift_wave", "forced_burgers", "isothermal_euler"])
def test_it_keeps_its_laws_and_converges(name):
    spec = runpy.run_path(str(ROOT / "examples" / "gallery" / f"{name}.py"))
    scheme, problem = spec["scheme"].compile(), spec["problem"]
    fine = problem.solve(scheme, check_local=True)
    assert max(fine.local_residual[law] for law in scheme.laws) < 1e-12
    assert max((fine.balance or fine.drift)[law] for law in scheme.laws) < 1e-12
    grid = Grid(**{variable: coarser(axis) for variable, axis in problem.grid.axes.items()})
    coarse = problem.solve(scheme, grid=grid, dt=2 * problem.dt)
    assert fitted_order([2, 1], [problem.error(coarse), problem.error(fine)]) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("name", ["maxwell_cavity", "sedimentation", "zakharov"])
def test_it_keeps_its_laws_and_converges_between_walls(name):
    spec = runpy.run_path(str(ROOT / "examples" / "gallery" / f"{name}.py"))
    scheme, problem = spec["scheme"].compile(), spec["problem"]
    assert max(problem.solve(scheme).balance[law] for law in scheme.laws) < 1e-13
    assert convergence(scheme, problem, levels=2).order == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize("name", ["reflection", "submerged_bar", "condensate", "drum"])
def test_it_draws_its_picture_and_keeps_its_laws(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "examples" / "gallery" / f"{name}.py"))
    plt.close("all")
    assert max(ast.literal_eval(capsys.readouterr().out).values()) < 1e-13
    assert (
        plt.imread(tmp_path / f"{name}.png").shape[:2]
        == plt.imread(ROOT / "docs" / "gallery" / f"{name}.png").shape[:2]
    )
