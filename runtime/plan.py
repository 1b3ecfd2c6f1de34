"""Decide how to run Newton in lanes: the alignment of each block, the overlap and the tiles.

It freezes the Jacobian at a few nodes of the initial state and solves for an impulse. A right alignment
gives a response that dies away on both sides, and the distance that takes is the overlap.
"""

from __future__ import annotations

import sys
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from conslaw.runtime.alignment import Alignment, alignments
from conslaw.runtime.manifest import LANES
from conslaw.runtime.native.core import Band, evaluate
from conslaw.runtime.setting import Setting
from conslaw.runtime.tableau import Array, Block, Tableau

_DECAY = 1e-8  # of the response over one `distance`
_FIRST_PROBE = 128
_LONGEST_PROBE = 1 << 15
_WORST_BACKWARD_ERROR = 1e-10
_HIGHEST_FLOOR = 1e-9
_TILE_BYTES = 3 << 19
_LEAST_TILE_OVER_MARGIN = 6


@dataclass(frozen=True)
class Plan:
    alignments: tuple[Alignment, ...]
    varies: tuple[bool, ...]  # by entry
    spread: int  # the largest shift of an equation
    overlap: int  # on the whole grid, where iteration removes what it misses
    least_rate: float  # what that overlap misses
    tiles: int
    margin: int  # of a tile, where it must reach round-off
    floor: float  # the relative size of a correction that round-off alone can cause

    @property
    def ghost_rows(self) -> int:
        return max(self.overlap, self.margin) + self.spread


def plan_lanes(setting: Setting, tableau: Tableau, state: Array, time: float) -> Plan | None:
    """None if no alignment is stable, or if the overlap would cost more than pivoting does."""
    manifest, nodes = setting.manifest, state.shape[-1]
    stiffness, mass = _frozen_jacobian(setting, state, time)
    if not (np.isfinite(stiffness).all() and np.isfinite(mass).all()):
        return None
    chosen, distance, amplification = [], 1, 1.0
    for block in tableau.blocks:
        matrix = block.weights[0] * stiffness + block.weights[1] * mass
        found = _align(alignments(manifest.entries, len(manifest.fields)), block, matrix, nodes)
        if found is None:
            return None
        chosen.append(found[0])
        distance = max(distance, found[1])
        amplification = max(amplification, abs(matrix).sum(0).max() / max(abs(mass).sum(0).max(), sys.float_info.min))

    rows = -(-nodes // LANES)
    overlap = max(-(-distance * 5 // 8), min(rows // 8, distance * 3 // 2))
    margin = 2 * distance
    doubles = sum(b.parts * (a.lower + a.upper + 4) for a, b in zip(chosen, tableau.blocks, strict=True)) + 1
    tile_rows = max(_TILE_BYTES // (8 * LANES * doubles * len(manifest.fields)), _LEAST_TILE_OVER_MARGIN * margin)
    tiles = rows // tile_rows if rows >= 2 * tile_rows else 1
    return Plan(
        alignments=tuple(chosen),
        varies=tuple(not entry.uniform for entry in manifest.entries),
        spread=max(abs(shift) for alignment in chosen for shift in alignment.shifts),
        overlap=overlap,
        least_rate=_DECAY ** (overlap / distance),
        tiles=tiles,
        margin=margin if tiles > 1 else 0,
        floor=min(4 * sys.float_info.epsilon * amplification, _HIGHEST_FLOOR),
    )


def _frozen_jacobian(setting: Setting, state: Array, time: float) -> Array:
    """[∂A/∂U or ∂A/∂U_t, entry, lane], at the extremes of the first and last fields and at some other nodes."""
    nodes, reach = state.shape[-1], setting.manifest.reach[0]
    extremes = [find(state[field]) for field in (0, -1) for find in (np.argmin, np.argmax)]
    centres = np.array(extremes + [k * nodes // 4 for k in range(LANES - len(extremes))])
    window = (np.arange(-reach, reach + 1)[:, None] + centres).ravel() % nodes
    (axis,) = setting.grid.axes.values()
    inputs = [axis.a + axis.step * window, *state.take(window, axis=1), *np.zeros((len(state), len(window)))]
    values = np.empty((2, len(setting.manifest.entries), LANES))
    for out, weights in zip(values, ((1.0, 0.0), (0.0, 1.0)), strict=True):
        scalars = setting.scalars(time, weights)
        evaluate(setting.addresses["jacobian"], scalars, np.array([LANES], np.intp), inputs, out, reach, 1)
    return values


def _align(candidates: tuple[Alignment, ...], block: Block, matrix: Array, nodes: int) -> tuple[Alignment, int] | None:
    """The first candidate whose response dies away, and the nodes that takes. Short probes come first."""
    values = np.array([matrix.real, matrix.imag][: block.parts])
    length = _FIRST_PROBE
    while candidates and length <= min(max(2 * nodes, 4096), _LONGEST_PROBE):
        undecided = []
        for alignment in candidates:
            response = Band(block, alignment, [False] * len(matrix), length, 1).respond(values, length)
            profile = abs(response).max(axis=(1, 2))
            near = profile[length // 2 - 2 : length // 2 + 3].max(axis=0)
            if not (np.isfinite(profile).all() and (profile[[0, -1]] < 10 * near).all()):
                continue
            felt = np.flatnonzero((profile > _DECAY * near).any(axis=1))
            distance = max(length // 2 - int(felt[0]), int(felt[-1]) - length // 2) + 1
            if distance > length // 2 - length // 16:
                undecided.append(alignment)
            elif _solves_accurately(alignment, matrix, response):
                return alignment, distance
            if len(undecided) == 4:  # the rest have the same symbol, or wider bands
                break
        candidates, length = tuple(undecided), 4 * length
    return None


def _solves_accurately(alignment: Alignment, matrix: Array, response: Array) -> bool:
    """A small pivot shows as a large residual in the impulse's own equations."""
    rows, fields, parts, _ = response.shape
    solution = (response[:, :, 0] + 1j * response[:, :, 1] if parts == 2 else response).reshape(-1, LANES)
    first = rows // 2 * fields - alignment.lower
    width = alignment.lower + alignment.upper + 1
    if first < 0 or first + fields + width > len(solution):
        return True
    diagonals = np.vstack([matrix, np.zeros(LANES)])[list(alignment.entries)].reshape(fields, width, LANES)
    terms = diagonals * sliding_window_view(solution[first : first + fields + width - 1], width, axis=0).swapaxes(1, 2)
    return bool((abs(terms.sum(1) - 1) <= _WORST_BACKWARD_ERROR * abs(terms).sum(1)).all())
