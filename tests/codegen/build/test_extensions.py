"""`extensions`, and `load` of what it builds. Each package is built in this process, and has a name of its own."""

import importlib
import os
import pickle
import shutil
import sys
import threading
import uuid
from pathlib import Path

import numpy as np
import pytest
from setuptools import Distribution, Extension

import conslaw
from conslaw import BuildError, ConslawWarning, InputError, NotConserved
from conslaw.codegen import driver
from conslaw.codegen.build import index, toolchain
from conslaw.runtime.core import kernels, machine

from support.equations import kdv_soliton, line, zk
from support.packages import COMMON, FLUX_FORM, ZK, python, write

RUN = {"u": kdv_soliton}, line(64), (0, 1), 0.1
SPEC = f"{COMMON}mc2 = {ZK}\n"


@pytest.fixture
def package(tmp_path, monkeypatch):
    """The name of a package in the current folder, which is a project that is installed in editable mode."""
    name, project = f"waves_{uuid.uuid4().hex}", tmp_path / "a project, déjà vu"
    write(project, {f"{name}/__init__.py": "", "setup.py": "", "specs/kdv.py": SPEC})
    monkeypatch.chdir(project)
    monkeypatch.syspath_prepend(project)
    monkeypatch.setenv("CONSLAW_CACHE_DIR", str(tmp_path / "cache"))
    return name


@pytest.fixture
def compiled(monkeypatch):
    """The modules that have been compiled."""
    modules, real = [], toolchain.build_object

    def build_object(source, module, folder):
        modules.append(module.rpartition(".")[2])
        return real(source, module, folder)

    monkeypatch.setattr(toolchain, "build_object", build_object)
    return modules


def run_build(extensions):
    Distribution({"ext_modules": extensions, "options": {"build_ext": {"inplace": True}}}).run_command("build_ext")
    importlib.invalidate_caches()


def build(package, specs="specs/*.py"):
    run_build(conslaw.extensions(specs, package=package))


def fresh(code, package):
    """A module that has been built anew cannot be loaded anew, so this takes another process."""
    return python("-c", f"import conslaw, pickle; package = {package!r}\n{code}", folder=".")


def edit(name, old, new):
    assert old in Path(name).read_text()
    Path(name).write_text(Path(name).read_text().replace(old, new))


def test_a_scheme_may_have_the_name_of_a_shipped_one(package, tmp_path):
    build(package)
    assert not (tmp_path / "cache").exists()
    own, shipped = conslaw.load("kdv/mc2", package=package), conslaw.load("kdv/mc2")
    assert conslaw.available(package=package) == ["kdv/mc2"]
    expected = zk.compile().solve(*RUN)["u"]
    for scheme in (own, pickle.loads(pickle.dumps(own))):
        np.testing.assert_allclose(scheme.solve(*RUN)["u"], expected, rtol=0, atol=1e-13)
    assert abs(pickle.loads(pickle.dumps(shipped)).solve(*RUN)["u"] - expected).max() > 1e-3
    with pytest.raises(InputError, match=f"Unknown scheme of {package}: 'kdv/ec2'.*choices are kdv/mc2"):
        conslaw.load("kdv/ec2", package=package)


def test_only_what_has_changed_is_built_again(package, compiled, monkeypatch):
    imports = "from common import *\nfrom common import _own\n"
    write(Path(), {"specs/common.py": f"{COMMON}_own = {ZK}\n", "specs/other.py": f"{imports}scheme = _own\n"})
    build(package)
    kdv, other = map(index.module_name, ["kdv/mc2", "other/scheme"])
    assert sorted(compiled) == sorted([kdv, other, index.MODULE])
    fresh("pickle.dump(conslaw.load('other/scheme', package=package), open('pickled', 'wb'))", package)

    def dates():
        return {path.name.partition(".")[0]: path.stat().st_mtime_ns for path in Path(package).glob("*.so")}

    before = dates()
    compiled.clear()
    Path("specs/kdv.py").touch()
    with monkeypatch.context() as patch:
        patch.setattr(driver, "generate", None)
        build(package)
    assert (compiled, dates()) == ([], before)

    edit("specs/common.py", ZK, FLUX_FORM)
    os.utime("specs/common.py", (1e9, 1e9))  # as when an older file is put back
    for path in Path("build").glob("lib*/*/*.so"):
        os.utime(path, (4e9, 4e9))  # as when a file server's clock is ahead
    build(package)
    assert sorted(compiled) == sorted([other, index.MODULE])
    output = fresh("print(pickle.load(open('pickled', 'rb')).laws)", package)
    assert f"other/scheme was pickled with another version of {package}" in output
    assert output.endswith("('mass',)\n")

    compiled.clear()
    monkeypatch.setenv("CFLAGS", "-DOTHER")
    build(package, "specs/kdv.py")
    assert sorted(compiled) == sorted([kdv, index.MODULE])


