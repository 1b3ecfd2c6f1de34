"""The determining equations of a conservation law, as polynomials in the unknown coefficients.

A scheme A has a law with characteristic Q exactly when E(A·Q) = 0, where E is the Euler operator.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Sequence
from functools import cache

import sympy as sp

from conslaw.codegen.algebra.divergence import split
from conslaw.codegen.algebra.euler import euler
from conslaw.codegen.algebra.form import Form, Monomial, Rational, coefficient_jets_of, jets_of, product
from conslaw.codegen.algebra.frame import Frame
from conslaw.codegen.discovery.solving import polynomials as polys
from conslaw.codegen.discovery.solving.polynomials import Poly
from conslaw.codegen.discovery.space import Space

Linear = dict[polys.Monomial, Rational]  # an affine function of the unknowns, with its constant term under ()


def determining_equations(space: Space, law: str, allows_sources: bool = True) -> list[Poly]:
    """Return the polynomials in the unknowns that must vanish for the scheme to keep this law.

    A·Q is reduced modulo divergences, and the coefficient of each monomial gives one equation. The steps and the PDE's
    coefficients count as variables in those monomials, so the result is for generic values of them.

    A *source* is a term that holds coefficient functions but no field. If `allows_sources`, it may be left over, and
    then joins the density as a multiple of t.
    """
    rows = range(len(space.entries[law]))
    left, right = (_clear_denominators([_by_monomial(space, owner, row) for row in rows]) for owner in (None, law))
    pairs = [
        (product(m, n), a, (row, n)) for row in rows for m, a in left[row].items() for n in right[row]
    ]  # fmt: skip
    image = ModuloDivergences(space.frame, {monomial for monomial, _, _ in pairs}, allows_sources)

    # Terms that multiply the same monomial of Q are summed first, because multiplying out is the costly part.
    sums: dict[Hashable, dict[tuple[int, Monomial], Poly]] = {}
    for monomial, linear, factor in pairs:
        for key, weight in image(monomial).items():
            total = sums.setdefault(key, {}).setdefault(factor, {})
            for unknown, value in linear.items():
                total[unknown] = total.get(unknown, 0) + weight * value
    equations = (
        polys.total(
            (m + n, a * b)  # a law's unknowns are numbered after those of the equations
            for (row, monomial), total in by_factor.items()
            for m, a in total.items()
            for n, b in right[row][monomial].items()
        )
        for by_factor in sums.values()
    )
    return [polys.primitive(equation) for equation in equations if equation]


def has_sources(frame: Frame, equations: Sequence[Form], characteristic: Sequence[Form]) -> bool:
    """Whether a law that is to be discretized has sources itself, as the mass of u_t + u_x = b(x) has."""
    whole = Form.sum(equation * q for equation, q in zip(equations, characteristic, strict=True))
    sources = whole.where(lambda monomial: not jets_of(monomial) and bool(coefficient_jets_of(monomial)))
    return frame.coordinate(frame.time) in split(frame, sources).density.symbols()


def _by_monomial(space: Space, law: str | None, row: int) -> dict[Monomial, Linear]:
    table: dict[Monomial, Linear] = {m: {(): value} for m, value in space.entries[law][row].nodal.terms.items()}
    for number, unknown in space.numbered(law, row):
        for monomial, value in unknown.nodal.terms.items():
            table.setdefault(monomial, {})[(number,)] = value
    return table


def _clear_denominators(tables: list[dict[Monomial, Linear]]) -> list[dict[Monomial, Poly]]:
    scale = math.lcm(*(int(v.denominator) for table in tables for linear in table.values() for v in linear.values()))
    return [{m: {k: int(v * scale) for k, v in linear.items()} for m, linear in table.items()} for table in tables]


class ModuloDivergences:
    """A linear map on the given monomials, with whole-number weights, whose kernel is the divergences."""

    def __init__(self, frame: Frame, monomials: Iterable[Monomial], allows_sources: bool) -> None:
        self.frame, self.allows_sources = frame, allows_sources
        self.continuous = [axis for axis in frame.axes if axis not in frame.discrete]
        together = Form(dict.fromkeys(monomials, sp.QQ(1)))
        self.holds_coordinates = any(
            frame.coordinate(axis) in together.symbols() or any(v.depends_on(axis) for v in together.coefficient_jets())
            for axis in self.continuous
        )
        groups = together.coefficients(lambda atom: any(map(frame.varies, atom.symbols)))
        self.constants = _independent_constants({m for form in groups.values() for m in form.terms})
        self.parts = {product(outer, inner): (outer, inner) for outer, form in groups.items() for inner in form.terms}
        self._varying = cache(self._image_of_varying)
        self._euler = cache(lambda form: euler(frame, form))

    def __call__(self, monomial: Monomial) -> dict[Hashable, int]:
        varying, constant = self.parts[monomial]
        image: dict[Hashable, int] = {}
        for (label, term), weight in self._varying(varying).items():
            for factor, value in self.constants[constant].items():
                image[label, product(term, factor)] = weight * value
        return image

    def _image_of_varying(self, monomial: Monomial) -> dict[tuple[Hashable, Monomial], int]:
        variables = jets_of(monomial)
        anchors = variables or ([] if self.allows_sources else coefficient_jets_of(monomial))
        has_derivative = any(v.index[axis] for v in anchors for axis in self.continuous)
        form = Form({monomial: sp.QQ(1)} if anchors else {})
        for axis in self.frame.discrete:
            form = self.frame.shift(form, axis, -min((v.index[axis] for v in anchors if v.depends_on(axis)), default=0))
        # With no derivative to integrate by parts, moving the term to the origin is a normal form already.
        is_normal = not has_derivative and not (self.holds_coordinates and variables)
        parts = {None: form} if is_normal else self._euler(form)
        return {(label, term): int(value) for label, part in parts.items() for term, value in part.terms.items()}


def _independent_constants(monomials: set[Monomial]) -> dict[Monomial, dict[Monomial, int]]:
    """Multiply the constants by a common denominator and expand them, which exposes their linear relations.

    For example, a/(1 + a) + 1/(1 + a) is then seen to be 1.
    """
    forms = {monomial: Form({monomial: sp.QQ(1)}) for monomial in monomials}
    if not all(atom.is_symbol for form in forms.values() for atom in form.atoms()):
        denominator = sp.lcm_list([sp.denom(form.as_expr()) for form in forms.values()])
        forms = {monomial: Form.of(sp.cancel(form.as_expr() * denominator)) for monomial, form in forms.items()}
    scale = math.lcm(*(int(value.denominator) for form in forms.values() for value in form.terms.values()))
    return {monomial: {m: int(value * scale) for m, value in form.terms.items()} for monomial, form in forms.items()}
