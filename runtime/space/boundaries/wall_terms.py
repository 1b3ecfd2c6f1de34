"""Translate a wall term to the tables of `WallSum`, in native/wall_terms.pxi."""

from __future__ import annotations

from functools import reduce
from typing import Any

import numpy as np

from conslaw.runtime.core.flux_tables import extended, leaves_of
from conslaw.runtime.native.core import OPERATIONS
from conslaw.runtime.space.boundaries.condition import WallTerm
from conslaw.runtime.space.domain import Domain


def tables_of(term: WallTerm, domain: Domain) -> tuple[Any, ...]:
    read = sorted({leaf for atoms in term.polynomial for atom in atoms for leaf in leaves_of(atom) if len(leaf) > 2})
    known: dict[Any, int] = {leaf: k for k, leaf in enumerate([("time", 0), *read])}
    registers, steps, scalars = [0.0] * len(known), [], domain.discretization.scalars()

    def result(operation: str, *operands: int) -> int:
        steps.append([OPERATIONS.index(operation), len(registers), *operands, 0, 0][:5])
        registers.append(0.0)
        return len(registers) - 1

    def register(atom: Any) -> int:
        kind, *arguments = atom
        if atom not in known and kind in ("number", "scalar"):
            known[atom] = len(registers)
            registers.append(scalars[arguments[0]] if kind == "scalar" else float(extended(arguments[0])))
        elif atom not in known and kind in ("sum", "product", "and", "or"):
            known[atom] = reduce(lambda a, b: result(kind, a, b), map(register, arguments))
        elif atom not in known:
            known[atom] = result(kind, *map(register, arguments))
        return known[atom]

    terms = [k for atoms in term.polynomial for k in (len(atoms), *map(register, atoms))]
    reads = np.array([_places(leaf, term, domain) for leaf in read], np.intp).reshape(len(read), len(term.weights))
    coefficients = np.array(list(map(extended, term.polynomial.values())), np.longdouble)
    program = np.array(registers), np.array(steps, np.intp), np.array(terms, np.intp), coefficients
    return term.invariant, reads.T.copy(), np.array(term.weights, float), *program


def _places(leaf: tuple[Any, ...], term: WallTerm, domain: Domain) -> Any:
    offset, size = leaf[3 if leaf[0] == "field" else 2], domain.layout.size
    positions = domain.layout.position_of([index + k for index, k in zip(term.sites, offset, strict=True)])
    if leaf[0] == "field":
        return (leaf[1] * len(domain.nodes.free) + leaf[2]) * size + positions
    return ~((leaf[1] + len(offset) * (leaf[0] == "coefficient")) * size + positions)
