"""Every shipped scheme converges at its order in space, and under every method at that method's order in time."""

import importlib

import numpy as np
import pytest

import conslaw
from conslaw import Dirichlet, Grid, Periodic
from conslaw.runtime.methods.registry import METHODS
from conslaw.specs import boussinesq, pkp

from support.equations import PAPER, fitted_order, quietly

ON_A_LINE = [name for name in conslaw.available() if not name.startswith("pkp")]
THREE_LEVELS = ["boussinesq/ps", "boussinesq/fd4"]
SEMIDISCRETE = [name for name in conslaw.available() if name not in THREE_LEVELS]


def problem_of(name):
    spec = importlib.import_module(f"conslaw.specs.{name.split('/')[0]}")
    return next(value for value in vars(spec).values() if isinstance(value, conslaw.Problem))


@pytest.mark.parametrize("bounded", [False, True], ids=["periodic", "moving boundary"])
@pytest.mark.parametrize("name", ON_A_LINE)
def test_order_in_space(name, bounded):
    scheme, problem = conslaw.load(name), problem_of(name)
    order = 4 if name == "boussinesq/fd4" else scheme.order  # its time is only second order
    steps = [0.4, 0.2] if order > 2 else [0.1, 0.05]
    if order > 8:  # its order shows only on fine grids, shortly before round-off hides it
        steps = [1 / 5, 1 / 6] if bounded else [1 / 7, 1 / 8]
    a, b = (-16, -4) if bounded and "bous" in name else (-4, 6) if bounded else (-70, 70)
    errors = []
    for step in steps:
        cells = round((b - a) / step)
        grid = Grid(x=Dirichlet(a, b, cells + 1) if bounded else Periodic(a, b, cells))
        dt = step**2 / 4 if name == "boussinesq/fd4" else step / 4
        errors.append(problem.error(problem.solve(scheme, grid=grid, t_span=(0, 2), dt=dt)))
    assert fitted_order(steps, errors) == pytest.approx(order, abs=0.35)


def order_in_time(final, method):
    """The steps are small enough for the fast waves of even stencils, and their errors stand above round-off."""
    order, reference = METHODS[method].order, final(0.04, "gl8")
    largest, count = {2: (1 / 64, 2), 3: (1 / 64, 2), 4: (1 / 16, 2), 5: (1 / 8, 4), 6: (1 / 4, 2), 8: (2, 5)}[order]
    steps = largest / 2 ** np.arange(count)
    errors = np.array([abs(final(dt, method) - reference).max() for dt in steps])
    end = max(2, (errors > 1e-14).sum())
    return fitted_order(steps[end - 2 : end], errors[end - 2 : end])


def plane_wave(x, y):
    return 0.2 * np.sin(x + y) + 0.1 * np.cos(2 * x)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", SEMIDISCRETE)
def test_order_in_time(name, method):
    """On a grid so coarse that its fastest wave is resolved."""
    scheme = conslaw.load(name)
    if name.startswith("pkp"):
        grid, data = (
            Grid(x=Periodic(0, 6 * np.pi, 9), y=Periodic(0, 6 * np.pi, 5)),
            {"u": lambda x, y: plane_wave(x / 3, y / 3)},
        )
    else:
        periods = 1 + (scheme.order > 8)  # a wide stencil needs more nodes
        grid = Grid(x=Periodic(0, 8 * np.pi * periods, 9 * periods))
        data = dict(
            zip(scheme.fields, [lambda x: 0.3 * np.sin(x / 4) + 0.2, lambda x: 0.3 * np.cos(x / 2)], strict=False)
        )
    params = dict.fromkeys(problem_of(name).params or (), lambda x: 1 + 0.2 * np.cos(x / 4))

    def final(dt, method):
        return quietly(scheme.solve, data, grid, (0, 2), dt, method=method, params=params)[scheme.fields[0]][-1]

    assert order_in_time(final, method) == pytest.approx(METHODS[method].order, abs=0.3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ["mc2", "ec2", "mc4", "ec4", "mc6", "mp", "dvd"])
def test_order_in_time_with_moving_boundary_data(name, method):
    scheme, grid = conslaw.load(f"boussinesq/{name}"), Grid(x=Dirichlet(-22, -2, 9 + 2 * (name == "mc6")))

    def final(dt, method):
        return quietly(boussinesq.soliton.solve, scheme, grid=grid, t_span=(0, 2), dt=dt, method=method)["u"][-1]

    assert order_in_time(final, method) == pytest.approx(METHODS[method].order, abs=0.3)


@pytest.mark.parametrize("name", THREE_LEVELS)
def test_three_level_schemes_are_second_order_in_time(name):
    steps, grid = [0.5, 0.25], Grid(x=Periodic(-60, 60, 4800))
    errors = [boussinesq.soliton.error(boussinesq.soliton.solve(conslaw.load(name), grid=grid, dt=dt)) for dt in steps]
    assert fitted_order(steps, errors) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("name", ["mc1", "mc2", "mc3"])
def test_pkp_is_second_order_in_space(name):
    """The paper's own test is nearly unstable, so this compares a periodic run with itself on finer grids."""
    finals = []
    for refinement in (1, 2, 4):
        grid = Grid(x=Periodic(0, 2 * np.pi, 24 * refinement), y=Periodic(0, 2 * np.pi, 12 * refinement))
        solution = conslaw.load(f"pkp/{name}").solve({"u": plane_wave}, grid, (0, 0.2), 0.05)
        finals.append(solution["u"][-1, ::refinement, ::refinement])
    assert fitted_order([2, 1], abs(np.diff(finals, axis=0)).max(axis=(1, 2))) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("row", PAPER["pkp"], ids=lambda row: row["scheme"])
def test_the_papers_pkp_errors(row):
    solution = pkp.kink.solve(conslaw.load(f"pkp/{row['scheme'][:3].lower()}"))
    error = abs(solution["u"][-1] - pkp.kink.exact["u"](*solution.grid.mesh(), 5)).max()
    assert f"{error:.2e}" == f"{row['published']:.2e}"
    assert solution.stats["factorizations"] < solution.stats["steps"] / 4


@pytest.mark.parametrize("name", [name for name in ON_A_LINE if "bous" not in name])
def test_each_scheme_keeps_its_laws_on_its_problem(name):
    scheme = conslaw.load(name)
    solution = problem_of(name).solve(scheme)
    assert max(solution.drift[law] for law in scheme.laws) < 1e-12
    assert problem_of(name).error(solution) < 0.03
