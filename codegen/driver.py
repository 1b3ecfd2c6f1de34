"""The whole way from a scheme to running kernels."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING

from conslaw.codegen.build.artifact import Artifact
from conslaw.codegen.emit.cython import emit
from conslaw.codegen.emit.listing import as_text
from conslaw.codegen.ir.pipeline import optimise
from conslaw.codegen.model.scheme import Scheme
from conslaw.codegen.model.translation import Translation, identity, require_proof
from conslaw.codegen.walls.analysis import tables_with_facts

if TYPE_CHECKING:
    from conslaw.compiled import CompiledScheme


def generate(scheme: Scheme, name: str) -> Artifact:
    require_proof(scheme)  # sympy → certificate
    translation = Translation(scheme)  # sympy → IR expressions
    program, entries, fused = optimise(translation.system, translation.tableau)  # IR expressions → loops
    source = emit(program)  # loops → Cython
    tables = json.dumps(tables_with_facts(scheme, translation.slots, translation.densities), separators=(",", ":"))
    return Artifact(source, translation.manifest(name, entries, fused), tables)


def listing(scheme: Scheme) -> str:
    return as_text(optimise(Translation(scheme).system)[0])


def compile_scheme(scheme: Scheme, default_name: str = "scheme") -> CompiledScheme:
    # The package's own build calls `generate` before the compiled runtime exists.
    from conslaw.codegen.build import cache

    name = scheme.name or default_name
    return cache.load(cache.artifact(identity(scheme, name), lambda: generate(scheme, name)))
