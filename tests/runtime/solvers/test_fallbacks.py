"""Each link of the chain of solvers is reached by a problem that the links before it cannot solve."""

from dataclasses import replace

import numpy as np
import pytest
import sympy as sp

import conslaw
from conslaw import PDE, ConvergenceError, Grid, Periodic, Scheme
from conslaw.runtime.stepping.hooks import StepHook

from support.equations import U, boussinesq_data, kdv, kdv_soliton, line, m, t, u, x, zk
from support.solvers import pivoting, with_plan

LINKS = ("tiles", "frozen", "refactoring", "blocks", "coupled")


class Counter(StepHook):
    """Counts the steps that each link solves."""

    def start(self, simulation):
        self.solvers, self.coupled = simulation.solvers, 0

    def after_step(self, simulation):
        self.coupled += self.solvers[-2].failed_step == simulation.state.steps


def solve(scheme, *arguments, change=lambda made: made, **options):
    """Gives the solution, and how many steps each link solved."""
    solution = scheme._using(with_plan(scheme, change)._chain, [counter := Counter()]).solve(*arguments, **options)
    lanes = counter.solvers[0].loop.steps_by_tier[:3] if len(counter.solvers) == 3 else [0, 0, 0]
    counts = [*lanes, solution.stats["direct_steps"] - counter.coupled, counter.coupled]
    return solution, dict(zip(LINKS, counts, strict=True))


def assert_same_as_pivoting(scheme, *arguments, tolerance=1e-12, **options):
    solution, links = solve(scheme, *arguments, **options)
    pivoted, _ = solve(scheme, *arguments, **options | {"change": lambda _: None})
    assert abs(solution["u"] - pivoted["u"]).max() < tolerance * abs(solution["u"]).max()
    return solution, links


@pytest.mark.parametrize(
    ("name", "law"), [("mc2", "momentum"), ("ec2", "energy"), ("mc4", "momentum"), ("mc6", "momentum")]
)
@pytest.mark.parametrize("times", [1, 2, 4, 8, 16, 32])
def test_steps_up_to_32_times_the_papers(name, law, times):
    scheme, grid = conslaw.load(f"boussinesq/{name}"), line(241, -60, 60.5)
    solution, links = assert_same_as_pivoting(scheme, boussinesq_data(grid), grid, (0, 48), times / 2)
    assert solution.drift[law] < 1e-13
    assert (links["frozen"] == 96) if times == 1 else (times < 32 or links["frozen"] < 3)


def test_tiles_whose_edges_disagree_give_way_to_the_whole_grid():
    scheme, grid = conslaw.load("boussinesq/mc2"), line(4000, -1000, 1000)
    data = {"u": lambda x: 0.2 * np.sin(x * np.pi / 10), "v": 0}
    _, links = assert_same_as_pivoting(scheme, data, grid, (0, 3), 0.5, change=lambda p: replace(p, tiles=2, margin=9))
    assert (links["tiles"], links["frozen"]) == (0, 6)


def test_steep_data_need_newtons_method_in_full():
    grid = line(201, -20, 20)
    solution, links = assert_same_as_pivoting(
        zk.compile(), {"u": lambda x: 30.0 * (abs(x) < 5)}, grid, (0, 0.4), 0.05, tolerance=1e-11
    )
    assert links["refactoring"] > 0
    assert solution.drift["momentum"] < 1e-14 * solution.invariants["momentum"][0]


def test_steep_data_defeat_one_jacobian_for_all_stages():
    grid = line(201, -20, 20)
    solution, links = solve(zk.compile(), {"u": lambda x: 30.0 * (abs(x) < 5)}, grid, (0, 0.4), 0.1, method="gl4")
    assert links["coupled"] > 0
    assert solution.drift["momentum"] < 1e-14 * solution.invariants["momentum"][0]


@pytest.mark.parametrize("nodes", [240, 241])
def test_a_tiny_step_on_an_even_stencil(nodes):
    """The mass operator vanishes on the shortest wave, so a response dies away too slowly for lanes to overlap."""
    scheme, grid = conslaw.load("boussinesq/mc2"), line(nodes, -60, 60)
    solution, _ = assert_same_as_pivoting(scheme, boussinesq_data(grid), grid, (0, 1e-4), 1e-5)
    one_step, _ = solve(scheme, boussinesq_data(grid), grid, (0, 1e-4), 1e-4)
    assert abs(solution["u"] - one_step["u"]).max() < 1e-13


