"""Walls that are no mirrors: their order, their solvers, their invariants, and their data."""

from functools import partial

import numpy as np
import pytest
import sympy as sp
from numpy import cos, exp, pi, sin
from scipy.special import j0

import conslaw
from conslaw import PDE, Cells, Condition, Even, Grid, Interval, Odd, Periodic, Robin, Scheme, Slope, Value
from conslaw.runtime.solvers.blocks import KrylovSolver
from conslaw.specs.boussinesq import soliton

from support import bounded
from support.equations import U, assert_same_solution, m, t, u, x
from support.solvers import pivoting


def axis(kind, a, b, cells):
    return kind(a, b, cells + (kind is Interval))


def order_of(scheme, exact, grid_of, boundary, end, cells, **options):
    errors = []
    for count in (cells, 2 * cells):
        grid, dt = grid_of(count), end / count
        first, second, last = (
            {k: f(*np.broadcast_arrays(*grid.mesh()), at) for k, f in exact.items()} for at in (0, dt, end)
        )
        levels = {} if scheme.method else {"second_level": second}
        solution = scheme.solve(first, grid, (0, end), dt, boundary=boundary, **levels, **options)
        errors.append(max(abs(solution[field][-1] - last[field]).max() for field in exact))
        assert len(grid.shape) > 1 or solution.stats["direct_steps"] == 0
    return np.log2(errors[0] / errors[1])


def slope_of(f):
    return Slope(lambda x, t: (8 * (f(x + 1e-3, t) - f(x - 1e-3, t)) - f(x + 2e-3, t) + f(x - 2e-3, t)) / 12e-3)


f, g = soliton.exact["u"], soliton.exact["v"]
WAYS = {"clamped": {"u": [f, slope_of(f)]}, "values": {"u": f, "v": g}, "driven": {"u": slope_of(f), "v": g}}


@pytest.mark.parametrize(
    ("name", "way", "order"),
    [
        *((name, way, 2) for name in ("mc2", "ec2", "mp") for way in WAYS),
        ("mc4", "values", 4),
        ("ec4", "clamped", 4),  # the usual degree of extrapolation would give 3
        ("ps", "clamped", 2),
    ],
)
def test_a_soliton_passes_through_walls_with_moving_data(name, way, order):
    scheme = conslaw.load(f"boussinesq/{name}")
    exact = {field: soliton.exact[field] for field in scheme.fields}
    found = order_of(scheme, exact, lambda n: Grid(x=axis(Interval, -14, -2, n)), WAYS[way], 3, 48)
    assert found == pytest.approx(order, abs=0.2)


def growing(x, y, z, t):
    return exp(x + y / 2 - z + (2.25 - 0.0125) * t)


@pytest.mark.parametrize("kinds", [(Interval, Cells, Interval), (Cells, Interval, Cells)])
def test_the_corners_of_a_box(kinds):
    def times(factor):
        return lambda *point: factor * growing(*point)

    walls = {
        "x": (growing, Slope(growing)),
        "y": (Robin(-1, 1, times(-0.5)), growing),
        "z": (Slope(times(-1)), growing),
    }

    def grid_of(cells):
        return Grid(**{name: axis(kind, 0, 1, cells) for name, kind in zip("xyz", kinds, strict=True)})

    assert (
        order_of(bounded.box_heat(), {"w": growing}, grid_of, {"w": walls}, 0.1, 8) > 1.7
    )  # it nears 2 slowly on cells


def test_gmres_folds_the_ghosts_of_a_channel():
    grid = Grid(x=Interval(0, 1, 9), y=Periodic(0, 2 * pi, 6), z=Cells(0, 1, 7))
    walls = {"w": {"x": (Slope(1), Robin(2, 1, lambda x, y, z, t: sin(y) * z * t)), "z": (0, Slope(0))}}
    runs = (bounded.box_heat()._using([partial(KrylovSolver, fewest_nodes=1)]), pivoting(bounded.box_heat()))
    by_gmres, direct = (own.solve({"w": 0}, grid, (0, 1), 0.25, boundary=walls) for own in runs)
    assert abs(by_gmres["w"] - direct["w"]).max() < 1e-13


