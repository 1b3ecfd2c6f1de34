"""How the nodes of a grid lie in memory."""

from __future__ import annotations

import itertools
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from conslaw.runtime.manifest import LANES

Array = NDArray[np.float64]
Indices = NDArray[np.intp]


class LaneLayout:
    """A periodic line cut into eight lanes that lie side by side, so that a row holds one node of each.

    Recurrences along the line then run in all lanes at once. `first` ghost rows before the `rows` own
    ones, and as many after, repeat the neighbouring lanes. Lanes differ in length by at most one; the
    last slot of a short one is a *hole*, filled like a ghost.
    """

    def __init__(self, nodes: int, reach: int, overlap: int) -> None:
        self.nodes = nodes
        self.halo = reach  # the rows that a kernel reads beyond those that it writes
        self.rows = -(-nodes // LANES)
        self.first = reach + overlap
        # An odd number of rows keeps the arrays of one block out of each other's cache sets.
        self.size = LANES * ((self.rows + 2 * self.first) | 1)
        self.strides = np.array([LANES], np.intp)
        self._starts = np.arange(LANES + 1) * nodes // LANES
        self._lanes = [
            (slice(LANES * self.first + lane, LANES * (self.first + end - start), LANES), slice(start, end))
            for lane, (start, end) in enumerate(itertools.pairwise(self._starts.tolist()))
        ]

        short = np.flatnonzero(np.diff(self._starts) < self.rows)
        self.holes = LANES * (self.first + self.rows - 1) + short
        depth = np.arange(self.first)
        outward = np.column_stack([self.first - 1 - depth, self.first + self.rows + depth])
        self.ghosts = np.concatenate([self.holes, (LANES * outward.reshape(-1, 1) + np.arange(LANES)).ravel()])
        self.ghost_sources = self.position_of(self.node_at(self.ghosts))

    def ghosts_within(self, rows: int) -> int:
        """How many of `ghosts`, which run outwards, lie this near the own rows."""
        return len(self.holes) + 2 * LANES * min(rows, self.first)

    def node_at(self, positions: Indices) -> Indices:
        row, lane = np.divmod(positions, LANES)
        return (self._starts[lane] + row - self.first) % self.nodes

    def position_of(self, nodes: Indices) -> Indices:
        lane = np.searchsorted(self._starts, nodes, side="right") - 1
        positions: Indices = LANES * (nodes - self._starts[lane] + self.first) + lane
        return positions

    def scatter(self, values: Array, laid_out: Array) -> None:
        """Copy values, whose last axis is the grid, into place, ghosts included."""
        for slots, nodes in self._lanes:
            laid_out[..., slots] = values[..., nodes]
        laid_out[..., self.ghosts] = laid_out[..., self.ghost_sources]

    def gather(self, laid_out: Array, values: Array) -> None:
        for slots, nodes in self._lanes:
            values[..., nodes] = laid_out[..., slots]


lane_layout = lru_cache(maxsize=16)(LaneLayout)  # on a short run, making one is a tenth of the time
