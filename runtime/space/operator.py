"""The scheme's residual and Jacobian on the unknown nodes, for the solvers that are written in Python."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from conslaw.runtime.core.arrays import Array, Indices
from conslaw.runtime.core.errors import InputError
from conslaw.runtime.core.kernels import LANES
from conslaw.runtime.native.core import evaluate
from conslaw.runtime.space.boundaries.ghosts import Ghosts
from conslaw.runtime.space.domain import Box, Domain, indices_of, is_inside
from conslaw.runtime.space.given import Given
from conslaw.runtime.space.layout import refresh_copies

_ROUND_OFF = 1e-13
Weights = Sequence[complex] | Array  # of ∂A/∂U and of ∂A/∂U_t
Values = NDArray[Any]  # real or complex


class Places(NamedTuple):
    """Where the Jacobian's values go in a matrix. Several may go to one place, and must then be added.

    A field may be unknown, and an equation imposed, at only some of the nodes. The other columns and rows are *idle*.
    Each idle row gets a one in an idle column, and `taken` is −1 there.
    """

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
        self._idle_rows = np.divmod(self._idle(domain.unknown, [domain.rows[e] for e in self.equations]), len(fields))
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
        return self.places_in(self.domain.unknown)

    def places_in(self, box: Box) -> Places:
        """For the rows of a box, which are numbered within it.

        A value that multiplies a ghost is *folded*: it goes, with the ghost's weights, to the unknowns that it reads.
        """
        from scipy.sparse import csr_array

        domain, size, count = self.domain, self.layout.size, len(self.fields)
        column_at = np.full((len(self.discretization.manifest.fields), size), -1)
        column_at[np.ix_(np.array(self.fields), self.unknown)] = (
            np.arange(len(self.unknown) * count).reshape(-1, count).T
        )
        idle_rows, idle = self._idle(box, [domain.rows[e] for e in self.equations]), self._idle_columns(box)
        if len(idle_rows) != len(idle):
            raise InputError("Between these walls the equations without time derivatives do not match their fields.")
        idle_columns = column_at.take(idle)
        column_at.put(self._idle_columns(domain.unknown), -1)
        pairs = zip(self.entries, self.stencil, strict=True)
        read = np.array(
            [e.field * size + domain.positions(box, offset.tolist()).ravel() for e, (_, _, offset) in pairs]
        )
        rows = np.arange(read.shape[1]) * count + np.array([row for row, _, _ in self.stencil])[:, None]
        taken = np.flatnonzero(column_at.take(read) >= 0)
        columns, weights = column_at.take(read.take(taken)), np.ones(len(taken))
        if (ghosts := self._ghosts) and (is_own := column_at.take(ghosts.sources) >= 0).any():
            indices = ghosts.places[ghosts.targets[is_own]], column_at.take(ghosts.sources[is_own])
            shape = column_at.size, len(self.unknown) * count
            folded = csr_array((ghosts.weights[is_own], indices), shape)[read.ravel()].tocoo()
            taken, columns = np.append(taken, folded.row), np.append(columns, folded.col)
            weights = np.append(weights, folded.data)
        found = Places(rows.take(taken), columns, taken, weights)
        if not len(idle):
            return found
        is_used, ones = ~np.isin(found.rows, idle_rows), np.ones(len(idle), np.intp)
        parts = zip(found, (idle_rows, idle_columns, -ones, ones), strict=True)
        return Places(*(np.append(own[is_used], more) for own, more in parts))

    def laid_out_places(self, only_mass: bool = False) -> Places:
        """`places` without the idle ones, as indices into flattened arrays that the kernels read and write.

        Rows are in [equation, position], columns in [field, position], and `taken` in the kernel's [output, position].
        """
        size, count, places = self.layout.size, len(self.fields), self.places_in(self.domain.unknown)
        is_wanted = np.array([entry.in_mass or not only_mass for entry in self.entries])
        is_used = (places.taken >= 0) & is_wanted[places.taken // len(self.unknown)]
        rows, columns, taken, weights = (own[is_used] for own in places)
        row_places = [row * size + self._imposed[row] for row in self.equations]
        column_places = [field * size + self.unknown for field in self.fields]
        sources = [k * size + own for k, own in zip(self._outputs, self._written_at(), strict=True)]
        return Places(
            np.take(row_places, rows % count * len(self.unknown) + rows // count),
            np.take(column_places, columns % count * len(self.unknown) + columns // count),
            np.take(sources, taken),
            weights,
        )

    def _written_at(self) -> list[Indices]:
        """[entry, node]: where the Jacobian kernel writes each value. It writes a uniform entry only once."""
        first = np.full(len(self.unknown), LANES * self.layout.first)
        return [first if entry.uniform else self._imposed[entry.equation] for entry in self.entries]

    def _idle(self, box: Box, boxes: Sequence[Box]) -> Indices:
        """The places in a flattened [node of the box, k] that lie outside `boxes[k]`."""
        if all(tuple(own) == tuple(self.domain.unknown) for own in boxes):
            return np.zeros(0, np.intp)
        return np.flatnonzero(~np.transpose([is_inside(indices_of(box), own) for own in boxes]))

    def _idle_columns(self, box: Box) -> Indices:
        """As places in a flattened [field, position]."""
        nodes, columns = np.divmod(self._idle(box, [self.domain.nodes.free[f] for f in self.fields]), len(self.fields))
        return np.asarray(np.take(self.fields, columns) * self.layout.size + self.domain.positions(box).take(nodes))

    def placed(self, values: Values, places: Places | None = None) -> Values:
        """The matrix's entries in the order of `places`, from values that are [entry, node].

        Two further axes in front are the stages of the equation and of the unknown.
        """
        flat = values.reshape(*values.shape[:-2], -1)
        if not self._ghosts:
            return flat.ravel()
        _, _, taken, weights = places or self.places
        one = np.eye(len(values))[..., None] if values.ndim > 2 else 1
        return np.where(taken < 0, one, flat[..., taken] * weights).ravel()

    def vector(self, residual: Array) -> Array:
        """A laid-out residual, [stage, equation, position], as a vector."""
        vector = np.stack([residual[:, row].take(self._imposed[row], axis=1).T for row in self.equations], axis=-1)
        vector[self._idle_rows[0], :, self._idle_rows[1]] = 0
        return vector

    def lay_out(self, change: Array, out: Array) -> None:
        """Write a change of the unknowns, [node, field], to [field, position], with the change at the ghosts."""
        for column, field in enumerate(self.fields):
            out[field][self.unknown] = change[:, column]
        if self._ghosts:
            out.put(self._ghosts.places, self._ghosts.terms(out))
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
        return np.array([values[k, own] for k, own in zip(self._outputs, self._written_at(), strict=True)])

    def term_sizes(self, slots: Array, time: float, weights: Weights, scales: Array) -> Array:
        """By equation: the sum of the sizes of its terms, for fields of these sizes. Its round-off is in proportion."""
        sizes = abs(self.jacobian(slots, time, weights)).max(axis=1) * scales[[entry.field for entry in self.entries]]
        return np.asarray(np.bincount([entry.equation for entry in self.entries], sizes, len(scales)), float)

    def _run(self, kernel: str, count: int, slots: Array, scalars: Array, given: Array) -> Array:
        values = np.zeros((count, self.layout.size))
        self.bound(kernel, np.ascontiguousarray(slots), values)(scalars, given)
        return values

    def bound(
        self, kernel: str, slots: Array, out: Array, spans: Sequence[range] = ()
    ) -> Callable[[Array, Iterable[Array]], None]:
        """A function of the scalars and the given arrays that runs a kernel on whatever `slots` then hold.

        It writes `out`, [output, position], in all the layout's rows or in some spans of them.
        """
        layout, address = self.layout, self.discretization.kernels[kernel]
        fields, spans = list(slots.reshape(-1, layout.size)), spans or [range(layout.first, layout.first + layout.rows)]
        parts = [(list(out[:, LANES * rows.start :]), rows.start, len(rows)) for rows in spans]

        def run(scalars: Array, given: Iterable[Array]) -> None:
            inputs = [*given, *fields]
            for outputs, first, rows in parts:
                evaluate(address, scalars, layout.strides, inputs, outputs, first, rows)

        return run

    def product(self, slots: Array, time: float, weights: Weights) -> Callable[[Values], Values]:
        """The function that multiplies a vector [node, field] by the Jacobian."""
        layout, discretization, count = self.layout, self.discretization, len(self.discretization.manifest.fields)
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
        """The fields that the equations fix only up to a constant, as they do a potential that no boundary fixes.

        Such a field makes the matrix singular. The result maps each to one of its entries. Adding a number to that
        entry at one node, as `pinned` does, makes the matrix regular, and changes a solution only by the constant.
        """
        floating = [field for field in self.fields if not self._ghosts or self._ghosts.keeps_constants(field)]
        if not floating:
            return {}
        parts = [self.jacobian(slots, time, weights) for weights in ((1, 0), (0, 1))]
        pins: dict[int, int] = {}
        for field in floating:
            own = [k for k, entry in enumerate(self.entries) if entry.field == field]
            by_row = [[k for k in own if self.entries[k].equation == equation] for equation in self.equations]
            if all(_cancels(part[row]) for part in parts for row in by_row):
                taken = {self.entries[k].equation for k in pins.values()}
                if free := [k for k in own if self.entries[k].equation not in taken]:
                    pins[field] = max(free, key=lambda k: self._has_spare_row(k, parts[0] + parts[1]))
        return pins

    def pinned(self, values: Values, pins: dict[int, int]) -> Values:
        """Add to the entries that `null_constants` has chosen, at one node that is far from any wall."""
        along = list(zip(self.domain.unknown, self.domain.grid._periodic, strict=True))
        for entry in pins.values():
            node = np.ravel_multi_index([0 if wraps else len(r) // 2 for r, wraps in along], [len(r) for r, _ in along])
            values[entry, node] += math.e * abs(values[:, node]).max()  # no stencil's weight cancels an irrational one
        return values

    def _has_spare_row(self, entry: int, values: Values) -> bool:
        """Whether the rows of this entry's equation sum to zero, so that any one of them follows from the others."""
        own = [k for k, other in enumerate(self.entries) if other.equation == self.entries[entry].equation]
        sums = np.zeros((len(self.fields), *map(len, self.domain.unknown)))
        for k in own:
            _, column, offset = self.stencil[k]
            sums[column] += np.roll(values[k].reshape(sums.shape[1:]), offset, range(len(offset)))
        return bool(abs(sums).max() <= _ROUND_OFF * abs(values[own]).max())


def _cancels(values: Values) -> bool:
    return bool((abs(values.sum(axis=0)) <= _ROUND_OFF * abs(values).sum(axis=0)).all())
