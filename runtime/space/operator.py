"""The scheme's residual and Jacobian on the unknown nodes, for the solvers that are written in Python."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from conslaw.runtime.core.arrays import Array, Indices
from conslaw.runtime.core.kernels import LANES
from conslaw.runtime.native.core import evaluate
from conslaw.runtime.space.boundaries.ghosts import Ghosts
from conslaw.runtime.space.domain import Domain
from conslaw.runtime.space.given import Given
from conslaw.runtime.space.layout import refresh_copies

_ROUND_OFF = 1e-13
Weights = Sequence[complex] | Array  # of ∂A/∂U and of ∂A/∂U_t
Values = NDArray[Any]  # real or complex


class Places(NamedTuple):
    """Where the Jacobian's values go in a matrix. Several may go to one place, and must then be added."""

    rows: Indices
    columns: Indices
    taken: Indices  # for each place, which of the flattened values [entry, node] goes there
    weights: Array  # and what it is multiplied by


class SpatialOperator:
    """Some of the scheme's equations, as functions of as many fields.

    Vectors are [node, stage, field], over the unknown nodes. The Jacobian's values are [entry, node].
    `slots` are a kernel's inputs, [slot, field, position].
    """

    def __init__(
        self, domain: Domain, given: Given, ghosts: Ghosts | None, equations: Sequence[int], fields: Sequence[int]
    ) -> None:
        self.domain, self.discretization, self.layout = domain, domain.discretization, domain.layout
        self._given, self._ghosts, self.fields = given, ghosts, list(fields)
        every = self.discretization.manifest.entries
        self._outputs = [k for k, entry in enumerate(every) if entry.equation in equations and entry.field in fields]
        self.entries = [every[k] for k in self._outputs]
        self.equations = self._matched_to_fields(equations)
        self.unknown = domain.positions(domain.unknown).ravel()
        self._imposed = np.array([domain.positions(domain.unknown, shift).ravel() for shift in domain.shifts])
        # By entry: its row and its column within a node, and its offset from the row's node.
        self.stencil = [
            (self.equations.index(e.equation), self.fields.index(e.field), np.add(domain.shifts[e.equation], e.offset))
            for e in self.entries
        ]

    def _matched_to_fields(self, equations: Sequence[int]) -> list[int]:
        """An equation for each field, chosen so that the mass operator lies on the diagonal where it can."""
        from scipy.optimize import linear_sum_assignment

        merit = np.zeros((len(self.fields), len(equations)))
        for entry in self.entries:
            place = self.fields.index(entry.field), equations.index(entry.equation)
            merit[place] = max(merit[place], 1 + entry.in_mass / 2)
        return [equations[column] for column in linear_sum_assignment(merit, maximize=True)[1]]

    @cached_property
    def places(self) -> Places:
        """A value that multiplies a ghost is folded through the ghost map, onto the unknowns that the ghost reads."""
        from scipy.sparse import csr_array

        size, count, nodes = self.layout.size, len(self.fields), len(self.unknown)
        column_at = np.full((len(self.discretization.manifest.fields), size), -1)
        column_at[np.ix_(np.array(self.fields), self.unknown)] = np.arange(nodes * count).reshape(nodes, count).T
        read = np.ravel(
            [
                entry.field * size + self.domain.positions(self.domain.unknown, offset.tolist()).ravel()
                for entry, (_, _, offset) in zip(self.entries, self.stencil, strict=True)
            ]
        )
        taken = np.flatnonzero(column_at.take(read) >= 0)
        columns, weights = column_at.take(read[taken]), np.ones(len(taken))
        if (ghosts := self._ghosts) and (is_own := column_at.take(ghosts.sources) >= 0).any():
            indices = ghosts.targets[is_own], column_at.take(ghosts.sources[is_own])
            folded = csr_array((ghosts.map.weights[is_own], indices), (column_at.size, nodes * count))[read].tocoo()
            taken, columns = np.append(taken, folded.row), np.append(columns, folded.col)
            weights = np.append(weights, folded.data)
        rows = taken % nodes * count + np.array([row for row, _, _ in self.stencil])[taken // nodes]
        return Places(rows, columns, taken, weights)

    def placed(self, values: Values) -> Values:
        """The matrix's entries in the order of `places`, from values whose last axes are [entry, node]."""
        flat = values.reshape(*values.shape[:-2], -1)
        return (flat[..., self.places.taken] * self.places.weights if self._ghosts else flat).ravel()

    def vector(self, residual: Array) -> Array:
        """A laid-out residual, [stage, equation, position], as a vector."""
        return np.stack([residual[:, row].take(self._imposed[row], axis=1).T for row in self.equations], axis=-1)

    def lay_out(self, change: Array, out: Array) -> None:
        """Write a change of the unknowns, [node, field], to [field, position], with the change at the ghosts."""
        for column, field in enumerate(self.fields):
            out[field][self.unknown] = change[:, column]
        if self._ghosts:
            out[:, self._ghosts.positions] = self._ghosts.terms(out)
        refresh_copies(self.layout, out)

    def residual(self, slots: Array, time: float, given: Array | None = None) -> Array:
        """[equation, position], for all the scheme's equations. `given` may replace the run's own."""
        given = self._given.at(time) if given is None else given
        return self._run("residual", slots.shape[1], slots, self.discretization.scalars(time), given)

    def jacobian(self, slots: Array, time: float, weights: Weights) -> Values:
        """The values of weights[0] ∂A/∂U + weights[1] ∂A/∂U_t."""
        if any(weight.imag for weight in weights):
            real, imaginary = (self.jacobian(slots, time, part) for part in (np.real(weights), np.imag(weights)))
            return real + 1j * imaginary
        scalars = self.discretization.scalars(time, (weights[0].real, weights[1].real))
        values = self._run("jacobian", len(self.discretization.manifest.entries), slots, scalars, self._given.at(time))
        first = np.full(len(self.unknown), LANES * self.layout.first)  # a uniform entry is written only there
        pairs = zip(self._outputs, self.entries, strict=True)
        return np.array([values[k, first if entry.uniform else self._imposed[entry.equation]] for k, entry in pairs])

    def term_sizes(self, slots: Array, time: float, weights: Weights, scales: Array) -> Array:
        """By equation: the sum of the sizes of its terms, for fields of these sizes. Its round-off is in proportion."""
        sizes = abs(self.jacobian(slots, time, weights)).max(axis=1) * scales[[entry.field for entry in self.entries]]
        return np.asarray(np.bincount([entry.equation for entry in self.entries], sizes, len(scales)), float)

    def _run(self, kernel: str, count: int, slots: Array, scalars: Array, given: Array) -> Array:
        layout, values = self.layout, np.zeros((count, self.layout.size))
        inputs = [*given, *np.ascontiguousarray(slots).reshape(-1, layout.size)]
        outputs = values[:, LANES * layout.first :]
        evaluate(
            self.discretization.kernels[kernel], scalars, layout.strides, inputs, outputs, layout.first, layout.rows
        )
        return values

    def product(self, slots: Array, time: float, weights: Weights) -> Callable[[Values], Values]:
        """The function that multiplies a vector [node, field] by the Jacobian. All fields must be unknown."""
        layout, discretization, count = self.layout, self.discretization, len(self.fields)
        changes, images = np.zeros((2, count, layout.size)), np.empty((1, count, layout.size))
        base = slots[: discretization.manifest.levels + 1].reshape(-1, layout.size)
        inputs, outputs = [*self._given.at(time), *base, *changes[0], *changes[1]], images[0, :, LANES * layout.first :]
        kernel, scalars = discretization.kernels["tangent"], discretization.scalars(time)
        is_complex = any(weight.imag for weight in weights)

        def along(directions: Sequence[Array]) -> Array:
            for change, direction in zip(changes, directions, strict=True):
                self.lay_out(direction, change)
            evaluate(
                kernel, scalars, layout.strides, inputs, outputs, layout.first, layout.rows, discretization.threads
            )
            return self.vector(images)[:, 0]

        def multiply(vector: Values) -> Values:
            directions = [(weight if is_complex else weight.real) * vector for weight in weights]
            real = along([each.real for each in directions])
            return real + 1j * along([each.imag for each in directions]) if is_complex else real

        return multiply

    def null_constants(self, slots: Array, time: float) -> dict[int, int]:
        """The fields that the equations fix only up to a constant, as they do a potential on a periodic grid.

        Such a field makes the matrix singular. The result maps each to one of its entries. Adding a number to that
        entry at one node, as `pinned` does, makes the matrix regular, and changes a solution only by the constant.
        """
        if self._ghosts:
            return {}
        parts = [self.jacobian(slots, time, weights) for weights in ((1, 0), (0, 1))]
        pins: dict[int, int] = {}
        for field in self.fields:
            own = [k for k, entry in enumerate(self.entries) if entry.field == field]
            by_row = [[k for k in own if self.entries[k].equation == equation] for equation in self.equations]
            if all(_cancels(part[row]) for part in parts for row in by_row):
                taken = {self.entries[k].equation for k in pins.values()}
                if free := [k for k in own if self.entries[k].equation not in taken]:
                    pins[field] = max(free, key=lambda k: self._has_spare_row(k, parts[0] + parts[1]))
        return pins

    def _has_spare_row(self, entry: int, values: Values) -> bool:
        """Whether the rows of this entry's equation sum to zero, so that any one of them follows from the others."""
        own = [k for k, other in enumerate(self.entries) if other.equation == self.entries[entry].equation]
        sums = np.zeros((len(self.fields), *self.domain.grid.shape))
        for k in own:
            _, column, offset = self.stencil[k]
            sums[column] += np.roll(values[k].reshape(sums.shape[1:]), offset, range(len(offset)))
        return bool(abs(sums).max() <= _ROUND_OFF * abs(values[own]).max())


def _cancels(values: Values) -> bool:
    return bool((abs(values.sum(axis=0)) <= _ROUND_OFF * abs(values).sum(axis=0)).all())


def pinned(values: Values, pins: dict[int, int]) -> Values:
    """Add to the entries that `null_constants` has chosen, at the first node."""
    for entry in pins.values():
        values[entry, 0] += math.e * abs(values[:, 0]).max()  # an irrational factor cannot cancel a stencil's weight
    return values
