"""Check an installed wheel of conslaw, in an environment that holds only it and its requirements, and has no compiler.

python tests/installed_wheel.py
"""

import importlib.metadata
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import conslaw


def check_the_schemes(folder: Path) -> None:
    schemes = {name: conslaw.load(name) for name in conslaw.available()}
    grid = conslaw.Grid(x=conslaw.Periodic(-60, 60.5, 241))
    u = -0.5 / np.cosh((grid.coords["x"] + 10) / 12**0.5) ** 2
    problem = conslaw.Problem(grid=grid, t_span=(0, 25), dt=0.5, initial={"u": u, "v": -((2 / 3) ** 0.5) * u})
    solution = problem.solve(schemes["boussinesq/mc2"], output=folder / "out.nc", check_local=True)
    assert max(solution.drift["momentum"], solution.local_residual["momentum"]) < 1e-12
    assert np.array_equal(conslaw.Solution.load(folder / "out.nc")["u"], solution["u"])
    assert np.array_equal(conslaw.sweep("boussinesq/mc2", problem, {"lam": [0]})[0].solution["u"], solution["u"])
    assert not {"sympy", "Cython"} & set(sys.modules)
    print(f"{len(schemes)} schemes load, and MC2 keeps its momentum to {solution.drift['momentum']:.1e}")


def check_the_command() -> None:
    command = [Path(sys.executable).with_name("conslaw"), "run", "boussinesq/mc2", "--problem", "soliton", "--json"]
    error = json.loads(subprocess.check_output(command))["errors"]["u"]
    assert error < 0.1
    print(f"The command runs the soliton, with an error of {error:.1e}")


def check_that_nothing_compiles() -> None:
    from conslaw.specs.kdv import mc2

    try:
        mc2.compile()
    except conslaw.BuildError as error:
        assert "No C compiler was found" in str(error)
    else:
        sys.exit("A compiler was within reach, so the other checks show nothing.")


if __name__ == "__main__":
    assert "manylinux" in importlib.metadata.distribution("conslaw").read_text("WHEEL")
    with tempfile.TemporaryDirectory() as work:
        os.environ.pop("CC", None)
        os.environ |= {"PATH": work, "CONSLAW_CACHE_DIR": f"{work}/cache"}
        check_the_schemes(Path(work))
        check_the_command()
        assert not Path(work, "cache").exists()
        check_that_nothing_compiles()
