"""Pass: fuse a scheme with its time integrator, so that one kernel gives the equations of a whole step.

The slots of each point, the sums over the points and the elimination all become buffers of that kernel. A buffer runs
along one axis only, so with several axes each is finally written out wherever it is read.
The tableau's numbers arrive at run time, after the other scalars; only its shape is compiled in.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from conslaw.codegen.ir.average import Chord
from conslaw.codegen.ir.collect import collect
from conslaw.codegen.ir.differentiate import kept_finite
from conslaw.codegen.ir.eliminate import applied, eliminations, linear_part, operators, reduced_row
from conslaw.codegen.ir.fluxes import Balance, balance
from conslaw.codegen.ir.jacobian import Partials, tangent, weighted
from conslaw.codegen.ir.nodes import ONE, ZERO, Load, Node, Scalar, add, const, moved, multiply, rewriter, shifted
from conslaw.codegen.ir.program import TIME, Assignment, System, field_array, step, unknown_array, weight
from conslaw.runtime.core.manifest import Elimination, Entry
from conslaw.runtime.methods.tableau import Tableau

_FEWEST_POINTS_TO_AVOID = 3  # on a line, a shorter quadrature costs too little for closed forms to pay


@dataclass(frozen=True)
class Step:
    """A fused step. Its outputs are ordered by stage, and then by retained field, entry or eliminated field."""

    eliminated: tuple[Elimination, ...]
    entries: tuple[Entry, ...]  # of a line; equations and fields are numbered among those that are retained
    numbers: tuple[str, ...]
    buffers: tuple[Assignment, ...]
    residuals: tuple[Node, ...]
    jacobian: tuple[Node, ...]
    recovered: tuple[Node, ...]


def fuse(system: System, entries: Partials, tableau: Tableau) -> Step:
    made = _Fusion(system, entries, tableau).step()
    return made if system.dimensions == 1 else _without_buffers(made)


def _without_buffers(made: Step) -> Step:
    """It comes last, so that no pass merges a buffer's terms with others. Rounding their sum would make laws drift."""
    values = {buffer.name: buffer.value for buffer in made.buffers}

    def replace(leaf: Node) -> Node | None:
        if isinstance(leaf, Load) and leaf.array in values:
            return written_out(moved(values[leaf.array], leaf.offset))
        return None

    written_out = rewriter(replace)
    residuals, recovered = (tuple(map(written_out, own)) for own in (made.residuals, made.recovered))
    return Step(made.eliminated, (), made.numbers, (), residuals, (), recovered)


