"""Any bytes through a file reader, which the first byte chooses."""

import contextlib
import io
import math
import shutil
import warnings
import zipfile
from pathlib import Path

import numpy as np

import conslaw
from conslaw import Dirichlet, Grid, InputError, Periodic, Solution
from conslaw.storage.datasets import Request
from conslaw.storage.initial import placed

FIXTURES = Path(__file__).parents[1] / "fixtures"
LINE, PLANE = Grid(x=Periodic(0, 2, 4)), Grid(x=Periodic(0, 2, 2), y=Dirichlet(0, 1, 3))


def read(path, fields, grid, **options):
    return placed(path, Request(fields, grid, **options), "`initial`")


def _initial(fields, grid, **options):
    def reader(path):
        values = read(path, fields, grid, **options)
        assert all(values[field].shape == grid.shape and np.isfinite(values[field]).all() for field in fields)

    return reader


def _archived(path):
    """Mutations would seldom get past an archive's checksums, so the bytes become a member of a sound one."""
    content = path.read_bytes()
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("u.npy", content)
    _initial(["u"], LINE)(path)


def _result(path):
    solution = Solution.load(path)
    assert all(solution[field].shape == (len(solution.t), *solution.grid.shape) for field in solution)
    assert all(len(values) == len(solution.t) for values in solution.invariants.values())
    assert "Solution" in repr(solution)
    solution.save(path)
    assert Solution.load(path).fields == solution.fields


def _bounded_run(path, **options):
    arguments = {"u": np.arange(9) / 64, "v": 0}, Grid(x=Dirichlet(0, 4, 9)), (0, 1), 0.25
    return conslaw.load("boussinesq/mc2").solve(
        *arguments, boundary={"u": 0, "v": 0}, output=path, resume=True, **options
    )


def _checkpoint(path):
    """A sound checkpoint, but for one array: the first byte says which, and the others overwrite its file."""
    content, output = path.read_bytes(), path.with_name("run.nc")
    checkpoint = path.with_name("run.nc.checkpoint")
    for stale in (output, checkpoint):
        stale.unlink(missing_ok=True)
    _bounded_run(output, observer=lambda snapshot: snapshot.step == 2)
    shutil.move(checkpoint, path)
    with zipfile.ZipFile(path) as sound, zipfile.ZipFile(checkpoint, "w") as archive:
        for number, name in enumerate(names := sound.namelist()):
            own = sound.read(name)
            archive.writestr(
                name,
                own[: max(len(own) - len(content) + 1, 0)] + content[1:]
                if content and number == content[0] % len(names)
                else own,
            )
    with contextlib.suppress(conslaw.ConvergenceError):
        assert math.isclose(_bounded_run(output).t[-1], 1)


READERS = [_initial(["u", "v"], LINE), _initial(["u"], PLANE), _archived, _result]
READERS += [_initial(["u"], PLANE, whole=PLANE, interpolates=True), _initial(["u"], LINE, complex_fields=["u"])]
CHECKPOINT = 255  # rare, since it is slow


def check(content, folder):
    path = folder / "input"
    path.unlink(missing_ok=True)
    path.write_bytes(content[1:])
    with warnings.catch_warnings(action="error"), contextlib.suppress(InputError):
        warnings.simplefilter("ignore", conslaw.ConslawWarning)
        if content:
            (_checkpoint if content[0] == CHECKPOINT else READERS[content[0] % len(READERS)])(path)


def seeds():
    import xarray

    def saved(function, *arguments, **options):
        function(file := io.BytesIO(), *arguments, **options)
        return file.getvalue()

    u, x = np.arange(4.0), LINE.coords["x"]
    text = "title\nx;u (m);V\n0;1,5;2\n0,5;-1.234,5;3e2\n1;0;0\n1,5;1;1\n"
    line = xarray.Dataset({"u": (("t", "x"), [u, u], {"scale_factor": 2.0}), "v": ("x", u)}, {"x": x})
    plane = xarray.Dataset({"u": (("y", "x"), np.ones((3, 2)))}, PLANE.coords)
    by_reader = [
        [text.encode(), text.encode("utf-16"), saved(np.savetxt, np.c_[x, u, u]), saved(np.save, [u, u])]
        + [
            saved(np.save, np.rec.fromarrays([u, u], names="u,v")),
            saved(np.savez, x=x, u=u, v=u),
            line.to_netcdf(engine="scipy"),
        ],
        [plane.to_dataframe().to_csv().encode(), b"1 2 3\n4 5 6\n", plane.to_netcdf(engine="scipy")],
        [saved(np.save, u), saved(np.save, u.astype(">i2"))],
        [(FIXTURES / name).read_bytes() for name in ("format_1.nc", "unfinished_1.nc", "format_2.nc")],
        [b"x,y,u\n-1,-1,2\n3,-1,0.5\n0.5,4,1\n-1,2,7\n", plane.assign_coords(x=[-1, 3]).to_netcdf(engine="scipy")],
        [b"x,Re u,Im u\n0,1,2\n0.5,1,2\n1,1,2\n1.5,1,2\n", saved(np.savetxt, u + 1j), saved(np.savez, u=u + 1j)],
    ]
    found = [bytes([number]) + bytes(each) for number, contents in enumerate(by_reader) for each in contents]
    return found + [bytes([CHECKPOINT, member]) + b"\7" * 8 for member in range(26)]
