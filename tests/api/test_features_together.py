"""Walls, coefficients, a complex field and a second time derivative, through files, pictures and studies."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.integrate import trapezoid

import conslaw
from conslaw import Cells, ConslawWarning, Dirichlet, Even, Grid, InputError, Interval, Odd, Periodic, Solution

from support.equations import assert_same_solution
from support.trapped_wave import forcing, potential, scheme, standing

X, TIMES = standing.grid.coords["x"], [0, 0.3, 0.5, 1]
GRIDS = [Grid(x=axis) for axis in (Interval(0, np.pi, 17), Cells(0, np.pi, 16), Periodic(0, 2 * np.pi, 32))]


def samples(grid):
    return {field: function(grid.coords["x"], 0) for field, function in standing.exact.items()}


def kind(grid):
    return type(grid.axes["x"]).__name__


def test_a_run_speaks_of_the_users_fields():
    gauge = []
    solution = standing.solve(scheme, t_eval=TIMES, observer=lambda snapshot: gauge.append(snapshot["psi"][3]))
    assert solution.fields == scheme.compile().fields and set(solution) == {"psi", "psi_t", "n"}
    assert [solution[field].dtype for field in ("psi", "psi_t", "n")] == [complex, complex, float]
    assert all(standing.error(solution, field) < 0.01 for field in solution)
    assert gauge[-1] == solution["psi"][-1, 3]
    assert np.array_equal(solution.params["V"], potential(X))
    assert np.array_equal(solution.params["f"], [forcing(X, time) for time in TIMES])
    with pytest.raises(KeyError, match=r"\.params\['V'\]"):
        solution["V"]
    assert "Even" in solution.boundary
    assert scheme.compile().params == {"lam": 0, "V": None, "f": None}


def test_bad_initial_data_are_named():
    data = samples(standing.grid)
    with pytest.raises(InputError, match="lacks the field 'psi_t'.*time derivative of psi"):
        standing.solve(scheme, initial={"psi": 1, "n": 0})
    with pytest.raises(InputError, match=r"initial\['n'\]` is complex, but n is real"):
        standing.solve(scheme, initial=data | {"n": data["psi"]})
    with pytest.raises(InputError, match="NaN"):
        standing.solve(scheme, initial=data | {"psi": data["psi"] + complex(0, np.nan)})


@pytest.mark.parametrize("grid", GRIDS[:2], ids=kind)
def test_a_run_is_stored_resumed_and_continued(grid, tmp_path):
    path, options = tmp_path / "out.nc", {"grid": grid, "t_eval": TIMES}
    whole = standing.solve(scheme, **options)
    standing.solve(scheme, **options, output=path, observer=lambda snapshot: snapshot.step == 9)
    for change, cause in (
        ({"params": {"V": lambda x: potential(x) + 1e-12}}, "the coefficient 'V'"),
        ({"params": {"f": lambda x, t: forcing(x, t) + (0.1 < t < 0.2)}}, "the coefficient 'f'"),
        ({"boundary": standing.boundary | {"n": conslaw.Slope(1e-9)}}, "the conditions at the walls"),
    ):
        with pytest.raises(InputError, match=f"differs in {cause}"):
            standing.solve(scheme, **options, **change, output=path, resume=True)
    assert_same_solution(standing.solve(scheme, **options, output=path, resume=True), whole)
    assert_same_solution(Solution.load(path), whole)
    longer = standing.solve(scheme, grid=grid, t_span=(0, 2))
    for source in (path, whole.to_xarray()):
        continued = standing.solve(scheme, grid=grid, t_span=(1, 2), initial=source, params={"V": source})
        assert all(abs(continued[field][-1] - longer[field][-1]).max() < 1e-13 for field in longer)


def test_a_finished_run_is_not_taken_for_one_with_another_function_at_a_wall(tmp_path):
    def run(rate):
        walls = {"psi": Even, "n": conslaw.Slope(lambda x, t: rate * t)}
        return standing.solve(scheme, boundary=walls, output=tmp_path / "out.nc", resume=True)

    assert run(1).stats == run(1).stats
    with pytest.raises(InputError, match="holds another run"):
        run(2)


def test_pictures_show_the_modulus_and_the_parts(tmp_path):
    solution = standing.solve(scheme, t_eval=TIMES)
    psi, (profile, spacetime) = solution["psi"], Figure().subplots(2)
    solution.plot(ax=profile)
    solution.plot(ax=spacetime, kind="spacetime")
    drawn = [line.get_ydata() for line in profile.lines]
    assert np.array_equal(drawn, [abs(psi[0]), abs(psi[-1]), psi[-1].real, psi[-1].imag])
    assert np.array_equal(spacetime.collections[0].get_array(), abs(psi))
    assert "V from -1 to 1.25" in solution.plot(tmp_path / "all.png").get_suptitle()
    solution.animate(tmp_path / "film.gif")


@pytest.mark.parametrize("grid", GRIDS, ids=kind)
@pytest.mark.parametrize("is_exact", [True, False])
def test_arrays_converge_at_the_schemes_order(grid, is_exact):
    params = {"V": potential(grid.coords["x"]), "f": forcing, "lam": -1 / 12}
    problem = replace(standing, grid=grid, initial=samples(grid), params=params)
    study = conslaw.convergence(scheme, problem if is_exact else replace(problem, exact=None), levels=3, method="gl4")
    assert study[-1].solution.grid.shape == (4 * grid.shape[0] - 3 * (kind(grid) == "Interval"),)
    assert study.order == pytest.approx(4, abs=0.1)


def test_a_survey_is_read_anew_at_each_level_and_a_rough_array_is_told_of(tmp_path):
    (tmp_path / "V.csv").write_text("x,V\n0,0\n1.1,0\n1.15,1\n4,1\n")
    finest = conslaw.convergence(scheme, standing, levels=3, V=tmp_path / "V.csv")[-1].solution
    assert finest.params["V"] == pytest.approx(np.interp(finest.grid.coords["x"], [1.1, 1.15], [0, 1]))
    with pytest.warns(ConslawWarning, match="V is known only at the nodes, and is too rough"):
        conslaw.convergence(scheme, standing, levels=3, V=1.0 * (X > 1.1))


def test_a_sweep_varies_coefficients_and_walls():
    clamped = {"boundary": {"psi": Odd, "n": Even}, "initial": {"psi": np.sin(X) * 1j, "psi_t": 0, "n": 0}}
    members = [{"V": potential}, {"V": 2 * potential(X)}, {"V": 1}, clamped]
    with ThreadPoolExecutor(1) as executor:
        study = conslaw.sweep(scheme, standing, members, executor=executor)
    assert [member.label for member in study] == ["#0", "#1", "V=1", "#3"]
    assert [member.error is None for member in study] == [False, True, True, True]
    assert_same_solution(study[1].solution, standing.solve(scheme, params=members[1]))
    assert "Odd" in study[3].solution.boundary


def test_a_node_on_a_wall_counts_half():
    solution = standing.solve(scheme)
    exact = standing.exact["psi"](X, 1)
    squares = trapezoid(abs(np.c_[solution["psi"][-1] - exact, exact].T) ** 2)
    assert standing.error(solution) == pytest.approx((squares[0] / squares[1]) ** 0.5, rel=1e-12)


@pytest.mark.parametrize("axis", [Interval(0.5, 3, 21), Cells(0.5, 3, 20), Dirichlet(0.5, 3, 21)], ids=repr)
def test_the_exact_solution_gives_complex_boundary_data(axis):
    problem = replace(standing, grid=Grid(x=axis), boundary=None)
    assert conslaw.convergence(scheme, problem, levels=3).order == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize("grid", GRIDS[:2], ids=kind)
def test_tuning_moves_the_coefficients_to_its_coarse_grid(grid):
    given = {"V": potential(grid.coords["x"]), "f": forcing}
    options = {"params": given, "boundary": standing.boundary, "method": "gl4"}
    params = scheme.compile().tune(samples(grid), grid, (0, 1), 0.0625, free="lam", **options)
    assert params["V"] is given["V"]
    assert params["lam"] == pytest.approx(-1 / 12, rel=0.2)  # which makes the scheme fourth order
    with pytest.raises(InputError, match="'V' is a coefficient of the PDE"):
        scheme.compile().tune(samples(grid), grid, (0, 1), 0.0625, free="V", **options)
