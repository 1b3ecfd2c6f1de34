"""`--package`, for a package that holds its spec. The tests of the example cover one that does not."""

from pathlib import Path

from setuptools import Distribution

from conslaw import extensions

from support.packages import COMMON, ZK, write

SPEC = f"""{COMMON}mc2 = {ZK}
from conslaw import Grid, Periodic, Problem
flat = Problem(grid=Grid(x=Periodic(0, 8, 16)), t_span=(0, 1), dt=0.5, exact={{"u": lambda x, t: 1 + 0 * x}})
"""


def test_the_commands_take_a_target_from_a_package(conslaw, monkeypatch):
    write(Path(), {"cli_waves/__init__.py": "", "cli_waves/specs/kdv.py": SPEC, "loose.py": SPEC})
    modules = extensions(["cli_waves/specs/kdv.py", "loose.py"], package="cli_waves")
    Distribution({"ext_modules": modules, "options": {"build_ext": {"inplace": True}}}).run_command("build_ext")
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.setenv("CC", "false")

    own = "--package cli_waves"
    assert [each["name"] for each in conslaw(f"list {own} --json")["schemes"]] == ["kdv/mc2", "loose/mc2"]
    assert conslaw(f"show kdv/mc2 {own}") == conslaw("show kdv.py:zk") != conslaw("show kdv/mc2")
    assert conslaw(f"verify kdv {own} --json")["ok"]
    assert conslaw(f"run kdv/mc2 {own} --problem flat --json")["errors"] == {"u": 0}
    assert "but not that spec" in conslaw(f"show loose/mc2 {own}", status=2)
    assert "Unknown name in cli_waves: 'bbm'" in conslaw(f"show bbm {own}", status=2)
    assert "There is no package lost" in conslaw("list --package lost", status=2)
