"""The forms in which a coefficient function may be given. No scheme is compiled, since only its manifest matters."""

import math
from dataclasses import replace

import numpy as np
import pandas
import pytest
import xarray

import conslaw
from conslaw import Cells, ConslawWarning, Grid, InputError, Interval, Periodic, inputs
from conslaw.coefficients import coefficient_values
from conslaw.runtime.core.manifest import Coefficient

LINE, PLANE = Grid(x=Interval(0, 10, 21)), Grid(x=Cells(0, 10, 5), y=Periodic(0, 4, 4))
X = LINE.coords["x"]
SURVEY_X, SURVEY_B = np.array([-1, 2.3, 4.1, 6.05, 10.2]), np.array([0, 0, 0.3, 0.3, 0.125])
BAR = np.interp(X, SURVEY_X, SURVEY_B)


def manifest_of(grid, axes=None, level=None, **changes):
    coefficient = Coefficient("b", tuple(range(len(grid.shape))) if axes is None else axes, level)
    return replace(conslaw.load("kdv/mc2")._manifest, space=tuple(grid.axes), coefficients=(coefficient,), **changes)


@pytest.fixture
def values(tmp_path):
    def of(given, grid=LINE, **options):
        if isinstance(given, str) and "\n" in given:
            (tmp_path / "b.csv").write_text(given)
            given = tmp_path / "b.csv"
        return coefficient_values(manifest_of(grid, **options), grid, {"b": given})["b"]

    return of


def table(header, *columns):
    return header + "\n" + "\n".join(",".join(map(str, row)) for row in np.transpose(columns).tolist())


@pytest.mark.parametrize(
    "given",
    [
        BAR,
        list(BAR),
        lambda x: np.interp(x, SURVEY_X, SURVEY_B),
        lambda x: 0 if x < 2 else np.interp(x, SURVEY_X, SURVEY_B),
        table("b", BAR),
        table("x,b", X[::-1] + 0.001, BAR[::-1]),
        table("X (m),b (m)", SURVEY_X, SURVEY_B),
        table("b,x", SURVEY_B[[3, 0, 1, 4, 2, 2]], SURVEY_X[[3, 0, 1, 4, 2, 2]]),
        table("", SURVEY_X, SURVEY_B),
        xarray.DataArray(SURVEY_B, {"x": SURVEY_X}),
        pandas.DataFrame({"x": SURVEY_X, "b": SURVEY_B}),
    ],
    ids=lambda each: type(each).__name__,
)
def test_every_form_gives_the_same_bottom(given, values):
    assert abs(values(given) - BAR).max() < 1e-15


def test_values_at_the_nodes_are_copied_exactly(values):
    assert np.array_equal(values(table("x,b", X, BAR)), BAR)
    assert np.array_equal(values(2), np.full(21, 2))
    assert not np.shares_memory(values(BAR), BAR)


@pytest.mark.parametrize(
    ("given", "guess"),
    [
        (table("x,depth", SURVEY_X, SURVEY_B), "its 'depth' is taken"),
        (table("distance,b", SURVEY_X, SURVEY_B), "its 'distance' is taken"),
        (pandas.Series(SURVEY_B, SURVEY_X), "no coordinate 'x'"),
    ],
    ids=["values", "coordinates", "index"],
)
def test_a_guess_at_a_name_is_told(given, guess, values):
    with pytest.warns(ConslawWarning, match=guess):
        assert abs(values(given) - BAR).max() < 1e-15


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (BAR[1:], r"shape \(20,\).*\(21,\)"),
        (np.where(X == 2, np.nan, BAR), "NaN.*index 4"),
        (np.ma.masked_greater(BAR, 0.2), "masked"),
        (BAR + 1j, "complex, but the coefficient b is real"),
        (lambda x: np.exp(1j * x), "complex"),
        (lambda x, t: x, r"must be a function of \(x\)"),
        ("sin(x)", "not read as a formula"),
        (table("x,b", SURVEY_X[:-1], SURVEY_B[:-1]), "as the coefficient b: it does not cover.* -1 to 6.05.* 0 to 10"),
        (table("x,b", np.delete(X, 7), np.delete(BAR, 7)), "gaps.*none at x = 3.5"),
        (table("x,b", [0, 5, 5, 10.5], [0, 0, 1, 1]), "two values at x = 5"),
        (table("x,b", SURVEY_X, SURVEY_B).replace("4.1,0.3", "4.1,"), "line 4 has an empty cell"),
        (table("b", SURVEY_B), "To have it interpolated"),
        (xarray.DataArray(SURVEY_B, {"x": SURVEY_X}).where(SURVEY_B > 0), "NaN"),
        (xarray.DataArray(SURVEY_B * 1j, {"x": SURVEY_X}), "complex"),
    ],
    ids=lambda each: each[:20] if isinstance(each, str) else "",
)
def test_bad_data_are_refused_with_the_cause(given, cause, values):
    with pytest.raises(InputError, match=cause):
        values(given)


