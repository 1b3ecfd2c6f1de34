"""A package that an earlier conslaw built still runs. Add a fixture for each new format, and never regenerate one.

A binary would serve only one Python, so a fixture holds the source of each module, and a pickle of its scheme.
"""

import pickle

import numpy as np
import pytest

import conslaw
from conslaw import Grid, Interval, Slope, Value
from conslaw.codegen.build import index, toolchain

from support.equations import ROOT, kdv_soliton, line, zk


@pytest.mark.parametrize("number", range(1, index.FORMAT + 1))
def test_a_stored_package_runs(number, tmp_path, monkeypatch):
    stored, package = ROOT / "tests" / "fixtures" / f"package_format_{number}", tmp_path / f"stored_{number}"
    package.mkdir()
    for source in stored.glob("*.pyx"):
        binary = toolchain.build(source.read_text(), f"{package.name}.{source.stem}", tmp_path)
        binary.rename(package / (source.stem + toolchain.EXTENSION_SUFFIX))
    monkeypatch.syspath_prepend(tmp_path)
    assert conslaw.available(package=package.name) == ["kdv/zk"]
    scheme = pickle.loads((stored / "scheme.pickle").read_bytes())
    walls = {"boundary": {"u": (Value(0), [Value(0), Slope(0)])}}
    for grid, options in ((line(128), {"check_local": True}), (Grid(x=Interval(-20, 20, 129)), walls)):
        found, expected = (
            each.solve({"u": kdv_soliton}, grid, (0, 1), 0.1, **options) for each in (scheme, zk.compile())
        )
        np.testing.assert_allclose(found["u"], expected["u"], rtol=0, atol=1e-12)
        assert (found.local_residual or found.balance)["momentum"] < 1e-12
