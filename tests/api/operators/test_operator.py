"""What an operator takes and refuses, and what it promises of its results."""

import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import interp1d

import conslaw
from conslaw import PDE, ConslawWarning, Dirichlet, Even, Grid, InputError, Interval, Odd, Periodic, Scheme, Value
from conslaw.operators.interior import FEWEST_NODES
from conslaw.operators.rates import time_derivative

from support import bounded
from support.equations import ROOT, U, kdv_soliton, line, m, t, u, x, zk
from support.random_schemes import scheme_with_data

KDV = conslaw.load("kdv/mc2")


def calls(op):
    return [
        lambda y: op.residual(0, y, np.ones(op.size)),
        lambda y: op.residual(0, np.ones(op.size), y),
        lambda y: op.jacobian(0, y, np.ones(op.size), 2).toarray(),
        lambda y: op.jacobian(0, np.ones(op.size), y).toarray(),
        lambda y: op.mass(0, y).toarray(),
        lambda y: op.rhs(0, y),
        lambda y: op.unpack(y)["u"],
        lambda y: list(op.invariants(0, y).values()),
    ]


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (np.ones(10), "shape .10,."),
        (np.ones(12), "shape .12,."),
        (np.ones((11, 1)), "flat array"),
        (0.0, "flat array"),
        (np.ones(11, complex), "is complex"),
        (["1"] * 11, "real numbers"),
        ({"u": np.ones(11)}, "`pack` makes one"),
        (np.ma.masked_greater(np.arange(11.0), 5), "masked"),
    ],
)
def test_a_bad_vector_is_refused(bad, message):
    for call in calls(KDV.operator(line(11))):
        with pytest.raises(InputError, match=message):
            call(bad)


@pytest.mark.parametrize("nodes", [11, FEWEST_NODES + 1])
def test_any_array_of_real_numbers_will_do(nodes):
    op, plain = KDV.operator(line(nodes)), np.arange(nodes) % 5 * 1.0
    unaligned = np.frombuffer(b"\0" + plain.tobytes(), offset=1)  # and read-only
    forms = [plain.tolist(), plain.astype(int), plain.astype("f4"), plain.astype(">f8"), np.ma.array(plain), unaligned]
    forms += [plain.repeat(2)[::2], plain[::-1].copy()[::-1], np.frombuffer(plain.tobytes())]
    for call in calls(op)[: None if nodes < 100 else 2]:
        assert all(np.array_equal(call(form), call(plain)) for form in forms)


def test_nan_passes_through_a_residual_and_leaves_no_trace():
    op, y = KDV.operator(line(11)), np.linspace(0, 1, 11)
    before, spoilt = [call(y) for call in calls(op)], np.where(np.arange(11) == 5, np.nan, y)
    assert np.flatnonzero(np.isnan(op.residual(0, spoilt, spoilt))).tolist() == [3, 4, 5, 6]
    assert all(map(np.array_equal, before[::-1], [call(y) for call in calls(op)[::-1]]))
    with pytest.raises(InputError, match="`y` holds NaN"):
        op.jacobian(0, spoilt, y)
    with pytest.raises(InputError, match="`t` must be"):
        op.rhs(y, 0)


def test_results_are_the_callers_own():
    op, y = KDV.operator(line(11)), np.linspace(0, 1, 11)
    before = [np.array(call(y)) for call in calls(op)]
    matrices = op.jacobian(0, y, y), op.mass(0, y)
    arrays = [getattr(matrix, part) for matrix in matrices for part in ("data", "indices", "indptr")]
    for array in (*arrays, op.residual(0, y, y), op.rhs(0, y), op.unpack(y)["u"], op.pack({"u": y})):
        array[...] = 0
    assert all(map(np.array_equal, before, [call(y) for call in calls(op)]))


def test_threads_share_an_operator():
    op = KDV.operator(Grid(x=Dirichlet(-20, 20, 2 * FEWEST_NODES)), boundary={"u": kdv_soliton})
    states = np.random.default_rng(0).uniform(size=(24, op.size))

    def work(k):
        return np.concatenate([op.rhs(k, states[k]), op.jacobian(k, states[k], states[0]).data])

    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal(list(pool.map(work, range(24))), list(map(work, range(24))))


@pytest.mark.parametrize(
    ("scheme", "method", "axis", "boundary"),
    [
        (conslaw.load("bbm/mc2"), "gl6", Dirichlet(-3, 3, 16), {"u": kdv_soliton}),
        (conslaw.load("sine_gordon/ec2"), "hbvm6", Interval(-3, 3, 16), {"u": (kdv_soliton, Even)}),
    ],
)
def test_scipy_follows_the_same_solution_as_a_run(scheme, method, axis, boundary):
    op, initial = scheme.operator(Grid(x=axis), boundary=boundary), dict.fromkeys(scheme.fields, kdv_soliton)
    ours = scheme.solve(initial, Grid(x=axis), (0, 0.5), 0.01, method=method, boundary=boundary)
    theirs = op.unpack(solve_ivp(op.rhs, (0, 0.5), op.pack(initial), "DOP853", rtol=1e-11, atol=1e-11).y[:, -1], 0.5)
    assert all(abs(theirs[field] - ours[field][-1]).max() < 1e-9 for field in ours)


