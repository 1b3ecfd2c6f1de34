"""Build the runtime and the tests' kernels with AddressSanitizer and UBSan, and run the solvers' tests on them.

python tests/sanitize.py FOLDER
"""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import conslaw
from conslaw.codegen.build import toolchain

ROOT = Path(__file__).parents[1].resolve()
FLAGS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-fno-omit-frame-pointer"]
TESTS = [
    [
        "properties/test_agreement.py",
        "properties/test_proofs.py::test_once_compiled_it_keeps_its_invariants",
        "runtime/solvers/test_fallbacks.py",
        "runtime/test_protocols.py",
        "runtime/solvers/test_box.py",
    ],
    [
        "runtime/solvers/test_fast_paths.py",
        "runtime/space/test_dimensions.py::test_threads_change_no_bit_of_a_plane",
        "api/walls/test_mirrors.py::test_the_lanes_solve_short_stiff_and_long_lines",
        "api/walls/test_conditions.py::test_the_lanes_agree_with_pivoting",
        "api/walls/test_conditions.py::test_a_kink_keeps_its_energy_between_unlike_values",
    ],
]
# The compilers that the tests start need not be slowed by the sanitizer's allocator.
RUN = "import os, sys, pytest; del os.environ['LD_PRELOAD']; sys.exit(pytest.main(sys.argv[1:]))"
OVERRUN = """
import numpy as np
from conslaw.runtime.native import core
from support.equations import zk
arrays = [np.zeros(800) for _ in range(4)]
core.evaluate(zk.compile()._kernels["residual"], np.ones(9), np.array([8]), arrays[:3], arrays[3:], 4, 200)
"""


def build(package: Path) -> None:
    """A copy of the installed package, with its compiled runtime replaced."""
    shutil.rmtree(package.parent, ignore_errors=True)
    shutil.copytree(conslaw.__path__[0], package)
    native, source = ROOT / "runtime" / "native", package.parent / "core.c"
    name = "conslaw.runtime.native.core"
    subprocess.run(
        [sys.executable, "-m", "cython", "--module-name", name, native / "core.pyx", "-o", source], check=True
    )
    binary = package / "runtime" / "native" / f"core{toolchain.EXTENSION_SUFFIX}"
    options = ["-O1", "-g1", "-march=native", "-Wno-psabi", "-fPIC", "-shared", f"-I{native}"]
    headers = f"-I{sysconfig.get_paths()['include']}"
    subprocess.run([*toolchain.compiler(), *FLAGS, *options, headers, source, "-o", binary], check=True)


def main(folder: Path) -> int:
    build(folder / "conslaw")
    library = subprocess.check_output([*toolchain.compiler(), "-print-file-name=libasan.so"], text=True).strip()
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join([str(folder), str(ROOT / "tests")]),
        "CFLAGS": " ".join(FLAGS),
        "CONSLAW_CACHE_DIR": str(folder / "cache"),
        "LD_PRELOAD": library,
        "ASAN_OPTIONS": "detect_leaks=0",  # Python keeps much until it exits
        "UBSAN_OPTIONS": "print_stacktrace=1",
    }
    overrun = subprocess.run([sys.executable, "-c", OVERRUN], env=environment, capture_output=True, text=True)
    if "heap-buffer-overflow" not in overrun.stderr:
        sys.exit(f"The sanitizer missed a deliberate overrun, so it is not working:\n{overrun.stderr}")
    runs = [
        subprocess.Popen(
            [sys.executable, "-c", RUN, "-q", "--capture=sys", f"--basetemp={folder / str(number)}", *tests],
            env=environment,
            cwd=ROOT / "tests",
        )
        for number, tests in enumerate(TESTS)
    ]
    return max(abs(run.wait()) for run in runs)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]).resolve()))
