"""Evaluate a scheme's kernels on flat vectors. It trusts its arguments, and only one thread may use it at a time."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from conslaw.operators import guards, matrices
from conslaw.operators.interior import Interior
from conslaw.operators.rates import time_derivative
from conslaw.operators.vectors import Numbering
from conslaw.runtime.core.arrays import Array
from conslaw.runtime.core.errors import InputError
from conslaw.runtime.core.kernels import TIME_SCALAR
from conslaw.runtime.native.core import aligned_zeros
from conslaw.runtime.space.layout import refresh_copies
from conslaw.runtime.space.state import State

_REMEMBERED_TIMES = 8  # an implicit method returns to the times of its stages at each iteration
_STILL_WORKS = "`residual` and `jacobian` still work, as a DAE solver needs them."


class FlatSystem:
    def __init__(self, state: State) -> None:
        domain, self._state = state.domain, state
        self._discretization, self._layout, self.manifest = (
            domain.discretization,
            domain.layout,
            domain.discretization.manifest,
        )
        self.unknowns, self._equations = Numbering(domain, domain.nodes.free), Numbering(domain, domain.nodes.imposed)
        self.size, count = len(self.unknowns.places), len(self.manifest.fields)
        self._slots, self._residual = (
            aligned_zeros(2, count, self._layout.size),
            aligned_zeros(count, self._layout.size),
        )
        self._interior = Interior(state, self.unknowns, self._equations) if Interior.suits(state) else None
        spans = self._interior.end_rows if self._interior else ()
        self._run_residual = state.operator.bound("residual", self._slots, self._residual, spans)
        self._scalars, self._at_rest = self._discretization.scalars(), np.zeros(self.size)
        self._data = _ghost_data(state)
        self._fixed_inverse: Callable[[Array], Array] | None = None

    def _lay_out(self, slot: int, time: float, vector: Array, interior: Interior | None = None) -> None:
        """Slot 0 is for y, and slot 1 for y′. With an `interior`, only what the ends read is set."""
        values, ghosts = self._slots[slot], self._state.ghosts
        if interior:
            values.put(interior.read_places, vector.take(interior.read_unknowns))
        else:
            vector.take(self.unknowns.entry_at, out=values.reshape(-1), mode="wrap")
        if ghosts:
            values.put(ghosts.places, self._data(slot, time) + ghosts.terms(values))
            refresh_copies(self._layout, values)

    def fields(self, time: float, y: Array) -> Array:
        self._lay_out(0, time, y)
        return self._layout.gather(self._slots[0])

    def invariants(self, time: float, y: Array) -> Array:
        self._lay_out(0, time, y)
        return self._state.invariants_of(self._slots[:1], time)

    def residual(self, time: float, y: Array, yp: Array) -> Array:
        interior, scalars = self._interior, self._scalars
        scalars[TIME_SCALAR] = time
        self._lay_out(0, time, y, interior)
        self._lay_out(1, time, yp, interior)
        self._run_residual(scalars, self._state.inputs.at(time))
        if not interior:
            return self._residual.take(self._equations.places, mode="wrap")
        found = np.empty(self.size)
        interior.residual(time, scalars, y, yp, found)
        found[interior.end_equations] = self._residual.take(interior.end_places)
        return found

    def jacobian(self, time: float, y: Array, yp: Array, shift: float) -> Any:
        self._lay_out(0, time, y)
        if self.manifest.constant_mass:  # y′ then plays no part, but the kernel may multiply it by zero
            self._slots[1] = 0
        else:
            self._lay_out(1, time, yp)
        return self._matrix(self._whole, time, (1, shift))

    def mass(self, time: float, y: Array) -> Any:
        self._lay_out(0, time, y)
        self._slots[1] = 0
        matrix = self._matrix(self._of_mass, time, (0, 1))
        if not self.manifest.constant_mass and np.isfinite(matrix.data).all():
            self._slots[1] = self._trial_rates
            other = self._matrix(self._of_mass, time, (0, 1)).data
            if not np.allclose(other, matrix.data, 1e-9, 1e-12 * abs(matrix.data).max()):
                raise InputError(
                    f"{self.manifest.name} is not linear in its time derivatives, so it has no mass matrix, and y′ "
                    f"need not be unique. {_STILL_WORKS}"
                )
        return matrix

    def rhs(self, time: float, y: Array) -> Array:
        residual = self.residual(time, y, self._at_rest)
        if not (solve := self._fixed_inverse):
            if not np.isfinite(residual).all():  # an explicit method may try such a state, and will then step back
                return np.full(self.size, np.nan)
            if not (solve := matrices.inverse(self.mass(time, y))):
                raise InputError(f"The mass matrix of {self.manifest.name} is singular{self._why(time)} {_STILL_WORKS}")
            self._fixed_inverse = solve if self.manifest.constant_mass else None
        return -solve(residual)

    def _why(self, time: float) -> str:
        manifest, grid = self.manifest, self._discretization.grid
        if manifest.algebraic_fields:
            names = ", ".join(manifest.fields[field] for field in manifest.algebraic_fields)
            return f", since it has no time derivative of {names}."
        if manifest.algebraic_equations:
            return f", since equation {manifest.algebraic_equations[0] + 1} has no time derivative."
        for row, axis in (pair for pair in manifest.hidden_constraints if grid._periodic[pair[1]]):
            return f", since equation {row + 1} has no time derivative once it is summed along {manifest.space[axis]}."
        if not manifest.constant_mass:
            return f" at t = {time:g} for this y, where a coefficient of a time derivative may vanish."
        if any(wraps and n % 2 == 0 for wraps, n in zip(grid._periodic, grid.shape, strict=True)):
            return " on this grid. An average of neighbours is zero for a sawtooth, so try an odd number of nodes."
        return " on this grid, with these parameters and conditions."

    def _matrix(self, assembly: matrices.Assembly, time: float, weights: tuple[float, float]) -> Any:
        operator, entries = self._state.operator, self._entries
        scalars, given = self._discretization.scalars(time, weights), self._state.inputs.at(time)

        def evaluate(kernel: str, count: int, fields: Array) -> Array:
            out = np.zeros((count, self._layout.size))
            operator.bound(kernel, np.array([fields, self._slots[1]]), out)(scalars, given)
            return out

        operator.bound("jacobian", self._slots, entries)(scalars, given)
        if self._is_guarded.any() and assembly.reads_any(self._is_guarded & (entries == 0)):
            residual = evaluate("residual", len(self._residual), self._slots[0])
            if not np.isfinite(residual.take(self._equations.places)).all():
                raise InputError(
                    f"The equations of {self.manifest.name} are not finite at this y, so they have no derivative."
                )
            guards.recover(entries, self._is_guarded, partial(evaluate, "jacobian", len(entries)), self._slots[0])
        return assembly.matrix(entries)

    @cached_property
    def _is_guarded(self) -> NDArray[np.bool_]:
        """[entry, 1]"""
        return guards.guarded_entries(self._discretization, self._state.time)[:, None]

    @cached_property
    def _entries(self) -> Array:
        return aligned_zeros(len(self.manifest.entries), self._layout.size)

    @cached_property
    def _whole(self) -> matrices.Assembly:
        return matrices.Assembly(self._state.operator.laid_out_places(), self.unknowns, self._equations)

    @cached_property
    def _of_mass(self) -> matrices.Assembly:
        return matrices.Assembly(self._state.operator.laid_out_places(only_mass=True), self.unknowns, self._equations)

    @cached_property
    def _trial_rates(self) -> Array:
        return matrices.irregular(self._slots[1].size).reshape(self._slots[1].shape)


def _ghost_data(state: State) -> Callable[[int, float], Any]:
    """A function of the slot and the time, which gives the data's part of each ghost, or its rate of change."""
    domain, ghosts = state.domain, state.ghosts
    if not ghosts or ghosts.is_constant:
        constant = ghosts.data(state.time) if ghosts else 0.0
        return lambda slot, time: 0.0 if slot else constant
    # A derivative takes many calls of the user's functions, and most schemes never read one beyond their unknowns.
    read = {
        entry.field
        for entry in domain.discretization.manifest.entries
        for rows, free, k, wraps in zip(
            domain.nodes.imposed[entry.equation],
            domain.nodes.free[entry.field],
            entry.offset,
            domain.grid._periodic,
            strict=True,
        )
        if entry.in_mass and not wraps and (rows.start + k < free.start or rows.stop + k > free.stop)
    }
    owners, values_at = ghosts.places // domain.layout.size, lru_cache(_REMEMBERED_TIMES)(ghosts.data)

    @lru_cache(_REMEMBERED_TIMES)
    def rates_at(time: float) -> Array:
        rates = np.zeros(len(owners))
        for own in (owners == field for field in read):  # one at a time, since fields differ in size
            rates[own] = time_derivative(lambda moment: values_at(moment)[own], time)  # noqa: B023
        return rates

    return lambda slot, time: rates_at(time) if slot else values_at(time)
