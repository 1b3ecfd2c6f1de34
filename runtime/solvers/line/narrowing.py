"""Leave a wide band's outer diagonals out of Newton's matrix. Those of a scheme of high order are tiny.

The residual still holds them, so the iteration reaches the same solution.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np

from conslaw.runtime.core.arrays import Array
from conslaw.runtime.core.manifest import Entry
from conslaw.runtime.native.core import WIDEST_UNROLLED

Entries = tuple[Entry | None, ...]  # None for one that is left out

_MOST_LEFT_OUT = 1e-2  # of the error in an iteration; stages that share one Jacobian leave nearly as much anyway
_ANGLES = np.linspace(-np.pi, np.pi, 65)


def narrowed(entries: Entries, matrices: list[Array]) -> tuple[Entries, float]:
    """The entries of the quickest band, if it treats every wave nearly alike, and the largest relative difference.

    `matrices` holds each block, as [real or imaginary part, entry, sample].
    """
    if len(entries) <= 2 * WIDEST_UNROLLED + 1 or not (split := _split(entries)):
        return entries, 0
    blocks = np.hstack([own[0] + 1j * own[1] if len(own) == 2 else own[0] for own in matrices])
    kept, left_out = abs(split[1] @ blocks)
    with np.errstate(all="ignore"):
        change = float((left_out / kept).max())
    return (split[0], change) if change <= _MOST_LEFT_OUT else (entries, 0)


@lru_cache(maxsize=64)
def _split(entries: Entries) -> tuple[Entries, Any] | None:
    """The inner entries, and what each entry multiplies a wave by, as [inner or outer, wave, entry]."""
    offsets = [entry.offset[0] for entry in entries if entry]
    if any(entry.field for entry in entries if entry) or len(offsets) <= 2 * WIDEST_UNROLLED + 1:
        return None
    distances = np.array([entry.offset[0] - (min(offsets) + max(offsets)) // 2 if entry else 0 for entry in entries])
    is_inner, waves = abs(distances) <= WIDEST_UNROLLED, np.exp(1j * np.outer(_ANGLES, distances))
    inner = tuple(entry if is_kept else None for entry, is_kept in zip(entries, is_inner, strict=True))
    return inner, np.array([waves * is_inner, waves * ~is_inner])
