import os
import pickle
import shutil
import signal
import subprocess
import sys
import time
from importlib.resources import files

import pytest

from conslaw import BuildError, ConslawWarning
from conslaw.codegen import driver
from conslaw.codegen.build import cache, toolchain

from support.equations import ROOT, kdv_soliton, line, zk

RUN = """
from support.equations import *
print(zk.compile().solve({"u": kdv_soliton}, line(64), (0, 1), 0.1).drift["momentum"] < 1e-13)
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    path = tmp_path / "a cache, déjà vu"
    monkeypatch.setenv("CONSLAW_CACHE_DIR", str(path))
    monkeypatch.setenv("PYTHONPATH", str(ROOT / "tests"), prepend=os.pathsep)
    return path


def start(code, **options):
    return subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, text=True, **options)


def binaries(folder):
    return list(folder.glob(f"*{toolchain.EXTENSION_SUFFIX}"))


def use_compiler(script, tmp_path, monkeypatch):
    path = tmp_path / "my cc"
    path.write_text(f"#!/bin/sh\n{script}\n")
    path.chmod(0o755)
    monkeypatch.setenv("CC", str(path))


def test_a_hit_neither_generates_nor_compiles(folder, monkeypatch):
    zk.compile()
    monkeypatch.setattr(driver, "generate", None)
    monkeypatch.setattr(toolchain, "build", None)
    assert zk.compile().laws == ("mass", "momentum")


def test_four_processes_share_a_cold_cache(folder):
    processes = [start(RUN) for _ in range(4)]
    assert [process.communicate()[0] for process in processes] == ["True\n"] * 4
    assert len(binaries(folder)) == 1


def test_a_killed_build_and_damaged_files_are_rebuilt(folder):
    process = start(RUN, start_new_session=True)
    while not list(folder.glob("*.work/*/kernels.pyx")):
        assert process.poll() is None
        time.sleep(0.01)
    os.killpg(process.pid, signal.SIGKILL)
    process.communicate()
    assert start(RUN).communicate()[0] == "True\n"
    for path in [*binaries(folder), *folder.glob("*.json")]:
        path.write_bytes(path.read_bytes()[:2000])
    assert start(RUN).communicate()[0] == "True\n"
    assert not list(folder.glob("*.work"))


def test_the_key_follows_the_toolchain(tmp_path, monkeypatch):
    seen = {toolchain.fingerprint()}
    monkeypatch.setenv("CFLAGS", "-DOTHER")
    seen.add(toolchain.fingerprint())
    use_compiler("echo other", tmp_path, monkeypatch)
    seen.add(toolchain.fingerprint())
    monkeypatch.setattr(toolchain, "_processor", lambda: ["other"])
    assert len({*seen, toolchain.fingerprint()}) == 4


def test_a_pickled_scheme_rebuilds_itself_without_sympy(folder, tmp_path):
    (tmp_path / "pickled").write_bytes(pickle.dumps(zk.compile()))
    shutil.rmtree(folder)
    code = "import pickle, sys; print(pickle.load(open('pickled', 'rb')).name, 'sympy' in sys.modules)"
    assert start(code, cwd=tmp_path).communicate()[0] == "zk False\n"


def test_generated_code_does_not_depend_on_the_hash_seed(folder):
    code = "from conslaw.specs.boussinesq import ec4; from conslaw.codegen.driver import *; print(generate(ec4, ''))"
    processes = [start(code, env=os.environ | {"PYTHONHASHSEED": seed}) for seed in "123"]
    (output,) = {process.communicate()[0] for process in processes}
    assert "residual_block" in output


def test_a_cache_that_cannot_be_written_gives_way_to_a_temporary_one(folder):
    folder.write_text("a file, where even root cannot make a folder")
    with pytest.warns(ConslawWarning, match="temporary"):
        compiled = zk.compile()
    assert compiled.solve({"u": kdv_soliton}, line(64), (0, 1), 0.1).drift["momentum"] < 1e-13


def test_a_missing_compiler_is_named(folder, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.raises(BuildError, match="no-such-compiler.*Install GCC"):
        zk.compile()


def test_a_failing_compiler_is_quoted_whatever_its_encoding(folder, tmp_path, monkeypatch):
    use_compiler(r"printf 'caf\351 closed'; exit 1", tmp_path, monkeypatch)
    with pytest.raises(BuildError, match="(?s)kernels.c.*caf. closed"):
        zk.compile()


def test_cython_needs_no_process_of_its_own_unless_it_fails(folder, tmp_path, monkeypatch, capfd):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "executable", "no-such-python")
        assert zk.compile().name == "zk"
    with pytest.raises(BuildError, match="(?s)Cython failed.*undeclared name.*nonsense"):
        toolchain.build("# cython: language_level=3\nnonsense", "broken", tmp_path)
    assert capfd.readouterr() == ("", "")


def test_options_that_other_code_gives_cython_do_not_stop_a_build(folder, monkeypatch):
    monkeypatch.setattr("Cython.Compiler.Options.default_options", {"no_such_option": True})
    assert zk.compile().solve({"u": kdv_soliton}, line(64), (0, 1), 0.1).drift["momentum"] < 1e-13


def test_a_compiler_without_march_native_serves(folder, tmp_path, monkeypatch):
    real = toolchain.compiler()[0]
    use_compiler(f'case "$*" in *-march=native*) exit 1;; esac; exec {real} "$@"', tmp_path, monkeypatch)
    assert zk.compile().name == "zk"
    assert len(binaries(folder)) == 1


def test_a_compiler_without_openmp_or_threads_serves(folder, tmp_path, monkeypatch):
    real = toolchain.compiler()[0]
    use_compiler(f'case "$*" in *openmp*|*pthread*) exit 1;; esac; exec {real} "$@"', tmp_path, monkeypatch)
    assert zk.compile().solve({"u": kdv_soliton}, line(64), (0, 1), 0.1, threads=2).drift["momentum"] < 1e-13


@pytest.mark.parametrize("changed", ["templates/kernel.pyx.j2", "_version.py", "codegen/ir/horner.py"])
def test_the_key_follows_the_template_the_version_and_the_compiler(changed, tmp_path, monkeypatch):
    for part in ("codegen", "templates", "runtime"):
        shutil.copytree(files(f"conslaw.{part}"), tmp_path / part, ignore=shutil.ignore_patterns("*.so", "*.pyc"))
    shutil.copy(files("conslaw") / "_version.py", tmp_path)
    monkeypatch.setattr(cache, "files", lambda package: tmp_path.joinpath(*package.split(".")[1:]))
    before = cache._own_code.__wrapped__()
    with (tmp_path / changed).open("a") as file:
        file.write("#")
    assert cache._own_code.__wrapped__() != before


def test_the_processors_own_instructions_win_over_condas_flags(folder, tmp_path, monkeypatch):
    real, log = toolchain.compiler()[0], tmp_path / "flags"
    use_compiler(f'echo "$*" > {log}; exec {real} "$@"', tmp_path, monkeypatch)
    monkeypatch.setenv("CFLAGS", "-march=nocona -mtune=haswell -DMINE")
    zk.compile()
    flags = dict(each.partition("=")[::2] for each in log.read_text().split())  # the last of each wins
    assert (flags["-march"], flags["-mtune"], flags["-DMINE"]) == ("native", "native", "")


def test_a_spec_is_read_and_generated_before_the_runtime_is_built():
    code = """
import sys
sys.modules["conslaw.runtime.native.core"] = None
from conslaw.codegen.driver import generate
from conslaw.specs.sine_gordon import breather, mc2
print(generate(mc2, "mc2").manifest.order)
"""
    assert start(code).communicate()[0] == "2\n"
