"""Rewrite nodal values as centred differences, which read better and cancel less in floating point."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, lru_cache

import sympy as sp

from conslaw.codegen.algebra.atoms import ATOMS, Index, JetSymbol, Step, atom_number, jet_named
from conslaw.codegen.algebra.form import Form, Monomial, degree_in, is_jet
from conslaw.codegen.algebra.frame import Frame
from conslaw.codegen.algebra.grid_functions import GridValue
from conslaw.codegen.algebra.masking import call_masked

_MOST_WORK = 200_000  # terms, for one degree of one expression; about a second


class TooLong(Exception):
    """Rewriting an expression in differences would take too much work, or give too long a result."""


class Difference(sp.Symbol):
    """A symbol for μ^averages D^differences applied to the jet variable `start`.

    D is the forward difference and μ the forward average. Each has one power for each independent variable.
    """

    __slots__ = ()

    @staticmethod
    def of(start: JetSymbol, differences: Index, averages: Index) -> Difference:
        return Difference(" ".join([start.name, *(":".join(map(str, k)) for k in (differences, averages))]), real=True)

    def _part(self, place: int) -> Index:
        return tuple(map(int, self.name.split()[place].split(":")))

    @property
    def start(self) -> JetSymbol:
        return jet_named(self.name.split()[0])

    @property
    def differences(self) -> Index:
        return self._part(1)

    @property
    def averages(self) -> Index:
        return self._part(2)

    def along(self, axis: int, shift: int, differences: int, averages: int) -> Difference:
        """Return this difference with a further shift, and further powers of D and μ, along one axis."""

        def raised(powers: Index, by: int) -> Index:
            return tuple(power + by * (k == axis) for k, power in enumerate(powers))

        start = self.start.moved(axis, shift)
        return Difference.of(start, raised(self.differences, differences), raised(self.averages, averages))

    def nodal(self, frame: Frame) -> sp.Expr:
        """Write the difference in nodal values, as a weighted sum over a power of the steps. It is left unexpanded."""
        form, scale = Form.atom(self.start), sp.S.One
        for axis in frame.discrete:
            for sign in [-1] * self.differences[axis] + [1] * self.averages[axis]:
                form = frame.shift(form, axis) + form * sign
            scale /= frame.step(axis) ** self.differences[axis] * 2 ** self.averages[axis]
        return scale * form.as_expr()


@cache
def centred_basis(points: int) -> tuple[tuple[tuple[int, int], ...], sp.Matrix]:
    """Return the centred differences of orders 0 to `points` − 1 on a stencil, and the change of basis.

    The difference of order k is μ^averages D^k at some node, and is given as the pair (node, averages). Row j of the
    matrix expresses the value at node j in these differences, for a unit step.
    """
    z = sp.Symbol("z")
    shapes = tuple(divmod(points - 1 - k, 2) for k in range(points))
    symbols = [
        sp.Poly(z**first * (z - 1) ** k * ((z + 1) / 2) ** averages, z) for k, (first, averages) in enumerate(shapes)
    ]
    return shapes, sp.Matrix(points, points, lambda k, node: symbols[k].nth(node)).inv()


def in_differences(frame: Frame, form: Form, most_work: float = math.inf) -> Form:
    """Rewrite the polynomial part of `form` in `Difference` symbols, about the centre of each function's stencil.

    Raise `TooLong` if that would make more than `most_work` intermediate terms.
    """
    polynomial = form.where(lambda monomial: degree_in(monomial, is_jet) is not None)
    opaque = {v.field for v in polynomial.coefficient_jets() if polynomial.degree(v.__eq__) is None}  # as b is in 1/b
    windows: dict[tuple[int, ...], list[JetSymbol]] = {}
    for variable in (each for each in polynomial.all_jets() if each.field not in opaque):
        continuous = (k for axis, k in enumerate(variable.index) if axis not in frame.discrete)
        windows.setdefault((variable.field, *continuous), []).append(variable)
    values = {
        variable: _jet_in_differences(frame, variable, window) for window in windows.values() for variable in window
    }
    result = polynomial
    for variable, value in values.items():  # one at a time, so that like terms merge early
        atom = atom_number(variable)
        powers = (int(dict(monomial).get(atom, 0)) for monomial in result.terms)
        if (most_work := most_work - sum(math.comb(len(value) + k - 1, k) for k in powers)) < 0:
            raise TooLong
        result = result.substitute({variable: value})
    return result + (form - polynomial)


def _jet_in_differences(frame: Frame, variable: JetSymbol, window: list[JetSymbol]) -> Form:
    terms = [(sp.S.One, Difference.of(variable, frame.origin, frame.origin))]
    for axis in frame.discrete:
        offsets = [other.index[axis] for other in window]
        shapes, nodes = centred_basis(max(offsets) - min(offsets) + 1)
        node = variable.index[axis] - min(offsets)
        terms = [
            (weight * nodes[node, k] * frame.step(axis) ** k, difference.along(axis, first - node, k, averages))
            for weight, difference in terms
            for k, (first, averages) in enumerate(shapes)
            if nodes[node, k]
        ]
    return Form.sum(Form.of(weight) * Form.atom(difference) for weight, difference in terms)


def arranged(
    frame: Frame, form: Form, spell: Callable[[Difference], sp.Expr] | None = None, longest: float = math.inf
) -> sp.Expr:
    """Write `form` in the user's symbols, choosing differences or nodal values for the terms of each degree.

    Differences are chosen if they need fewer terms, or if the nodal values are divided by a step and so would cancel.
    `spell` is given when the result is for display. It writes each difference, and the coefficients are then factored.
    Raise `TooLong` if the result would hold more than `longest` symbols.
    """
    parts = []
    for part in form.grouped(lambda monomial: degree_in(monomial, is_jet)).values():
        try:
            differenced = in_differences(frame, part, _MOST_WORK)
        except TooLong:
            differenced = part
        cancels = any(map(_divides_by_a_step, part.terms))
        parts.append(differenced if cancels or len(differenced) < len(part) else part)
    if sum(length(ATOMS[atom].expr) for part in parts for monomial in part.terms for atom, _ in monomial) > longest:
        raise TooLong
    groups = Form.sum(parts).coefficients(
        lambda atom: any(isinstance(symbol, JetSymbol | Difference) for symbol in atom.symbols)
    )
    expr = sp.Add(*(
        call_masked(sp.factor if spell else sp.factor_terms, coefficient.as_expr())
        * Form({monomial: sp.QQ(1)}).as_expr()
        for monomial, coefficient in groups.items()
    ))  # fmt: skip
    spelt = {d: spell(d) if spell else d.nodal(frame) for d in expr.atoms(Difference)}
    return frame.write(expr.xreplace(spelt))


def _divides_by_a_step(monomial: Monomial) -> bool:
    return any(exponent < 0 and isinstance(ATOMS[atom].expr, Step) for atom, exponent in monomial)


@lru_cache(maxsize=1 << 14)
def length(expr: sp.Basic) -> int:
    """How many symbols and grid values an expression has when it is written out."""
    return 1 if isinstance(expr, sp.Symbol | GridValue) else sum(map(length, expr.args))
