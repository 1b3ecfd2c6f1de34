"""The compiled solver of planes and boxes finds the steps that sparse factors do."""

import random
from functools import cache, partial

import numpy as np
import pytest
import sympy as sp

import conslaw
from conslaw import PDE, Cells, Dirichlet, Even, Grid, Interval, Odd, Periodic, Robin, Scheme, Slope
from conslaw.runtime.methods.registry import METHODS
from conslaw.runtime.solvers import linear
from conslaw.runtime.solvers.blocks import KrylovSolver
from conslaw.runtime.solvers.box.solver import BoxSolver

from support.bounded import box_heat
from support.equations import assert_same_solution
from support.solvers import pivoting
from support.symmetric import symmetric_scheme

x, y, t = sp.symbols("x y t")
SIZES = [5, 7, 8, 11, 13, 15, 16, 17, 23, 26, 33, 47]  # every radix, and lengths that suit none


def smooth(rng):
    a, b, c = (rng.uniform(0, 1) for _ in range(3))
    return lambda x, y, *z: 0.1 * np.sin(a * x + b + sum(z)) * np.cos(c * y)


def assert_agrees(scheme, grid, dt, seed=0, **options):
    rng = random.Random(seed)
    initial = {field: smooth(rng) for field in scheme.fields}
    options |= {} if scheme.method else {"second_level": initial}
    ours, theirs = (
        own.solve(initial, grid, (0, 4 * dt), abs(dt), **options)
        for own in (scheme._using([BoxSolver]), pivoting(scheme))
    )
    assert max(abs(ours[field] - theirs[field]).max() for field in ours) < 1e-14
    return ours


@pytest.mark.filterwarnings("ignore::conslaw.ConslawWarning")
@pytest.mark.parametrize("seed", range(40))
def test_random_planes(seed):
    rng, (_, scheme, parities) = random.Random(seed), symmetric_scheme(2 + seed % 2)
    axes = {name: rng.choice([Periodic, Interval, Cells])(0, (n := rng.choice(SIZES)) / 2, n) for name in "xy"}
    walled = [name for name, axis in axes.items() if not isinstance(axis, Periodic)]
    boundary = {f: {a: own[a] if isinstance(own, dict) else own for a in walled} for f, own in parities.items()}
    options = {"method": scheme.method and rng.choice(list(METHODS)), "boundary": boundary if walled else None}
    assert_agrees(scheme, Grid(**axes), rng.choice([-0.1, 0.3]), seed, **options)


@pytest.mark.filterwarnings("ignore::conslaw.ConslawWarning")
@pytest.mark.parametrize("seed", range(12))
def test_random_boxes_with_any_walls(seed):
    rng = random.Random(seed)
    kinds = [Periodic, Dirichlet] if seed % 4 == 0 else [Periodic, Interval, Cells]
    axes = {name: rng.choice(kinds)(0, 3, rng.choice([6, 9, 17] if name == "z" else [5, 8, 10])) for name in "xyz"}
    ends = [0.1, Slope(0.1), Robin(1, 4), lambda x, y, z, t: t * x]
    walls = {
        name: (rng.choice(ends), rng.choice(ends)) for name, axis in axes.items() if not isinstance(axis, Periodic)
    }
    boundary = {"w": ends[-1] if seed % 4 == 0 else walls} if walls else None
    assert_agrees(box_heat(), Grid(**axes), 0.05, seed, boundary=boundary, method=rng.choice(["midpoint", "radau5"]))


@cache
def wave(axes):
    """Damped, forced, and in an uneven medium. Its velocity is eliminated under the default method."""
    space = (x, y, sp.Symbol("z"))[:axes]
    u, k = sp.Function("u")(*space, t), sp.Function("k")(x)
    rest = sp.sin(x + t) / 10
    pde = PDE(u.diff(t, 2) + u.diff(t) / 4 - sum(u.diff(s, 2) for s in space) + k * u + u**3 - rest, time=t)
    U = pde.grid_functions()[0][(0,) * axes]
    return Scheme(pde, U.diff(t, 2) + U.diff(t) / 4 - laplacian(pde.axes(), U) + k * U + U**3 - rest).compile()


def solved_by_box(scheme, *arguments, **options):
    solver = BoxSolver()
    return scheme._using([lambda: solver]).solve(*arguments, **options), solver


