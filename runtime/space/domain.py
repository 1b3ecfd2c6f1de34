"""Which nodes are unknown, which are ghosts that the boundary fixes, and where each equation is imposed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from conslaw.runtime.core.arrays import Array, Indices
from conslaw.runtime.core.grid import Grid
from conslaw.runtime.space.discretization import Discretization
from conslaw.runtime.space.layout import BoxLayout, Layout, lane_layout

Box = Sequence[range]  # node indices along each axis; beyond a bounded axis they are negative, or n and more


@dataclass
class Domain:
    discretization: Discretization
    shifts: Sequence[Sequence[int]]  # [equation, axis]: each equation is imposed at the unknown nodes, moved so far
    reach: Sequence[int]  # by axis: how far anything reads from where it is evaluated
    overlap: int = 0  # further rows of copies that the solver of a line needs

    @property
    def grid(self) -> Grid:
        return self.discretization.grid

    @cached_property
    def pads(self) -> list[int]:
        """By axis, the number of nodes that are stored beyond each end."""
        furthest = [max(map(abs, along)) for along in zip(*self.shifts, strict=True)]
        return [max(reach, 1) + shift for reach, shift in zip(self.reach, furthest, strict=True)]

    @cached_property
    def layout(self) -> Layout:
        if len(self.pads) > 1:
            return BoxLayout(self.grid.shape, self.pads, self.grid._periodic)
        return lane_layout(
            self.grid.shape[0], self.pads[0], self.overlap, 0 if self.grid._periodic[0] else self.pads[0]
        )

    @cached_property
    def unknown(self) -> Box:
        boundary = self.discretization.boundary
        return boundary.unknown_nodes(self.grid) if boundary else list(map(range, self.grid.shape))

    @cached_property
    def with_border(self) -> Box:
        along = zip(self.grid.shape, self.pads, self.grid._periodic, strict=True)
        return [range(n) if wraps else range(-pad, n + pad) for n, pad, wraps in along]

    @cached_property
    def ghosts(self) -> list[Indices]:
        """[axis, ghost]: the indices of all stored nodes that are not unknown."""
        return self.outside(self.unknown)

    def outside(self, box: Box) -> list[Indices]:
        """[axis, node]: the indices of the stored nodes that lie outside a box."""
        parts = [self.indices(slab) for slab in between(self.with_border, box)]
        return [np.concatenate([np.zeros(0, np.intp), *(part[axis] for part in parts)]) for axis in range(len(box))]

    @cached_property
    def conserving(self) -> Box:
        """The nodes at which every equation is imposed, and where therefore every conservation law holds."""
        along = zip(self.unknown, zip(*self.shifts, strict=True), self.grid._periodic, strict=True)
        return [r if wraps else range(r.start + max(shifts), r.stop + min(shifts)) for r, shifts, wraps in along]

    def positions(self, box: Box, offset: Sequence[int] | None = None) -> Indices:
        """Where the nodes of a box, moved by an offset, lie in the layout. The result has the shape of the box."""
        moves = offset or [0] * len(box)
        return self.layout.position_of(
            np.ix_(*(np.arange(r.start, r.stop, r.step) + k for r, k in zip(box, moves, strict=True)))
        )

    def coordinates(self, indices: Sequence[Indices]) -> list[Array]:
        return [axis._at(index) for axis, index in zip(self.grid.axes.values(), indices, strict=True)]

    def indices(self, box: Box) -> tuple[Indices, ...]:
        """[axis, node]: the indices of every node of a box."""
        return tuple(each.ravel() for each in np.meshgrid(*(np.arange(r.start, r.stop) for r in box), indexing="ij"))


def between(outer: Box, inner: Box) -> list[Box]:
    """Disjoint boxes that cover the nodes of `outer` which lie outside `inner`."""
    slabs, rest = [], list(outer)
    for axis, whole in enumerate(outer):
        start, stop = (min(max(end, whole.start), whole.stop) for end in (inner[axis].start, inner[axis].stop))
        for ends in (range(whole.start, start), range(max(start, stop), whole.stop)):
            slabs.append((*rest[:axis], ends, *rest[axis + 1 :]))
        rest[axis] = range(start, stop)
    return [slab for slab in slabs if all(slab)]