@pytest.mark.parametrize("method", ["midpoint", "gl4", "gl6"])
@pytest.mark.parametrize(("nodes", "dt"), [(500, 0.1), (1001, 0.05), (4000, -0.02)])
def test_a_stiff_centred_scheme_stays_in_the_lanes(nodes, dt, method):
    """Its response takes far more than the grid to die away, and one Jacobian still serves if they are joined."""
    arguments = {"u": kdv_soliton}, line(nodes), (0, 10 * dt), abs(dt)
    solution, links = assert_same_as_pivoting(zk.compile(), *arguments, method=method, tolerance=1e-11)
    assert links["frozen"] == 10
    assert solution.drift["momentum"] < 1e-14 * solution.invariants["momentum"][0]


def test_joined_lanes_leave_a_singular_matrix_to_the_direct_solver():
    """The equation fixes u only up to a constant, so u must keep its mean."""
    pde = PDE(u.diff(t, x) + (u.diff(x) ** 2 / 2 + u.diff(x, 3)).diff(x), time=t)
    slope = m.D(U[0])
    scheme = Scheme(pde, slope.diff(t) + m.Dc(slope**2 / 2 + m.S(m.D(slope, 2), -1))).compile()
    solution, links = solve(scheme, {"u": lambda x: 1 + np.exp(-x * x)}, line(101), (0, 1), 0.1)
    assert links["blocks"] == 10
    assert solution["u"][-1].mean() == pytest.approx(solution["u"][0].mean(), abs=1e-14)


@pytest.mark.parametrize("name", ["mc2", "ec2", "mc4"])
@pytest.mark.parametrize("dt", [0.5, 0.001])
def test_an_even_number_of_nodes_on_an_even_stencil(name, dt):
    scheme, grid = conslaw.load(f"boussinesq/{name}"), line(240, -60, 60)
    solution, _ = assert_same_as_pivoting(scheme, boussinesq_data(grid), grid, (0, 20 * dt), dt)
    assert max(solution.drift[law] for law in scheme.laws) < 1e-14


def test_a_singular_step_names_the_even_grid():
    """Both the average and the centred difference vanish on the shortest wave."""
    rest = m.mu(m.Dc(U[0] ** 2 / 2 + m.D(U[-1], 2)))
    scheme = Scheme(kdv, m.mu(U[0].diff(t)) + rest, laws={"mass": 1}).compile()
    assert scheme.solve({"u": lambda x: np.exp(-x * x)}, line(101), (0, 1), 0.1).drift["mass"] < 1e-13
    with pytest.raises(ConvergenceError, match="singular.*odd number of nodes"):
        scheme.solve({"u": lambda x: np.exp(-x * x)}, line(100), (0, 1), 0.1)


@pytest.mark.parametrize("method", ["midpoint", "gl4"])
@pytest.mark.parametrize(("nodes", "dt"), [(256, 0.25), (4096, 0.25), (256, 4)])
def test_a_stiff_dissipative_pde(nodes, dt, method):
    """Kuramoto-Sivashinsky, at up to dt/dx⁴ = 7e5."""
    pde = PDE(u.diff(t) + u * u.diff(x) + u.diff(x, 2) + u.diff(x, 4), time=t)
    scheme = Scheme(pde, U[0].diff(t) + m.Dc(U[0] ** 2 / 2) + m.D(U[-1], 2) + m.D(U[-2], 4), laws={"mass": 1}).compile()
    data, grid = {"u": lambda x: np.cos(x / 16) * (1 + np.sin(x / 16))}, line(nodes, 0, 32 * np.pi)
    solution, links = assert_same_as_pivoting(scheme, data, grid, (0, 12), dt, method=method, tolerance=1e-10)
    assert solution.drift["mass"] < 1e-11
    assert dt > 1 or links["frozen"] == 48


@pytest.mark.parametrize("height", range(22, 42, 2))
@pytest.mark.parametrize(("method", "dt"), [("midpoint", 0.05), ("gl4", 0.1)])
def test_slow_convergence_is_not_taken_for_round_off(method, dt, height):
    """On steep data one Jacobian can gain seven digits and then stall, far above round-off."""
    data = {"u": lambda x: height * (abs(x) < 5)}
    solution = pivoting(zk.compile()).solve(data, line(201), (0, 0.4), dt, method=method)
    assert solution.drift["momentum"] < 1e-14 * solution.invariants["momentum"][0]


def test_quadratic_drag_starts_from_rest():
    u, v = (sp.Function(name)(x, t) for name in "uv")

    def equations(u, v):
        return [u.diff(t) + u * sp.sqrt(u**2 + v**2) - 1, v.diff(t) + v * sp.sqrt(u**2 + v**2)]

    pde = PDE(equations(u, v), time=t)
    scheme = Scheme(pde, equations(*(own[0] for own in pde.grid_functions()))).compile()
    solution = scheme.solve({"u": 0, "v": 0}, Grid(x=Periodic(0, 1, 40)), (0, 1), 0.05, method="gl4")
    assert solution["u"][-1] == pytest.approx(np.tanh(1), abs=1e-7)