@pytest.mark.filterwarnings("ignore::conslaw.ConslawWarning")
@pytest.mark.parametrize("seed", range(36))
def test_random_waves_take_sweeps_or_transforms_and_few_of_them(seed):
    rng, names, is_stiff = random.Random(seed), "xyz"[: 2 + (seed % 3 == 0)], seed % 2 == 1
    kinds, sizes = [Periodic, Dirichlet] if seed % 4 < 2 else [Periodic, Interval, Cells], SIZES[: 30 - 8 * len(names)]
    axes = {name: rng.choice(kinds)(0, (n := rng.choice(sizes)) / 4, n) for name in names}
    ends = [0.1, Slope(0.1), Robin(1, 4), lambda *at: 0.1 * np.sin(at[-1] + at[0])]
    walls = {a: rng.choice([Even, tuple(rng.choices(ends, k=2))]) for a in axes if not isinstance(axes[a], Periodic)}
    boundary = {"u": rng.choice([0, ends[-1]]) if Dirichlet in kinds else walls} if walls else None
    scheme, dt = wave(len(names)), 1.5 if is_stiff else rng.choice([0.1, -0.05])
    arguments = {"u": smooth(rng), "u_t": smooth(rng)}, Grid(**axes), (0, 4 * dt), abs(dt)
    options = {"method": rng.choice([None, None, *METHODS] if seed > 23 else [None]), "boundary": boundary}
    options["params"] = {"k": lambda x: 1 + np.cos(x) / 10}
    (ours, solver), theirs = solved_by_box(scheme, *arguments, **options), pivoting(scheme).solve(*arguments, **options)
    assert max(abs(ours[field] - theirs[field]).max() for field in ours) < 2e-14
    assert ours.stats["iterations"] < 4 * (30 if is_stiff else 12)
    if not options["method"]:
        assert (solver.uses_sweeps, len(solver._system.fields)) == (not is_stiff, 1)


@pytest.mark.parametrize("dt", [0.1, 1.5])
def test_threads_and_resuming_change_nothing(dt, tmp_path):
    grid = Grid(x=Periodic(0, 16 * np.pi, 200), y=Cells(0, 50, 190))
    initial = {"u": lambda x, y: 0.2 * np.sin(x) * np.cos(np.pi * y / 10), "u_t": 0}
    solve = partial(wave(2).solve, initial, grid, (0, 12 * dt), dt, boundary={"u": Even}, params={"k": 1})
    whole = solve(threads=1)
    assert whole.stats["direct_steps"] == 0
    solve(threads=3, output=tmp_path / "run.nc", observer=lambda snapshot: snapshot.step == 5)
    assert_same_solution(solve(threads=2, output=tmp_path / "run.nc", resume=True), whole)


@pytest.mark.filterwarnings("ignore::conslaw.ConslawWarning")
@pytest.mark.parametrize("seed", range(8))
def test_gmres_between_walls(seed):
    rng, (_, scheme, parities) = random.Random(seed), symmetric_scheme(2)
    axes = {name: rng.choice([Interval, Cells])(0, (n := rng.choice(SIZES)) / 2, n) for name in "xy"}
    arguments = {field: smooth(rng) for field in scheme.fields}, Grid(**axes), (0, 1), 0.5
    options = {"method": rng.choice(list(METHODS)), "boundary": parities}
    by_gmres = scheme._using([partial(KrylovSolver, fewest_nodes=1)])
    ours, theirs = (own.solve(*arguments, **options) for own in (by_gmres, pivoting(scheme)))
    assert max(abs(ours[field] - theirs[field]).max() for field in ours) < 1e-14


def test_a_potential_keeps_its_mean():
    grid = Grid(x=Periodic(0, 4 * np.pi, 24), y=Periodic(0, 4 * np.pi, 12))
    data = 3 + 0.2 * np.sin(sum(grid.mesh()) / 2)
    scheme = conslaw.load("pkp/mc1")
    ours, theirs = (own.solve({"u": data}, grid, (0, 1), 0.1) for own in (scheme._using([BoxSolver]), pivoting(scheme)))
    assert ours["u"][-1].mean() == pytest.approx(3, abs=1e-14)
    assert abs(ours["u"] - theirs["u"]).max() < 1e-13


def laplacian(axes, value, k=None):
    return sum(m.S(m.D(m.D(value) * (1 if k is None else m.mu(k))), -1) for m in axes)


@cache
def arakawa():
    p, w = (sp.Function(name)(x, y, t) for name in "pw")
    pde = PDE([w.diff(t) + p.diff(x) * w.diff(y) - p.diff(y) * w.diff(x), p.diff(x, 2) + p.diff(y, 2) - w], time=t)
    (P, W), (dx, dy) = (own[0, 0] for own in pde.grid_functions()), (m.Dc for m in pde.axes())
    bracket = dx(P) * dy(W) - dy(P) * dx(W) + dx(P * dy(W) - W * dy(P)) - dy(P * dx(W) - W * dx(P))
    return Scheme(pde, [W.diff(t) + bracket / 3, laplacian(pde.axes(), P) - W]).compile()


