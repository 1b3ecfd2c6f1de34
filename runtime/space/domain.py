"""Which nodes are unknown, which are ghosts that the boundary fixes, and where each equation is imposed."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar, cast

import numpy as np

from conslaw.runtime.core.arrays import Array, Indices
from conslaw.runtime.core.grid import Grid
from conslaw.runtime.space.discretization import Discretization
from conslaw.runtime.space.layout import BoxLayout, Layout, lane_layout

Box = Sequence[range]  # node indices along each axis; beyond a bounded axis they are negative, or n and more
Shifts = Sequence[Sequence[int]]  # [equation, axis]
_Value = TypeVar("_Value")
_MOST_NODES_REMEMBERED, _MOST_REMEMBERED = 20_000, 24


class Nodes(NamedTuple):
    """There must be as many equations as unknowns in all. It is made of tuples, so that it can be a key."""

    free: Sequence[Box]  # by field: where it is unknown
    imposed: Sequence[Box]  # by equation
    shifts: Shifts  # from the node of a matrix row to that of its equation, so that the equation is centred on it

    @staticmethod
    def alike(free: Box, shifts: Shifts) -> Nodes:
        """All fields are unknown in one box."""
        return Nodes((tuple(free),) * len(shifts), tuple(moved(free, k) for k in shifts), tuple(map(tuple, shifts)))


@dataclass
class Domain:
    discretization: Discretization
    nodes: Nodes
    reach: Sequence[int]  # by axis: how far anything reads from where it is evaluated
    overlap: int = 0  # further rows of copies that the solver of a line needs
    length: int = 0  # the fewest nodes that it needs stored on a bounded line, ghosts included

    @property
    def grid(self) -> Grid:
        return self.discretization.grid

    @property
    def shifts(self) -> Shifts:
        return self.nodes.shifts

    @cached_property
    def pads(self) -> list[int]:
        """By axis, how far beyond each end anything reads."""
        along = zip(zip(*self.shifts, strict=True), zip(*self.nodes.imposed, strict=True), self.grid.shape, strict=True)
        moves = [max(*map(abs, own), *(max(-r.start, r.stop - n) for r in boxes)) for own, boxes, n in along]
        return [max(reach, 1) + move for reach, move in zip(self.reach, moves, strict=True)]

    @cached_property
    def layout(self) -> Layout:
        if len(self.pads) > 1:
            return BoxLayout(self.grid.shape, self.pads, self.grid._periodic)
        return lane_layout(self.grid.shape[0], self.pads[0], self.overlap, self.with_border[0])

    @cached_property
    def rows(self) -> list[Box]:
        """By equation: the nodes of its matrix rows."""
        return [moved(box, [-k for k in shift]) for box, shift in zip(self.nodes.imposed, self.shifts, strict=True)]

    @cached_property
    def unknown(self) -> Box:
        """The least box that holds every unknown and every matrix row."""
        along = zip(*self.nodes.free, *self.rows, strict=True)
        return [range(min(r.start for r in own), max(r.stop for r in own)) for own in along]

    @cached_property
    def with_border(self) -> Box:
        along = zip(self.grid.shape, self.pads, self.grid._periodic, strict=True)
        sizes = [(n, 0 if wraps else max(2 * pad, self.length - n)) for n, pad, wraps in along]
        return [range(-(beyond // 2), n + beyond - beyond // 2) for n, beyond in sizes]

    @cached_property
    def ghosts(self) -> list[list[Indices]]:
        """[field, axis, ghost]: the indices of all stored nodes at which the field is not unknown."""
        found = {box: self.outside(box) for box in set(map(tuple, self.nodes.free))}
        return [found[tuple(box)] for box in self.nodes.free]

    def outside(self, box: Box) -> list[Indices]:
        """[axis, node]: the indices of the stored nodes that lie outside a box."""
        parts = [indices_of(slab) for slab in between(self.with_border, box)]
        return [np.concatenate([np.zeros(0, np.intp), *(part[axis] for part in parts)]) for axis in range(len(box))]

    @cached_property
    def conserving(self) -> Box:
        """The nodes at which every equation is imposed, and where therefore every conservation law holds."""
        along = zip(zip(*self.nodes.imposed, strict=True), self.grid.shape, self.grid._periodic, strict=True)
        return [
            range(n) if wraps else range(max(0, *(r.start for r in own)), min(n, *(r.stop for r in own)))
            for own, n, wraps in along
        ]

    def remembered(self, what: Hashable, make: Callable[[], _Value]) -> _Value:
        """What a bounded line needs can take longer to make than a short run, so its boundary condition keeps it."""
        boundary = self.discretization.boundary
        if not boundary or len(self.reach) > 1 or self.grid.shape[0] > _MOST_NODES_REMEMBERED:
            return make()
        key = what, self.nodes, *self.reach, self.overlap, self.length
        if (found := boundary.memory.get(key)) is None:
            if len(boundary.memory) > _MOST_REMEMBERED:
                boundary.memory.clear()
            found = boundary.memory[key] = make()
        return cast(_Value, found)

    def positions(self, box: Box, offset: Sequence[int] | None = None) -> Indices:
        """Where the nodes of a box, moved by an offset, lie in the layout. The result has the shape of the box."""
        moves = offset or [0] * len(box)
        return self.layout.position_of(
            np.ix_(*(np.arange(r.start, r.stop, r.step) + k for r, k in zip(box, moves, strict=True)))
        )

    def coordinates(self, indices: Sequence[Indices]) -> list[Array]:
        return [axis._at(index) for axis, index in zip(self.grid.axes.values(), indices, strict=True)]


def moved(box: Box, offset: Iterable[int]) -> Box:
    return tuple(range(r.start + k, r.stop + k) for r, k in zip(box, offset, strict=True))


def indices_of(box: Box) -> tuple[Indices, ...]:
    """[axis, node]: the indices of every node of a box."""
    along = [np.arange(r.start, r.stop) for r in box]
    return tuple(along) if len(box) == 1 else tuple(each.ravel() for each in np.meshgrid(*along, indexing="ij"))


def is_inside(indices: Sequence[Indices], box: Box) -> Indices:
    return np.asarray(np.all([(i >= r.start) & (i < r.stop) for i, r in zip(indices, box, strict=True)], axis=0))


def between(outer: Box, inner: Box) -> list[Box]:
    """Disjoint boxes that cover the nodes of `outer` which lie outside `inner`."""
    slabs, rest = [], list(outer)
    for axis, whole in enumerate(outer):
        start, stop = (min(max(end, whole.start), whole.stop) for end in (inner[axis].start, inner[axis].stop))
        for ends in (range(whole.start, start), range(max(start, stop), whole.stop)):
            slabs.append((*rest[:axis], ends, *rest[axis + 1 :]))
        rest[axis] = range(start, stop)
    return [slab for slab in slabs if all(slab)]