@pytest.mark.parametrize("kind", [Interval, Cells])
def test_an_outflow_takes_no_condition(kind):
    box = bounded.compiled(bounded.box_advection)
    wave = {"u": lambda x, t: sin(3 * (x - t))}
    found = order_of(box, wave, lambda n: Grid(x=axis(kind, 0, 1, n)), {"u": (wave["u"], [])}, 2, 64)
    assert found == pytest.approx(2, abs=0.1)


def test_a_coefficient_in_the_coordinate_is_mirrored_at_the_centre_of_a_disc():
    pde = PDE(x * u.diff(t) - (x * u.diff(x)).diff(x), time=t)
    scheme = Scheme(pde, x * U[0].diff(t) - m.S(m.D((x + m.h / 2) * m.D(U[0])), -1), laws={"heat": 1})
    k, compiled = 3.8317059702075125, scheme.compile()  # J₀′(k) = 0
    exact = {"u": lambda x, t: 1 + j0(k * x) * exp(-(k**2) * t)}
    assert order_of(compiled, exact, lambda n: Grid(x=Cells(0, 1, n)), Even, 0.1, 32) == pytest.approx(2, abs=0.05)
    assert scheme.verify(boundary=Even, grid=Grid(x=Cells(0, 1, 9))).laws["heat"].holds
    assert compiled.solve({"u": cos}, Grid(x=Cells(0, 1, 9)), (0, 1), 0.1, boundary=Even).drift["heat"] < 1e-15


@pytest.mark.filterwarnings("ignore:.*does not keep the law")
@pytest.mark.parametrize(
    ("nodes", "length", "method"), [(12, 6, "gl6"), (801, 8, None), (201, 50, "radau3"), (60_001, 20_000, None)]
)
@pytest.mark.parametrize(
    ("name", "boundary"),
    [
        ("bbm/mc2", {"u": (lambda x, t: 0.1 * sin(t), Robin(1, 2))}),
        ("kdv/mc2", {"u": (0, [0, Slope()])}),
        ("boussinesq/ec2", {"u": (Even, 0), "v": (Odd, 0)}),
    ],
)
def test_the_lanes_agree_with_pivoting(name, boundary, nodes, length, method):
    scheme = conslaw.load(name)
    initial = dict.fromkeys(scheme.fields, lambda x: 0.1 * sin(3 * pi * x / length) ** 2 * cos(x))
    arguments = initial, Grid(x=Interval(0, length, nodes)), (0, 0.8), 0.2
    options = {"boundary": boundary, "method": method, "t_eval": [0.3, 0.8]}
    lanes, pivoted = (own.solve(*arguments, **options) for own in (scheme, pivoting(scheme)))
    assert abs(lanes["u"] - pivoted["u"]).max() < 1e-14
    assert lanes.drift == pytest.approx(pivoted.drift, abs=1e-13)
    assert lanes.balance["mass"] < 1e-13
    assert lanes.stats["direct_steps"] == 0
    assert lanes.stats["iterations"] <= 1.2 * pivoted.stats["iterations"]  # so the Jacobian is folded rightly


@pytest.mark.parametrize("kind", [Interval, Cells])
def test_a_kink_keeps_its_energy_between_unlike_values(kind):
    """Its energy is 8γ, less the 30 that the density −cos u adds."""
    kink = {"u": lambda x: 4 * np.arctan(exp(x / 0.8)), "v": lambda x: -1.5 / np.cosh(x / 0.8)}
    grid = Grid(x=axis(kind, -15, 15, 300))
    solution = conslaw.load("sine_gordon/ec2").solve(kink, grid, (0, 40), 0.1, boundary={"u": (0, 2 * pi)})
    assert solution.drift["energy"] < 2e-12
    assert solution.invariants["energy"][0] == pytest.approx(10 - 30, abs=5e-3)


