"""What release 0.1.0 wrote still opens, and what it offered is still there. Never regenerate these fixtures."""

import json
import pickle
import runpy
import shutil
import warnings

import numpy as np
import pytest

import conslaw
from conslaw import ConslawWarning, Dirichlet, Grid, Periodic, Solution

from support import released
from support.equations import ROOT, assert_same_solution, kdv, zk

STORED = ROOT / "tests" / "fixtures" / "release_0.1.0"
INTERFACE = json.loads((STORED / "interface.json").read_text("utf-8"))


def unpickled(name):
    return pickle.loads((STORED / f"{name}.pickle").read_bytes())


def assert_close(found, stored):
    assert (found.grid, found.fields, found.method) == (stored.grid, stored.fields, stored.method)
    assert (found.params, found.status, found.stats["steps"]) == (stored.params, stored.status, stored.stats["steps"])
    assert np.array_equal(found.t, stored.t)
    assert all(abs(found[field] - stored[field]).max() < 1e-13 for field in stored)
    # Between the steps of a multistep scheme, the release gave the nearest step's invariants, not the state's own.
    times = (stored.t % 0.25 == 0) | bool(stored.method)
    assert all(abs(found.invariants[law] - stored.invariants[law])[times].max() < 1e-12 for law in stored.invariants)
    assert found.balance == pytest.approx(stored.balance, abs=1e-12)
    assert dict(found.local_residual) == pytest.approx(dict(stored.local_residual), abs=1e-12)


@pytest.mark.parametrize("name", released.RUNS)
def test_a_result_opens_whole_and_is_repeated(name):
    stored = Solution.load(STORED / f"{name}.nc")
    assert stored.version == "0.1.0"
    assert_close(released.RUNS[name](), stored)


@pytest.mark.parametrize("ending", ["", "_unfinished"])
@pytest.mark.parametrize("name", released.RUNS)
def test_a_run_is_resumed(name, ending, tmp_path):
    for path in STORED.glob(f"{name}{ending}.nc*"):
        shutil.copy(path, tmp_path)
    steps = []
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(differ by round-off|wrote the scheme's formula)", ConslawWarning)
        resumed = released.RUNS[name](
            output=tmp_path / f"{name}{ending}.nc", resume=True, observer=lambda snapshot: steps.append(snapshot.step)
        )
    assert steps == (list(range(released.STOPPED_AT + 1, 9)) if ending else [])
    assert_close(resumed, Solution.load(STORED / f"{name}.nc"))
    assert_close(Solution.load(tmp_path / f"{name}{ending}.nc"), resumed)
    direct_steps = Solution.load(STORED / f"{name}.nc").stats["direct_steps"]
    # That release took no step of a plane in compiled code.
    assert resumed.stats["direct_steps"] == (min(direct_steps, released.STOPPED_AT) if ending else direct_steps)


def test_pickled_data_load():
    stored = Solution.load(STORED / "periodic.nc")
    assert_same_solution(unpickled("solution"), stored)
    assert_same_solution(unpickled("error").solution, stored)
    assert isinstance(unpickled("error"), conslaw.ConvergenceError)
    assert unpickled("grid") == Grid(x=Periodic(0, 1, 8), y=Dirichlet(-1, 1, 5))
    study = unpickled("study")
    assert_close(unpickled("problem").solve("boussinesq/ec2"), study["boussinesq/ec2"].solution)
    assert "momentum drift" in repr(study)


def test_pickled_schemes_run():
    assert_close(released.problem().solve(unpickled("shipped_scheme")), unpickled("study")[0].solution)
    arguments, stored = ({"u": released.bump}, released.LINE, (0, 2), 0.25), Solution.load(STORED / "users.nc")
    for scheme in (unpickled("users_scheme"), unpickled("symbolic_scheme").compile()):
        assert_close(scheme.solve(*arguments, t_eval=stored.t), stored)
    bounded = {"u": released.bump}, released.BOUNDED, (0, 1), 0.25
    options = {"boundary": {"u": released.bump}, "check_local": True}
    assert_close(unpickled("users_scheme").solve(*bounded, **options), zk.compile().solve(*bounded, **options))


def test_pickled_algebra_is_usable():
    pde = unpickled("pde")
    assert (pde.equations, pde.laws) == (kdv.equations, kdv.laws)
    assert conslaw.Scheme(pde, zk.equations, laws=zk.laws).verify().order == 2
    assert str(unpickled("symbolic_scheme").subs({})) == str(zk)


def test_a_written_spec_runs():
    scheme = runpy.run_path(str(STORED / "discovered_spec.txt"))["scheme"]
    assert conslaw.discover(kdv, ["mass", "momentum"], 4, 2)[0].contains(scheme)
    assert scheme.compile().solve({"u": released.bump}, released.LINE, (0, 2), 0.25).drift["momentum"] < 1e-14


@pytest.mark.parametrize(("key", "name", "problem"), list(released.shipped_runs()), ids=lambda each: str(each)[:30])
def test_a_shipped_problem_gives_the_released_result_and_no_warning(key, name, problem):
    found = released.sample(solution := problem.solve(name))
    assert all(abs(values - values[0]).max() <= solution.drift[law] for law, values in solution.invariants.items())
    with np.load(STORED / "shipped.npz") as stored:
        if key in stored:  # later releases ship more
            # The pKP test is on the edge of instability: one ulp in its boundary times moves it by 6e-9.
            round_off = 1e-7 if name.startswith("pkp") else 1e-11
            assert abs(found - stored[key]).max() < round_off * abs(stored[key]).max()


def assert_accepts_the_same_calls(now, then):
    positional = [each for each in then if each[1].startswith("POSITIONAL")]
    assert [each[:2] for each in now[: len(positional)]] == [each[:2] for each in positional]
    defaults = {name: default for name, _, default in now}
    assert all(name in defaults and default in (None, defaults[name]) for name, _, default in then if name != "version")
    added = [each for each in now if each[0] not in {name for name, _, _ in then}]
    assert all(default is not None or kind.startswith("VAR") for _, kind, default in added)


def test_the_public_interface_is_still_there():
    now = released.interface()
    for name, signature in INTERFACE["callables"].items():
        assert_accepts_the_same_calls(now["callables"][name], signature)
    for holder, members in INTERFACE["members"].items():
        assert set(members) <= set(now["members"][holder]), holder
        for name, signature in members.items():
            assert_accepts_the_same_calls(now["members"][holder][name] or [], signature or [])
    for kind in ("bases", "flags", "json", "specs"):
        assert all(set(names) <= set(now[kind][key]) for key, names in INTERFACE[kind].items()), kind
    assert set(INTERFACE["stats"]) <= set(now["stats"])
    assert {name: now["schemes"][name] for name in INTERFACE["schemes"]} == INTERFACE["schemes"]


def test_pickled_schemes_take_the_newer_methods():
    arguments = {"u": released.bump}, released.LINE, (0, 2), 0.25
    assert unpickled("symbolic_scheme").compile().solve(*arguments, method="gl8").drift["momentum"] < 1e-14
    with pytest.warns(ConslawWarning, match="compiled before gl8 existed"):
        assert unpickled("users_scheme").solve(*arguments, method="gl8").drift["momentum"] < 1e-14
