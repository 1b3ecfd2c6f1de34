"""A solver, a boundary and hooks that are written here plug into a run, with no change to the package."""

import random
from functools import partial

import numpy as np
import pytest

import conslaw
from conslaw import PDE, ConvergenceError, Dirichlet, Grid, Periodic, Scheme
from conslaw.runtime.solvers.blocks import BlockSolver, KrylovSolver
from conslaw.runtime.solvers.chain import CHAIN
from conslaw.runtime.solvers.coupled import CoupledSolver
from conslaw.runtime.solvers.line.solver import LaneSolver
from conslaw.runtime.solvers.solver import StepSolver
from conslaw.runtime.space.boundaries.condition import BoundaryCondition
from conslaw.runtime.space.boundaries.continuation import Terms
from conslaw.runtime.space.domain import Nodes
from conslaw.runtime.stepping.hooks import Action, StepHook

from support.equations import U, assert_same_solution, heat_plane, kdv_soliton, line, m, t, u, v, x, zk


class FixedPoint(StepSolver):
    """Subtracts the residual from the unknowns, which converges for a short step. It takes only some of the steps."""

    def __init__(self, takes=lambda step: True):
        self.takes, self.count = takes, 0

    def suits(self, domain, tableau, fields, time):
        return abs(tableau.dt) < 0.05

    def start(self, stepper):
        self.stepper = stepper

    def advance(self, steps):
        if not self.takes(self.stepper.state.steps):
            return 0
        self.stepper.guess(extrapolate=False)
        for _ in range(40):
            self.stepper.evaluate_residual()
            self.stepper.unknowns[...] -= self.stepper.residual
        self.stepper.accept()
        self.count += 1
        return 1

    def save(self):
        return {"fixed_point.count": self.count}

    def restore(self, saved):
        self.count = int(saved["fixed_point.count"])


def run(scheme, dt=0.02, **options):
    return scheme.solve({"u": kdv_soliton}, line(50), (0, 10 * dt), dt, **options)


@pytest.mark.parametrize("method", ["midpoint", "gl4"])
def test_a_toy_solver_finds_the_same_steps(method):
    toy = run(zk.compile()._using([FixedPoint]), method=method, t_eval=[0.03, 0.2], check_local=True)
    assert abs(toy["u"] - run(zk.compile(), method=method, t_eval=[0.03, 0.2])["u"]).max() < 1e-14
    assert toy.stats["iterations"] == 0
    assert toy.local_residual["momentum"] < 1e-13


def test_a_step_that_a_solver_leaves_goes_to_the_next():
    some = partial(FixedPoint, lambda step: step % 5)
    assert run(zk.compile()._using([some, BlockSolver])).stats["direct_steps"] == 2
    assert run(zk.compile()._using([some, BlockSolver]), dt=0.1).stats["direct_steps"] == 10
    assert abs(run(zk.compile()._using([some, *CHAIN]))["u"] - run(zk.compile())["u"]).max() < 1e-14
    with pytest.raises(ConvergenceError, match="from t = 0 .*no solver could take it"):
        run(zk.compile()._using([some]))


class Mirror(BoundaryCondition):
    """Each field is even about the end nodes, except for a slope that may depend on time."""

    def __init__(self, slope=None):
        self.slope, self.is_constant = slope, not slope

    def nodes(self, discretization, fields, time):
        return Nodes.alike(list(map(range, discretization.grid.shape)), [[0] * (fields.ndim - 1)] * len(fields))

    def images(self, domain):
        return [n - 1 - abs(n - 1 - abs(index)) for index, n in zip(domain.ghosts[0], domain.grid.shape, strict=True)]

    def data(self, domain):
        distances = domain.coordinates(domain.ghosts[0])[0] - domain.coordinates(self.images(domain))[0]
        return lambda time: np.tile(distances * (self.slope(time) if self.slope else 0), len(domain.ghosts))

    def terms(self, domain):
        count = len(domain.ghosts[0][0])
        return [Terms(np.arange(count), self.images(domain), np.ones(count))] * len(domain.ghosts)


def even_scheme(seed):
    """A random wave equation that does not change when x changes its sign."""
    a, b, c = (random.Random(seed + k).randint(1, 9) / 8 for k in range(3))
    pde = PDE([u.diff(t) - v, v.diff(t) - (a * u + b * u**3).diff(x, 2) + c * u.diff(x, 4)], time=t)
    P, Q = pde.grid_functions()
    equations = [P[0].diff(t) - Q[0], Q[0].diff(t) - m.D(a * P[-1] + b * P[-1] ** 3, 2) + c * m.D(P[-2], 4)]
    return Scheme(pde, equations).compile()


@pytest.mark.parametrize("solver", [LaneSolver, BlockSolver, CoupledSolver])
@pytest.mark.parametrize("method", ["midpoint", "gl6", "avf4", "radau3"])
@pytest.mark.parametrize("seed", range(2))
def test_a_toy_mirror_equals_the_periodic_run_on_the_doubled_line(seed, method, solver):
    scheme, data = even_scheme(seed), {"u": lambda x: 0.5 * np.cos(x / 3) + 0.2 * np.cos(x), "v": 0}
    half, whole = Grid(x=Dirichlet(0, 3 * np.pi, 25)), line(48, 0, 6 * np.pi)
    mirrored = scheme._using([solver]).solve(data, half, (0, 2), 0.2, method=method, boundary=Mirror())
    periodic = scheme._using([solver]).solve(data, whole, (0, 2), 0.2, method=method)
    assert abs(mirrored["u"] - periodic["u"][:, :25]).max() < 1e-13
    assert mirrored.stats["iterations"] <= 1.2 * periodic.stats["iterations"]  # so the Jacobian is folded rightly