def test_a_spring_at_the_end_is_part_of_the_energy():
    grid = Grid(x=Interval(0, 1, 41))
    solution = bounded.compiled(bounded.string).solve(
        {"u": lambda x: x - x**2 * 4 / 5, "u_t": 0}, grid, (0, 1), 0.1, boundary={"u": (0, Robin(3, 1))}
    )
    values = solution["u"][0]
    energy = (np.diff(values) ** 2).sum() / 2 / 0.025 + 3 * values[-1] ** 2 / 2
    assert solution.invariants["energy"] == pytest.approx([energy, energy], abs=1e-13)


def test_a_rate_takes_the_conditions_of_its_field():
    mode = {"u": lambda x, t: sin(x + t) + exp(x) * cos(t), "v": lambda x, t: cos(x + t) - exp(x) * sin(t)}
    moment = Condition([0, 0, 1], lambda x, t: -sin(x + t) + exp(x) * cos(t))
    boundary = {"u": ([mode["u"], slope_of(mode["u"])], [mode["u"], moment])}
    found = order_of(bounded.compiled(bounded.beam), mode, lambda n: Grid(x=Interval(0, 1, n + 1)), boundary, 0.02, 16)
    assert found > 1.7


def test_constant_data_need_no_python_in_a_step(monkeypatch):
    calls, advance = [], conslaw.runtime.solvers.solver.advance
    monkeypatch.setattr(conslaw.runtime.solvers.solver, "advance", lambda *given: (calls.append(1), advance(*given)))
    grid = Grid(x=Interval(0, 5, 21))
    solution = conslaw.load("bbm/mc2").solve({"u": 0}, grid, (0, 50), 0.1, boundary={"u": (Value(0.1), Slope(0))})
    assert (solution.stats["steps"], solution.balance["mass"] < 1e-14) == (500, True)
    assert len(calls) < 10


def test_data_are_asked_for_on_the_wall_only_and_a_run_resumes(tmp_path):
    asked = []

    def piston(x, t):
        asked.append((float(x), t))
        return sin(t) ** 3

    scheme, grid = bounded.compiled(bounded.string), Grid(x=Cells(1, 2, 20))
    solve = partial(scheme.solve, {"u": 0, "u_t": 0}, grid, (0, 2), 0.1, boundary={"u": (piston, Even)})
    whole = solve()
    assert {x for x, _ in asked} == {1}
    assert 0 <= min(t for _, t in asked) <= max(t for _, t in asked) <= 2
    solve(output=tmp_path / "out.nc", observer=lambda snapshot: snapshot.step == 7)
    assert_same_solution(solve(output=tmp_path / "out.nc", resume=True), whole)


@pytest.mark.parametrize("seed", range(8))
def test_a_rough_coefficient_is_not_extrapolated(seed):
    """In the steady state, the resistances of the faces add up."""
    k = np.random.default_rng(seed).lognormal(0, 1, 20) if seed else np.array([0.2, *[1] * 19])
    options = {"params": {"k": k, "s": 0}, "boundary": {"u": (1, 0)}, "method": "radau3"}
    steady = bounded.drift_diffusion().solve({"u": 0}, Grid(x=Cells(0, 1, 20)), (0, 100), 2, **options)["u"][-1]
    resistances = np.cumsum([0.5 / k[0], *2 / (k[1:] + k[:-1]), 0.5 / k[-1]])
    assert steady == pytest.approx(1 - resistances[:-1] / resistances[-1], abs=1e-12)