def test_a_scheme_that_is_renamed_or_removed_is_gone(package):
    write(Path(), {"specs/old.py": SPEC})
    build(package)
    Path("specs/old.py").unlink()
    edit("specs/kdv.py", "mc2 =", "λ2 =")
    build(package)
    assert conslaw.available(package=package) == ["kdv/λ2"]
    assert conslaw.load("kdv/λ2", package=package).laws == ("mass", "momentum")
    in_wheel = {path.name.partition(".")[0] for path in Path("build").glob("lib*/*/*")}
    assert in_wheel == {index.module_name("kdv/λ2"), index.MODULE}


def test_schemes_compile_side_by_side_and_beside_other_extensions(package, monkeypatch):
    from Cython.Build import cythonize

    both, real = threading.Barrier(2, timeout=120), toolchain.build_object

    def build_object(*arguments):
        both.wait()
        return real(*arguments)

    monkeypatch.setattr(machine, "cores", lambda: 2)
    monkeypatch.setattr(toolchain, "build_object", build_object)
    write(Path(), {"own.pyx": "# cython: language_level=3\nanswer = 42"})
    own = Extension(f"{package}.own", ["own.pyx"], extra_compile_args=["-O0"])
    run_build(cythonize([own, *conslaw.extensions("specs/kdv.py", package=package)]))
    assert importlib.import_module(f"{package}.own").answer == 42
    assert conslaw.load("kdv/mc2", package=package).order == 2


def test_fast_math_in_the_flags_does_not_reach_the_package(package, monkeypatch):
    monkeypatch.setenv("CFLAGS", "-Ofast -ffast-math")
    build(package)
    assert fresh("conslaw.load('kdv/mc2', package=package); print(float('1e-310') / 2)", package) == "5e-311\n"


def test_a_spec_that_is_edited_after_the_build_is_noticed(package, tmp_path):
    write(Path(), {"specs/common.py": COMMON, "specs/kdv.py": f"from common import *\nmc2 = {ZK}\n"})
    build(package)
    conslaw.load("kdv/mc2", package=package)
    edit("specs/common.py", "u.diff(x, 3)", "2 * u.diff(x, 3)")
    with pytest.warns(ConslawWarning, match="specs/common.py changed since.*build_ext -i"):
        conslaw.load("kdv/mc2", package=package)
    # An installed copy is not compared with the project in which its environment happens to lie.
    shutil.copytree(package, site := Path("venv", package))
    (site.parent / "waves-1.0.dist-info").mkdir()
    assert python("-c", f"import conslaw; conslaw.load('kdv/mc2', package={package!r})", folder=site.parent) == ""


def test_kernels_and_an_index_of_different_builds_are_refused(package):
    build(package)
    assert conslaw.available(package=package) == ["kdv/mc2"]
    edit("specs/kdv.py", ZK, FLUX_FORM)
    build(package)
    with pytest.raises(BuildError, match="from another build.*Restart Python"):
        conslaw.load("kdv/mc2", package=package)


def test_a_damaged_package_is_refused(package):
    build(package)
    (kernels_file,), (index_file,) = Path(package).glob("*kdv*.so"), Path(package).glob("*index*.so")
    index_file.rename(other := index_file.with_name(f"{index.MODULE}.cpython-20.so"))
    with pytest.raises(BuildError, match="no schemes that are built for this Python"):
        conslaw.available(package=package)
    other.rename(index_file)
    kernels_file.write_text("not a library")
    importlib.invalidate_caches()
    with pytest.raises(BuildError, match=f"kdv/mc2 could not be loaded.*Reinstall {package}"):
        conslaw.load("kdv/mc2", package=package)


