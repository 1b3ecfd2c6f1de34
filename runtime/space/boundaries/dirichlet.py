"""Dirichlet data, which give the values at the end nodes and at every node beyond them."""

from __future__ import annotations

import itertools
import sys
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from conslaw.runtime.core.arrays import Array, check_constant, evaluated, real_array
from conslaw.runtime.core.errors import InputError
from conslaw.runtime.space.boundaries.condition import BoundaryCondition
from conslaw.runtime.space.discretization import Discretization
from conslaw.runtime.space.domain import Box, Domain, Nodes
from conslaw.runtime.space.symbol import equation_shifts


@dataclass
class DirichletData(BoundaryCondition):
    values: Sequence[Any]  # by field: a number, or a function of the coordinates and t
    law_reads: Collection[tuple[int, tuple[int, ...]]]  # each field and offset that the conservation monitor reads

    def __post_init__(self) -> None:
        self.is_constant = not any(map(callable, self.values))

    def nodes(self, discretization: Discretization, fields: Array, time: float) -> Nodes:
        along = zip(discretization.grid.shape, discretization.grid._periodic, strict=True)
        free = [range(n) if wraps else range(1, n - 1) for n, wraps in along]
        return Nodes.alike(free, equation_shifts(discretization, fields, time))

    def data(self, domain: Domain) -> Callable[[float], Array]:
        if all(type(value) in (int, float) and abs(value) <= sys.float_info.max for value in self.values):
            return lambda _: np.repeat(np.array(self.values, float), len(domain.ghosts[0][0]))
        return _Sampler(self, domain)

    def fingerprint(self, domain: Domain, data: Array) -> Array:
        """The data at the grid's own nodes, as checkpoint format 1 has it."""
        laid_out = np.zeros((len(self.values), domain.layout.size))
        laid_out[:, domain.layout.position_of(domain.ghosts[0])] = data.reshape(len(laid_out), -1)
        return domain.layout.gather(laid_out)


class _Sampler:
    """Evaluates the user's data, but only at the ghosts that something reads.

    Any other ghost repeats the nearest end node. So does one that only a density or a flux reads, if the data are not
    finite there, as a square root is not to the left of zero.
    """

    def __init__(self, data: DirichletData, domain: Domain) -> None:
        self._values, self._discretization, position_of = data.values, domain.discretization, domain.layout.position_of
        self._labels = [f"`boundary[{name!r}]`" for name in domain.discretization.manifest.fields]
        self._calls, self._seems_constant = itertools.count(1), [True] * len(self._labels)
        ghosts = domain.ghosts[0]  # all fields have the same
        positions, self._coordinates = position_of(ghosts), domain.coordinates(ghosts)
        order = np.argsort(positions)
        ends = [np.clip(index, 0, n - 1) for index, n in zip(ghosts, domain.grid.shape, strict=True)]
        self._nearest_end = order[np.searchsorted(positions, position_of(ends), sorter=order)]
        self._is_needed, is_read = (each[:, positions] for each in _nodes_read(domain, data.law_reads))
        self._arguments = [[coordinate[own] for coordinate in self._coordinates] for own in is_read]
        for coordinate in itertools.chain(*self._arguments):
            coordinate.flags.writeable = False
        # By field, the place of each ghost's value among those that the user's function gives.
        self._places = [(own.cumsum() - 1)[np.where(own, np.arange(len(own)), self._nearest_end)] for own in is_read]

    def __call__(self, time: float) -> Array:
        values = np.empty((len(self._values), len(self._nearest_end)))
        time = np.float64(self._discretization.within_span(time))
        is_check_due = next(self._calls).bit_count() == 1  # at powers of two, so that checks cost next to nothing
        for field, (label, given, out) in enumerate(zip(self._labels, self._values, values, strict=True)):
            with np.errstate(all="ignore"):
                value = evaluated(given, [*self._arguments[field], time]) if callable(given) else given
            value, count = real_array(value, label, finite=False), len(self._arguments[field][0])
            if value.shape not in ((), (count,)) or (value.shape and not callable(given)):
                raise InputError(
                    f"{label} must be a number, or a function of the coordinates and t that gives one value per point. "
                    f"It gave shape {value.shape} for {count} points."
                )
            if is_check_due and callable(given) and not value.shape and self._seems_constant[field]:
                self._seems_constant[field] = check_constant(
                    given, [*self._arguments[field], time], float(value), label
                )
            out[...] = value[self._places[field]] if value.shape else value
            if not np.isfinite(out).all():
                if len(bad := np.flatnonzero(~np.isfinite(out) & self._is_needed[field])):
                    point = ", ".join(f"{coordinate[bad[0]]:g}" for coordinate in self._coordinates)
                    raise InputError(
                        f"{label} is not finite at ({point}), t = {time:g}. It must have values at the end nodes "
                        "and as far beyond them as the stencil reaches."
                    )
                out[...] = np.where(np.isfinite(out), out, out[self._nearest_end])
        return values.ravel()


def _nodes_read(domain: Domain, law_reads: Collection[tuple[int, tuple[int, ...]]]) -> tuple[Any, Any]:
    """Two masks, [field, position]. The first has the grid and what the equations read. The second adds the laws."""
    manifest, whole = domain.discretization.manifest, list(map(range, domain.grid.shape))
    needed, for_laws = np.zeros((2, len(manifest.fields), domain.layout.size), bool)
    needed[:, domain.positions(whole)] = True

    def mark(mask: Any, field: int | slice, box: Box, offset: Sequence[int]) -> None:
        for axis in (axis for axis, wraps in enumerate(domain.grid._periodic) if offset[axis] and not wraps):
            along, count = box[axis], abs(offset[axis]) + 2  # only nodes this near an end can read past it
            for part in (along[:count], along[-count:]):
                mask[field, domain.positions([*box[:axis], part, *box[axis + 1 :]], offset)] = True

    for equation, field, offset in manifest.reads:
        if equation < 0:
            mark(for_laws, field, whole, offset)
        else:
            mark(needed, field, domain.unknown, np.add(offset, domain.shifts[equation]).tolist())
    if not manifest.reads:  # the scheme was compiled by release 0.1.0
        for_laws[...] = True
        for shift, offset in itertools.product(domain.shifts, (entry.offset for entry in manifest.entries)):
            mark(needed, slice(None), domain.unknown, np.add(offset, shift).tolist())
    for field, offset in law_reads:
        mark(for_laws, field, domain.conserving, offset)
    return needed, needed | for_laws
