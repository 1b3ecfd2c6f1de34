import subprocess
import sys
from pathlib import Path

import pytest

from support.equations import KDV_SPEC


def test_the_installed_command_lists_the_shipped_schemes():
    output = subprocess.check_output([Path(sys.executable).with_name("conslaw"), "list"], text=True)
    assert any(line.split()[:4] == ["boussinesq/mc6", "u,", "v", "6"] for line in output.splitlines())


def test_list_shows_what_a_spec_holds(conslaw):
    assert [scheme["name"] for scheme in conslaw("list kdv.py --json")["schemes"]] == ["kdv.py:zk", "kdv.py:naive"]
    assert "two_solitons" in conslaw("list boussinesq")


@pytest.mark.parametrize(
    ("view", "expected"),
    [
        ("", "mu(U[0]).diff(t) + D(-V[0]) = 0"),
        ("--latex", r"\begin{aligned}"),
        ("--certificate", "momentum: holds; quadratic density; kept by midpoint, gl4, gl6"),
        ("--ir", "kernel jacobian:"),
        ("--cython", "cdef void residual("),
    ],
)
def test_show(conslaw, view, expected):
    assert expected in conslaw(f"show boussinesq/mc2 {view}")
    assert conslaw(f"show boussinesq/mc2 {view} --json")["name"] == "boussinesq/mc2"


def test_show_a_pde(conslaw):
    assert "density: u(x, t)**2/2" in conslaw("show kdv.py:kdv")


def test_verify_fails_on_a_false_claim(conslaw):
    assert "momentum: holds" in conslaw("verify kdv.py:zk")
    assert "momentum: FALSE" in conslaw("verify kdv.py", status=1)
    assert [scheme["ok"] for scheme in conslaw("verify kdv.py --json", status=1)["schemes"]] == [True, False]


def test_build(conslaw):
    assert conslaw("build kdv.py:zk --json")["schemes"][0]["method"] == "midpoint"
    assert "does not keep the law 'momentum'" in conslaw("build kdv.py:naive", status=1)


def test_discover_writes_a_spec_that_verifies(conslaw):
    search = "discover kdv.py --preserve mass momentum --stencil 4 --order 2"
    assert [family["dimension"] for family in conslaw(f"{search} --json")["families"]] == [2, 1, 1]
    assert "Wrote family 1" in conslaw(f"{search} --output found.py --family 1")
    assert "momentum: holds" in conslaw("verify found.py")
    assert "--force" in conslaw(f"{search} --output found.py", status=2)


def test_discover_names_an_obstruction(conslaw):
    result = conslaw("discover kdv.py --preserve momentum energy --stencil 4 --order 2 --json")
    assert (result["families"], result["obstruction"], len(result["partial"])) == ([], "energy", 3)


def test_discover_discretizes_a_scheme_in_time(conslaw):
    assert "D_t(" in conslaw("discover kdv.py:zk --preserve momentum --stencil 2 --order 2")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("show bousinesq/mc2", "Did you mean 'boussinesq/mc2'"),
        ("show boussinesq/mc3", "Unknown name in boussinesq"),
        ("show kdv.py", "Name one of kdv.py:zk, kdv.py:naive"),
        ("verify missing.py", "no spec file missing.py"),
        ("build kdv.py:kdv", "kdv is no Scheme"),
        ("discover kdv.py --preserve mas --stencil 4 --order 2", "Did you mean 'mass'"),
    ],
)
def test_bad_input_gives_status_2_and_a_message(conslaw, line, cause):
    assert cause in conslaw(line, status=2)
    assert cause in conslaw(f"{line} --json", status=2)["message"]


@pytest.mark.parametrize(
    ("source", "status", "cause"),
    [
        (b"x = (", 2, "SyntaxError"),
        (b"\n1 / 0", 2, "bad.py, line 2: ZeroDivisionError"),
        (b"\xff\x00\xfe", 2, "bad.py"),
        (
            KDV_SPEC.replace('"momentum": u,', '"momentum": u**2,').encode(),
            1,
            "line 9: u(x, t)**2 is not the characteristic",
        ),
    ],
)
def test_a_broken_spec_is_reported_without_a_traceback(conslaw, source, status, cause):
    Path("bad.py").write_bytes(source)
    assert cause in conslaw("verify bad.py", status=status)


def test_show_draws_a_dispersion_relation(conslaw):
    assert conslaw("show kdv.py:zk --dispersion zk.svg --step 1/4 --about u=-0.5 --json")["dispersion"] == "zk.svg"
    assert "step 0.25, u = -0.5" in Path("zk.svg").read_text()
    assert "give that too" in conslaw("show kdv/mc2 --step 1", 2)
    assert "must be real numbers" in conslaw("show kdv/mc2 --dispersion kdv.png --about u=one", 2)
