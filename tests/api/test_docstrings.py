import doctest
import importlib
import os
import pkgutil
import re
from pathlib import Path

import pytest

import conslaw

from support.equations import ROOT


def modules_with_examples():
    """Reads the sources instead of importing them, since importing a spec can start a search."""
    for root in conslaw.__path__:
        for folder, subfolders, names in os.walk(root, followlinks=True):
            package = Path(folder).relative_to(root).parts
            if not package:
                subfolders[:] = set(subfolders) - {"codegen", "generated"}
            for path in (Path(folder, name) for name in names if name.endswith(".py")):
                if ">>>" in path.read_text("utf-8"):
                    yield ".".join(["conslaw", *package, path.stem]).removesuffix(".__init__")


MODULES = sorted(modules_with_examples())
IN_REFERENCE = re.findall(r"^::: (\S+)$", (ROOT / "docs" / "reference.md").read_text("utf-8"), re.MULTILINE)


def test_examples_are_found():
    assert {"conslaw.solution", "conslaw.runtime.core.grid", "conslaw.studies.sweeps"} <= set(MODULES)


@pytest.mark.parametrize("name", MODULES)
def test_the_examples_in_docstrings_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    results = doctest.testmod(importlib.import_module(name), verbose=False)
    assert results.attempted and not results.failed


def test_every_public_name_is_in_the_reference():
    assert {f"conslaw.{name}" for name in conslaw.__all__} <= set(IN_REFERENCE)


@pytest.mark.parametrize("name", IN_REFERENCE)
def test_a_name_in_the_reference_has_a_docstring(name):
    documented = pkgutil.resolve_name(name)
    assert documented.__doc__
    assert not documented.__doc__.startswith(f"{name.rpartition('.')[2]}(")  # what `dataclass` writes if there is none
