"""A boundary condition at work on laid-out arrays."""

from __future__ import annotations

import hashlib
from typing import Any

import numpy as np

from conslaw.runtime.core.arrays import Array, Indices
from conslaw.runtime.methods.tableau import Tableau
from conslaw.runtime.native.core import FixedNodes
from conslaw.runtime.space.boundaries.condition import BoundaryCondition
from conslaw.runtime.space.domain import Domain, is_inside


class Ghosts:
    """A *place* is an index into a flattened [field, position] array.

    Term k adds `weights[k]` times the value at the place `sources[k]` to ghost number `targets[k]`.
    """

    def __init__(self, domain: Domain, boundary: BoundaryCondition) -> None:
        self._domain, self._boundary, layout = domain, boundary, domain.layout
        self.data, self.is_constant = boundary.data(domain), boundary.is_constant
        self.places = _joined([f * layout.size + layout.position_of(own) for f, own in enumerate(domain.ghosts)])
        targets, sources, distances, first = [], [], [], 0
        for field, own in enumerate(terms := boundary.terms(domain)):
            if not is_inside(own.sources, domain.nodes.free[field]).all():
                raise ValueError("the source of each term of a ghost must be an unknown node")
            targets.append(first + own.targets)
            sources.append(field * layout.size + layout.position_of(own.sources))
            distances.append(own.sources[0] - domain.ghosts[field][0][own.targets])
            first += len(domain.ghosts[field][0])
        self.targets, self.sources = _joined(targets), _joined(sources)
        self.weights = np.concatenate([np.zeros(0), *(own.weights for own in terms)])
        self.are_rounded = len(self.weights) > 0 and not boundary.is_mirror  # as they follow the unknowns
        self._compiled = self._tables(_joined(distances))

    def _tables(self, distances: Indices) -> tuple[Any, ...]:
        """For `FixedNodes`. Between mirrors each ghost gets just one term: a zero on the wall is 0 times itself."""
        domain, size, count = self._domain, self._domain.layout.size, len(self.places)
        bounds = np.cumsum([0, *(len(own[0]) for own in domain.ghosts)])
        terms = self.sources % size, distances, self.weights
        starts = np.searchsorted(self.targets, np.arange(count + 1))
        if self._boundary.is_mirror:
            padded = self.places % size, np.zeros(count, np.intp), np.zeros(count)
            for own, values in zip(padded, terms, strict=True):
                own[self.targets] = values
            starts, terms = np.arange(count + 1), padded
        return bounds, self.places % size, starts, *terms, self._boundary.is_mirror

    def terms(self, values: Array) -> Array:
        """By ghost: the sum of its terms, from laid-out values [field, position]."""
        return np.asarray(np.bincount(self.targets, self.weights * values.take(self.sources), len(self.places)), float)

    def keeps_constants(self, field: int) -> bool:
        """Whether adding a constant to a field's unknowns adds it to the ghosts too."""
        sums = np.bincount(self.targets, self.weights, len(self.places))
        return bool(np.allclose(sums[self.places // self._domain.layout.size == field], 1, 0, 1e-11))

    def fixed_nodes(self, rates: Array) -> FixedNodes:
        """The compiled form, for the unknowns of a step. It reads the data's part from `rates`, [stage, ghost]."""
        return FixedNodes(self._domain.layout, rates, *self._compiled)

    def find_rates(self, values: Array, time: float, tableau: Tableau, rates: Array) -> None:
        """Write the data's part of the ghosts' unknowns, for the step that starts from these values.

        The data are interpolated by the method's own polynomial. To take them at the stages' times instead would
        lower the order, and would spoil the conservation laws at the boundary.
        """
        start = values.take(self.places)
        if len(self.sources):
            start -= self.terms(values)
        changes = [self.data(time + fraction * tableau.dt) - start for fraction in tableau.sample_times]
        np.einsum("us,sn->un", tableau.from_samples, changes, out=rates)

    def digest(self, time: float) -> str:
        """A hash of the data. Rounding them first hides most differences between machines."""
        return hashlib.sha256(self._boundary.fingerprint(self._domain, self.data(time)).astype("<f4").data).hexdigest()


def _joined(parts: list[Indices]) -> Indices:
    return np.concatenate([np.zeros(0, np.intp), *parts])
