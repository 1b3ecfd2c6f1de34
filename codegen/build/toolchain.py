"""Call Cython and the C compiler."""

from __future__ import annotations

import importlib.metadata
import os
import platform
import shlex
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path

from conslaw.codegen.build.translator import translate
from conslaw.runtime.core.errors import BuildError

# No fast-math. The last two only let loops with sqrt and branches vectorise; no value changes.
FLAGS = ("-O3", "-g0", "-fno-fast-math", "-fno-math-errno", "-fno-trapping-math", "-Wno-psabi")
PORTABLE = ("-DCONSLAW_PORTABLE",)
# Carrying a wide stencil's loads from one node to the next runs out of registers.
_FOR_GCC = ("-fno-predictive-commoning",)
_NATIVE = ("-march=native", "-mtune=native")
EXTENSION_SUFFIX = str(sysconfig.get_config_var("EXT_SUFFIX"))
_HEADERS = ("targets.h", "elementary.h")
_INSTALL = "Install GCC or Clang (`apt install build-essential`, `xcode-select --install`), or point CC at one."


def compiler() -> list[str]:
    chosen = os.environ.get("CC", "").strip()
    for candidate in [chosen] if chosen else [sysconfig.get_config_var("CC") or "cc", "cc", "gcc", "clang"]:
        words = [candidate] if shutil.which(candidate) else _words(candidate, "CC")
        if found := shutil.which(words[0]):
            return [os.path.abspath(found), *words[1:]]
    raise BuildError(f"No C compiler was found{f' at CC={chosen}' if chosen else ''}. {_INSTALL}")


def fingerprint() -> str:
    """Everything beside the source that decides a native binary."""
    command = compiler()
    status = Path(command[0]).stat()
    parts = (
        command,
        status.st_size,
        status.st_mtime_ns,
        _version(command),
        _user_flags(),
        FLAGS,
        _FOR_GCC,
        _NATIVE,
        _shipped_headers(),
        _processor(),
    )
    return repr((*parts, EXTENSION_SUFFIX, importlib.metadata.version("cython")))


def build(source: str, module: str, folder: Path) -> Path:
    """Compile a module for this processor, in an empty folder."""
    linking = ["-bundle", "-undefined", "dynamic_lookup"] if sys.platform == "darwin" else ["-shared"]
    binary = folder / ("kernels" + EXTENSION_SUFFIX)
    return _compile(source, module, binary, [_NATIVE, PORTABLE, ()], [*linking, "-lm"])


def build_object(source: str, module: str, folder: Path) -> Path:
    """Compile a module for any processor of this family, in an empty folder. It is not linked."""
    return _compile(source, module, folder / "kernels.o", [PORTABLE], ["-c"])


def _compile(source: str, module: str, output: Path, targets: Sequence[Sequence[str]], last: Sequence[str]) -> Path:
    """`targets` are the flags to try in turn, until the compiler accepts them."""
    command, folder = compiler(), output.parent
    headers = dict.fromkeys(sysconfig.get_paths()[kind] for kind in ("include", "platinclude"))
    if not any(Path(path, "Python.h").exists() for path in headers):
        raise BuildError("Python's C headers are missing. Install them, as with `apt install python3-dev`.")
    for name, text in _shipped_headers().items():
        (folder / name).write_bytes(text)
    (folder / "kernels.pyx").write_text(source, "utf-8")
    if not translate(folder / "kernels.pyx", module):  # a process of its own either succeeds or says what is wrong
        _check(_run([sys.executable, "-m", "cython", "--module-name", module, "kernels.pyx"], folder), "Cython failed.")

    tuning = _FOR_GCC if "Free Software Foundation" in _version(command) else ()
    rest = [*FLAGS, *tuning, "-fPIC", *(f"-I{path}" for path in headers), "kernels.c", "-o", output.name, *last]
    for target in targets:
        # The last flag wins, and conda sets CFLAGS to -march=nocona. The cache is keyed on the CPU, so native is safe.
        result = _run([*command, *_user_flags(), *target, *rest], folder)
        if result.returncode == 0:
            break
    _check(result, f"The C compiler failed. If it is not a working one: {_INSTALL}")
    if not output.exists():
        raise BuildError(f"{command[0]} wrote no output, so it is not a C compiler. {_INSTALL}")
    return output


def _version(command: Sequence[str]) -> str:
    return _run([*command, "--version"], None).stdout


def _shipped_headers() -> dict[str, bytes]:
    return {name: files("conslaw.runtime.native").joinpath(name).read_bytes() for name in _HEADERS}


def _user_flags() -> list[str]:
    return _words(os.environ.get("CFLAGS", ""), "CFLAGS")


def _words(text: str, variable: str) -> list[str]:
    try:
        return shlex.split(text)
    except ValueError as error:
        raise BuildError(f"{variable}={text} cannot be split into words: {error}.") from None


def _processor() -> list[str]:
    try:
        first = Path("/proc/cpuinfo").read_text().split("\n\n")[0]
    except OSError:
        return [platform.machine(), platform.processor(), platform.node()]
    return [line for line in first.splitlines() if line.startswith(("model", "flags", "Features", "CPU part", "cpu\t"))]


def _run(command: Sequence[str], folder: Path | None) -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(
            command, cwd=folder, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
            encoding="utf-8", errors="replace", check=False,
        )  # fmt: skip
    except OSError as error:
        raise BuildError(f"{command[0]} could not be run: {error}. {_INSTALL}") from error


def _check(result: subprocess.CompletedProcess[str], problem: str) -> None:
    if result.returncode:
        raise BuildError(
            f"{problem}\n$ {shlex.join(result.args)}\n{result.stdout[-4000:]}(exit status {result.returncode})"
        )
