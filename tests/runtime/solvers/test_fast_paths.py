"""Fused kernels, elimination, bounded lanes and threads must change nothing but the speed."""

import multiprocessing
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp

import conslaw
from conslaw import PDE, Dirichlet, Grid, Scheme
from conslaw.runtime.native.core import largest_in_rows, pieces_of

from support.equations import line, m, t, u, v, x, zk
from support.solvers import pivoting, with_plan


def recording(scheme, plans, change=lambda made: made):
    """Its runs add their plans for the lanes to the list."""
    return with_plan(scheme, lambda made: plans.append(change(made)) or plans[-1])


@pytest.fixture
def plans():
    return []


def ripples(scheme, grid):
    nodes = grid.shape[0]
    phase = 2 * np.pi * np.arange(nodes) / nodes * (1 + nodes // 40)
    return {field: 0.2 * np.sin((k + 1) * phase + k) for k, field in enumerate(scheme.fields)}


def assert_equals_pivoting(scheme, run, tolerance=1e-13):
    quick, pivoted = run(scheme), run(pivoting(scheme))
    assert quick.stats["direct_steps"] == 0 < pivoted.stats["direct_steps"]
    assert max(abs(quick[field] - pivoted[field]).max() for field in quick) < tolerance
    return quick, pivoted


@pytest.mark.parametrize("dt", [0.4, 0.004, -0.4])
@pytest.mark.parametrize("name", ["boussinesq/" + each for each in ("mc2", "ec2", "mc4", "ec4", "mc6", "mp", "dvd")])
def test_an_eliminated_field_is_recovered(name, dt, plans):
    scheme, grid = conslaw.load(name), line(203, 0, 100)
    params = dict.fromkeys(scheme.params, -0.03)
    assert_equals_pivoting(
        recording(scheme, plans), lambda s: s.solve(ripples(s, grid), grid, (0, 12 * dt), abs(dt), params=params)
    )
    assert plans[0].fused_scalars is not None
    assert len(plans[0].choices[0].alignment.equations) == 1


@pytest.mark.parametrize("seed", range(6))
def test_a_wide_band_is_narrowed_only_where_its_outer_diagonals_are_small(seed, plans):
    random, scheme, is_stiff = np.random.default_rng(seed), conslaw.load("boussinesq/mc10"), seed % 3 == 2
    nodes, dt = int(random.integers(16, 400)), random.uniform(0.2, 0.5) * (-1) ** seed
    grid = line(nodes, 0, nodes * (0.25 if is_stiff else random.uniform(0.5, 1)))
    data = {field: values + 0.003 * random.normal(size=nodes) for field, values in ripples(scheme, grid).items()}
    assert_equals_pivoting(recording(scheme, plans), lambda s: s.solve(data, grid, (0, 5 * dt), abs(dt)), 1e-12)
    assert plans[0].choices[0].alignment.upper == (12 if is_stiff else 7)
    assert is_stiff or 0 < plans[0].left_out <= plans[0].least_rate


def test_two_fields_are_eliminated_and_a_third_equation_is_left(plans):
    p, q, r = (sp.Function(name)(x, t) for name in "pqr")
    equations = [
        u.diff(t) - v.diff(x), v.diff(t) - (u + u * p).diff(x) - sp.sin(t) * sp.cos(x),
        p.diff(t) - q, q.diff(t) + q / 10 - p.diff(x, 2) + sp.sin(p + r), (2 + r**2) * r.diff(t) - r.diff(x, 2) + u,
    ]  # fmt: skip
    pde = PDE(equations, time=t, fields=[u, v, p, q, r])
    U, V, P, Q, R = pde.grid_functions()
    scheme = Scheme(
        pde,
        [
            U[0].diff(t) - m.Dc(V[0]), V[0].diff(t) - m.Dc(U[0] + U[0] * P[0]) - sp.sin(t) * sp.cos(x),
            P[0].diff(t) - Q[0], Q[0].diff(t) + Q[0] / 10 - m.D(P[-1], 2) + sp.sin(P[0] + R[0]),
            (2 + R[0] ** 2) * R[0].diff(t) - m.D(R[-1], 2) + U[0],
        ],
    ).compile()  # fmt: skip
    grid = line(90, 0, 6 * np.pi)
    assert_equals_pivoting(recording(scheme, plans), lambda s: s.solve(ripples(s, grid), grid, (1, 2), 0.1))
    assert [each.field for each in scheme._manifest.fused.eliminated] == [3, 1]
    assert len(plans[0].choices[0].alignment.equations) == 3


def test_means_in_closed_form_equal_those_by_quadrature(plans):
    def force(w, slope, difference):
        return sp.cos(2 * w + 1) + w**3 - difference(sp.exp(slope))

    pde = PDE([u.diff(t) - v, v.diff(t) + force(u, u.diff(x), lambda flux: flux.diff(x))], time=t)
    U, V = pde.grid_functions()
    discrete = force(U[0], m.D(U[-1]), m.D)
    scheme = Scheme(pde, [U[0].diff(t) - V[0], V[0].diff(t) + discrete], laws={"energy": (discrete, V[0])}).compile()
    grid = line(90, 0, 12 * np.pi)
    quick, _ = assert_equals_pivoting(recording(scheme, plans), lambda s: s.solve(ripples(s, grid), grid, (0, 2), 0.1))
    assert plans[0].fused_scalars is not None
    assert quick.drift["energy"] < 1e-13


def test_a_mean_in_closed_form_is_exact_over_many_turns():
    """The angle turns by 60 radians in a step, which no quadrature of 12 points can follow."""
    grid = line(64, 0, 8 * np.pi)
    solution = conslaw.load("sine_gordon/ec2").solve({"u": np.sin, "v": 600}, grid, (0, 2), 0.1)
    assert np.ptp(solution.invariants["energy"]) < 1e-14 * solution.invariants["energy"][0]


def test_a_field_is_kept_where_its_two_stencils_share_a_root(plans):
    """μ and the centred difference both vanish on the shortest wave."""
    pde = PDE([u.diff(t) - v.diff(x), v.diff(t) - (u + u**2).diff(x)], time=t)
    U, V = pde.grid_functions()
    equations = [U[0].diff(t) - m.Dc(V[0]), m.mu(V[0].diff(t)) - m.D(U[0] + U[0] ** 2)]
    scheme, grid = Scheme(pde, equations).compile(), line(41, 0, 20)
    solution = recording(scheme, plans).solve(ripples(scheme, grid), grid, (0, 1), 0.1)
    assert scheme._manifest.fused.eliminated
    assert plans[0] is None or plans[0].fused_scalars is None
    assert abs(solution["v"].sum(axis=1)).max() < 1e-13


def test_a_very_stiff_step_keeps_all_its_fields(plans):
    scheme, grid = conslaw.load("boussinesq/mc2"), line(2001, 0, 20)
    recording(scheme, plans).solve(ripples(scheme, grid), grid, (0, 0.1), 0.05)
    assert plans[0].fused_scalars is None


@pytest.mark.filterwarnings("ignore::conslaw.ConslawWarning")
@pytest.mark.parametrize("nodes", [9, 200, 4003])
@pytest.mark.parametrize("method", [None, "gl6", "avf2", "avf4"])
@pytest.mark.parametrize("name", ["mc2", "ec4", "zk"])
def test_lanes_serve_dirichlet_ends(name, method, nodes):
    scheme = zk.compile() if name == "zk" else conslaw.load(f"boussinesq/{name}")
    grid = Grid(x=Dirichlet(0, nodes / 2, nodes))
    boundary = dict.fromkeys(scheme.fields, lambda x, t: 0.1 * np.sin(x / 3 - t))
    initial = dict.fromkeys(scheme.fields, lambda x: 0.1 * np.sin(x / 3))
    if nodes > 4000:
        scheme = with_plan(
            scheme, lambda made: replace(made, tiles=2, margin=2 * max(c.distance for c in made.choices))
        )
    quick, pivoted = assert_equals_pivoting(
        scheme, lambda s: s.solve(initial, grid, (0, 2), 0.25, method=method, boundary=boundary), 1e-12
    )
    assert quick.balance == pytest.approx(pivoted.balance, abs=1e-11)


@pytest.mark.filterwarnings("ignore:.*Dirichlet end:conslaw.ConslawWarning")  # the data are no solution
def test_a_balance_from_the_ends_alone_equals_that_from_every_node():
    scheme, grid = conslaw.load("boussinesq/mc4"), Grid(x=Dirichlet(0, 100, 201))
    boundary = dict.fromkeys("uv", lambda x, t: 0.1 * np.sin(x / 3 - t))
    initial = dict.fromkeys("uv", lambda x: 0.1 * np.sin(x / 3))
    ends, every = (scheme.solve(initial, grid, (0, 5), 0.25, boundary=boundary, check_local=k) for k in (False, True))
    assert ends.balance["energy"] > 1e-8
    assert ends.balance == pytest.approx(every.balance, abs=1e-13)


def long_run(name="mc2", threads=None, change=lambda made: made):
    scheme, grid = with_plan(conslaw.load(f"boussinesq/{name}"), change), line(100_003, 0, 50_000)
    return scheme.solve(ripples(scheme, grid), grid, (0, 10), 0.5, threads=threads, t_eval=[3.25, 10])


@pytest.mark.parametrize("name", ["mc2", "ec4"])
def test_the_number_of_threads_changes_no_bit(name, plans):
    one, *others = (long_run(name, threads, lambda made: plans.append(made) or made) for threads in (1, 2, 3, 64))
    assert plans[0].tiles >= 4
    assert one.stats["factorizations"] == 21  # with the side step
    for other in others:
        assert all(np.array_equal(one[field], other[field]) for field in "uv")
        assert (one.drift, one.stats["iterations"]) == (other.drift, other.stats["iterations"])


def test_tiles_measure_the_same_invariants_as_the_whole_grid():
    tiled, whole = long_run(), long_run(change=lambda made: replace(made, tiles=1))
    for law in ("momentum", "energy"):
        assert tiled.invariants[law] == pytest.approx(whole.invariants[law], abs=1e-11)


def test_a_fork_after_a_threaded_run_can_use_threads():
    expected = long_run(threads=2)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert np.array_equal(pool.apply_async(long_run, ("mc2", 2)).get(timeout=120)["u"], expected["u"])


@pytest.mark.parametrize("amplitude", [1e-60, 1e60])
def test_the_guess_survives_values_beyond_single_precision(amplitude):
    pde = PDE(u.diff(t) + u.diff(x) + u, time=t)
    (U,) = pde.grid_functions()
    scheme, grid = Scheme(pde, U[0].diff(t) + m.Dc(U[0]) + U[0]).compile(), line(64, 0, 2 * np.pi)
    plain, scaled = (scheme.solve({"u": lambda x, k=k: k * np.sin(x)}, grid, (0, 40), 0.1) for k in (1, amplitude))
    assert scaled["u"][-1] / amplitude == pytest.approx(plain["u"][-1], rel=0, abs=1e-28)
    assert scaled.stats["direct_steps"] == 0


@pytest.mark.parametrize("seed", range(6))
def test_a_plan_samples_the_extremes_of_the_fields_and_the_coefficients(seed):
    random, count, reach = np.random.default_rng(seed), seed % 3, 3
    nodes = int(random.integers(2, 60))
    given, state = list(random.normal(size=(count, nodes))), random.normal(size=(3, nodes))
    where, *values = pieces_of(given, state, reach, False)
    assert np.array_equal(values, np.array([*given, *state])[:, where.astype(int)])
    pieces = where.reshape(2 * reach + 1, -1)
    assert (np.diff(pieces, axis=0) % nodes == 1).all()
    assert {at for own in (state[0], state[-1], *given) for at in (own.argmin(), own.argmax())} <= set(pieces[reach])
    assert (
        nodes <= 2 * reach
        or (np.diff(pieces_of(given, state, reach, True)[0].reshape(pieces.shape), axis=0) == 1).all()
    )
    state[1, nodes // 2] = np.nan
    assert np.array_equal(largest_in_rows(state), np.copysign(abs(state).max(axis=1), state[:, 0]), equal_nan=True)
