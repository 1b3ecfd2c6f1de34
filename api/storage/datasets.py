"""Arrays with named dimensions, which is how every reader describes its data, and a request for some of them."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from conslaw.runtime.core.grid import Grid
from conslaw.storage.names import parts_of

NAMELESS = re.compile(r"(phony_)?dim_\d+|arr_\d+|__xarray_dataarray_variable__")


@dataclass(frozen=True)
class Variable:
    """An array with named dimensions. `values` has a shape and can be indexed, but may not have been read yet."""

    dimensions: tuple[str, ...]
    values: Any
    attributes: Mapping[str, Any] = field(default_factory=dict)


Dataset = Mapping[str, Variable]


def nameless(values: Any) -> Variable:
    return Variable(tuple(f"dim_{k}" for k in range(len(values.shape))), values)


@dataclass(frozen=True)
class Request:
    """What is to be taken from some data."""

    wanted: Sequence[str]
    grid: Grid
    known: Sequence[str] = ()  # all the scheme's names of this kind, so that none is taken for another
    complex_fields: Sequence[str] = ()
    # Only a coefficient has this: the run's grid, of which `grid` has the axes that the coefficient depends on.
    whole: Grid | None = None
    interpolates: bool = False

    @property
    def in_parts(self) -> list[str]:
        """The wanted names, with the two parts of each complex field in its place."""
        return [part for name in self.wanted for part in (parts_of(name) if name in self.complex_fields else [name])]
