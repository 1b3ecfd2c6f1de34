"""A time step of each shipped scheme when Clang builds the package, over that when GCC does.

    python benchmarks/compilers.py [GCC_FOLDER CLANG_FOLDER]

It builds the package twice, unless it is given two folders that `pip install --target` has filled.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from targets import Targets

ROOT = Path(__file__).parents[1]
TURNS = 5
PROGRAM = """
import json, warnings
import numpy as np
import conslaw
from timing import best_times

warnings.simplefilter("ignore")
times = {}
for name in conslaw.available():
    scheme = conslaw.load(name)
    if name.startswith("pkp/"):  # SuperLU takes nearly all of its time
        continue
    grid = conslaw.Grid(x=conslaw.Periodic(0, 2000.5, 4001))
    wave = -0.3 / np.cosh((grid.coords["x"] % (2000.5 / 17) - 59) / 4) ** 2
    data = dict.fromkeys(scheme.fields, wave)
    options = {"threads": 1} if scheme.method else {"threads": 1, "second_level": data}
    options["params"] = {coefficient.name: 1 - wave for coefficient in scheme._manifest.coefficients}
    (times[name],) = best_times([lambda: scheme.solve(data, grid, (0, 20), 0.1, **options)], 0.3)
print(json.dumps(times))
"""


def build(compiler: str, folder: Path) -> Path:
    source = folder / f"{compiler}-source"
    shutil.copytree(ROOT, source, ignore=lambda at, names: [n for n in names if n[0] == "." or n.endswith(".so")])
    shutil.rmtree(source / "build", ignore_errors=True)
    command = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", folder / compiler, source]
    subprocess.run(command, env=os.environ | {"CC": compiler}, check=True)
    return folder / compiler


def measure(package: Path) -> dict[str, float]:
    paths = os.pathsep.join(map(str, (package, ROOT / "benchmarks")))
    return json.loads(subprocess.check_output([sys.executable, "-c", PROGRAM], env=os.environ | {"PYTHONPATH": paths}))


def main() -> int:
    if len(sys.argv) < 3 and not (shutil.which("gcc") and shutil.which("clang")):
        sys.exit("This benchmark needs both gcc and clang.")
    with tempfile.TemporaryDirectory() as folder:
        packages = list(map(Path, sys.argv[1:])) or [build(compiler, Path(folder)) for compiler in ("gcc", "clang")]
        turns = [list(map(measure, packages)) for _ in range(TURNS)]
    targets = Targets("A step under Clang ÷ under GCC, on 4,001 nodes")
    for name in turns[0][0]:
        gcc, clang = (min(turn[side][name] for turn in turns) for side in (0, 1))
        targets.at_most(name, clang / gcc, 1.2)
    return targets.report()


if __name__ == "__main__":
    sys.exit(main())
