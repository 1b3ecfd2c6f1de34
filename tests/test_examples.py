import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from support.equations import ROOT

MANUAL = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
PAGES = [page for page in MANUAL if re.search(r"```(?!text)\w", page.read_text())]


def run(*arguments, folder):
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    result = subprocess.run(
        [sys.executable, "-W", "error::UserWarning", *arguments],
        cwd=folder,
        env=os.environ | path,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_the_demo_prints_the_table_and_draws(tmp_path):
    assert re.search(r"MC4\(0.06\).*ours.*1.23e-04", run(ROOT / "examples" / "demo.py", folder=tmp_path))
    assert (tmp_path / "output" / "soliton.png").read_bytes().startswith(b"\x89PNG")


def test_the_paper_is_reproduced(tmp_path):
    output = run(ROOT / "examples" / "paper.py", tmp_path, folder=tmp_path)
    assert re.search(r"MC1\(0\).*3.40e-04.*3.40e-04", output)
    assert len(list(tmp_path.glob("*.png"))) == 3


def test_discovery_leads_to_a_plot_in_a_few_lines(tmp_path):
    example = ROOT / "examples" / "kawahara.py"
    assert len(example.read_text().splitlines()) < 25
    assert float(re.search(r"momentum ([\d.e+-]+)>", run(example, folder=tmp_path))[1]) < 1e-13
    assert (tmp_path / "kawahara.png").exists()


def test_only_the_slow_solitons_are_unstable(tmp_path):
    rows = run(ROOT / "examples" / "travelling_wave.py", folder=tmp_path).splitlines()[1:]
    speeds, depths, exact, rates = zip(*(map(float, row.split()) for row in rows), strict=True)
    assert depths == pytest.approx(exact, rel=0.005)
    assert [rate > 0 for rate in rates] == [speed < 0.5 for speed in speeds]
    assert rates[0] == pytest.approx(3**0.5 / 4, rel=0.01)  # the PDE's rate for the soliton at rest


def test_scipy_loses_the_momentum_that_our_integrator_keeps(tmp_path):
    rows = run(ROOT / "examples" / "with_solve_ivp.py", folder=tmp_path).splitlines()[1:]
    masses, (*theirs, ours), _ = zip(*(map(float, row.split()[2:]) for row in rows), strict=True)
    assert max(*masses, ours) < 1e-13
    assert 1e-9 < min(theirs) <= max(theirs) < 1e-3


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_in_the_docs_runs(page, tmp_path):
    """As one program, but each of the README's alone. A block that starts with a file's name is that file."""
    program = ["import subprocess"]
    for language, code in re.findall(r"```(\w*)\n(.*?)```", page.read_text(), re.DOTALL):
        if language == "text":  # a diagram or a formula
            continue
        if language == "sh":
            program += [
                f"subprocess.run({line!r}, shell=True, check=True)" for line in code.splitlines() if is_run(line)
            ]
        elif name := re.match(r"# (\w+\.py)\n", code):
            (tmp_path / name[1]).write_text(code)
        else:
            program.append(code)
    for part in [program[:1] + [each] for each in program[1:]] if page.name == "README.md" else [program]:
        run("-c", "\n".join(part), folder=tmp_path)


def is_run(line):
    """`make test` has itself installed the package, and must not be called again."""
    if target := re.match(r"make (\w+)", line):
        assert f"\n{target[1]}:" in (ROOT / "Makefile").read_text()
    return not line.startswith(("make ", "pip install"))


@pytest.mark.parametrize("page", MANUAL, ids=lambda page: page.name)
def test_a_page_has_no_unfenced_code_and_no_broken_link(page):
    prose = re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)
    assert not re.search(r"\n\n {4}\S", prose)
    assert set(re.findall(r"```(\w*)\n.*?```", page.read_text(), re.DOTALL)) <= {"python", "sh", "text"}
    assert all((page.parent / link).exists() for link in re.findall(r'(?:\]\(|src=")(?!https:)([^)#"]+)', prose))
