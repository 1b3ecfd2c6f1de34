"""Initial data as people save them."""

import io
import tempfile
from pathlib import Path

import numpy as np
import pytest
import xarray

import conslaw
from conslaw import Cells, ConslawWarning, Dirichlet, Grid, InputError, Interval, Periodic

from support.readers import read

GRID = Grid(x=Periodic(-1, 1.5, 5))
X, U, V = GRID.coords["x"], [0.25, -1234.5, 3e-7, 4, 0], [1, 2.125, -0.5, 1e10, 6]
ROWS = [f"{x:g},{u!r},{v!r}" for x, u, v in zip(X, U, V, strict=True)]
CLEAN = "\n".join(["x,u,v", *ROWS]) + "\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def load(tmp_path):
    def from_content(content, fields="uv", grid=GRID, **options):
        (tmp_path / "data").write_bytes(content.encode() if isinstance(content, str) else content)
        found = read(tmp_path / "data", list(fields), grid, **options)
        return {field: values.tolist() for field, values in found.items()}

    return from_content


def saved(function, *arguments, **options):
    file = io.BytesIO()
    function(file, *arguments, **options)
    return file.getvalue()


def netcdf(dataset, engine):
    with tempfile.NamedTemporaryFile() as file:  # older xarray gives bytes only for SciPy's format
        dataset.to_netcdf(file.name, engine=engine)
        return Path(file.name).read_bytes()


DATASET = xarray.Dataset({"U": (("time", "x"), [V, U]), "v": ("x", V)}, {"x": X})
SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": ("Vitesse à t = 0\n" + EUROPEAN).encode("cp1252"),
    "decimal commas": EUROPEAN,
    "quoted decimal commas": "\n".join('"' + line.replace(";", '","') + '"' for line in EUROPEAN.splitlines()),
    "thousands": EUROPEAN.replace("-1234,5", "-1.234,5"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "blank rows": "\n\n" + CLEAN.replace("\n", "\n,,\n\n"),
    "a title": "Soliton data: u and v\n\n" + CLEAN,
    "a title with the names": "x, u, v at t = 0,,\nrun;7\n" + CLEAN,
    "another case and units": CLEAN.replace("x,u,v", " X [m], U (m/s) ,V"),
    "a row of units": CLEAN.replace("x,u,v", "x,u,v\n[m],[m/s],[1]"),
    "excel's separator line": "sep=;\n" + EUROPEAN,
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "spaces": CLEAN.replace(",", "   "),
    "minus signs": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "fortran": CLEAN.replace("e-07", "D-07"),
    "reversed rows": "\n".join(["x,u,v", *ROWS[::-1]]),
    "more columns": "\n".join([",x,u,v,note", *(f"{k},{row},fine" for k, row in enumerate(ROWS))]),
    "savetxt": saved(np.savetxt, np.transpose([X, U, V]), header="x u v"),
    "savetxt with commas": saved(np.savetxt, np.transpose([U, V]), header="u v", delimiter=","),
    "all at once": ("Données;;\r\n\r\n" + EUROPEAN.upper().replace("\n", "\r\n;;\r\n")).encode("utf-16"),
    "npy": saved(np.save, [U, V]),
    "npy by columns": saved(np.save, np.transpose([U, V])),
    "npy records": saved(np.save, np.rec.fromarrays([V, U], names="v,u")),
    "npz": saved(np.savez_compressed, x=X[::-1], U=U[::-1], v=V[::-1], other=[1]),
    "netcdf 3": netcdf(DATASET, "scipy"),
    "netcdf 4": netcdf(DATASET, "h5netcdf"),
}


@pytest.mark.parametrize("name", SAME)
def test_every_form_gives_the_clean_files_values(name, load):
    assert load(SAME[name]) == {"u": U, "v": V}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "holds no numbers"),
        ("x,u,v\n", "holds no numbers"),
        (b"\0\1\2" * 9, "not text"),
        (CLEAN.replace(",v", ",w"), "no line names the column.s. u, v"),
        (saved(np.savetxt, np.transpose([X, U]), header="x u"), "line 1 names the columns x, u, but not v"),
        (saved(np.savetxt, np.transpose([V, U]), header="v0,u0", delimiter=","), "columns v0, u0, but not u, v"),
        (CLEAN.replace("x,u,v", "u,u,v"), "line 1 has more than one column that could be 'u'"),
        (CLEAN.replace("0.25", "0,25"), "line 2 has 4 cells.*semicolons"),
        (CLEAN.replace("0.25", ""), "line 2 has an empty cell"),
        (CLEAN.replace("0.25", "NaN"), "line 2 has 'NaN'"),
        (CLEAN.replace("0.25", "1e999"), "line 2 has '1e999'"),
        (CLEAN.replace("\n-1,", "\n#DIV/0!,"), "line 2 has '#DIV/0!'"),
        (CLEAN + "Total,1,2\n", "line 7 has 'Total'"),
        (EUROPEAN.replace("0,25", "0.25"), "line 2 has '0.25'.*one decimal mark"),
        ("u;v\n" + "1,234;5\n" * 5, "'1,234' on line 2 could be a fraction or thousands"),
        ("u;v\n" + "1.234;5\n" * 5, "'1.234' on line 2 could be a fraction or thousands"),
        ("0,5\n" * 5, "one number or two"),
        (CLEAN + "1.5,0,0\n", "drop the last sample"),
        (CLEAN.replace("\n-1,", "\n-1.2,"), "x = -1.2 is no node of the grid"),
        (CLEAN.replace("\n-1,", "\n1,"), "some node twice, and none at x = -1"),
        (saved(np.save, U), r"shape \(5,\), but u, v need \(2, 5\)"),
        (saved(np.save, np.array([U, V]) * 1j), "complex"),
        (saved(np.save, np.array([U, V], object)), "damaged"),
        (saved(np.save, [U, V])[:-4], "cut short"),
        (saved(np.savez, u=U), "no array 'v', only u"),
        (netcdf(DATASET.where(DATASET.x < 1), "scipy"), "masked|NaN"),
    ],
    ids=lambda each: each[:30] if isinstance(each, str) else "bytes",
)
def test_what_is_wrong_or_ambiguous_is_refused_with_its_cause(content, message, load):
    with pytest.raises(InputError, match=message):
        load(content)