@pytest.mark.parametrize("kinds", [(Periodic, Periodic), (Periodic, Interval), (Cells, Interval)])
def test_a_large_stream_function_is_found_without_sparse_factors(kinds, monkeypatch):
    grid = Grid(x=kinds[0](0, 2 * np.pi, 120), y=kinds[1](0, 2 * np.pi, 97))
    boundary = {"p": Odd, "w": Odd} if Interval in kinds else None
    monkeypatch.setattr(linear, "SparseFactors", None)
    solution = arakawa().solve(
        {"p": 0, "w": lambda x, y: np.sin(x) * np.sin(2 * y)}, grid, (0, 0.02), 0.01, boundary=boundary
    )
    symbol = sum((2 * np.sin(k * axis.step / 2) / axis.step) ** 2 for k, axis in enumerate(grid.axes.values(), 1))
    assert abs(solution["p"] * symbol + solution["w"]).max() < 1e-12


@pytest.mark.parametrize("nodes", [(24, 32), (23, 29), (22, 14)])
def test_arakawas_stream_function_keeps_its_mean(nodes):
    scheme = arakawa()
    initial = {"p": 0, "w": lambda x, y: np.sin(x) * np.sin(y) + np.sin(2 * x) * np.sin(3 * y) / 2}
    arguments = initial, Grid(x=Periodic(0, 2 * np.pi, nodes[0]), y=Periodic(0, 2 * np.pi, nodes[1])), (0, 1), 0.05
    ours, theirs = scheme._using([BoxSolver]).solve(*arguments), pivoting(scheme).solve(*arguments)
    assert abs(ours["p"][-1].mean()) < 1e-15
    assert abs(ours["w"] - theirs["w"]).max() < 1e-12


@pytest.mark.parametrize("high, low", [(1, 0.5), (1e3, 1e-3), (1e10, 1e-8)])
def test_a_small_ripple_spreads_where_the_stiffness_is_least(high, low):
    """One stencil for both materials would correct the ripple so little that it would seem to have converged."""
    u, k = sp.Function("u")(x, y, t), sp.Function("k")(x, y)
    pde = PDE(u.diff(t) - (k * u.diff(x)).diff(x) - (k * u.diff(y)).diff(y), time=t)
    U = pde.grid_functions()[0][0, 0]
    scheme = Scheme(pde, U.diff(t) - laplacian(pde.axes(), U, k)).compile()
    initial = {"u": lambda x, y: 1 + 1e-9 * np.exp(-20 * (x - 4.7) ** 2) * np.cos(y)}
    arguments = initial, Grid(x=Periodic(0, 2 * np.pi, 48), y=Periodic(0, 2 * np.pi, 40)), (0, 0.5), 0.05
    options = {"params": {"k": lambda x, y: np.where(x < 3, high, low) + 0 * y}, "method": "radau5"}
    ours, theirs = (own.solve(*arguments, **options) for own in (scheme, pivoting(scheme)))
    assert abs(ours["u"] - theirs["u"]).max() < 1e-14
    assert (ours.stats["direct_steps"] == 0) == (high == 1)


def test_a_stiffness_that_falls_with_time_is_noticed():
    u, k = sp.Function("u")(x, y, t), sp.Piecewise((1000, t < sp.Rational(1, 10)), (sp.Rational(1, 1000), True))
    pde = PDE(u.diff(t) - k * (u.diff(x, 2) + u.diff(y, 2)) - sp.sin(x + y) / 10**9, time=t)
    U = pde.grid_functions()[0][0, 0]
    scheme = Scheme(pde, U.diff(t) - k * laplacian(pde.axes(), U) - sp.sin(x + y) / 10**9).compile()
    arguments = {"u": 1}, Grid(x=Periodic(0, 2 * np.pi, 48), y=Periodic(0, 2 * np.pi, 40)), (0, 0.5), 0.05
    ours, theirs = (own.solve(*arguments, method="radau5") for own in (scheme._using([BoxSolver]), pivoting(scheme)))
    assert abs(ours["u"] - theirs["u"]).max() < 1e-13  # the first stencil would leave 1e-10


def sloshing(height):
    _, scheme, parities = symmetric_scheme(2)
    initial = {"h": lambda x, y: height * np.cos(x) * np.cos(y), "u": 0, "v": 0}
    grid = Grid(x=Interval(0, np.pi, 25), y=Cells(0, np.pi, 20))
    return scheme, lambda own, **options: own.solve(initial, grid, (0, 6), 0.5, boundary=parities, **options)


@pytest.mark.parametrize("height", [0.05, 0.9])
def test_steps_that_it_cannot_take_go_to_the_others_and_a_run_resumes(height, tmp_path):
    scheme, solve = sloshing(height)
    whole, solve = solve(scheme), partial(solve, scheme)
    assert (whole.stats["direct_steps"] > 0) == (height > 0.1)
    assert abs(whole["h"] - sloshing(height)[1](pivoting(scheme))["h"]).max() < 1e-12
    for step in (2, 7):
        solve(output=tmp_path / f"{step}.nc", observer=lambda snapshot, step=step: snapshot.step == step)
        assert_same_solution(solve(output=tmp_path / f"{step}.nc", resume=True), whole)
