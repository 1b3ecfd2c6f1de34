import importlib
from types import SimpleNamespace

import pytest

from conslaw import BuildError
from conslaw.codegen.build import index
from conslaw.runtime.core import kernels


def test_generated_kernels_carry_the_version_of_their_interface():
    kdv__mc2 = importlib.import_module(f"conslaw.generated.{index.module_name('kdv/mc2')}")
    assert kdv__mc2.interface_version == kernels.VERSION
    assert set(kernels.kernels_of(kdv__mc2)) >= {"residual", "jacobian", "tangent", "densities", "flat_residual"}


def test_kernels_for_a_later_interface_are_refused():
    with pytest.raises(BuildError, match="Upgrade conslaw"):
        kernels.kernels_of(SimpleNamespace(interface_version=kernels.VERSION + 1, addresses={}))