@pytest.mark.parametrize("later", ["format", "interface", "manifest"])
def test_a_package_for_a_later_release_is_refused(later, package, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(index, "__version__", "99.0")
        if later == "format":
            patch.setattr(index, "FORMAT", index.FORMAT + 1)
        elif later == "interface":
            patch.setattr("conslaw.codegen.emit.cython.VERSION", kernels.VERSION + 1)
        else:
            real = index.Record
            patch.setattr(index, "Record", lambda a, b, manifest, *c: real(a, b, '{"new": 1,' + manifest[1:], *c))
        build(package)
    with pytest.raises(BuildError, match=f"{package} were built by conslaw 99.0.*Upgrade conslaw"):
        conslaw.load("kdv/mc2", package=package)


def names(specs, package):
    return [each.name.rpartition(".")[2] for each in conslaw.extensions(specs, package=package)]


def test_specs_in_the_package_import_its_modules_before_it_can_be_imported(package):
    imports = f"from .. import equation\nfrom {package}.equation import *\nfrom . import THIRD\n"
    files = {
        f"src/{package}/__init__.py": "import conslaw; scheme = conslaw.load('kdv/mc2', package=__name__)",
        f"src/{package}/equation.py": COMMON,
        f"src/{package}/specs/__init__.py": "THIRD = 3",
        f"src/{package}/specs/kdv.py": imports + f"mc2 = {ZK.replace('/ 3', '/ THIRD')}",
        f"old/{package}/__init__.py": "",
        f"old/{package}/equation.py": "raise SystemError('this is an older install')",
    }
    shutil.rmtree(package)
    write(Path(), files)
    sys.path.insert(0, str(Path("old").absolute()))
    old, path = importlib.import_module(package), sys.path[:]
    *_, last = conslaw.extensions(f"src/{package}/specs/*.py", package=package)
    assert last.depends[1:] == [f"src/{package}/{name}.py" for name in ("equation", "specs/__init__", "specs/kdv")]
    assert (sys.modules[package], sys.path) == (old, path)
    assert f"{package}.equation" not in sys.modules


def test_each_spec_gets_the_module_that_lies_beside_it(package):
    for folder, scheme in (("a", ZK), ("b", FLUX_FORM)):
        write(
            Path(folder), {"common.py": f"{COMMON}{folder} = {scheme}", f"{folder}{folder}.py": "from common import *"}
        )
    assert names([Path("a/aa.py"), "b/bb.py"], package) == [*map(index.module_name, ["aa/a", "bb/b"]), index.MODULE]


def test_private_files_and_private_schemes_are_left_out(package):
    write(Path("specs"), {"_draft.py": "1 / 0", "kdv.py": f"{SPEC}_helper = {FLUX_FORM}"})
    assert names(["specs/*.py", "specs/kdv.py"], package) == [index.module_name("kdv/mc2"), index.MODULE]


@pytest.mark.parametrize(
    ("text", "error", "message"),
    [
        ("import no_such_module", InputError, r"specs/bad.py, line 1: ModuleNotFoundError.*no_such_module"),
        ("\nx = (", InputError, r"specs/bad.py: SyntaxError.*line 2"),
        ("raise SystemExit(0)", InputError, r"specs/bad.py, line 1: SystemExit"),
        ("x = 1", InputError, "no public, module-level Scheme in specs/bad.py"),
        (SPEC.replace('"mass": 1, "momentum": u,', '"mass": u**3,'), NotConserved, r"specs/bad.py, line \d+: .*mass"),
        (SPEC.replace("U[-1] + U[0] + U[1]", "3 * U[0]"), NotConserved, "specs/bad.py, scheme mc2: .*'momentum'"),
    ],
    ids=["import", "syntax", "exit", "empty", "false for the PDE", "false for the scheme"],
)
def test_a_spec_that_fails_is_named(text, error, message, package):
    write(Path(), {"specs/bad.py": text})
    with pytest.raises(error, match=message):
        conslaw.extensions(["specs/bad.py"], package=package)


@pytest.mark.parametrize(
    ("specs", "message"),
    [
        (["specs/kdv.py", "specs/lost.py"], "no spec file specs/lost.py"),
        ("specs", "no spec file specs "),
        ([], "names no spec file"),
        (None, "must be the paths of spec files"),
        ([zk], "must be the paths of spec files"),
        (["specs/kdv.py", "more/kdv.py"], "specs/kdv.py and more/kdv.py would both"),
    ],
)
def test_bad_specs_are_refused(specs, message, package):
    write(Path(), {"more/kdv.py": SPEC})
    with pytest.raises(InputError, match=message):
        conslaw.extensions(specs, package=package)


@pytest.mark.parametrize("name", ["", "my-waves", "../waves", ".waves", 3])
def test_a_bad_name_of_a_package_is_refused(name):
    for call in (lambda: conslaw.extensions([], package=name), lambda: conslaw.available(package=name)):
        with pytest.raises(InputError, match="must be the name of a package"):
            call()


def test_a_package_without_schemes_is_named(package):
    with pytest.raises(InputError, match="There is no package no_such.package"):
        conslaw.load("kdv/mc2", package="no_such.package")
    with pytest.raises(InputError, match=f"{package}, in .*déjà vu.* has no schemes"):
        conslaw.load("kdv/mc2", package=package)
    assert conslaw.available(package="conslaw") == conslaw.available()


def test_two_calls_for_one_package_are_refused(package):
    with pytest.raises(InputError, match="called twice"):
        run_build(
            [*conslaw.extensions("specs/kdv.py", package=package), *conslaw.extensions("specs/*.py", package=package)]
        )


@pytest.mark.parametrize(("compiler", "message"), [("no-such-compiler", "No C compiler"), ("false", "compiler failed")])
def test_a_compiler_that_does_not_work_is_named(compiler, message, package, monkeypatch):
    monkeypatch.setenv("CC", compiler)
    extensions = conslaw.extensions("specs/kdv.py", package=package)
    with pytest.raises(BuildError, match=message):
        run_build(extensions)
