import pickle
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
import xarray

import conslaw
from conslaw import PDE, Dirichlet, Grid, InputError, Periodic, Scheme, Solution
from conslaw.storage import result_reader, results

from support.equations import ROOT, assert_same_solution, boussinesq_data, line

mc2, GRID = conslaw.load("boussinesq/mc2"), line(64)


def short_run(**options):
    return mc2.solve(boussinesq_data(GRID), GRID, (0, 2), 0.5, params={"lam": -0.2}, t_eval=[0, 0.7, 2], **options)


def bounded_plane():
    grid = Grid(x=Dirichlet(0, 3, 9), y=Periodic(0, 2 * np.pi, 6))
    return conslaw.load("pkp/mc1").solve(
        {"u": lambda x, y: x / 10}, grid, (1, 0), 0.5, boundary={"u": lambda x, y, t: x / 10}
    )


@pytest.mark.parametrize("run", [short_run, lambda: short_run(check_local=True), bounded_plane])
def test_a_saved_solution_comes_back_whole(run, tmp_path):
    solution = run()
    solution.save(tmp_path / "é result.nc")
    loaded = Solution.load(str(tmp_path / "é result.nc"))
    assert_same_solution(loaded, solution)
    assert_same_solution(pickle.loads(pickle.dumps(loaded)), solution)
    assert loaded.stats == solution.stats
    assert [path.name for path in tmp_path.iterdir()] == ["é result.nc"]


def test_xarray_opens_the_file_as_it_is(tmp_path):
    solution = short_run()
    solution.save(tmp_path / "out.nc")
    with xarray.open_dataset(tmp_path / "out.nc") as opened:
        xarray.testing.assert_equal(opened, solution.to_xarray())
        assert opened["u"].dims == ("t", "x")
        assert np.array_equal(opened["v"], solution["v"])
        assert np.array_equal(opened["x"], GRID.coords["x"])
        assert opened["energy"].attrs["drift"] == solution.drift["energy"]
        assert opened.attrs == solution.to_xarray().attrs | {"run_id": ""}
        assert (opened.format_version, opened.conslaw_version) == (1, conslaw.__version__)
        assert (opened.method, opened.params, opened.formula.count("= 0")) == ("midpoint", '{"lam": -0.2}', 2)


def test_a_stored_file_of_format_1_opens_whole():
    stored = Solution.load(ROOT / "tests" / "fixtures" / "format_1.nc")
    fresh = short_run(check_local=True)
    assert (stored.grid, stored.params, stored.method, stored.status) == (GRID, {"lam": -0.2}, "midpoint", "complete")
    assert (stored.t.tolist(), stored.stats["steps"], len(stored.formula)) == ([0, 0.7, 2], 4, 2)
    assert max(abs(stored[field] - fresh[field]).max() for field in "uv") < 1e-14
    assert stored.invariants["energy"] == pytest.approx(fresh.invariants["energy"], rel=1e-14)
    assert stored.drift["energy"] == pytest.approx(fresh.drift["energy"], rel=1e-9)
    assert list(stored.local_residual) == ["mass", "velocity", "momentum"]
    assert stored.local_residual["energy"] == pytest.approx(fresh.local_residual["energy"], rel=1e-9)


def test_awkward_names_are_kept_and_do_not_collide(tmp_path):
    space, time = sp.symbols("t tau")
    fields = [sp.Function(name)(space, time) for name in ("η", "eta", "a/'b\"\n", "mass")]
    pde = PDE([f.diff(time) + f.diff(space) for f in fields], time=time, fields=fields, laws={"mass": (1, 0, 0, 0)})
    (m,) = pde.axes()
    scheme = Scheme(pde, [F[0].diff(time) + m.Dc(F[0]) for F in pde.grid_functions()], name="$\\x").compile()
    data = {name: lambda s, k=k: k + np.sin(s) for k, name in enumerate(scheme.fields)}
    solution = scheme.solve(data, Grid(t=Periodic(0, 2 * np.pi, 8)), (0, 1), 0.5, output=tmp_path / "out.nc")
    assert solution.fields == ("η", "eta", "a/'b\"\n", "mass")
    assert [solution[name][-1].mean() for name in solution] == pytest.approx(range(4))
    with xarray.open_dataset(tmp_path / "out.nc") as opened:
        assert list(opened.data_vars) == ["eta", "eta_", "a__b__", "mass", "mass_"]
        assert (opened["eta"].long_name, opened["eta"].dims) == ("η", ("t_", "t"))
    assert list(solution.to_xarray().data_vars) == [*solution.fields, "mass_"]
    solution.plot(tmp_path / "out.png")


def test_a_large_field_is_mapped_and_outlives_its_file(tmp_path, monkeypatch):
    monkeypatch.setattr(result_reader, "_LARGEST_COPIED", 100)
    mapped = short_run(output=tmp_path / "out.nc")
    mapped.save(tmp_path / "out.nc")
    mc2.solve({"u": 0, "v": 0}, line(8), (0, 1), 1, output=tmp_path / "out.nc")
    assert not mapped["u"].flags.writeable
    assert np.array_equal(mapped["u"], short_run()["u"])


def test_what_is_no_result_is_refused(tmp_path):
    path = tmp_path / "out.nc"
    with pytest.raises(InputError, match="no file"):
        Solution.load(path)
    with pytest.raises(InputError, match="no folder"):
        short_run().save(tmp_path / "missing" / "out.nc")
    short_run().save(path)
    whole = path.read_bytes()
    for content in (
        b"",
        b"x,u\n1,2\n",
        whole[:100],
        whole[:-8],
        xarray.Dataset({"u": ("x", [1.0])}).to_netcdf(engine="scipy"),
    ):
        path.write_bytes(content)
        with pytest.raises(InputError, match="not a result that conslaw wrote, or is damaged"):
            Solution.load(path)


def test_a_later_format_asks_for_an_upgrade(tmp_path):
    short_run().to_xarray().assign_attrs(format_version=3).to_netcdf(tmp_path / "out.nc", engine="scipy")
    with pytest.raises(InputError, match="format 3.*Upgrade"):
        Solution.load(tmp_path / "out.nc")


def test_a_state_of_two_gibibytes_loads(tmp_path):
    """The file is sparse: only its header and its last value are written."""
    nodes = {name: Periodic(0, 1, 2**14) for name in "xy"}
    values = np.broadcast_to(0.0, (1, 2**14, 2**14))
    solution = replace(bounded_plane(), grid=Grid(**nodes), t=np.zeros(1), invariants={}, _values={"u": values})
    with (tmp_path / "large.nc").open("wb") as file:
        file.write(results.header(solution, 1))
        file.write(results.constants(solution))
        file.seek(2**31, 1)
        file.write(np.array(7, ">f8").tobytes())
    loaded = Solution.load(tmp_path / "large.nc")
    assert (loaded["u"].shape, loaded["u"][0, -1, -2:].tolist()) == (values.shape, [0, 7])
