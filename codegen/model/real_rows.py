"""The real equations that stand for a user's equations, which may be complex."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp

from conslaw.codegen.algebra.atoms import atom_number
from conslaw.codegen.algebra.complex_fields import UNIT, real_parts, with_complex_fields
from conslaw.codegen.algebra.exact import exact_expression
from conslaw.codegen.algebra.form import Form, Monomial, jets_of
from conslaw.codegen.algebra.frame import Frame
from conslaw.codegen.model.spelling import Writer, for_users
from conslaw.runtime.core.errors import InputError


@dataclass(frozen=True)
class RealRows:
    """Each real equation, or *row*, is the real part (0) or the imaginary part (1) of one of the user's equations.

    A characteristic Q is split as the equations A are, since Re(conj(Q) A) = Re Q Re A + Im Q Im A.
    """

    places: tuple[tuple[int, int], ...] = ()  # (equation, part) for each row; empty if no field is complex

    @staticmethod
    def of(frame: Frame, equations: Sequence[sp.Expr]) -> RealRows:
        if not frame.complex_fields:
            return RealRows()
        places = []
        for number, equation in enumerate(equations):
            forms = [frame.read(exact_expression(part)) for part in real_parts(frame, equation)]
            parts = [part for part in (0, 1) if not frame.vanishes(forms[part])] or [0]
            # The row that advances a real part comes first, which puts the mass operator on the matrix's diagonal.
            places += [(number, part) for part in sorted(parts, key=lambda k: not _advances_real_part(frame, forms[k]))]
        if len(places) != len(frame.fields):
            raise InputError(
                f"The real and imaginary parts give {len(places)} real equation(s) for the {len(frame.fields)} real "
                f"field(s) {', '.join(frame.field_names)}. A complex field needs a complex equation, and a real field, "
                "whose Function has real=True, needs a real one."
            )
        return RealRows(tuple(places))

    def require_fields(self, equations: Sequence[sp.Expr], forms: Sequence[Form], what: str) -> None:
        for equation, rows in zip(equations, self.grouped(len(forms)), strict=True):
            if not all(forms[row].jets() for row in rows.values()):
                where = " in one of its real and imaginary parts" * (len(rows) > 1)
                raise InputError(f"The equation {equation} = 0 holds no {what}{where}.")

    def split(self, frame: Frame, components: Sequence[sp.Expr]) -> tuple[sp.Expr, ...]:
        """Go from one expression for each of the user's equations to one for each row."""
        if not self.places:
            return tuple(components)
        return tuple(real_parts(frame, components[equation])[part] for equation, part in self.places)

    def grouped(self, count: int) -> list[dict[int, int]]:
        """For each of the user's equations, the row of each part. There are `count` rows."""
        groups: dict[int, dict[int, int]] = {}
        for row, (equation, part) in enumerate(self.places or [(row, 0) for row in range(count)]):
            groups.setdefault(equation, {})[part] = row
        return list(groups.values())

    def joined(self, forms: Sequence[Form]) -> list[Form]:
        """Go from one form for each row to one for each of the user's equations."""
        return [Form.sum(forms[row] * UNIT**part for part, row in rows.items()) for rows in self.grouped(len(forms))]

    def written(self, frame: Frame, forms: Sequence[Form], write: Writer = Frame.write) -> tuple[sp.Expr, ...]:
        return tuple(for_users(frame, form, write) for form in self.joined(forms))

    def rewritten(self, frame: Frame, exprs: Sequence[sp.Expr]) -> list[sp.Expr]:
        """Undo `split`, without opening any bracket."""
        sums = (sp.Add(*(exprs[row] * sp.I**part for part, row in rows.items())) for rows in self.grouped(len(exprs)))
        return [with_complex_fields(frame, each) for each in sums]


def real_value(frame: Frame, expr: sp.Expr, what: str) -> sp.Expr:
    """Write an expression that must be real in the frame's real fields."""
    real, imaginary = real_parts(frame, expr)
    if imaginary != 0 and not frame.vanishes(frame.read(exact_expression(imaginary))):
        raise InputError(f"{what} must be real, and {expr} is not. Take its real part with sympy.re.")
    return real


def _advances_real_part(frame: Frame, form: Form) -> bool:
    """Whether the terms with the highest derivative or difference in time hold a field that is no imaginary part."""
    step, imaginary = atom_number(frame.step(frame.time)), {first + 1 for _, first in frame.complex_fields}

    def order(monomial: Monomial) -> int:
        if frame.time in frame.discrete:
            return -int(dict(monomial).get(step, 0))
        return max((variable.index[frame.time] for variable in jets_of(monomial)), default=0)

    by_order = form.grouped(order)
    return bool(form) and any(variable.field not in imaginary for variable in by_order[max(by_order)].jets())
