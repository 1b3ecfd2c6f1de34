"""A run that is stopped, killed or short of disk goes on to the very result of one that is not."""

import shutil
import subprocess
import sys
import time
import tracemalloc

import numpy as np
import pytest

import conslaw
from conslaw import ConslawWarning, Dirichlet, Grid, InputError, Periodic, Solution
from conslaw.runtime.solvers.blocks import BlockSolver, KrylovSolver
from conslaw.runtime.solvers.chain import CHAIN
from conslaw.runtime.stepping import monitor, simulation
from conslaw.specs import boussinesq, pkp

from support.equations import ROOT, assert_same_solution, boussinesq_data, line

mc2, GRID = conslaw.load("boussinesq/mc2"), line(101)


def periodic(name, nodes=101, dt=0.5, **options):
    grid = line(nodes, -nodes / 4, nodes / 4)
    with np.errstate(over="ignore"):
        arguments = boussinesq_data(grid), grid, (0, 60 * dt), dt
    return lambda **more: conslaw.load(f"boussinesq/{name}").solve(
        *arguments, t_eval=np.linspace(0, 60 * dt, 8), **options, **more
    )


def bounded(**more):
    wave = dict.fromkeys("uv", lambda x, t=0: 0.1 * np.sin(x / 3 - t))
    return mc2.solve(wave, Grid(x=Dirichlet(0, 50, 101)), (0, 15), 0.25, boundary=wave, **more)


def plane(nodes, *chain):
    grid = Grid(x=Periodic(0, 40, nodes), y=Periodic(0, 40, nodes))
    data = {"u": lambda x, y: np.sin((x + y) * np.pi / 20) + 0.3 * np.cos(x * np.pi / 10)}
    return lambda **more: conslaw.load("pkp/mc1")._using(chain or CHAIN).solve(data, grid, (0, 5), 0.1, **more)


RUNS = {
    "lanes": periodic("mc2"),
    "three stages": periodic("ec4"),
    "local laws": periodic("mc4", check_local=True),
    "tiles": periodic("mc2", 40_001),
    "joined lanes": periodic("mc2", dt=1e-4),
    "falling back": periodic("mc2", 240, 8),
    "dirichlet": bounded,
    "three levels": lambda **more: boussinesq.soliton.solve(conslaw.load("boussinesq/ps"), t_eval=[0, 3.1, 25], **more),
    "sparse factors": plane(15, BlockSolver),
    "krylov": plane(101, KrylovSolver, BlockSolver),
    "box": plane(33),
    "bounded plane": lambda **more: pkp.kink.solve(
        conslaw.load("pkp/mc1"), grid=Grid(x=Dirichlet(-0.5, 0.5, 21), y=Dirichlet(-10, 10, 15)), dt=0.1, **more
    ),
}


def stop_at(step):
    return lambda snapshot: snapshot.step == step


@pytest.mark.parametrize("name", RUNS)
def test_a_resumed_run_equals_the_uninterrupted_one(name, tmp_path):
    run, path = RUNS[name], tmp_path / "out.nc"
    for step in (3, 41):
        stopped = run(output=path, resume=True, observer=stop_at(step))
        assert (stopped.status, stopped.stats["steps"]) == ("stopped", step)
    assert_same_solution(run(output=path, resume=True), run())
    assert [each.name for each in tmp_path.iterdir()] == ["out.nc"]


class Interrupter:
    """Lists the lines of Python that the third step and later ones run, and can stand for Ctrl-C at one of them."""

    FOLDERS = tuple(f"runtime/{name}/" for name in ("stepping", "solvers", "space/boundaries"))

    def __init__(self, at=None):
        self.at, self.places, self.depth = at, [], 0

    def __call__(self, frame, event, _):
        if not any(folder in frame.f_code.co_filename for folder in self.FOLDERS):
            return None
        if frame.f_code is simulation.Simulation.advance_to.__code__:
            self.depth = event != "return" and frame.f_locals["self"].steps >= 2
        if event == "line" and self.depth:
            self.places.append((frame.f_code.co_filename, frame.f_lineno))
            if self.places[-1] == self.at:
                raise KeyboardInterrupt
        return self

    def run(self, solve, **options):
        sys.settrace(self)
        try:
            return solve(observer=lambda _: False, **options)
        finally:
            sys.settrace(None)


