"""Results with walls, coefficients and complex fields. Never regenerate the fixture."""

from dataclasses import replace

import numpy as np
import pytest
import xarray

from conslaw import Cells, Grid, Interval, Periodic, Solution
from conslaw.storage import result_reader

from support.equations import ROOT, assert_same_solution

STORED = ROOT / "tests" / "fixtures" / "format_2.nc"
GRID = Grid(x=Interval(0, 2, 5), y=Cells(-1, 1, 2))
VALUES = np.arange(30.0).reshape(3, 5, 2) / 8
WHOLE = Solution(
    t=np.array([0, 0.5, 1]),
    grid=GRID,
    invariants={"charge": np.array([1, 1.25, 1.5])},
    drift={"charge": 0.5},
    local_residual={},
    balance={"charge": 0.125},
    stats={"steps": 2, "seconds": 1.0},
    scheme="made up",
    method="midpoint",
    params={"g": 2.0, "V": VALUES[1] ** 2, "f": -VALUES},
    boundary="ψ: Odd; n: (Even, Robin(3, 1, 0))",
    formula=("a", "b"),
    _values={"ψ": VALUES + 1j * VALUES[::-1], "n": VALUES + 1},
)
PLAIN = replace(
    WHOLE, grid=Grid(x=Periodic(0, 1, 5), y=Periodic(0, 1, 2)), params={"g": 2.0}, boundary="", _values={"n": VALUES}
)


def test_a_stored_file_opens_whole():
    assert_same_solution(Solution.load(STORED), WHOLE)


@pytest.mark.parametrize("part", [None, "grid", "params", "boundary", "_values"])
def test_only_what_needs_the_new_format_gets_it(part, tmp_path):
    solution = replace(PLAIN, **{part: getattr(WHOLE, part)}) if part else PLAIN
    solution.save(tmp_path / "out.nc")
    assert_same_solution(Solution.load(tmp_path / "out.nc"), solution)
    with xarray.open_dataset(tmp_path / "out.nc") as opened:
        assert opened.format_version == (2 if part else 1)


def test_a_result_of_format_1_is_written_again_byte_for_byte(tmp_path):
    old = STORED.with_name("format_1.nc")
    Solution.load(old).save(tmp_path / "out.nc")
    assert (tmp_path / "out.nc").read_bytes() == old.read_bytes()


def test_xarray_reads_the_complex_field_and_the_coefficients():
    converted = WHOLE.to_xarray()
    assert [converted[name].dims for name in "ψVf"] == [("t", "x", "y"), ("x", "y"), ("t", "x", "y")]
    with xarray.open_dataset(STORED, engine="netcdf4", auto_complex=True) as opened:
        xarray.testing.assert_equal(opened.rename(psi="ψ"), converted)
        assert (opened.boundary, opened.x.boundary, opened.y.boundary) == (WHOLE.boundary, "interval", "cells")


@pytest.mark.parametrize("auto_complex", [False, True])
def test_an_edited_file_opens(auto_complex, tmp_path):
    with xarray.open_dataset(STORED, engine="netcdf4", auto_complex=auto_complex) as opened:
        edited = opened.isel(t=[0, 2]).transpose().sortby("y", ascending=False)
        edited["sum"] = (edited.f + edited.n).assign_attrs(edited.f.attrs)
        edited.to_netcdf(tmp_path / "out.nc", engine="netcdf4", auto_complex=auto_complex)
    loaded = Solution.load(tmp_path / "out.nc")
    assert (loaded.grid, loaded.fields) == (GRID, ("ψ", "n", "sum"))
    assert np.array_equal(loaded["ψ"], WHOLE["ψ"][::2])
    np.testing.assert_equal(loaded.params, WHOLE.params | {"f": -VALUES[::2]})


def test_a_large_complex_field_stays_mapped(monkeypatch):
    monkeypatch.setattr(result_reader, "_LARGEST_COPIED", 100)
    mapped = Solution.load(STORED)["ψ"]
    assert not mapped.flags.writeable
    assert np.array_equal(mapped, WHOLE["ψ"])
