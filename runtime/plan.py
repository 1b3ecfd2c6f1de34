"""Decide how to run Newton in lanes: the alignment of each block, the overlap and the tiles.

It freezes the Jacobian at a few nodes of the initial state and solves for an impulse. A right alignment
gives a response that dies away on both sides, and the distance that takes is the overlap.
"""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass

import numpy as np

from conslaw.runtime.alignment import Alignment, alignments
from conslaw.runtime.frozen import along_a_line
from conslaw.runtime.manifest import LANES
from conslaw.runtime.native.core import probe
from conslaw.runtime.setting import Setting
from conslaw.runtime.tableau import Array, Block, Tableau

_DECAY = 1e-8  # of the response over one `distance`
_PROBE_LENGTHS = (128, 512, 4096, 16384, 65536)
_MOST_ENDLESS = 3
_WORST_SINGLE_DEFECT = 3e-5
_WORST_DEFECT = 1e-2
_HIGHEST_FLOOR = 1e-9
_TILE_BYTES = 400_000
_LEAST_TILE_OVER_MARGIN = 6


@dataclass(frozen=True)
class Choice:
    alignment: Alignment
    is_single: bool
    distance: int
    defect: float  # what a solve leaves of a residual


@dataclass(frozen=True)
class Plan:
    choices: tuple[Choice, ...]  # by block
    varies: tuple[bool, ...]  # by entry
    spread: int  # the largest shift of an equation
    overlap: int  # on the whole grid, where iteration removes what it misses
    least_rate: float  # the best contraction that the overlap and the precision allow
    tiles: int
    margin: int  # of a tile, where it must reach round-off
    floor: float  # the relative size of a correction that round-off alone can cause

    @property
    def ghost_rows(self) -> int:
        return max(self.overlap, self.margin) + self.spread


def plan_lanes(setting: Setting, tableau: Tableau, state: Array, time: float) -> Plan | None:
    """None if no alignment is stable, or if the overlap would cost more than pivoting does."""
    manifest, nodes = setting.manifest, state.shape[-1]
    frozen = along_a_line(setting, state, time)
    stiffness, mass = abs(frozen).max(axis=2).tolist()  # by entry; lists are quicker than arrays this short
    if not math.isfinite(sum(stiffness) + sum(mass)):
        return None
    # A parameter that is set to zero often narrows the band.
    entries = tuple(
        entry if a or b or manifest.uses_time or not entry.uniform else None
        for entry, a, b in zip(manifest.entries, stiffness, mass, strict=True)
    )
    candidates, choices = alignments(entries, len(manifest.fields)), []
    for block in tableau.blocks:
        weights = [[weight.real for weight in block.weights], [weight.imag for weight in block.weights]]
        choice = _choose(candidates, block, np.dot(weights, frozen.reshape(2, -1)), nodes)
        if choice is None:
            return None
        choices.append(choice)

    rows, distance = -(-nodes // LANES), max(choice.distance for choice in choices)
    overlap = max(-(-distance * 5 // 8), min(rows // 8, distance))
    margin = 2 * distance
    row_bytes = LANES * len(manifest.fields) * (8 + sum(map(_bytes_per_unknown, choices, tableau.blocks)))
    tile_rows = max(_TILE_BYTES // row_bytes, _LEAST_TILE_OVER_MARGIN * margin)
    tiles = rows // tile_rows if rows >= 3 * tile_rows else 1
    # Round-off in the residual grows with the matrix's entries, and long waves feel it through their sum.
    size = sum(
        abs(weight) * sum(sizes) for weight, sizes in zip(tableau.blocks[0].weights, (stiffness, mass), strict=True)
    )
    in_mass = sum(mass) if setting.method else abs(setting.dt * frozen[1, :, 0].sum())
    amplification = size / max(in_mass, size * sys.float_info.epsilon)
    return Plan(
        choices=tuple(choices),
        varies=tuple(not entry.uniform for entry in manifest.entries),
        spread=max(abs(shift) for choice in choices for shift in choice.alignment.shifts),
        overlap=overlap,
        least_rate=max(_DECAY ** (overlap / distance), *(choice.defect / 4 for choice in choices)),
        tiles=tiles,
        margin=margin if tiles > 1 else 0,
        floor=min(32 * sys.float_info.epsilon * amplification, _HIGHEST_FLOOR),
    )


def _bytes_per_unknown(choice: Choice, block: Block) -> int:
    """The factors and the solution, and the unknowns and their residual."""
    return block.parts * ((choice.alignment.lower + choice.alignment.upper + 2) * (4 if choice.is_single else 8) + 16)


def _choose(candidates: tuple[Alignment, ...], block: Block, matrix: Array, nodes: int) -> Choice | None:
    """The first candidate whose response dies away and is accurate, in single precision if that will do."""
    lengths = [length for length in _PROBE_LENGTHS if length <= max(16 * nodes, _PROBE_LENGTHS[2])]
    endless = 0
    for alignment in candidates:
        for length in lengths:
            distance, defect = probe(block, alignment, True, matrix, length, _DECAY)
            is_single = defect <= _WORST_SINGLE_DEFECT
            if not is_single:
                distance, defect = probe(block, alignment, False, matrix, length, _DECAY)
            if not (distance and defect <= _WORST_DEFECT):
                break
            if distance < length // 2 - length // 16:
                return Choice(alignment, is_single, distance, defect)
        else:
            endless += 1
            if endless == _MOST_ENDLESS:  # the symbol has a root on the unit circle, which no shift removes
                break
    return None