class _Fusion:
    def __init__(self, system: System, entries: Partials, tableau: Tableau) -> None:
        self.system, self.entries, self.tableau = system, entries, tableau
        self.stages, self.points = map(range, tableau.weights.shape)
        self.is_line, self.origin, self.dt = system.dimensions == 1, (0,) * system.dimensions, step(system.dimensions)
        self.eliminated = tuple(eliminations(system, entries))
        self.eliminated_fields = [each.field for each in self.eliminated]
        self.retained = [field for field in range(system.fields) if field not in self.eliminated_fields]
        self.numbers: list[Scalar] = []
        self.table = {name: self._new_numbers(values.shape) for name, values in tableau.tables.items()}
        if tableau.is_direct:
            self.table["weights"][0, 0] = ONE
        self.buffers: dict[Node, str] = {}
        self.terms = [self._terms(equation) for equation in system.equations]
        # With one stage, U is linear in time. Several points are then a quadrature of the mean along that chord.
        is_long = len(self.points) >= (_FEWEST_POINTS_TO_AVOID if self.is_line else 2)
        self.chord = self._chord() if tableau.stages == 1 and is_long else None

    def step(self) -> Step:
        paired = {equation for each in self.eliminated for equation in each.equations}
        rows: list[Elimination | int] = [
            *self.eliminated,
            *(row for row in range(self.system.fields) if row not in paired),
        ]
        matrix = {
            Entry(
                number,
                self.retained.index(field),
                (offset,),
                not any(each.varies for each in values),
                parts[-1] != ZERO,
            ): values
            for number, row in enumerate(rows if self.is_line else ())
            for (field, offset), parts in self._derivatives(row).items()
            if set(values := self._by_stage(parts)) != {ZERO}
        }
        at_middle = self._at(len(self.points))
        residuals = tuple(self._residual(row, stage) for stage in self.stages for row in rows)
        jacobian = tuple(at_middle(values[stage]) for stage in self.stages for values in matrix.values())
        recovered = tuple(itertools.chain(*zip(*map(self._recovered, self.eliminated), strict=True)))
        buffers = tuple(Assignment(name, value) for value, name in self.buffers.items())
        names = tuple(number.name for number in self.numbers)
        return Step(self.eliminated, tuple(matrix), names, buffers, residuals, jacobian, recovered)

    def _new_numbers(self, shape: tuple[int, ...]) -> Any:
        numbers = np.empty(shape, object)
        for index in np.ndindex(shape):
            self.numbers.append(Scalar(f"a{len(self.numbers)}"))
            numbers[index] = self.numbers[-1]
        return numbers

    def _buffered(self, value: Node) -> Node:
        if isinstance(value, Load) or not value.varies:
            return value
        return Load(self.buffers.setdefault(value, f"b{len(self.buffers)}"), self.origin)

    def _terms(self, equation: Node) -> tuple[Node, Node, Balance]:
        """An equation in three parts: the linear terms in U_t, those in the eliminated fields, and the rest.

        The first two are linear with constant coefficients, so they need not be evaluated at each point.
        """
        equation, gone = collect(equation), [field_array(0, field) for field in self.eliminated_fields]
        rates = [] if self.system.discrete_time else [field_array(1, field) for field in self.retained]
        mass = linear_part(equation, rates)
        apart = [*gone, *(field_array(1, field) for field in self.eliminated_fields), *(rates if mass else [])]
        others = rewriter(lambda leaf: ZERO if isinstance(leaf, Load) and leaf.array in apart else None)(equation)
        # A flux pays only if it is stored.
        fluxes = balance(others, step(0)) if self.is_line else Balance(others, ZERO, 1, step(0))
        return mass or ZERO, linear_part(equation, gone) or ZERO, fluxes

    def _slot(self, point: int, slot: int, field: int) -> Node:
        rows = self.tableau.slots[:, slot]
        point = next(other for other, row in enumerate(rows) if (row == rows[point]).all())
        levels = self.system.slots - 1
        arrays = [field_array(level, field) for level in range(levels)]
        arrays += [unknown_array(stage, field) for stage in self.stages]
        terms = []
        for source, (array, value) in enumerate(zip(arrays, rows[point], strict=True)):
            is_exact = value in (0, 1) and (source < levels or len(self.stages) == 1)
            number = const(int(value)) if is_exact else self.table["slots"][point, slot, source]
            terms.append(multiply([number, Load(array, self.origin)]))
        # The state is the largest term, so it is added last.
        return self._buffered(add([*terms[:levels], add(terms[levels:])]))

    def _at(self, point: int) -> Callable[[Node], Node]:
        """A function that rewrites an expression in the slots as its value at a point of the tableau."""
        slots = {field_array(s, f): (s, f) for s in range(self.tableau.slots.shape[1]) for f in self.retained}
        scalars: dict[Node, Node] = {
            TIME: add([TIME, multiply([self.table["times"][point], self.dt])]),
            weight(0): self.table["time_changes"][point],
        }

        def replace(leaf: Node) -> Node | None:
            if isinstance(leaf, Load) and leaf.array in slots:
                return moved(self._slot(point, *slots[leaf.array]), leaf.offset)
            return scalars.get(leaf)

        return rewriter(replace)

    def _chord(self) -> Chord:
        fields = {field_array(0, field): field for field in self.retained}

        def half_change(load: Load) -> Node:
            rate = moved(self._slot(0, 1, fields[load.array]), load.offset)
            return multiply([const(Fraction(1, 2)), self.dt, rate])

        def at_middle(leaf: Node) -> Node | None:
            if not isinstance(leaf, Load):
                return None
            if leaf.array not in fields:
                return self._at(0)(leaf)  # U_t and the given arrays are the same at every point
            start = Load(leaf.array, self.origin)
            return moved(self._buffered(add([start, half_change(start)])), leaf.offset)

        return Chord(frozenset(fields), rewriter(at_middle), half_change)

    def _equation(self, row: int, mix: Sequence[Node], is_reread: bool) -> Node:
        """A combination of the stages of an equation, with the eliminated fields' unknowns at zero."""
        mass, linear, others = self.terms[row]
        if len(self.stages) == 1 and mix[0] != ONE:  # with the factor taken out, all callers share the same buffers
            return multiply([mix[0], self._equation(row, [ONE], is_reread)])
        weights = [add(map(multiply, zip(mix, column, strict=True))) for column in self.table["weights"].T]

        total = add(w for w, is_tangent in zip(weights, self.tableau.is_tangent, strict=False) if not is_tangent)

        def over_points(expr: Node) -> Node:
            mean, expr = self.chord.split(expr) if self.chord else (ZERO, expr)
            changes = {False: expr, True: tangent(self.system, expr)}
            values = (self._at(point)(changes[bool(self.tableau.is_tangent[point])]) for point in self.points)
            return add([multiply([total, mean]), *map(multiply, zip(weights, values, strict=True))])

        def on_unknowns(stage: int) -> Node:
            arrays = {field_array(1, field): unknown_array(stage, field) for field in self.retained}
            return rewriter(lambda leaf: Load(arrays[leaf.array], leaf.offset) if isinstance(leaf, Load) else None)(
                mass
            )

        rest = self._buffered(over_points(others.rest)) if is_reread else over_points(others.rest)
        return add(
            [
                *(multiply([mix[stage], on_unknowns(stage)]) for stage in self.stages),
                multiply([total, linear]),
                others._replace(rest=rest, flux=self._buffered(over_points(others.flux))).expr(),
            ]
        )

    def _only(self, stage: int) -> list[Node]:
        return [ONE if other == stage else ZERO for other in self.stages]

    def _product(self, parts: Sequence[Node], stage: int) -> list[Node]:
        """A row of the matrix that multiplies a block's unknowns by a number z, as a weight for each stage.

        For a real block that row is [z]. A complex block has a stage for the real part and one for the imaginary part,
        and their rows are [Re z, −Im z] and [Im z, Re z]. `parts` holds Re z and Im z at the places of those stages.
        """
        mix: list[Node] = [ZERO] * len(self.stages)
        first, count = next((b.first, b.parts) for b in self.tableau.blocks if 0 <= stage - b.first < b.parts)
        mix[stage] = parts[first]
        if count == 2:
            mix[2 * first + 1 - stage] = multiply([const(-1 if stage == first else 1), parts[first + 1]])
        return mix

    def _residual(self, row: Elimination | int, stage: int) -> Node:
        if not isinstance(row, Elimination):
            return self._equation(row, self._only(stage), is_reread=False)
        mixes = self._product(self.table["block_weights"][:, 0], stage), self._only(stage)
        return self._collected(
            add(
                applied(operator, self._equation(equation, mix, is_reread=True))
                for part, mix in enumerate(mixes)
                for equation, operator in zip(row.equations, operators(self.entries, row, part), strict=True)
            )
        )

    def _collected(self, expr: Node) -> Node:
        """On a line it merges stencils. Elsewhere it would only round products of factors, which causes a drift."""
        return collect(expr) if self.is_line else expr

    def _derivatives(self, row: Elimination | int) -> dict[tuple[int, int], Sequence[Node]]:
        if isinstance(row, Elimination):
            return dict(reduced_row(self.entries, row))
        return {(e.field, e.offset[0]): parts for e, parts in self.entries.items() if e.equation == row}

    def _by_stage(self, parts: Sequence[Node]) -> list[Node]:
        weights = self.table["block_weights" if len(parts) == 2 else "block_products"]
        if len(weights) == 1:
            return [weighted(parts, weights[0])]
        shared = [kept_finite(collect(part, fewest_operations=True)) for part in parts]
        return [add(map(multiply, zip(own, shared, strict=True))) for own in weights]

    def _recovered(self, elimination: Elimination) -> Iterator[Node]:
        """v = −(P₁r₁ + P₂r₂), where P₁B₁ + P₂B₂ = 1. Each run works out the coefficients of −P₁ and −P₂."""
        taps = [(row, k) for row, offsets in zip(elimination.equations, elimination.taps, strict=True) for k in offsets]
        coefficients = self._new_numbers((len(taps), len(self.stages)))
        residuals = {
            (row, stage): self._collected(self._equation(row, self._only(stage), is_reread=True))
            for row in elimination.equations
            for stage in self.stages
        }
        for stage in self.stages:
            yield add(
                multiply([number, shifted(residuals[row, other], offset)])
                for (row, offset), parts in zip(taps, coefficients, strict=True)
                for other, number in enumerate(self._product(parts, stage))
            )
