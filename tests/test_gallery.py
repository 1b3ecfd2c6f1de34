"""The specs beside this file were written from the docs alone, and need nothing outside their own file."""

import runpy

import pytest

from conslaw import Dirichlet, Grid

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