@pytest.mark.parametrize("kind", [Interval, Cells])
def test_a_smooth_coefficient_is(kind):
    exact, k = {"u": lambda x, t: exp(-x) + 0 * t}, {"k": exp, "s": 0}
    boundary = {"u": (Slope(-1), exp(-1))}
    found = order_of(
        bounded.drift_diffusion(),
        exact,
        lambda n: Grid(x=axis(kind, 0, 1, n)),
        boundary,
        1,
        64,
        params=k,
        method="radau3",
    )
    assert found == pytest.approx(2, abs=0.1)


def test_nothing_crosses_a_wall_between_cells_whose_condition_is_the_flux():
    options = {"params": {"k": 1, "s": 10}, "boundary": {"u": Robin(10, 1)}}
    assert (
        bounded.drift_diffusion().solve({"u": 1}, Grid(x=Cells(0, 1, 32)), (0, 10), 0.1, **options).drift["mass"]
        < 1e-12
    )


@pytest.mark.parametrize("surplus", [Slope(0.1), Robin(1, 1)])
def test_a_wall_on_which_the_pde_degenerates_takes_no_condition(surplus):
    solve = partial(bounded.drift_diffusion().solve, {"u": lambda x: x}, Grid(x=Interval(-1, 1, 21)), (0, 1), 0.01)
    legendre = {"k": lambda x: 1 - x**2, "s": 0}
    assert solve(params=legendre, boundary={"u": []})["u"][-1, -1] == pytest.approx(exp(-2), rel=1e-3)
    with pytest.raises(conslaw.InputError, match="Too many conditions at x = -1: the PDE takes none"):
        solve(params=legendre, boundary={"u": surplus})


def test_conditions_that_a_parity_only_implies_are_not_run_as_it():
    grid, ramp = Grid(x=Interval(0, 1, 21)), {"u": lambda x: 1 + x}
    straight = bounded.compiled(bounded.heat4).solve(ramp, grid, (0, 1), 0.1, boundary={"u": (1, Condition({2: 1}))})
    assert straight["u"][-1] == pytest.approx(straight["u"][0], abs=1e-11)
    held = bounded.compiled(bounded.string).solve(ramp | {"u_t": 0}, grid, (0, 1), 0.1, boundary={"u_t": 0})
    assert held["u"][-1] == pytest.approx(1 + grid.coords["x"], abs=1e-13)


def test_a_slope_is_not_run_as_a_mirror_that_would_bend_a_drift():
    b = sp.Function("b")(x)
    pde = PDE(u.diff(t) - (u.diff(x) + u * b.diff(x)).diff(x), time=t)
    scheme = Scheme(pde, U[0].diff(t) - m.S(m.D(m.D(U[0]) + m.mu(U[0]) * m.D(b)), -1), laws={"mass": 1})
    options = {"params": {"b": lambda x: x}, "boundary": {"u": Slope(0)}}
    assert scheme.compile().solve({"u": 1}, Grid(x=Interval(0, 1, 21)), (0, 1), 0.1, **options)["u"] == pytest.approx(1)
    assert not scheme.verify(boundary={"u": Slope(0)}).laws["mass"].holds


def test_a_slope_and_a_curvature_at_one_wall():
    def wave(x, t):
        return 3 / np.cosh((x - t) / 2) ** 2

    curvature = Condition({2: 1}, lambda x, t: wave(x, t) - wave(x, t) ** 2 / 2)
    boundary = {"u": (wave, [slope_of(wave), curvature])}
    found = order_of(conslaw.load("kdv/mc2"), {"u": wave}, lambda n: Grid(x=Interval(-3, 4, n + 1)), boundary, 1, 64)
    assert found == pytest.approx(2, abs=0.2)


def test_an_empty_span_with_data_that_move():
    grid, boundary = Grid(x=Interval(0, 1, 11)), {"u": lambda x, t: sin(2 * t)}
    solution = bounded.compiled(bounded.string).solve({"u": 0, "u_t": 0}, grid, (0, 0), 0.1, boundary=boundary)
    assert solution["u_t"][0, 0] == pytest.approx(2)
