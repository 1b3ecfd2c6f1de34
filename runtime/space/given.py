"""The arrays that kernels read besides the fields: the coordinates, and then the coefficients."""

from __future__ import annotations

from functools import partial

import numpy as np

from conslaw.runtime.core.arrays import Array, Indices
from conslaw.runtime.space.boundaries.continuation import axis_maps, ends_of, free_nodes, terms_of
from conslaw.runtime.space.domain import Domain, indices_of
from conslaw.runtime.space.layout import refresh_copies

_MOST_REMEMBERED = 2**22  # values
_SPARE_DEGREES = 2


class Given:
    def __init__(self, domain: Domain, values: Array, time: float) -> None:
        """It fills `values`, [input, position], for that time."""
        discretization, layout, self._domain = domain.discretization, domain.layout, domain
        if discretization.manifest.uses_coordinates:
            indices = indices_of(domain.with_border)
            values[: len(indices), layout.position_of(indices)] = domain.coordinates(indices)
            refresh_copies(layout, values)
        every = dict(enumerate(discretization.manifest.coefficients, len(domain.grid.shape)))
        numbers = enumerate(every if discretization.boundary else ())
        self._beyond = {row: domain.remembered((Given, k), partial(self._continuation, k)) for k, row in numbers}
        self._moving = {row: each for row, each in every.items() if callable(discretization.coefficients[each.name])}
        for row in every.keys() - self._moving.keys():
            self._lay_out(row, np.asarray(discretization.coefficients[every[row].name]), values)
        self._values, self.is_constant = values, not self._moving
        self._latest: dict[float, Array] = {}
        if self._moving:
            values[...] = self.at(time)

    def at(self, time: float) -> Array:
        """[input, position], for kernels that are given this time. Do not change it."""
        if self.is_constant:
            return self._values
        if time not in self._latest:
            discretization, values = self._domain.discretization, self._values.copy()
            for row, (name, _, level) in self._moving.items():
                function = discretization.coefficients[name]
                assert callable(function)
                self._lay_out(
                    row, function(discretization.within_span(time + (level or 0) * discretization.dt)), values
                )
            if len(self._latest) > max(_MOST_REMEMBERED // values.size, 2) or len(self._latest) > 1000:
                del self._latest[next(iter(self._latest))]
            self._latest[time] = values
        return self._latest[time]

    def _lay_out(self, row: int, on_grid: Array, values: Array) -> None:
        self._domain.layout.scatter(np.broadcast_to(on_grid, self._domain.grid.shape), values[row])
        if self._beyond:
            positions, by_degree = self._beyond[row]
            series = [
                np.bincount(targets, weights * values[row, at], len(positions)) for targets, at, weights in by_degree
            ]
            values[row, positions] = _if_smooth(np.array(series))
            refresh_copies(self._domain.layout, values[row])

    def _continuation(self, number: int) -> tuple[Indices, list[tuple[Indices, Indices, Array]]]:
        """A coefficient is known only on the grid. Past a mirror wall it is mirrored, and elsewhere extrapolated.

        It gives the positions beyond the grid, and their terms for each degree of extrapolation.
        """
        domain, boundary, by_degree = self._domain, self._domain.discretization.boundary, []
        assert boundary
        for degree in range(1 if boundary.is_mirror else domain.discretization.manifest.order + 1 + _SPARE_DEGREES):
            maps, inside = [], []
            for k, (axis, whole) in enumerate(zip(domain.grid.axes.values(), domain.with_border, strict=True)):
                nodes = min(degree + 1, axis.n - 1)
                ends = None if domain.grid._periodic[k] else ends_of(axis, boundary.coefficient_rules(number, k), nodes)
                maps.append(ends and axis_maps(ends, axis.n, whole)[0])
                inside.append(free_nodes(ends, axis.n) if ends else whole)
            targets, sources, weights = terms_of(outside := domain.outside(inside), maps)
            by_degree.append((targets, domain.layout.position_of(sources), weights))
        return domain.layout.position_of(outside), by_degree


def _if_smooth(series: Array) -> Array:
    """From [degree, node]: the extrapolation if the next degrees change it little, and otherwise the nearest value.

    Rough data could be extrapolated to anything, such as a negative conductivity. For smooth data either choice has an
    error of the order of the next terms.
    """
    if len(series) == 1:
        return np.asarray(series[0])
    terms = abs(np.diff(series, axis=0))
    is_smooth = terms[-_SPARE_DEGREES:].max(axis=0) <= terms[:-_SPARE_DEGREES].max(axis=0) / 4
    return np.asarray(np.where(is_smooth, series[-1 - _SPARE_DEGREES], series[0]))
