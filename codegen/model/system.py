"""A scheme as the real system, of first order in time, that is compiled.

A field U whose second time derivative occurs gains a *rate* V, with the equation U_t − V = 0. Everywhere else V stands
for U_t, and V_t for U_tt.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import sympy as sp

from conslaw.codegen.algebra.atoms import jet
from conslaw.codegen.algebra.euler import euler
from conslaw.codegen.algebra.form import ZERO, Form
from conslaw.codegen.algebra.frame import Frame
from conslaw.runtime.core import limits
from conslaw.runtime.core.errors import InputError

Row = TypeVar("Row")


@dataclass(frozen=True)
class FirstOrderSystem:
    """The frame's fields and the equations are in the order of the manifest."""

    frame: Frame
    equations: tuple[Form, ...]
    order: tuple[int, ...]  # the place of each equation in a list of the scheme's own and then the rates' definitions

    @staticmethod
    def of(frame: Frame, equations: Sequence[Form]) -> FirstOrderSystem:
        """`equations` are real, and hold time derivatives up to the second."""
        frame = _with_rates(frame, equations)
        order = list(range(len(frame.fields)))
        # A rate's definition changes places with an equation that holds U_tt, so that row k advances field k.
        for field, rate in frame.rates:
            rows = [k for k, form in enumerate(equations) if order[k] == k and field in _second_order(frame, [form])]
            row = field if field in rows else next(iter(rows), rate)
            order[row], order[rate] = order[rate], order[row]
        rows_in_order = [*(in_rates(frame, form) for form in equations), *definitions(frame)]
        return FirstOrderSystem(frame, tuple(rows_in_order[place] for place in order), tuple(order))

    @property
    def levels(self) -> range:
        """The time levels that the equations span or, if time is continuous, the orders of their time derivatives."""
        found = [variable.index[-1] for form in self.equations for variable in form.jets()]
        return range(min(found) if self.frame.time in self.frame.discrete else 0, max(found) + 1)

    def in_order(self, own: Sequence[Row], of_rates: Sequence[Row]) -> tuple[Row, ...]:
        """Merge one item for each of the scheme's own equations with one for each rate's definition."""
        return tuple([*own, *of_rates][place] for place in self.order)

    def characteristic(self, own: Sequence[Form], density: Form) -> tuple[Form, ...]:
        """Carry a law over from the scheme, given its characteristic and its density G.

        D_t G now holds U_t where it held V. The difference is δG/δU (U_t − V), up to a divergence, so δG/δU multiplies
        the rate's definition.
        """
        frame = self.frame
        gradient = euler(frame, in_rates(frame, density), frame.space) if frame.rates else {}
        added = [gradient.get(jet(field, frame.origin), ZERO) for field, _ in frame.rates]
        return self.in_order([in_rates(frame, form) for form in own], added)


def in_rates(frame: Frame, form: Form) -> Form:
    """Write V for U_t and V_t for U_tt, for each field U that has a rate V in the frame."""
    rates = dict(frame.rates)
    replaced = [variable for variable in form.jets() if variable.field in rates and variable.index[-1]]
    if not replaced:
        return form
    return form.substitute({v: Form.atom(jet(rates[v.field], v.index).moved(frame.time, -1)) for v in replaced})


def definitions(frame: Frame) -> list[Form]:
    """U_t − V for each rate."""
    return [
        Form.atom(jet(field, frame.origin).moved(frame.time, 1)) - Form.atom(jet(rate, frame.origin))
        for field, rate in frame.rates
    ]


def _second_order(frame: Frame, equations: Sequence[Form]) -> set[int]:
    if frame.time in frame.discrete:
        return set()
    return {variable.field for form in equations for variable in form.jets() if variable.index[frame.time] == 2}


def _with_rates(frame: Frame, equations: Sequence[Form]) -> Frame:
    second = _second_order(frame, equations)
    pairs = [(field, first) for field, first in frame.complex_fields if second & {first, first + 1}]
    second |= {first + part for _, first in pairs for part in (0, 1)}
    if not second:
        return frame
    rates = {field: rate for rate, field in enumerate(sorted(second), len(frame.fields))}

    def rate_of(field: sp.Expr) -> sp.Expr:
        return sp.Function(f"{field.name}_t")(*field.args)

    added = [rate_of(frame.fields[field]) for field in rates]
    added_pairs = [(rate_of(field), rates[first]) for field, first in pairs]
    names = {*frame.field_names, *(field.name for field, _ in frame.complex_fields)}
    if taken := names & {field.name for field in (*added, *dict(added_pairs))}:
        raise InputError(f"A field is named {min(taken)!r}, which is the name that a run gives to a time derivative.")
    limits.require(len(frame.fields) + len(added), limits.FIELDS, "The number of real fields and rates", "Use fewer.")
    return replace(
        frame,
        fields=(*frame.fields, *added),
        complex_fields=(*frame.complex_fields, *added_pairs),
        rates=tuple(rates.items()),
    )
