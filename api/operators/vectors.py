"""How the entries of flat vectors correspond to the places of laid-out arrays, [field or equation, position]."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from conslaw.runtime.core.arrays import Array, Indices
from conslaw.runtime.space.domain import Box, Domain
from conslaw.runtime.space.layout import refresh_copies


class Numbering:
    """A vector goes box after box, and through each box in C order."""

    def __init__(self, domain: Domain, boxes: Sequence[Box]) -> None:
        grid, self._layout = domain.grid, domain.layout
        # The solvers may start a periodic axis at another node.
        self.boxes = [
            [range(n) if wraps else own for own, n, wraps in zip(box, grid.shape, grid._periodic, strict=True)]
            for box in boxes
        ]
        self.starts: list[int] = np.cumsum([0, *(math.prod(map(len, box)) for box in self.boxes)]).tolist()
        self.places: Indices = np.concatenate(
            [k * domain.layout.size + domain.positions(box).ravel() for k, box in enumerate(self.boxes)]
        )

    @cached_property
    def entry_at(self) -> Indices:
        """By place: the entry that belongs there, or else −1."""
        entries = np.full((len(self.boxes), self._layout.size), -1)
        entries.put(self.places, np.arange(len(self.places)))
        refresh_copies(self._layout, entries)
        return entries.ravel()

    def from_grid(self, values: Array) -> Array:
        """A vector from [field, *grid]."""
        parts = zip(values, self.boxes, strict=True)
        return np.concatenate([own[tuple(slice(r.start, r.stop) for r in box)].ravel() for own, box in parts])
