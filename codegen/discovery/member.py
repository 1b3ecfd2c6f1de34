"""Choose the default member of a family.

The choice prefers stable linear waves and regular matrices, then symmetry, and then the fewest terms.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from conslaw.codegen.algebra.atoms import ATOMS, Step
from conslaw.codegen.algebra.form import Form, Monomial, degree_in, is_jet, jets_of
from conslaw.codegen.discovery.solving.parametrisation import SMALL_VALUES, Component, RealPoint
from conslaw.codegen.discovery.space import Space
from conslaw.codegen.model.system import FirstOrderSystem, definitions, in_rates

_TYPICAL_STEP = 0.5
# The number of intervals into which the wave numbers divide [0, π], by the number of axes. Each is even, so that π/2 is
# sampled.
_ANGLES = {1: 48, 2: 12, 3: 6}


@dataclass(frozen=True)
class Member:
    """A member of a family, as values of the free unknowns, with the measures by which members are compared."""

    point: RealPoint | None  # None if no real member was found
    faults: tuple[int, ...] = ()
    is_asymmetric: bool = False
    terms: int = 0

    @property
    def sort_key(self) -> tuple[object, ...]:
        return self.point is None, self.faults, self.is_asymmetric, self.terms


class MemberSelector:
    """Chooses default members, by a von Neumann analysis about the zero state and by counting terms."""

    def __init__(self, space: Space, count: int) -> None:
        self.space, self.unknowns = space, space.unknowns[:count]
        self.rows = range(len(space.entries[None]))

    def default_member(self, component: Component) -> Member:
        numbers = sorted(range(len(self.unknowns)), key=lambda number: self.unknowns[number].direction.order)
        odd = [number for number in numbers if not self.unknowns[number].direction.is_symmetric]
        points = (component.point_with_zeros([odd, *([n] for n in order)]) for order in (numbers, numbers[::-1]))
        members = [member for point in points if point is not None and (member := self._rate_member(component, point))]
        best = min(members, key=lambda member: member.sort_key, default=Member(None))
        if best.point is not None and any(best.faults) and not component.leaf.residual:
            for member in self._neighbours(component, best.point):
                best = min(best, member, key=lambda member: member.sort_key)
        return best

    def _neighbours(self, component: Component, point: RealPoint) -> Iterator[Member]:
        """Yield the members that differ from `point` in one symmetric parameter of the linear terms."""
        linear = [number for number in range(len(self.unknowns)) if self._fourier_symbols[number + 1].any()]
        bearing = {u for number in linear for part in component.fractions[number] for m in part for u in m}
        for unknown, value in itertools.product(sorted(bearing), SMALL_VALUES):
            is_even = self.unknowns[unknown].direction.is_symmetric
            if is_even and (member := self._rate_member(component, point | {unknown: sp.Rational(value)})):
                yield member

    def _rate_member(self, component: Component, point: RealPoint) -> Member | None:
        if (exact := component.values_at(point)) is None:
            return None
        values = np.array([1.0, *map(float, exact)])
        odd = [
            abs(value) > 1e-12
            for value, u in zip(values[1:], self.unknowns, strict=True)
            if not u.direction.is_symmetric
        ]
        return Member(
            point, self._stability_faults(values), any(odd), int(np.sum(abs(values @ self._coefficient_table) > 1e-12))
        )

    def _stability_faults(self, values: NDArray[np.float64]) -> tuple[int, ...]:
        """Return three measures of instability, each of which is 0 for a sound member.

        The first is 1 if waves grow markedly faster than under the narrowest consistent scheme. The other two are the
        last two results of `_von_neumann_analysis`.
        """
        if not self._fourier_symbols.size:
            return ()
        growth, singular, poles = self._von_neumann_analysis(values)
        return int(growth > 1.5 * self._baseline_analysis[0] + 1e-6), singular, poles

    @cached_property
    def _baseline_analysis(self) -> tuple[float, int, int]:
        return self._von_neumann_analysis(np.eye(len(self.unknowns) + 1)[0])

    def _von_neumann_analysis(self, values: NDArray[np.float64]) -> tuple[float, int, int]:
        """Analyse one step of the midpoint rule for the linearised scheme.

        Return the largest growth of a wave, the number of wave numbers at which the step's matrix is singular, and 1 if
        the determinant of the mass operator vanishes or changes sign (tested on a line only). The last two leave out
        wave number zero, where the PDE alone decides the result.
        """
        stiffness, mass = np.tensordot(values, self._fourier_symbols, 1)
        ahead, behind = (mass + sign * _TYPICAL_STEP / 2 * stiffness for sign in (1, -1))
        sizes = np.linalg.svd(ahead, compute_uv=False)
        regular = sizes[:, -1] > 1e-9 * sizes.max()
        factors = np.linalg.eigvals(np.linalg.solve(ahead[regular], behind[regular]))
        determinant = np.linalg.det(mass[1:-1] if len(self.space.frame.discrete) == 1 else mass[:0])
        poles = np.sum((determinant[1:] * determinant[:-1].conj()).real <= 1e-20)
        return float(abs(factors).max(initial=1) - 1), int(np.sum(~regular[1:])), int(poles > 0)

    def _by_unknown(self, law: str | None, row: int) -> Iterator[tuple[int, Form]]:
        """Yield the fixed terms with the number 0, and then the terms of each unknown with its number plus 1."""
        yield 0, self.space.entries[law][row].nodal
        yield from ((number + 1, unknown.nodal) for number, unknown in self.space.numbered(law, row))

    @cached_property
    def _coefficient_table(self) -> NDArray[np.float64]:
        """What each unknown adds to the coefficient of each monomial of the equations and characteristics.

        The indices are [unknown, monomial], with the unknowns numbered as in `_by_unknown`.
        """
        columns: dict[tuple[str | None, int, Monomial], int] = {}
        entries = [
            (number, columns.setdefault((law, row, monomial), len(columns)), float(sp.QQ.to_sympy(value)))
            for law, count in self.space.counts.items()
            if count <= len(self.unknowns)
            for row in self.rows
            for number, form in self._by_unknown(law, row)
            for monomial, value in form.terms.items()
        ]
        table = np.zeros((len(self.unknowns) + 1, len(columns)))
        for number, column, value in entries:
            table[number, column] = value
        return table

    @cached_property
    def _fourier_symbols(self) -> NDArray[np.complex128]:
        """What each unknown adds to the Fourier symbol of the scheme, linearised about zero.

        The indices are [unknown, ∂/∂U or ∂/∂U_t, wave number, equation, field]. The table is empty unless time is the
        only continuous variable. A scheme with U_tt is taken as its first-order system.
        """
        frame = self.space.frame
        if frame.discrete != frame.space:
            return np.zeros((len(self.unknowns) + 1, 0), complex)
        frame = FirstOrderSystem.of(frame, [entry.nodal for entry in self.space.entries[None]]).frame
        rows = [[(number, in_rates(frame, form)) for number, form in self._by_unknown(None, row)] for row in self.rows]
        rows += [[(0, definition)] for definition in definitions(frame)]
        waves = _wave_numbers(frame.time)
        table = np.zeros((len(self.unknowns) + 1, 2, len(waves), len(rows), len(rows)), complex)
        for row, forms in enumerate(rows):
            for number, form in forms:
                for monomial, value in form.terms.items():
                    if degree_in(monomial, is_jet) == 1:
                        (variable,) = jets_of(monomial)
                        wave = np.exp(1j * waves @ variable.index[:-1])
                        table[number, variable.index[-1], :, row, variable.field] += (
                            float(sp.QQ.to_sympy(value)) * _typical_coefficient(monomial) * wave
                        )
        return table


def _wave_numbers(dimensions: int) -> NDArray[np.float64]:
    count = _ANGLES.get(dimensions, 2)
    axes: Sequence[range] = [range(count + 1), *[range(2 * count)] * (dimensions - 1)]
    return np.array(list(itertools.product(*axes)), np.float64) * np.float64(np.pi / count)


def _typical_coefficient(monomial: Monomial) -> float:
    """The monomial's coefficient, with the steps at a typical size and every other symbol near 1."""
    result = 1.0
    for number, exponent in monomial:
        if not (atom := ATOMS[number]).jets:
            at = {symbol: _TYPICAL_STEP if isinstance(symbol, Step) else 1.03 for symbol in atom.symbols}
            result *= (complex(atom.expr.xreplace(at)) ** float(exponent)).real
    return result
