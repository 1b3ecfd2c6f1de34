import re
import subprocess
import sys

import pytest

from support.equations import ROOT

PAGES = [page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))) if "```python" in page.read_text()]


def run(*arguments, folder):
    result = subprocess.run(
        [sys.executable, "-W", "error::UserWarning", *arguments], cwd=folder, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_the_demo_prints_the_table_and_draws(tmp_path):
    assert re.search(r"MC4\(0.06\).*ours.*1.23e-04", run(ROOT / "examples" / "demo.py", folder=tmp_path))
    assert (tmp_path / "output" / "soliton.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_the_paper_is_reproduced(tmp_path):
    output = run(ROOT / "examples" / "paper.py", tmp_path, folder=tmp_path)
    assert re.search(r"MC1\(0\).*3.40e-04.*3.40e-04", output)
    assert len(list(tmp_path.glob("*.png"))) == 3


def test_discovery_leads_to_a_plot_in_a_few_lines(tmp_path):
    example = ROOT / "examples" / "kawahara.py"
    assert len(example.read_text().splitlines()) < 25
    assert float(re.search(r"momentum ([\d.e+-]+)>", run(example, folder=tmp_path))[1]) < 1e-13
    assert (tmp_path / "kawahara.png").exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_in_the_docs_runs(page, tmp_path):
    run("-c", "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)), folder=tmp_path)