@pytest.mark.parametrize("name", ["local laws", "falling back", "dirichlet", "sparse factors", "box", "bounded plane"])
def test_ctrl_c_in_the_middle_of_a_step_leaves_an_exact_checkpoint(name, tmp_path, monkeypatch):
    monkeypatch.setattr(monitor, "_VALUES_PER_BATCH", 1000)
    run, whole = RUNS[name], (watcher := Interrupter()).run(RUNS[name])
    places = sorted(set(watcher.places))
    for count, place in enumerate(places[:: 1 + len(places) // 20]):
        path = tmp_path / f"{count}.nc"
        with pytest.raises(KeyboardInterrupt) as caught:
            Interrupter(place).run(run, output=path)
        with np.load(f"{path}.checkpoint") as stored:
            assert stored["steps"] == caught.value.solution.stats["steps"] >= 2
        assert_same_solution(run(output=path, resume=True), whole)


COMMAND = [
    sys.executable,
    "-m",
    "conslaw",
    "run",
    "boussinesq/mc4",
    "--problem",
    "two_solitons",
    "--span",
    "0",
    "8000",
]


@pytest.mark.parametrize("ending", ["kill", "terminate"])
def test_a_killed_run_resumes_bit_for_bit(ending, tmp_path):
    command = [*COMMAND, "--snapshots", "401", "--checkpoint-every", "0" if ending == "kill" else "0.1", "--output"]
    with subprocess.Popen([*command, "killed.nc"], cwd=tmp_path) as process:
        while not (tmp_path / "killed.nc.checkpoint").exists():
            assert process.poll() is None
            time.sleep(0.01)
        time.sleep(0.1)
        getattr(process, ending)()
    assert 0 < Solution.load(tmp_path / "killed.nc").t[-1] < 8000
    subprocess.run([*command, "killed.nc", "--resume"], cwd=tmp_path, check=True)
    whole = boussinesq.two_solitons.solve(
        conslaw.load("boussinesq/mc4"), t_span=(0, 8000), t_eval=np.linspace(0, 8000, 401)
    )
    assert_same_solution(Solution.load(tmp_path / "killed.nc"), whole)


@pytest.mark.parametrize("limit", [30_000, 70_000])
def test_a_full_disk_leaves_the_last_checkpoint_whole(limit, tmp_path):
    """A limit on the size of a file fails a write as a full disk does."""
    code = f"""
import resource, conslaw, numpy as np
from conslaw.specs.boussinesq import soliton
scheme = conslaw.load("boussinesq/mc2")
resource.setrlimit(resource.RLIMIT_FSIZE, ({limit + 20_000}, resource.RLIM_INFINITY))
try:
    soliton.solve(scheme, t_eval=np.arange(26), output="out.nc", checkpoint_every=0)
except conslaw.StorageError as error:
    print(error)
"""
    assert "out.nc could not be written" in subprocess.check_output(
        [sys.executable, "-c", code], cwd=tmp_path, text=True
    )
    assert 1 < len(Solution.load(tmp_path / "out.nc").t) < 26
    resumed = boussinesq.soliton.solve(mc2, t_eval=np.arange(26), output=tmp_path / "out.nc", resume=True)
    assert_same_solution(resumed, boussinesq.soliton.solve(mc2, t_eval=np.arange(26)))


def test_an_observers_exception_passes_through_and_leaves_a_checkpoint(tmp_path):
    def fail(snapshot):
        if snapshot.step == 20:
            raise own

    own = ZeroDivisionError("mine")
    with pytest.raises(ZeroDivisionError) as caught:
        bounded(output=tmp_path / "out.nc", observer=fail)
    assert caught.value is own
    steps = []
    assert_same_solution(
        bounded(output=tmp_path / "out.nc", resume=True, observer=lambda s: steps.append(s.step)), bounded()
    )
    assert steps[0] == 21


@pytest.mark.filterwarnings("ignore:.*Dirichlet end:conslaw.ConslawWarning")  # the data are no solution
def test_a_stored_checkpoint_of_format_1_is_resumed(tmp_path):
    """By any release, and so without the solver's own memory."""
    for name in ("unfinished_1.nc", "unfinished_1.nc.checkpoint"):
        shutil.copy(ROOT / "tests" / "fixtures" / name, tmp_path)
    arguments = {"u": np.arange(33) % 4 / 64, "v": 0}, Grid(x=Dirichlet(0, 16, 33)), (0, 5), 0.25
    options = {"boundary": {"u": 0, "v": 0}, "t_eval": [0, 1, 4, 5]}
    with pytest.warns(ConslawWarning, match="differ by round-off"):
        resumed = mc2.solve(*arguments, **options, output=tmp_path / "unfinished_1.nc", resume=True)
    whole = mc2.solve(*arguments, **options)
    assert abs(resumed["u"] - whole["u"]).max() < 1e-14
    assert resumed.drift == pytest.approx(whole.drift, abs=1e-13)
    assert resumed.balance == pytest.approx(whole.balance, abs=1e-13)


def edited_checkpoint(run, path, key, value):
    run(output=path, observer=stop_at(20))
    with np.load(checkpoint := path.with_name(f"{path.name}.checkpoint")) as stored:
        arrays = dict(stored)
    assert key in arrays
    with checkpoint.open("wb") as file:
        np.savez(file, **arrays | {key: value})


@pytest.mark.parametrize(
    "name, key, value",
    [("lanes", "lanes.tier", tier) for tier in (-1, 0, 4, 1.5)]
    + [("lanes", "predictor.stored", -5), ("lanes", "round_off.floor", 0.1), ("lanes", "predictor.exponent", 2**31 - 1)]
    + [("lanes", "state.values", np.zeros(3)), ("sparse factors", "blocks.slots", np.zeros((1, 1, 8)))],
)
def test_unsound_memory_of_the_solver_is_done_without(name, key, value, tmp_path):
    run, path = RUNS[name], tmp_path / "out.nc"
    edited_checkpoint(run, path, key, value)
    with pytest.warns(ConslawWarning, match="differ by round-off"):
        resumed = run(output=path, resume=True)
    assert abs(resumed["u"] - run()["u"]).max() < 1e-11


@pytest.mark.parametrize("key, value", [("steps", -1), ("steps", 19), ("steps", 2**62), ("time", np.nan), ("kept", -1)])
def test_a_checkpoint_that_miscounts_is_refused(key, value, tmp_path):
    edited_checkpoint(RUNS["lanes"], tmp_path / "out.nc", key, value)
    with pytest.raises(InputError, match="is damaged"):
        RUNS["lanes"](output=tmp_path / "out.nc", resume=True)


def test_nothing_unfinished_or_foreign_is_replaced(tmp_path):
    path, data = tmp_path / "out.nc", boussinesq_data(GRID)
    mc2.solve(data, GRID, (0, 9), 0.5, output=path, observer=stop_at(4))
    before = path.read_bytes()
    with pytest.raises(InputError, match="unfinished run. Resume it"):
        mc2.solve(data, GRID, (0, 9), 0.5, output=path)
    with pytest.raises(InputError, match="differs in `params` and in the span or the step"):
        mc2.solve(data, GRID, (0, 9), 0.25, params={"lam": 1}, output=path, resume=True)
    with pytest.raises(InputError, match="differs in the initial data"):
        mc2.solve(data | {"v": 0}, GRID, (0, 9), 0.5, output=path, resume=True)
    assert path.read_bytes() == before
    finished = mc2.solve(data, GRID, (0, 9), 0.5, output=path, resume=True)
    assert mc2.solve(data, GRID, (0, 9), 0.5, output=path, resume=True).stats == finished.stats
    with pytest.raises(InputError, match="holds another run"):
        mc2.solve(data, GRID, (0, 8), 0.5, output=path, resume=True)
    path.write_text("a thesis")
    with pytest.raises(InputError, match="no result of conslaw's"):
        mc2.solve(data, GRID, (0, 9), 0.5, output=path)


@pytest.mark.filterwarnings("ignore:.*Dirichlet end:conslaw.ConslawWarning")  # the data are no solution
def test_other_boundary_data_are_noticed(tmp_path):
    arguments = {"u": 0, "v": 0}, Grid(x=Dirichlet(0, 9, 19)), (0, 2), 0.25
    mc2.solve(*arguments, boundary={"u": lambda x, t: t / 9, "v": 0}, output=tmp_path / "out.nc", observer=stop_at(3))
    with pytest.raises(InputError, match="differs in the boundary data"):
        mc2.solve(*arguments, boundary={"u": lambda x, t: t / 8, "v": 0}, output=tmp_path / "out.nc", resume=True)


def test_two_runs_cannot_share_an_output(tmp_path):
    def second_run(_):
        with pytest.raises(InputError, match="Another run is writing"):
            bounded(output=tmp_path / "out.nc")
        return True

    assert bounded(output=tmp_path / "out.nc", observer=second_run).status == "stopped"


def test_streamed_states_take_no_memory(tmp_path):
    grid, sizes = line(4001, -1000, 1000), []

    def measure(_):
        sizes.append(tracemalloc.get_traced_memory()[0])

    tracemalloc.start()
    try:
        options = {"t_eval": np.arange(501), "output": tmp_path / "out.nc", "observer": measure, "observe_every": 100}
        solution = mc2.solve(boussinesq_data(grid), grid, (0, 500), 0.5, **options)
    finally:
        tracemalloc.stop()
    assert max(sizes) < solution["u"].nbytes / 4
    assert sizes[-1] - sizes[1] < solution["u"][0].nbytes


def test_observers_see_the_state_and_change_nothing():
    seen = []

    def scribble(snapshot):
        seen.append((snapshot.t, snapshot["u"].copy(), snapshot.invariants["energy"]))
        snapshot["u"][:] = 7
        return [snapshot]

    arguments, times = (boussinesq_data(GRID), GRID, (0, 5), 0.5), [0, 2, 4, 5]
    watched = mc2.solve(*arguments, t_eval=times, observer=[scribble], observe_every=4)
    assert_same_solution(watched, mc2.solve(*arguments, t_eval=times))
    for found, kept in zip(zip(*seen, strict=True), (times, watched["u"], watched.invariants["energy"]), strict=True):
        assert np.array_equal(found, kept)
    assert mc2.solve(*arguments, observer=lambda s: s["u"].min() < 0).t.tolist() == [0]
    assert mc2.solve(*arguments, observer=lambda s: s.t > 1.2).t.tolist() == [0, 1.5]
