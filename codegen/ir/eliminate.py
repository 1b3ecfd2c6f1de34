"""Pass: eliminate fields that enter linearly, with constant coefficients.

Such a field's unknowns v enter two of a step's equations as r₁ + B₁v and r₂ + B₂v. Stencils with constant
coefficients commute, so B₂r₁ − B₁r₂ is free of v, and Newton's iteration runs on a smaller system.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping

from conslaw.codegen.ir.differentiate import derivative
from conslaw.codegen.ir.jacobian import Partials
from conslaw.codegen.ir.nodes import ZERO, Call, Load, Node, add, const, multiply, rewriter, shifted, walk
from conslaw.codegen.ir.program import TIME, System, field_array
from conslaw.runtime.core.manifest import Elimination

Operator = Mapping[int, Node]  # coefficients by offset


def eliminations(system: System, entries: Partials) -> Iterator[Elimination]:
    """Yield the fields that can be eliminated, each with its pair of equations. No equation is in two pairs.

    The last fields are tried first, as they are usually the velocities. With several axes, B₁ and B₂ must be numbers.
    """
    taken: set[int] = set()
    for field in [] if system.discrete_time else reversed(range(system.fields)):
        own = [entry for entry in entries if entry.field == field]
        pair = sorted({entry.equation for entry in own})
        arrays = [field_array(slot, field) for slot in (0, 1)]
        if system.dimensions > 1 and any(any(entry.offset) for entry in own):
            continue
        if len(pair) == 2 and taken.isdisjoint(pair) and all(linear_part(e, arrays) for e in system.equations):
            taken.update(pair)
            offsets = [[entry.offset[0] for entry in own if entry.equation == equation] for equation in pair]
            yield Elimination(field, (pair[0], pair[1]), tuple((min(each), max(each)) for each in offsets))


def linear_part(expr: Node, arrays: Collection[str]) -> Node | None:
    """Return the terms that read these arrays, or None unless they are linear with constant coefficients."""

    def marked(leaf: Node) -> Node:
        return Load("'" + leaf.array, leaf.offset) if isinstance(leaf, Load) and leaf.array in arrays else ZERO

    change = derivative(expr, marked)
    switches = any(isinstance(each, Call) and reads_any(each, arrays) for each in walk([expr]))
    if switches or TIME in walk([change]) or not all(load.array.startswith("'") for load in change.loads):
        return None
    return rewriter(lambda leaf: Load(leaf.array[1:], leaf.offset) if isinstance(leaf, Load) else None)(change)


def reads_any(expr: Node, arrays: Collection[str]) -> bool:
    return any(load.array in arrays for load in expr.loads)


def operators(entries: Partials, elimination: Elimination, part: int) -> list[Operator]:
    """Return B₂ and −B₁, which are applied to the first equation and the second.

    With `part` 0 they are the stencils that act on U, and with 1 those that act on U_t.
    """
    return [
        {
            entry.offset[0]: multiply([const(sign), parts[part]])
            for entry, parts in entries.items()
            if (entry.equation, entry.field) == (equation, elimination.field)
        }
        for equation, sign in zip(reversed(elimination.equations), (1, -1), strict=True)
    ]


def applied(operator: Operator, expr: Node) -> Node:
    return add(multiply([coefficient, shifted(expr, offset)]) for offset, coefficient in operator.items())


def reduced_row(entries: Partials, elimination: Elimination) -> dict[tuple[int, int], list[Node]]:
    """Return the Jacobian row of B₂r₁ − B₁r₂, by field and offset.

    The method weights derivatives in U by w0, and those in U_t by w1. Each entry is therefore quadratic in these
    weights, and is given as its coefficients of w0², w0·w1 and w1².
    """
    terms: dict[tuple[int, int], list[list[Node]]] = {}
    for outer in (0, 1):
        for equation, operator in zip(elimination.equations, operators(entries, elimination, outer), strict=True):
            own = [entry for entry in entries if entry.equation == equation and entry.field != elimination.field]
            for entry, (offset, coefficient) in ((entry, item) for entry in own for item in operator.items()):
                powers = terms.setdefault((entry.field, entry.offset[0] + offset), [[], [], []])
                for inner, part in enumerate(entries[entry]):
                    powers[outer + inner].append(multiply([coefficient, shifted(part, offset)]))
    return {place: list(map(add, terms[place])) for place in sorted(terms)}
