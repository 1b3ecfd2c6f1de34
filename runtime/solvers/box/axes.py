"""How each axis is continued to a ring that a fast Fourier transform suits.

The inverse of a stencil has a response that dies away. So a line needs only a margin of its images, which are periodic
copies or mirror images, and any convenient length will then do. If the response is long, it takes a whole period.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from conslaw.runtime.core.arrays import Indices
from conslaw.runtime.core.grid import Cells
from conslaw.runtime.native.core import LARGEST_PRIME
from conslaw.runtime.space.domain import Domain
from conslaw.runtime.space.symbol import centres_of

_PASS_COSTS = {2: 0.7, 3: 1.1, 4: 1, 5: 1.5, 7: 5, 11: 7, 13: 8}  # by radix
_OTHER_COST = 3  # of the rest of an iteration's work on a place, in the same units


class AxisPlan(NamedTuple):
    """native/box.h explains the members. An *array* is one field, or one equation, of one stage."""

    length: int
    stride: int
    radices: Sequence[int]
    roots: Any
    places: Indices
    sources: Indices
    signs: Any
    counts: Indices

    @property
    def waves(self) -> Indices:
        """The wave that the transform leaves at each place."""
        return np.argsort(self.places)


def radices_of(length: int) -> list[int] | None:
    found: list[int] = []
    for radix in (4, 2, 3, 5, 7, 11, LARGEST_PRIME):
        while length % radix == 0:
            found, length = [radix, *found], length // radix
    return found if length == 1 else None


def _cost(length: int) -> float:
    radices = radices_of(length)
    return math.inf if radices is None else length * (_OTHER_COST + sum(_PASS_COSTS[radix] for radix in radices))


def plan_axis(domain: Domain, axis: int, margin: int | None, stages: int) -> AxisPlan | None:
    """`margin` is None if the response does not die away. There is then no plan unless the period suits an FFT."""
    along, boundary = list(domain.grid.axes.values())[axis], domain.discretization.boundary
    parities = boundary.parities(axis, len(domain.shifts)) if boundary and not domain.grid._periodic[axis] else None
    span = round((along.b - along.a) / along.step)
    period = span * (1 if not parities else 2 if parities[0] == parities[1] else 4)
    least = along.n + 2 * (margin or 0) + 2
    length = min([period, *(range(least, 2 * least) if margin is not None else ())], key=_cost)
    if radices_of(length) is None:
        return None
    before = 0 if length == period else (length - along.n) // 2
    sources, signs, counts = [], [], []
    for row, centre in enumerate(centres_of(domain.discretization.manifest, axis)):
        imposed, free = domain.nodes.imposed[row][axis], domain.nodes.free[row][axis]
        imposed = imposed if parities else free
        nodes, sign = np.arange(length) - before, np.ones(length)
        if parities:
            nodes, sign = _reflected(nodes, centre + isinstance(along, Cells), span, *(own[row] for own in parities))
        else:
            nodes %= span
        sources.append((nodes - imposed.start).clip(0, len(imposed) - 1))
        signs.append(sign * (nodes >= imposed.start) * (nodes < imposed.stop))
        counts.append([len(imposed), before + free.start, len(free)])
    tables = (
        np.array(own * stages, kind) for own, kind in ((sources, np.intp), (signs, np.float32), (counts, np.intp))
    )
    return _with_transform(length, int(domain.layout.strides[axis]), *tables)


def _reflected(nodes: Indices, offset: int, span: int, first: int, last: int) -> tuple[Indices, Any]:
    """The images between the walls, and their signs. An equation lies `offset` half steps beyond its node."""
    turns, place = np.divmod(2 * nodes + offset, 4 * span)
    is_beyond = place > 2 * span
    signs = np.where(turns % 2, first * last, 1) * np.where(is_beyond, last, 1)
    return (np.where(is_beyond, 4 * span - place, place) - offset) // 2, signs


def flat_axis(arrays: int) -> AxisPlan:
    """The middle axis of a plane."""
    sources, counts = np.zeros((arrays, 1), np.intp), np.array([[1, 0, 1]] * arrays, np.intp)
    return _with_transform(1, 0, sources, np.ones((arrays, 1), np.float32), counts)


def _with_transform(length: int, stride: int, *tables: Any) -> AxisPlan:
    radices, waves = radices_of(length) or [], np.arange(length)
    places, apart = np.zeros(length, np.intp), length
    for radix, below in zip(radices, itertools.accumulate([1, *radices], int.__mul__), strict=False):
        apart //= radix
        places += waves // below % radix * apart
    roots = np.exp(-2j * np.pi * waves / length).astype(np.complex64)
    return AxisPlan(length, stride, radices, roots, places, *tables)
