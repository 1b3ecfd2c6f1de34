"""Compile conservative finite-difference schemes, written in sympy, to fast kernels.

The names in `__all__` are the public interface. Each is imported on first use, so running a shipped
scheme loads neither sympy nor Cython.
"""

from __future__ import annotations

import importlib as _importlib
import typing as _typing

from conslaw import _moved as _moved
from conslaw._version import __version__ as __version__

if _typing.TYPE_CHECKING:
    from conslaw.codegen.build.extensions import extensions as extensions
    from conslaw.codegen.discovery.search import discover as discover
    from conslaw.codegen.model.pde import PDE as PDE
    from conslaw.codegen.model.scheme import Scheme as Scheme
    from conslaw.compiled import CompiledScheme as CompiledScheme
    from conslaw.loader import available as available
    from conslaw.loader import load as load
    from conslaw.runtime.core.conditions import Condition as Condition
    from conslaw.runtime.core.conditions import Even as Even
    from conslaw.runtime.core.conditions import Odd as Odd
    from conslaw.runtime.core.conditions import Robin as Robin
    from conslaw.runtime.core.conditions import Slope as Slope
    from conslaw.runtime.core.conditions import Value as Value
    from conslaw.runtime.core.errors import BuildError as BuildError
    from conslaw.runtime.core.errors import ConslawError as ConslawError
    from conslaw.runtime.core.errors import ConslawWarning as ConslawWarning
    from conslaw.runtime.core.errors import ConvergenceError as ConvergenceError
    from conslaw.runtime.core.errors import DiscoveryTimeout as DiscoveryTimeout
    from conslaw.runtime.core.errors import InputError as InputError
    from conslaw.runtime.core.errors import NotConserved as NotConserved
    from conslaw.runtime.core.errors import StorageError as StorageError
    from conslaw.runtime.core.grid import Cells as Cells
    from conslaw.runtime.core.grid import Dirichlet as Dirichlet
    from conslaw.runtime.core.grid import Grid as Grid
    from conslaw.runtime.core.grid import Interval as Interval
    from conslaw.runtime.core.grid import Periodic as Periodic
    from conslaw.solution import Solution as Solution
    from conslaw.studies.problem import Problem as Problem
    from conslaw.studies.sweeps import compare as compare
    from conslaw.studies.sweeps import convergence as convergence
    from conslaw.studies.sweeps import sweep as sweep

_EXPORTS = {
    "codegen.build.extensions": ["extensions"],
    "codegen.discovery.search": ["discover"],
    "codegen.model.pde": ["PDE"],
    "codegen.model.scheme": ["Scheme"],
    "compiled": ["CompiledScheme"],
    "runtime.core.errors": [
        "BuildError",
        "ConslawError",
        "ConslawWarning",
        "ConvergenceError",
        "DiscoveryTimeout",
        "InputError",
        "NotConserved",
        "StorageError",
    ],
    "runtime.core.conditions": ["Condition", "Even", "Odd", "Robin", "Slope", "Value"],
    "runtime.core.grid": ["Cells", "Dirichlet", "Grid", "Interval", "Periodic"],
    "loader": ["available", "load"],
    "studies.problem": ["Problem"],
    "solution": ["Solution"],
    "studies.sweeps": ["compare", "convergence", "sweep"],
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}

if not _typing.TYPE_CHECKING:  # a type checker would take every misspelt name for one of these
    __all__ = sorted(_HOMES)

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'conslaw' has no attribute {name!r}")
        globals()[name] = getattr(_importlib.import_module(f"conslaw.{_HOMES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
