"""How the nodes of a grid lie in memory.

Kernels see flat arrays, in rows of eight *positions*. They write `rows` rows from row `first` on, and read `halo` rows
further on each side. Besides the grid's nodes, an array holds the *border*, which is the ghost nodes beyond the ends of
a bounded axis. It also holds `copies` of other positions, so that a stencil can read across a periodic axis.
`uncounted` lists the written positions that are no node of the grid, and which sums must leave out.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from conslaw.runtime.core.arrays import Array, Indices
from conslaw.runtime.core.kernels import LANES

_ALIGNED = 4  # doubles in a vector
_MOST_NODES_BY_INDEX = 1000  # on a short line, a table of positions is quicker than a slice for each lane


class LaneLayout:
    """A line cut into eight lanes that lie side by side, so that a row holds one node of each.

    Recurrences along the line then run in all lanes at once. Rows of copies before and after each lane repeat its
    neighbours. Lanes differ in length by at most one node, and the last position of a short lane is a copy too.
    """

    def __init__(self, nodes: int, reach: int, overlap: int, stored: range | None = None) -> None:
        """`stored` holds the indices of the nodes and of the border, if there is one."""
        stored = stored or range(nodes)
        self._count, self._border, self._length = nodes, (border := -stored.start), len(stored)
        self.halo = reach
        self.rows = -(-self._length // LANES)
        self.first = reach + overlap
        # An odd number of rows keeps the arrays of one block out of each other's cache sets.
        self.size = LANES * ((self.rows + 2 * self.first) | 1)
        self.strides = np.array([LANES], np.intp)
        self._starts = np.arange(LANES + 1) * self._length // LANES
        self._lanes = []  # each lane's positions, and its nodes
        for lane, (start, end) in enumerate(itertools.pairwise(self._starts.tolist())):
            low, high = max(start, border), min(end, border + nodes)
            if low < high:
                slots = slice(LANES * (self.first + low - start) + lane, LANES * (self.first + high - start), LANES)
                self._lanes.append((slots, slice(low - border, high - border)))

        holes = LANES * (self.first + self.rows - 1) + np.flatnonzero(np.diff(self._starts) < self.rows)
        # For `wrap_lanes` in native/vectors.h: a bit mask for each lane, after one that repeats the last lane's.
        self.is_short = -(np.diff(self._starts) < self.rows).astype(np.int64)[np.arange(-1, LANES)]
        self.uncounted = np.sort(np.concatenate([holes, self.position_of([np.arange(nodes, self._length)])]))
        before = np.arange(LANES * self.first)
        self.copies = np.concatenate([holes, before, before + LANES * (self.first + self.rows)])
        row, lanes = np.divmod(self.copies, LANES)
        self.copy_sources = self.source_of(row - self.first, lanes)
        self._nodes = self._node_at = np.zeros(0, np.intp)
        if nodes <= _MOST_NODES_BY_INDEX:
            node_at = np.zeros(self.size)
            self.scatter(np.arange(nodes, dtype=float), node_at)
            self._nodes, self._node_at = self.position_of([np.arange(nodes)]), node_at.astype(np.intp)

    def source_of(self, rows: Indices, lanes: Indices) -> Indices:
        """The position of the node that lies `rows` nodes after the start of a lane. It may belong to another lane."""
        return self.position_of([self._starts[lanes] + rows - self._border])

    def position_of(self, indices: Sequence[Indices]) -> Indices:
        """The positions of nodes, from their indices along each axis. An index may lie in the border or wrap around."""
        nodes = (indices[0] + self._border) % self._length
        lane = np.searchsorted(self._starts, nodes, side="right") - 1
        positions: Indices = LANES * (nodes - self._starts[lane] + self.first) + lane
        return positions

    def scatter(self, values: Array, laid_out: Array) -> None:
        """Copy values, whose last axes are the grid's, into place. The border is left with arbitrary values."""
        if len(self._nodes):
            values.take(self._node_at, -1, laid_out, "clip")
            return
        for slots, nodes in self._lanes:
            laid_out[..., slots] = values[..., nodes]
        refresh_copies(self, laid_out)

    def gather(self, laid_out: Array) -> Array:
        """The inverse of `scatter`, as a new array."""
        if len(self._nodes):
            return laid_out.take(self._nodes, -1)
        values = np.empty((*laid_out.shape[:-1], self._count))
        for slots, nodes in self._lanes:
            values[..., nodes] = laid_out[..., slots]
        return values


class BoxLayout:
    """Two or more axes in C order, each padded with copies or with a border.

    Each line starts on a whole vector, which leaves some written positions `unused`.
    """

    def __init__(self, shape: Sequence[int], pads: Sequence[int], periodic: Sequence[bool]) -> None:
        self._shape, self._pads, self._periodic = shape, pads, periodic
        padded = [n + 2 * pad for n, pad in zip(shape, pads, strict=True)]
        self._stored = stored = [*padded[:-1], padded[-1] + -padded[-1] % _ALIGNED]
        self.strides = np.array([math.prod(stored[axis + 1 :]) for axis in range(len(shape))], np.intp)
        # Kernels may read a little further than the padding, as they work in whole rows.
        self.first = self.halo = int(np.dot(pads, self.strides)) // LANES + 3
        # A bounded line's first node is often a ghost, and then the second is the one to align.
        self._start = LANES * self.first + -(pads[-1] + (not periodic[-1])) % _ALIGNED
        self.rows = -(-(self._start + math.prod(stored)) // LANES) - self.first
        self.size = LANES * ((self.rows + 2 * self.first) | 1)
        self._inner: Any = (..., *(slice(pad, pad + n) for n, pad in zip(shape, pads, strict=True)))

        is_outside = np.ones(self.size, bool)
        self._nodes_in(is_outside)[...] = False
        start = LANES * self.first
        self.uncounted = start + np.flatnonzero(is_outside[start : start + LANES * self.rows])
        offsets = self.uncounted - self._start
        is_used = (offsets >= 0) & (offsets < math.prod(stored)) & (offsets % stored[-1] < padded[-1])
        around, self.unused = self.uncounted[is_used], self.uncounted[~is_used]
        indices = np.unravel_index(offsets[is_used], stored)
        sources = self.position_of([index - pad for index, pad in zip(indices, pads, strict=True)])
        self.copies, self.copy_sources = around[sources != around], sources[sources != around]

    def _nodes_in(self, laid_out: NDArray[Any]) -> NDArray[Any]:
        """A view of the grid's own nodes."""
        stored = laid_out[..., self._start : self._start + math.prod(self._stored)]
        return np.asarray(stored.reshape(*laid_out.shape[:-1], *self._stored)[self._inner])

    def position_of(self, indices: Sequence[Indices]) -> Indices:
        positions = np.array(self._start, np.intp)
        for index, n, pad, wraps, stride in zip(
            indices, self._shape, self._pads, self._periodic, self.strides, strict=True
        ):
            positions = positions + ((index % n if wraps else index) + pad) * stride
        return positions

    def scatter(self, values: Array, laid_out: Array) -> None:
        self._nodes_in(laid_out)[...] = values
        refresh_copies(self, laid_out)

    def gather(self, laid_out: Array) -> Array:
        return self._nodes_in(laid_out).copy()


Layout = LaneLayout | BoxLayout
lane_layout = lru_cache(maxsize=16)(LaneLayout)  # on a short run, making one is a tenth of the time


def refresh_copies(layout: Layout, laid_out: Array) -> None:
    for array in laid_out.reshape(-1, layout.size):  # several times quicker than indexing the last axis
        array[layout.copies] = array[layout.copy_sources]
