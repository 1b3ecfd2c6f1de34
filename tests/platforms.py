"""Build conslaw from a copy of the sources on another toolchain or other libraries, and run the tests there.

python tests/platforms.py FOLDER clang|oldest|newest [options of pytest]

`clang` needs Clang, and `newest` needs micromamba.
"""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1].resolve()
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
EXTRAS = PROJECT["project"]["optional-dependencies"]
NEEDS = [
    *PROJECT["build-system"]["requires"],
    *PROJECT["project"]["dependencies"],
    *(each for extra in ("dask", "io", "mpi", "plot", "test") for each in EXTRAS[extra]),
]
NEEDS = sorted({each for each in NEEDS if not each.startswith(("conslaw", "mypy", "ruff", "import-linter"))})
CONDA_NAMES = {"matplotlib": "matplotlib-base", "h5netcdf[h5py]": "h5netcdf"}
PYPARSING = "pyparsing<3.3"  # later ones warn of the way that the oldest matplotlib calls them
WITH_FLINT = ["tests/codegen/algebra", "tests/codegen/discovery"]


def run(*command, **options):
    print("+", *command, flush=True)
    subprocess.run(command, check=True, **options)


def oldest(requirements):
    return [each.replace(">=", "==") for each in requirements]


def make_environment(kind, folder):
    """The command that runs a program in it."""
    if kind == "newest":
        names = sorted({CONDA_NAMES.get(name, name) for each in NEEDS for name in [re.split("[<>=]", each)[0].lower()]})
        # conda's own compiler comes with the CFLAGS that its users have.
        create = ["micromamba", "create", "--yes", "--quiet", "--prefix", folder, "--channel", "conda-forge"]
        run(*create, "python", "pip", "c-compiler", *names)
        return ["micromamba", "run", "--prefix", folder]
    run(sys.executable, "-m", "venv", folder)
    run(folder / "bin" / "pip", "install", "--quiet", *([*oldest(NEEDS), PYPARSING] if kind == "oldest" else NEEDS))
    return ["env", f"PATH={folder / 'bin'}{os.pathsep}{os.environ['PATH']}", *["CC=clang"] * (kind == "clang")]


def main(folder, kind, options):
    shutil.rmtree(folder, ignore_errors=True)
    built = shutil.ignore_patterns(".*", "*.so", "*.egg-info", "__pycache__")
    top = ("build", "dist", "output")
    source = folder / "source"
    shutil.copytree(ROOT, source, ignore=lambda at, names: {*built(at, names), *(top if Path(at) == ROOT else ())})
    inside = make_environment(kind, folder / "environment")
    pip = [*inside, "python", "-m", "pip"]
    run(*pip, "install", "--quiet", "--no-build-isolation", "--no-deps", source)
    run(*inside, "python", "-VV")
    run(*pip, "list", "--format=freeze")
    tests = ["python", "-m", "pytest", "-n", "auto", "-m", "not slow", *options]
    run(*inside, *tests, cwd=source)
    if kind != "clang":
        flint = oldest(EXTRAS["flint"]) if kind == "oldest" else EXTRAS["flint"]
        run(*pip, "install", "--quiet", "--target", folder / "flint", *flint)
        run(*inside, "env", f"PYTHONPATH={folder / 'flint'}", *tests, *WITH_FLINT, cwd=source)


if __name__ == "__main__":
    if len(sys.argv) < 3 or sys.argv[2] not in ("clang", "oldest", "newest"):
        sys.exit(__doc__)
    main(Path(sys.argv[1]).resolve(), sys.argv[2], sys.argv[3:])
