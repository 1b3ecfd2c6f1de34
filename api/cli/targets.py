"""Find what a command's target names: the PDEs, schemes and problems of a spec."""

from __future__ import annotations

import importlib
import pkgutil
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import conslaw
from conslaw.codegen.build.spec_files import as_bad_input as as_bad_input
from conslaw.codegen.build.spec_files import place_in_spec as place_in_spec
from conslaw.codegen.build.spec_files import run_spec
from conslaw.compiled import CompiledScheme
from conslaw.loader import records
from conslaw.runtime.core.errors import InputError, unknown_name

Kind = TypeVar("Kind")


@dataclass(frozen=True)
class Target:
    spec: str
    is_shipped: bool
    members: dict[str, Any]
    chosen: str | None
    package: str | None = None  # the one that ships it, if that is not conslaw

    def every(self, kind: type[Kind]) -> dict[str, Kind]:
        return {name: value for name, value in self.members.items() if isinstance(value, kind)}

    def selected(self, kind: type[Kind]) -> dict[str, Kind]:
        """The members of this kind. If the target names one member, the others are left out."""
        return {name: value for name, value in self.every(kind).items() if self.chosen in (None, name)}

    def some(self, kind: type[Kind]) -> dict[str, Kind]:
        if not (found := self.selected(kind)):
            place = f"{self.chosen} is no" if self.chosen else f"{self.spec} has no module-level"
            raise InputError(f"{place} {kind.__name__}.")
        return found

    def one(self, kind: type[Kind]) -> tuple[str, Kind]:
        first, *others = self.some(kind).items()
        if others:
            names = ", ".join(self.full_name(name) for name, _ in [first, *others])
            raise InputError(f"{self.spec} has more than one {kind.__name__}. Name one of {names}.")
        return first

    def full_name(self, member: str) -> str:
        return f"{self.spec}{'/' if self.is_shipped else ':'}{member}"

    def compiled(self, member: str) -> CompiledScheme:
        """Load or compile a scheme of the spec. A scheme that has no name is named after its variable."""
        if self.is_shipped:
            return conslaw.load(self.full_name(member), package=self.package)
        from conslaw.codegen import driver

        return driver.compile_scheme(self.members[member], member)


def resolve(text: str, package: str | None = None) -> Target:
    shipped = [found.name for found in pkgutil.iter_modules(importlib.import_module("conslaw.specs").__path__)]
    spec, _, chosen = text.partition("/")
    package = None if package == "conslaw" else package
    is_shipped = package is not None or (spec in shipped and not Path(text).is_file() and ".py" not in chosen)
    if package is not None:
        namespace = _installed_spec(text, package)
    elif is_shipped:
        namespace = vars(importlib.import_module(f"conslaw.specs.{spec}"))
    else:
        spec, _, chosen = (text, "", "") if Path(text).exists() or ":" not in text else text.rpartition(":")
        if not Path(spec).exists() and not spec.endswith(".py"):
            raise unknown_name("shipped name or spec file", text, [*shipped, *conslaw.available()])
        namespace = run_spec(Path(spec))
    # A file that holds only a problem need not wait for sympy.
    kinds = (conslaw.Problem, conslaw.PDE, conslaw.Scheme) if "sympy" in sys.modules else (conslaw.Problem,)
    members = {
        name: value for name, value in namespace.items() if isinstance(value, kinds) and not name.startswith("_")
    }
    if chosen and chosen not in members:
        raise unknown_name(f"name in {spec}:", chosen, members)
    return Target(spec, is_shipped, members, chosen or None, package)


def _installed_spec(text: str, package: str) -> dict[str, Any]:
    modules = {name.partition("/")[0]: record.spec for name, record in records(package).items()}
    if (spec := text.partition("/")[0]) not in modules:
        raise unknown_name(f"name in {package}:", text, [*modules, *records(package)])
    if (module := modules[spec]) is None:
        raise InputError(
            f"{package} holds the compiled schemes of {spec}, but not that spec. To run one, name it in full, and give "
            "--problem FILE.py:NAME or all of --initial, --grid x=START:END:NODES, --span and --dt. "
            f"Its schemes are {', '.join(name for name in records(package) if name.startswith(f'{spec}/'))}."
        )
    try:
        return vars(importlib.import_module(module))
    except Exception as error:
        raise as_bad_input(error, f"The spec {module}") from error