def test_a_declared_sign_is_checked(values):
    with pytest.raises(InputError, match="not positive everywhere"):
        values(BAR - 0.1, assumptions=(("b", ("positive",)),))


def test_a_missing_or_misspelt_name_is_refused():
    for params in ({}, {"b": None}):
        with pytest.raises(InputError, match=r"Give params=\{'b': \.\.\.\}"):
            inputs.parameter_values(manifest_of(LINE), params)
    with pytest.raises(InputError, match="Did you mean 'b'"):
        inputs.parameter_values(manifest_of(LINE), {"B": BAR})
    with pytest.raises(InputError, match="make it a function in the PDE"):
        inputs.parameter_values(conslaw.load("boussinesq/mc2")._manifest, {"lam": BAR})


def test_a_plane_is_interpolated_from_a_table_or_from_scattered_points(values, tmp_path):
    x, y = PLANE.mesh()
    across, up = np.array([11, 3.3, 0.5]), np.array([-1, 0.4, 2.9, 3, 5])
    survey = xarray.DataArray(np.outer(up, across), {"y": up, "x": across}, name="b")
    survey.to_netcdf(tmp_path / "b.nc")
    np.savez(tmp_path / "b.npz", x=across, y=up, b=survey.values.T)
    for given in (survey, tmp_path / "b.nc", tmp_path / "b.npz", survey.to_dataframe().to_csv()):
        assert abs(values(given, PLANE) - x * y).max() < 1e-14
    p, q = np.r_[[[0, 0], [0, 3], [10, 0], [10, 3]], np.random.default_rng(0).uniform(0, 3, (9, 2))].T
    assert abs(values(table("x,y,b", p, q, p - 2 * q), PLANE) - (x - 2 * y)).max() < 1e-14
    with pytest.raises(InputError, match="do not surround x = "):
        values(table("x,y,b", p[1:], q[1:], p[1:]), PLANE)


def test_a_coefficient_may_depend_on_some_of_the_axes(values):
    x, y = np.broadcast_arrays(*PLANE.mesh())
    labelled = xarray.DataArray(y, PLANE.coords)
    for given in (
        lambda y: y,
        lambda x, y: y,
        y,
        y[0],
        y[:1],
        labelled,
        labelled[0],
        table("y,b", [-1, 9.5], [-1, 9.5]),
    ):
        assert abs(values(given, PLANE, axes=(1,)) - y).max() < 1e-15
    for given in (lambda x, y: x, x, labelled + labelled.x):
        with pytest.raises(InputError, match="varies along x"):
            values(given, PLANE, axes=(1,))
    for given in (lambda y, x: x - 2 * y, lambda x, y: x - 2 * y, x - 2 * y):
        assert np.array_equal(values(given, PLANE, axes=(1, 0)), x - 2 * y)


def test_a_coefficient_that_depends_on_time_is_a_function_or_a_number(values):
    assert np.array_equal(values(lambda x, t: x * t, level=0)(3), 3 * X)
    assert np.array_equal(values(2, level=0)(3), np.full(21, 2))
    for given in (math.exp, lambda x, t: np.exp(t) + 0 * x):
        assert values(given, axes=(), level=0)(1) == pytest.approx(np.full(21, math.e), rel=1e-15)
    for given in (BAR, table("b", BAR), lambda x: x):
        with pytest.raises(InputError, match=r"function of \(x, t\)"):
            values(given, level=0)
    with pytest.raises(InputError, match="at t = 3 holds NaN"):
        values(lambda x, t: np.where(x > t, np.nan, 0), level=0)(3)
    with pytest.raises(InputError, match="avf4 cannot be used with a coefficient that depends on time, as b does"):
        inputs.chosen_method(manifest_of(LINE, level=0), "avf4", False)
