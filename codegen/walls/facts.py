"""What the compiler has found out about a scheme for walls. `analysis` writes it, and it ships with the flux tables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

from conslaw.runtime.core.flux_tables import FluxTables

Table = Mapping[str, Any]


class Reflection(NamedTuple):
    """Mirrored along one axis with these signs, each equation becomes a signed shift of itself."""

    fields: tuple[int, ...]
    coefficients: tuple[int, ...]  # in the manifest's order
    equations: tuple[int, ...]
    laws: tuple[str, ...]  # those whose density is even
    is_exact: bool  # otherwise it holds only for the leading terms, with the coordinate frozen
    zero: tuple[str, ...]  # the parameters that must be zero


class SymbolEntry(NamedTuple):
    """The derivative of one of the PDE's equations with respect to a derivative of a field.

    In the table, a field's offset counts its derivatives along each axis.
    """

    equation: int
    field: int
    orders: Sequence[int]  # along each axis, and then in time
    table: Table


@dataclass(frozen=True, eq=False)
class Facts:
    tables: FluxTables
    reflections: Sequence[Sequence[Reflection]]  # by axis
    centres: Sequence[Sequence[int]]  # [axis, equation], in half steps
    widths: Sequence[Sequence[int]]  # [axis, equation]
    coefficient_orders: Sequence[Sequence[int]]  # [axis, equation]: the PDE's highest derivative of one, or else −1
    partners: Sequence[int]  # by equation: the field that it advances or determines
    rates: Sequence[Sequence[int]]  # each U and V of an equation U_t = V
    is_semidiscrete: bool
    forcings: Sequence[int]  # the coefficients that are only added to equations, at a single node
    equations: Sequence[Table]
    characteristics: Mapping[str, Sequence[Table | None]]  # of the proved laws
    densities: Mapping[str, Table]  # of the invariants
    symbol: Sequence[SymbolEntry]


@lru_cache(maxsize=64)
def facts_of(tables: FluxTables) -> Facts:
    found = dict(tables.walls)
    found["reflections"] = [
        [Reflection._make(tuple(part) if isinstance(part, list) else part for part in each) for each in along]
        for along in found["reflections"]
    ]
    found["symbol"] = [SymbolEntry(*each) for each in found["symbol"]]
    found["densities"] = {name: own or tables.laws[name].density for name, own in found["densities"].items()}
    return Facts(tables, **found)
