"""How each axis is continued to a ring that a fast Fourier transform suits.

The inverse of a stencil has a response that dies away. So a line needs only a margin of its images, which are periodic
copies or mirror images, and any convenient length will then do. If the response is long, it takes a whole period.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from conslaw.runtime.core.arrays import Indices
from conslaw.runtime.core.grid import Cells
from conslaw.runtime.solvers.box.system import System
from conslaw.runtime.space.symbol import centres_of

_PASS_COSTS = {2: 0.7, 3: 1.1, 4: 1, 5: 1.5, 7: 2.5}  # by radix, which native/fft.h must have
_OTHER_COST = 3  # of the rest of an iteration's work on a place, in the same units


class AxisPlan(NamedTuple):
    """native/transforms.h explains the members. An *array* is one field, or one equation, of one stage."""

    length: int
    room: int
    passes: Indices
    roots: Any
    places: Indices
    sources: Indices
    signs: Any
    counts: Indices
    is_plain: bool

    @property
    def waves(self) -> Indices:
        """The wave that the transform leaves at each place."""
        return np.argsort(self.places)


def _radices(length: int) -> list[int] | None:
    found: list[int] = []
    for radix in (4, 2, 3, 5, 7):
        while length % radix == 0:
            found, length = [radix, *found], length // radix
    return found if length == 1 else None


def _cost(length: int) -> float:
    if (radices := _radices(length)) is None:
        return 2 * _cost(_room(length))
    return length * (_OTHER_COST + sum(_PASS_COSTS[radix] for radix in radices))


@cache
def _convenient(least: int) -> int:
    return min((n for n in range(least, least + least // 3 + 2) if _radices(n) is not None), key=_cost)


def _room(length: int) -> int:
    """The places that its transform needs."""
    return length if _radices(length) is not None else _convenient(2 * length - 1)


def _period(system: System, axis: int) -> tuple[int, int, Sequence[Sequence[int]] | None]:
    """The steps from end to end, the places after which the images repeat, and the parities of the walls."""
    domain = system.domain
    along, boundary = list(domain.grid.axes.values())[axis], domain.discretization.boundary
    parities = boundary.parities(axis, len(domain.shifts)) if boundary and not domain.grid._periodic[axis] else None
    span = round((along.b - along.a) / along.step)
    return span, span * (1 if not parities else 2 if parities[0] == parities[1] else 4), parities


def length_to_transform(system: System, axis: int, find_margin: Callable[[], int | None]) -> int:
    """The margin is None if the response does not die away."""
    nodes, period = system.domain.grid.shape[axis], _period(system, axis)[1]
    if _cost(period) <= _cost(_convenient(nodes + 4)) or (margin := find_margin()) is None:
        return period
    return min(period, _convenient(nodes + 2 * margin + 2), key=_cost)


def length_to_recur(system: System, axis: int, margin: int) -> int:
    return min(_period(system, axis)[1], system.domain.grid.shape[axis] + 2 * margin + 2)


def plan_axis(system: System, axis: int, length: int, stages: int) -> AxisPlan:
    domain, (span, period, parities) = system.domain, _period(system, axis)
    along = list(domain.grid.axes.values())[axis]
    before = 0 if length == period else (length - along.n) // 2
    sources, signs, counts = [], [], []
    centres = centres_of(domain.discretization.manifest, axis)
    for row, *ends in zip(system.equations, *system.boxes[:, :, axis].tolist(), strict=True):
        (imposed, free), centre = itertools.starmap(range, ends), centres[row]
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
    return _with_transform(length, *tables, not parities and length == span)


def _reflected(nodes: Indices, offset: int, span: int, first: int, last: int) -> tuple[Indices, Any]:
    """The images between the walls, and their signs. An equation lies `offset` half steps beyond its node."""
    turns, place = np.divmod(2 * nodes + offset, 4 * span)
    is_beyond = place > 2 * span
    signs = np.where(turns % 2, first * last, 1) * np.where(is_beyond, last, 1)
    return (np.where(is_beyond, 4 * span - place, place) - offset) // 2, signs


def flat_axis(arrays: int) -> AxisPlan:
    """The middle axis of a plane."""
    sources, counts = np.zeros((arrays, 1), np.intp), np.array([[1, 0, 1]] * arrays, np.intp)
    return _with_transform(1, sources, np.ones((arrays, 1), np.float32), counts, True)


def _with_transform(length: int, *tables: Any) -> AxisPlan:
    room = _room(length)
    places, apart, passes, turns = np.zeros(room, np.intp), room, [], [np.zeros(1)]
    if room > length:
        turns = [np.arange(length) ** 2 % (2 * length) / (2 * length), np.zeros(room)]  # the filter follows below
    for radix in _radices(room) or []:
        below, apart = room // apart, apart // radix
        places += np.arange(room) // below % radix * apart
        passes.append([radix, apart, 2 * sum(map(len, turns))])
        twiddles = np.outer(np.arange(1, apart), np.arange(1, radix)).ravel() / (radix * apart)
        turns += [np.arange(radix) / radix, twiddles]
    roots = np.exp(-2j * np.pi * np.concatenate(turns))
    if room > length:
        chirp = roots[:length].conj()
        roots[length + places] = np.fft.fft(np.r_[chirp, np.zeros(room + 1 - 2 * length), chirp[:0:-1]]) / room
        places = np.arange(length)
    return AxisPlan(length, room, np.array(passes, np.intp), roots.astype(np.complex64), places, *tables)
