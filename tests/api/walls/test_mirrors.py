"""A run between mirrors is one part of a periodic run."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import conslaw
from conslaw import Cells, Even, Grid, Interval, Odd, Periodic, Slope, Value
from conslaw.runtime.solvers.blocks import BlockSolver, KrylovSolver
from conslaw.runtime.solvers.coupled import CoupledSolver
from conslaw.runtime.solvers.line.plan import plan_lanes
from conslaw.runtime.solvers.line.solver import LaneSolver

from support.symmetric import symmetric_scheme

MIRRORS = {"u": Even, "v": Odd}
SEEDS = [*range(4), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 12))]


def doubled(grid):
    """The axes start at 0, and a ring's first node is the axis's first."""
    axes = dict(grid.axes)
    for name, axis in ((name, axis) for name, axis in grid.axes.items() if not isinstance(axis, Periodic)):
        start = grid.coords[name][0]
        axes[name] = Periodic(start, start + 2 * axis.b, round(2 * axis.b / axis.step))
    return Grid(**axes)


def random_data(rng, grid, parity):
    """A smooth function with this parity along each axis."""
    waves = rng.integers(1, 4, (3, len(grid.shape))), rng.uniform(-0.1, 0.1, 3)
    shapes = [np.sin if (parity[name] if isinstance(parity, dict) else parity) is Odd else np.cos for name in grid.axes]
    units = [(1 + isinstance(axis, Periodic)) * np.pi / axis.b for axis in grid.axes.values()]

    def data(*point):
        factors = ([f(k * unit * x) for f, k, unit, x in zip(shapes, ks, units, point, strict=True)] for ks in waves[0])
        return sum(size * np.prod(own, axis=0) for size, own in zip(waves[1], factors, strict=True))

    return data


def assert_part_of_a_ring(scheme, grid, parities, seed=0, steps=8, dt=0.25, **options):
    rng = np.random.default_rng(seed)
    initial = {name: random_data(rng, grid, parities[name.removesuffix("_t")]) for name in scheme.fields}
    if "k" in scheme.params:
        options["params"] = {"k": lambda x: 1 + 0.5 * np.cos(np.pi * x / grid.axes["x"].b)}
    if scheme.method is None:
        options["second_level"] = initial
    walled = [name for name, axis in grid.axes.items() if not isinstance(axis, Periodic)]
    boundary = {f: {a: own[a] for a in walled} if isinstance(own, dict) else own for f, own in parities.items()}
    part = scheme.solve(initial, grid, (0, steps * dt), dt, boundary=boundary, **options)
    whole = scheme._using().solve(initial, doubled(grid), (0, steps * dt), dt, **options)
    for field in scheme.fields:
        assert abs(part[field] - whole[field][(..., *map(slice, grid.shape))]).max() < 1e-12
    for law in part.balance.keys() & {"mass", "energy"}:
        assert part.invariants[law] * 2 ** len(walled) == pytest.approx(whole.invariants[law], rel=1e-12, abs=1e-12)
    return part


@pytest.mark.parametrize("kinds", [(Interval, Interval), (Cells, Interval), (Cells, Periodic)])
@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_symmetric_scheme_equals_its_run_on_the_doubled_domain(seed, kinds):
    symbolic, scheme, parities = symmetric_scheme(seed)
    axes = {"x": kinds[0](0, 12, 25), "y": kinds[1](0, 5, 10)}
    grid = Grid(**{name.name: axes[name.name] for name in symbolic.pde.space})
    solution = assert_part_of_a_ring(scheme, grid, parities, seed, check_local=kinds[0] is Cells)
    assert set(scheme.laws) <= set(solution.balance)
    assert max(solution.drift[law] for law in scheme.laws) < 1e-12
    assert max(solution.local_residual.values(), default=0) < 1e-11
    assert all(proof.holds for proof in symbolic.verify(boundary=parities).laws.values())
    assert len(grid.shape) > 1 or solution.stats["direct_steps"] == 0


@pytest.mark.parametrize("solver", [BlockSolver, CoupledSolver, partial(KrylovSolver, fewest_nodes=1)])
def test_each_solver_of_a_plane_takes_walls(solver):
    _, scheme, parities = symmetric_scheme(2)
    grid = Grid(x=Interval(0, 6, 13), y=Periodic(0, 5, 8))
    assert_part_of_a_ring(scheme._using([solver]), grid, parities, steps=3, method="hbvm4")


@pytest.mark.filterwarnings("ignore:.*does not keep the law")
@pytest.mark.parametrize("solver", [LaneSolver, BlockSolver, CoupledSolver])
@pytest.mark.parametrize("method", ["midpoint", "avf2", "gl6", "avf4", "hbvm4", "radau5"])
def test_each_method_and_solver_of_a_line(method, solver):
    scheme = conslaw.load("boussinesq/ec2")._using([solver])
    assert_part_of_a_ring(scheme, Grid(x=Interval(0, 40, 81)), MIRRORS, steps=4, method=method)


@pytest.mark.parametrize("name", ["mc2", "ec4"])
@pytest.mark.parametrize(
    ("nodes", "length", "dt", "way"),
    [(13, 6, 0.25, "period"), (401, 12, 0.5, "period"), (4001, 120, 0.5, "joined"), (60_001, 30_000, 0.5, "tiles")],
)
def test_the_lanes_solve_short_stiff_and_long_lines(name, nodes, length, dt, way):
    plans = []

    def planner(*arguments):
        plans.append(plan := plan_lanes(*arguments))
        return replace(plan)

    scheme = conslaw.load(f"boussinesq/{name}")._using([partial(LaneSolver, planner)])
    solution = assert_part_of_a_ring(scheme, Grid(x=Interval(0, length, nodes)), MIRRORS, steps=5, dt=dt, threads=2)
    if name == "mc2":
        assert {"period": plans[0].is_whole_period, "joined": plans[0].is_joined, "tiles": plans[0].tiles > 1}[way]
    assert way != "tiles" or solution.stats["factorizations"] == 5


def test_walls_of_unlike_parity_make_a_quarter_of_a_ring():
    scheme, data = conslaw.load("nls/ec2"), {"u": lambda x: np.sin(x), "v": lambda x: 0.3 * np.sin(3 * x)}
    for nodes in (9, 201):
        part = scheme.solve(
            data, Grid(x=Interval(0, np.pi / 2, nodes)), (0, 0.1), 0.01, boundary=dict.fromkeys("uv", (Odd, Even))
        )
        whole = scheme.solve(data, Grid(x=Periodic(0, 2 * np.pi, 4 * nodes - 4)), (0, 0.1), 0.01)
        assert abs(part["u"] - whole["u"][:, :nodes]).max() < 1e-12
        assert part.stats["direct_steps"] == 0


@pytest.mark.parametrize(
    "boundary", [{"u": Slope(0), "v": Value(0)}, {"u": [Slope(), conslaw.Condition({3: 1})], "v": 0}]
)
def test_conditions_that_are_a_parity_are_run_as_one(boundary):
    solve = partial(conslaw.load("boussinesq/ec2").solve, {"u": lambda x: 0.1 * np.cos(np.pi * x / 10), "v": 0})
    arguments = Grid(x=Interval(0, 10, 41)), (0, 2), 0.25
    assert (solve(*arguments, boundary=boundary)["u"] == solve(*arguments, boundary=MIRRORS)["u"]).all()
