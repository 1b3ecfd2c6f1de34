"""The result of a run."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from conslaw.runtime.errors import InputError, unknown_name
from conslaw.runtime.grid import Grid
from conslaw.runtime.layout import Array


class UnknownName(InputError, KeyError):
    __str__ = InputError.__str__  # KeyError would put the message in quotes


class LocalResiduals(dict[str, float]):
    """Lists the laws that the scheme keeps at each node. The PDE's others can be asked for by name."""

    def __init__(self, residuals: Mapping[str, float], local: Collection[str]) -> None:
        super().__init__({law: value for law, value in residuals.items() if law in local})
        self._all = dict(residuals)

    def __missing__(self, law: str) -> float:
        if not self._all:
            raise UnknownName("No local residual was measured. Solve with check_local=True.")
        if law not in self._all:
            raise UnknownName(*unknown_name("law", law, self._all).args)
        return self._all[law]

    def __reduce__(self) -> tuple[Any, ...]:
        return LocalResiduals, (self._all, list(self))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution:
    """`solution["u"]` has shape (len(t), *grid.shape).

    `invariants[law]` is the cell volume times the sum of the density at each kept time, and `drift[law]`
    is its largest change over every step. With `check_local`, `local_residual[law]` is the largest
    |D_n G + Div F| at any node and step. On a bounded grid, `balance[law]` is the largest change that the flux
    through the boundary does not account for. `stats` counts the solver's work.
    """

    t: Array
    grid: Grid
    invariants: Mapping[str, Array]
    drift: Mapping[str, float]
    local_residual: Mapping[str, float]
    balance: Mapping[str, float]
    stats: Mapping[str, Any]
    scheme: str
    method: str | None
    params: Mapping[str, float]
    _values: Mapping[str, Array]

    @property
    def fields(self) -> tuple[str, ...]:
        return tuple(self._values)

    def __getitem__(self, field: str) -> Array:
        if field not in self._values:
            raise UnknownName(*unknown_name("field", field, self._values).args)
        return self._values[field]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __repr__(self) -> str:
        drifts = ", ".join(f"{law} {drift:.1e}" for law, drift in self.drift.items())
        return (
            f"<Solution of {self.scheme}: {', '.join(self.fields)} on {self.grid.shape} nodes at {len(self.t)} "
            f"time(s) from {self.t[0]:g} to {self.t[-1]:g}{'; drift: ' + drifts if drifts else ''}>"
        )
