"""Decide whether a given scheme lies in a discovered family.

The scheme is first matched to the ansatz, which gives values of the unknowns. Those are then tested against the closure
of the family's component.
"""

from __future__ import annotations

import itertools
import operator
import random
from collections.abc import Iterator, Sequence

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from conslaw.codegen.algebra.form import ZERO, Form
from conslaw.codegen.algebra.order import limit_of
from conslaw.codegen.discovery.solving import polynomials as polys
from conslaw.codegen.discovery.solving.branch import Branch
from conslaw.codegen.discovery.solving.components import lies_in_closure, random_point
from conslaw.codegen.discovery.solving.parametrisation import Component
from conslaw.codegen.discovery.solving.polynomials import Poly
from conslaw.codegen.discovery.solving.solver import solve
from conslaw.codegen.discovery.space import Space
from conslaw.codegen.model.scheme import Scheme
from conslaw.runtime.core.errors import InputError

Coordinates = dict[int, sp.Expr]


def lies_in(space: Space, component: Component, determining: Sequence[Poly], scheme: Scheme) -> bool:
    """Whether the scheme lies in the closure of the component.

    Only the equations are compared, and each may be shifted or scaled. The scheme's characteristics are ignored.
    """
    frame = scheme._frame
    traits = operator.attrgetter("field_names", "coefficients", "variables", "discrete")
    if traits(frame) != traits(space.frame):
        return False
    generic = {symbol for entry in space.entries[None] for symbol in entry.nodal.symbols()}
    parameters = [s for p in scheme.parameters if (s := frame.read(p).as_expr()) not in generic]
    choices = [list(_coordinates(space, row, form, scheme, parameters)) for row, form in enumerate(scheme._forms)]
    return any(
        _intersects(
            component,
            determining,
            _random_member_equations(
                {k: v for row in rows for k, v in row.items()}, scheme, parameters, component.count
            ),
        )
        for rows in itertools.product(*choices)
    )


def _coordinates(
    space: Space, row: int, form: Form, scheme: Scheme, parameters: Sequence[sp.Symbol]
) -> Iterator[Coordinates]:
    """Yield the values of the unknowns that give this equation, for each shift at which it fits the ansatz."""
    numbered = space.numbered(None, row)
    basis = [space.entries[None][row].nodal, *(unknown.nodal for _, unknown in numbered)]
    monomials = list({monomial: None for each in basis for monomial in each.terms})
    entries = {i: {j: f.terms[m] for j, m in enumerate(monomials) if m in f.terms} for i, f in enumerate(basis)}
    matrix = DomainMatrix(entries, (len(basis), len(monomials)), sp.QQ)
    pivots = matrix.rref()[1]
    inverse = matrix.extract(range(len(basis)), pivots).transpose().inv().to_list()
    # An overall factor such as h or 1/b is divided out, or no monomial would match one of the ansatz.
    factor = sp.cancel(limit_of(space.frame, form).as_expr() / limit_of(space.frame, basis[0]).as_expr())
    if not any(map(space.frame.varies, factor.free_symbols)) and factor.free_symbols.isdisjoint(parameters) and factor:
        form = form * Form.of(1 / factor)
    for shifted in _shifts_within_stencil(space, form):
        known = shifted.coefficients(
            lambda atom: atom.symbols.isdisjoint(parameters) and _is_basis_factor(atom.expr, basis)
        )
        weights = [
            Form.sum(known.get(monomials[j], ZERO) * c for j, c in zip(pivots, line, strict=True)) for line in inverse
        ]
        rebuilt = Form.sum(weight * each for weight, each in zip(weights, basis, strict=True))
        is_numbers = all(weight.symbols() <= set(parameters) for weight in weights)
        if is_numbers and not scheme._frame.vanishes(weights[0]) and scheme._frame.vanishes(rebuilt - shifted):
            scale = weights[0].as_expr()
            yield {number: weight.as_expr() / scale for (number, _), weight in zip(numbered, weights[1:], strict=True)}


def _is_basis_factor(atom: sp.Expr, basis: Sequence[Form]) -> bool:
    return bool(atom.free_symbols) or any(atom == other.expr for other in basis[0].atoms())


def _shifts_within_stencil(space: Space, form: Form) -> Iterator[Form]:
    stencil, indices = space.stencil, [variable.index for variable in form.jets()]
    shifts = [
        range(along[0] - min(index[axis] for index in indices), along[-1] - max(index[axis] for index in indices) + 1)
        for axis, along in zip(stencil.axes, stencil.offsets, strict=True)
    ]
    for shift in itertools.product(*shifts):
        moved = form
        for axis, by in zip(stencil.axes, shift, strict=True):
            moved = space.frame.shift(moved, axis, by)
        yield moved


def _random_member_equations(
    coordinates: Coordinates, scheme: Scheme, parameters: Sequence[sp.Symbol], count: int
) -> list[Poly]:
    """Return equations that set the unknowns to those of the scheme, at random values of its parameters.

    A parameter that the constraints determine gets no random value. It becomes a further unknown.
    """
    generator = random.Random(0)
    constraints = [constraint.as_expr() for constraint in scheme._frame.constraints]
    tied = []
    if constraints:
        basis = sp.groebner(constraints, *parameters[::-1], order="lex")
        tied = [next(p for p in parameters[::-1] if element.has(p)) for element in basis.exprs]
    values = {p: sp.Integer(generator.randrange(10**9)) for p in parameters if p not in tied}
    symbols = {number: sp.Dummy() for number in coordinates} | dict(enumerate(dict.fromkeys(tied), count))
    conditions = [symbols[number] - value for number, value in coordinates.items()] + constraints
    equations = []
    for condition in conditions:
        numerator = sp.together(condition.xreplace(values)).as_numer_denom()[0]
        if numerator == 0 or not symbols:
            continue
        poly = sp.Poly(numerator, *symbols.values())
        if not (poly.domain.is_ZZ or poly.domain.is_QQ):
            raise InputError(
                "`contains` needs a scheme whose numbers are rational. Keep an irrational one as a parameter."
            )
        equations.append(polys.from_exponents(poly.clear_denoms()[1].as_dict(), list(symbols)))
    return equations


def _intersects(component: Component, determining: Sequence[Poly], member_equations: Sequence[Poly]) -> bool:
    """Whether some solution of `member_equations` lies in the closure of the component."""
    leaf = component.leaf
    relations = [relation for step in leaf.chain for relation in step.relations()]
    count = max([component.count, *(unknown + 1 for unknown in polys.unknowns_of(member_equations))])
    conditions = [*relations, *leaf.residual, *determining]
    candidates = (
        found for member in solve(Branch(tuple(member_equations))) for found in solve(member.with_equations(conditions))
    )
    points = (random_point(candidate, count) for candidate in candidates)
    return any(lies_in_closure(point, [leaf], determining) for point in points if point)