def test_columns_without_a_header_are_taken_in_order_with_a_warning(load):
    with pytest.warns(ConslawWarning, match="taken as x, u, v"):
        assert load("\n".join(ROWS)) == {"u": U, "v": V}
    with pytest.warns(ConslawWarning, match="taken as u, v"):
        assert load(saved(np.savetxt, np.transpose([U, V]), header="initial data")) == {"u": U, "v": V}
    with pytest.warns(ConslawWarning, match="for 'u' are the grid's nodes"):
        load(saved(np.save, np.transpose([X, U])))
    assert load(saved(np.savetxt, U), "u") == load(saved(np.savez, U), "u") == {"u": U}
    assert load("u\n" + "\n".join(map(str, U)).replace(".", ","), "u") == {"u": U}


def test_a_plane_is_placed_by_its_coordinates(load):
    grid = Grid(x=Periodic(0, 3, 3), y=Dirichlet(0, 1, 3))
    values = np.arange(9.0).reshape(3, 3)
    dataset = xarray.Dataset({"u": (("x", "y"), values)}, grid.coords)
    x, y = np.broadcast_arrays(*grid.mesh())
    forms = [netcdf(dataset.transpose().sortby("y", ascending=False), engine) for engine in ("scipy", "h5netcdf")]
    forms += [
        dataset.to_dataframe(["y", "x"]).to_csv(),
        saved(np.savetxt, values),
        saved(np.savez, x=x.T, y=y.T, u=values.T),
    ]
    assert all(load(form, "u", grid) == {"u": values.tolist()} for form in forms)
    with pytest.raises(InputError, match="needs the columns x, y"):
        load("u\n" + "1\n" * 9, "u", grid)


PSI = np.array(U) + 1j * np.array(V)
PARTS = ("Re psi,Im psi", "re(psi),im(psi)", "psi_real,psi_imag", "psi (Re),psi (Im)", "psi.re [m],psi.im [m]")
COMPLEX = {
    **{names: CLEAN.replace("u,v", names) for names in PARTS},
    "pandas": xarray.DataArray(PSI, {"x": X}, name="psi").to_dataframe().to_csv(),
    "savetxt": saved(np.savetxt, np.c_[X, PSI], header="x psi"),
    "savetxt without a header": saved(np.savetxt, PSI),
    "matlab": "psi\n" + "\n".join(f"{z.real!r}{z.imag:+}i" for z in PSI.tolist()),
    "npy": saved(np.save, PSI),
    "npz": saved(np.savez, x=X[::-1], psi=PSI[::-1]),
    "npz in parts": saved(np.savez, psi_im=V, psi_re=U),
    "netcdf": netcdf(xarray.Dataset({"psi": (("complex", "x"), [U, V])}), "scipy"),
}


@pytest.mark.parametrize("name", COMPLEX)
def test_a_complex_field_is_read_whole_or_in_parts(name, load):
    assert load(COMPLEX[name], ["psi"], complex_fields=["psi"]) == {"psi": PSI.tolist()}


def test_half_of_a_complex_field_is_not_dropped(load):
    for names in ("psi,psi_im", "Re psi,phase", "modulus,Re psi"):
        with pytest.raises(InputError, match="is one part of 'psi'"):
            load(CLEAN.replace("u,v", names), ["psi"], complex_fields=["psi"])
    with pytest.raises(InputError, match="no header. Name those of Re psi, Im psi"):
        load("\n".join(ROWS), ["psi"], complex_fields=["psi"])
    with pytest.raises(InputError, match="complex, but psi is real"):
        load(COMPLEX["pandas"], ["psi"])


def test_data_are_placed_between_walls(load):
    for axis in (Cells(-1.25, 1.25, 5), Interval(-1, 1, 5)):
        assert load(SAME["reversed rows"], grid=Grid(x=axis)) == {"u": U, "v": V}
    with pytest.raises(InputError, match="no node of the grid, whose 5 nodes start at -0.8"):
        load(CLEAN, grid=Grid(x=Cells(-1, 1, 5)))


def test_solve_takes_files_and_goes_on_from_a_result(tmp_path):
    scheme, grid = conslaw.load("boussinesq/mc2"), Grid(x=Periodic(-9, 9, 31))
    u = -0.5 / np.cosh(grid.coords["x"] / 3) ** 2
    np.save(tmp_path / "u.npy", u)
    scheme.solve({"u": tmp_path / "u.npy", "v": 0}, grid, (0, 1), 0.5, output=tmp_path / "first.nc")
    second = scheme.solve(str(tmp_path / "first.nc"), grid, (1, 2), 0.5)
    assert abs(second["u"][-1] - scheme.solve({"u": u, "v": 0}, grid, (0, 2), 0.5)["u"][-1]).max() < 1e-15
