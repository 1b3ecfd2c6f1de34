"""Confine the real ansatz of a complex equation to terms like the equation's own.

The ansatz for the real parts of |z|² z also spans z³ and the other cubic products of z and its conjugate. They would
break the symmetry of the equation under a change of phase, so their coefficients are set to zero.
"""

from __future__ import annotations

import math

from conslaw.codegen.algebra.atoms import ATOMS, Jet
from conslaw.codegen.algebra.complex_fields import UNIT, in_conjugates
from conslaw.codegen.algebra.form import Monomial
from conslaw.codegen.discovery.conditions import Linear
from conslaw.codegen.discovery.solving import polynomials as polys
from conslaw.codegen.discovery.solving.polynomials import Poly
from conslaw.codegen.discovery.space import Space
from conslaw.codegen.model.real_rows import RealRows


def same_complex_terms(space: Space, rows: RealRows, law: str | None) -> list[Poly]:
    """Return the linear equations for the unknowns of a characteristic or, if `law` is None, of the scheme."""
    frame, fixed = space.frame, [entry.nodal for entry in space.entries[law]]
    if not frame.complex_fields:
        return []
    equations: list[Linear] = []
    for group, whole in zip(rows.grouped(len(fixed)), rows.joined(fixed), strict=True):
        allowed = set(map(_factors, in_conjugates(frame, whole).terms))
        others: dict[Monomial, Linear] = {}
        for part, row in group.items():
            for number, unknown in space.numbered(law, row):
                for monomial, value in in_conjugates(frame, unknown.nodal * UNIT**part).terms.items():
                    if _factors(monomial) not in allowed:
                        others.setdefault(monomial, {})[(number,)] = value
        equations += others.values()
    return list(map(_in_whole_numbers, equations))


def _factors(monomial: Monomial) -> tuple[int, ...]:
    """The field of each factor, wherever on the stencil it is taken."""
    powers = ((ATOMS[atom].expr, int(exponent)) for atom, exponent in monomial)
    return tuple(sorted(base.field for base, power in powers if isinstance(base, Jet) for _ in range(power)))


def _in_whole_numbers(equation: Linear) -> Poly:
    scale = math.lcm(*(int(value.denominator) for value in equation.values()))
    return polys.primitive({unknown: int(value * scale) for unknown, value in equation.items()})