@pytest.mark.parametrize("solver", [BlockSolver, CoupledSolver, partial(KrylovSolver, fewest_nodes=1)])
def test_a_toy_mirror_on_a_plane(solver):
    data, ring = {"u": lambda x, y: np.exp(np.cos(x) * np.sin(y))}, Periodic(0, 2 * np.pi, 12)
    scheme = heat_plane.compile()._using([solver])
    mirrored = scheme.solve(data, Grid(x=Dirichlet(0, np.pi, 7), y=ring), (0, 1), 0.25, boundary=Mirror())
    assert abs(mirrored["u"] - scheme.solve(data, Grid(x=ring, y=ring), (0, 1), 0.25)["u"][:, :7]).max() < 1e-13


def test_a_toy_boundary_takes_data_that_move_and_resumes(tmp_path):
    """u = tx is exact for the scheme, and has the slope t at both ends."""
    scheme = Scheme(PDE(u.diff(t) - u.diff(x, 2) - x, time=t), U[0].diff(t) - m.D(U[-1], 2) - x, laws={"mass": 1})
    grid = Grid(x=Dirichlet(0, 1, 11))
    solve = partial(scheme.compile().solve, {"u": 0}, grid, (0, 1), 0.1, boundary=Mirror(lambda time: time))
    whole = solve()
    assert whole["u"][-1] == pytest.approx(grid.coords["x"], abs=1e-14)
    assert whole.balance["mass"] < 1e-14
    solve(output=tmp_path / "out.nc", observer=lambda snapshot: snapshot.step == 4)
    assert_same_solution(solve(output=tmp_path / "out.nc", resume=True), whole)


def test_a_ghost_that_reads_a_ghost_is_refused():
    class Circular(Mirror):
        def nodes(self, discretization, fields, time):
            return Nodes.alike([range(2, 9)], [[0]])

    with pytest.raises(ValueError, match="must be an unknown node"):
        zk.compile().solve({"u": 0}, Grid(x=Dirichlet(0, 1, 11)), (0, 1), 0.5, boundary=Circular())


class Gauge(StepHook):
    """Records the peak after every third step, and can stop the run."""

    every = 3

    def __init__(self, stop_at=None):
        self.peaks, self.before, self.stop_at = [], [], stop_at

    def before_step(self, simulation):
        self.before.append(simulation.steps)

    def after_step(self, simulation):
        self.peaks.append(simulation.readout.read()[0].max())
        return Action.STOP if simulation.steps == self.stop_at else None

    def save(self):
        return {"peaks": self.peaks}

    def restore(self, saved):
        self.peaks = saved["peaks"].tolist()


def test_a_toy_hook_is_called_when_due_and_changes_nothing():
    times = [0.06, 0.12, 0.18, 0.2]
    watched = run(zk.compile()._using(hooks=[gauge := Gauge()]), t_eval=times)
    assert_same_solution(watched, run(zk.compile(), t_eval=times))
    assert (gauge.before, gauge.peaks) == ([0, 3, 6, 9], watched["u"].max(axis=1).tolist())


def test_a_checkpoint_is_the_union_of_its_parts(tmp_path):
    def resumed(gauge):
        return run(zk.compile()._using([FixedPoint], [gauge]), output=tmp_path / "out.nc", resume=True)

    assert resumed(Gauge(stop_at=6)).status == "stopped"
    with np.load(tmp_path / "out.nc.checkpoint") as saved:
        assert (saved["fixed_point.count"], len(saved["peaks"])) == (6, 2)
    assert_same_solution(resumed(second := Gauge()), run(zk.compile()._using([FixedPoint], [whole := Gauge()])))
    assert second.peaks == whole.peaks


def test_two_parts_may_not_save_one_key(tmp_path):
    with pytest.raises(ValueError, match="two parts of the run save the key 'peaks'"):
        run(zk.compile()._using(hooks=[Gauge(stop_at=3), Gauge()]), output=tmp_path / "out.nc")


class Saboteur(StepHook):
    """Spoils each step at its first try, and then has it repeated."""

    may_repeat = True

    def __init__(self):
        self.tried = set()

    def before_step(self, simulation):
        if simulation.steps not in self.tried:
            simulation.state.values[...] *= 1.1

    def after_step(self, simulation):
        is_first = simulation.steps - 1 not in self.tried
        self.tried.add(simulation.steps - 1)
        return Action.REPEAT if is_first else None


@pytest.mark.parametrize("nodes", [241, 40_001])
def test_a_repeated_step_leaves_no_trace_but_its_work(nodes):
    scheme, steps = conslaw.load("boussinesq/mc2"), []
    arguments = {"u": lambda x: 0.2 * np.sin(x * np.pi / 10), "v": 0}, line(nodes, 0, nodes // 40 * 20), (0, 3), 0.5
    repeated = scheme._using(hooks=[Saboteur()]).solve(*arguments, observer=lambda s: steps.append(s.step))
    plain = scheme.solve(*arguments)
    assert abs(repeated["u"] - plain["u"]).max() < 1e-14
    assert repeated.drift == pytest.approx(plain.drift, abs=1e-11)
    assert (steps, repeated.stats["factorizations"]) == (list(range(7)), 12)
