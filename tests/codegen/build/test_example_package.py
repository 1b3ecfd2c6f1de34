"""The package in examples/ is built as its users would build it, and runs where nothing can be compiled."""

import json
import re
import shutil
import tarfile

import pytest

from support.equations import ROOT
from support.packages import pip_install, python

USE = """
import pickle, subprocess, sys
import conslaw, waves

assert conslaw.available(package="waves") == ["mkdv/scheme"]
assert "mkdv/scheme" not in conslaw.available()
problem = waves.soliton()
solution = problem.solve(waves.scheme, t_span=(0, 0.1), check_local=True)
assert max(solution.local_residual.values()) < 1e-12
study = conslaw.sweep(waves.scheme, problem, {"dt": [0.05]}, t_span=(0, 0.1))
assert (study[0].solution["u"] == solution["u"]).all()
elsewhere = "import pickle, sys; print(pickle.load(sys.stdin.buffer).laws, 'sympy' in sys.modules)"
subprocess.run([sys.executable, "-c", elsewhere], input=pickle.dumps(waves.scheme), check=True)
"""


@pytest.fixture
def project(tmp_path):
    built = shutil.ignore_patterns("build", "dist", "*.egg-info", "*.so")
    return shutil.copytree(ROOT / "examples" / "package", tmp_path / "project", ignore=built)


def run(*arguments, site):
    """With no compiler, an empty cache that must stay so, and a sympy that no process can import."""
    (site / "sympy.py").write_text("raise SystemError('sympy was imported')")
    cache = site.parent / "cache"
    output = python("-W", "error", *arguments, folder=site, path=[site], CC="false", CONSLAW_CACHE_DIR=str(cache))
    assert not cache.exists()
    return output


def assert_the_soliton_runs(site):
    error, drift = re.search(r"error (\S+), energy drift (\S+)", run("-m", "waves", site=site)).groups()
    assert float(error) < 0.01 and float(drift) < 1e-12


def assert_the_commands_run(site):
    def command(line):
        return json.loads(run("-m", "conslaw", *line.split(), "--package", "waves", "--json", site=site))

    (site / "posed.py").write_text("import waves; problem = waves.soliton()")
    assert [scheme["name"] for scheme in command("list")["schemes"]] == ["mkdv/scheme"]
    assert command("run mkdv/scheme --problem posed.py")["errors"]["u"] < 0.01
    spelt_out = command("run mkdv/scheme --initial u=0.5 --grid x=0:8:16 --span 0 1 --dt 0.5")
    assert spelt_out["invariants"]["mass"] == pytest.approx(4)


def test_it_builds_from_its_folder_and_runs(project, tmp_path):
    pip_install(project, site := tmp_path / "site")
    shutil.rmtree(project)
    assert_the_soliton_runs(site)
    assert run("-c", USE, site=site) == "('mass', 'energy') False\n"
    assert_the_commands_run(site)


def test_it_builds_from_its_sdist_and_runs(project, tmp_path):
    python("-c", "from setuptools.build_meta import build_sdist; build_sdist('..')", folder=project, CC="no-compiler")
    shutil.rmtree(project)
    with tarfile.open(sdist := tmp_path / "waves-1.0.tar.gz") as archive:
        assert not [name for name in archive.getnames() if "/build" in name]
    pip_install(sdist, site := tmp_path / "site")
    assert_the_soliton_runs(site)