@pytest.mark.parametrize(
    ("function", "time", "slope"),
    [
        *((lambda t, w=w: np.sin(w * t), 2 / w, w * np.cos(2)) for w in (1e-3, 1, 256 * np.pi, 1e9)),
        (np.sin, 1e6, np.cos(1e6)),
        (lambda t: t**7, 0, 0),
        (lambda t: min(t, 1), 1 - 1e-9, 1),
        (lambda t: np.tanh(t / 1e-6), 0, 1e6),
        (interp1d([0, 1], [0, 3]), 0, 3),
        (np.sqrt, 1e-8, 5e3),
    ],
)
def test_the_derivative_of_data_finds_its_own_scale(function, time, slope):
    assert time_derivative(function, time) == pytest.approx(slope, rel=1e-8, abs=1e-15)


@pytest.mark.parametrize(("function", "time"), [(np.sqrt, 0), (lambda t: np.float32(np.sin(t)), 1)])
def test_the_derivative_of_rough_data_warns(function, time):
    with pytest.warns(ConslawWarning, match="not smooth"):
        time_derivative(function, time)


@pytest.mark.parametrize("axis", [Dirichlet, Interval])
def test_a_time_derivative_takes_that_of_fast_data(axis):
    op = bounded.compiled(bounded.string).operator(Grid(x=axis(0, 1, 9)), boundary={"u": lambda x, t: np.sin(1e5 * t)})
    assert op.unpack(np.zeros(op.size), 1e-5)["u_t"][0] == pytest.approx(1e5 * np.cos(1), rel=1e-10)


def test_data_need_not_start_at_zero():
    grid, scheme = Grid(x=Interval(1, 2, 9)), bounded.compiled(bounded.heat4)
    assert scheme.operator(grid, boundary={"u": lambda x, t: x / t}).unpack(np.zeros(7), 4)["u"][-1] == 0.5
    with pytest.raises(InputError, match="t = 0 and t = 1"):
        scheme.operator(grid, boundary={"u": lambda x, t: np.sqrt(t - 2)})


def test_conditions_are_checked_as_far_as_they_can_be_without_a_state():
    grid = Grid(x=Interval(0, 8, 17))
    with pytest.raises(InputError, match="condition"):
        KDV.operator(grid, boundary={"u": Value(0)})
    with pytest.warns(ConslawWarning, match="depends on the solution"):
        scheme_with_data(0).compile().operator(grid, {"b": 0}, {"u": Value(0)})


@pytest.mark.parametrize(
    ("name", "grid", "boundary", "reason"),
    [
        ("kdv/mc2", line(1000), None, "odd number of nodes"),
        ("boussinesq/mc4", line(1000), None, "odd number of nodes"),
        ("boussinesq/ec2", Grid(x=Interval(0, 9, 21)), {"u": Even, "v": Odd}, "singular"),
        ("pkp/mc1", Grid(x=Periodic(0, 9, 9), y=Periodic(0, 7, 7)), None, "summed along x"),
    ],
)
def test_a_singular_mass_matrix_is_named(name, grid, boundary, reason):
    op = conslaw.load(name).operator(grid, boundary=boundary)
    with pytest.raises(InputError, match=reason):
        op.rhs(0, np.zeros(op.size))


def test_a_scheme_that_is_not_linear_in_its_rates_has_only_a_jacobian():
    rate = U[0].diff(t)
    pde = PDE(u.diff(t) + u.diff(t) ** 3 + u.diff(x), time=t)
    op, y = Scheme(pde, rate + rate**3 + m.Dc(U[0])).compile().operator(line(5)), np.arange(5.0)
    assert op.jacobian(0, y, y, shift=1).diagonal().tolist() == (1 + 3 * y**2).tolist()
    for call in (op.mass, op.rhs):
        with pytest.raises(InputError, match="not linear in its time derivatives"):
            call(0, y)


def test_what_has_no_operator_or_no_copy_says_so():
    with pytest.raises(InputError, match="discrete in time"):
        conslaw.load("boussinesq/ps").operator(line(11))
    with pytest.raises(TypeError, match="Pickle its scheme"):
        pickle.dumps(KDV.operator(line(11)))


@pytest.mark.parametrize("axis", [Periodic, Dirichlet])
def test_a_scheme_that_the_first_release_pickled(axis):
    old = pickle.loads((ROOT / "tests" / "fixtures" / "release_0.1.0" / "users_scheme.pickle").read_bytes())
    grid, boundary = Grid(x=axis(0, FEWEST_NODES, FEWEST_NODES)), {"u": kdv_soliton} if axis is Dirichlet else None
    ours, theirs = (scheme.operator(grid, boundary=boundary) for scheme in (zk.compile(), old))
    y = np.random.default_rng(0).uniform(size=ours.size)
    assert abs(ours.rhs(1, y) - theirs.rhs(1, y)).max() < 1e-14
    assert abs(ours.jacobian(1, y, y, 2) - theirs.jacobian(1, y, y, 2)).max() < 1e-14
    assert ours.invariants(1, y) == pytest.approx(theirs.invariants(1, y), rel=1e-14)
    assert abs(old.dispersion([1, 2], 0.5) - zk.compile().dispersion([1, 2], 0.5)).max() < 1e-14


def test_a_shipped_scheme_needs_no_sympy(tmp_path):
    program = """
import sys, conslaw
from conslaw.cli.main import main
op = conslaw.load("sine_gordon/ec2").operator(conslaw.Grid(x=conslaw.Cells(0, 1, 9)), boundary={"u": 1})
op.jacobian(0, y := op.pack({"u": 1, "v": 0}), op.rhs(0, y))
assert main("show boussinesq/ps --dispersion ps.png --step 0.5 0.1".split()) == 0
assert "sympy" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)
    assert (tmp_path / "ps.png").read_bytes().startswith(b"\x89PNG")
