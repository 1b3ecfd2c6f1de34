"""Find what a command's target names: the PDEs, schemes and problems of a spec."""

from __future__ import annotations

import importlib
import pkgutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import conslaw
from conslaw.codegen.build.spec_files import as_bad_input as as_bad_input
from conslaw.codegen.build.spec_files import place_in_spec as place_in_spec
from conslaw.codegen.build.spec_files import run_spec
from conslaw.compiled import CompiledScheme
from conslaw.runtime.core.errors import InputError, unknown_name

Kind = TypeVar("Kind")


@dataclass(frozen=True)
class Target:
    spec: str
    is_shipped: bool
    members: dict[str, Any]
    chosen: str | None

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
            return conslaw.load(self.full_name(member))
        from conslaw.codegen import driver

        return driver.compile_scheme(self.members[member], member)


def resolve(text: str) -> Target:
    shipped = [found.name for found in pkgutil.iter_modules(importlib.import_module("conslaw.specs").__path__)]
    spec, _, chosen = text.partition("/")
    is_shipped = spec in shipped and not Path(text).is_file() and ".py" not in chosen
    if is_shipped:
        namespace = vars(importlib.import_module(f"conslaw.specs.{spec}"))
    else:
        spec, _, chosen = (text, "", "") if Path(text).exists() or ":" not in text else text.rpartition(":")
        if not Path(spec).exists() and not spec.endswith(".py"):
            raise unknown_name("shipped name or spec file", text, [*shipped, *conslaw.available()])
        namespace = run_spec(Path(spec))
    kinds = (conslaw.PDE, conslaw.Scheme, conslaw.Problem)
    members = {
        name: value for name, value in namespace.items() if isinstance(value, kinds) and not name.startswith("_")
    }
    if chosen and chosen not in members:
        raise unknown_name(f"name in {spec}:", chosen, members)
    return Target(spec, is_shipped, members, chosen or None)
