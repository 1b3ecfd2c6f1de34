"""The result of a run."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from conslaw.runtime.errors import InputError, unknown_name
from conslaw.runtime.grid import Grid
from conslaw.runtime.layout import Array


class UnknownField(InputError, KeyError):
    __str__ = InputError.__str__  # KeyError would put the message in quotes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution:
    """`solution["u"]` has shape (len(t), *grid.shape).

    `invariants[law]` is the cell volume times the sum of the density at each kept time, and `drift[law]`
    is its largest change over every step. `stats` counts the solver's work.
    """

    t: Array
    grid: Grid
    invariants: Mapping[str, Array]
    drift: Mapping[str, float]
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
            raise UnknownField(*unknown_name("field", field, self._values).args)
        return self._values[field]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __repr__(self) -> str:
        drifts = ", ".join(f"{law} {drift:.1e}" for law, drift in self.drift.items())
        return (
            f"<Solution of {self.scheme}: {', '.join(self.fields)} on {self.grid.shape} nodes at {len(self.t)} "
            f"time(s) from {self.t[0]:g} to {self.t[-1]:g}{'; drift: ' + drifts if drifts else ''}>"
        )
