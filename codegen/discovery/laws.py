"""Find the characteristics of a PDE's conservation laws.

The condition E(A·Q) = 0, where E is the Euler operator and A the PDE, is linear in the characteristic Q. The polynomial
characteristics are therefore the null space of a matrix.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import sympy as sp
from sympy.polys.constructor import construct_domain
from sympy.polys.matrices import DomainMatrix

from conslaw.codegen.algebra.atoms import JetSymbol, jet
from conslaw.codegen.algebra.euler import euler
from conslaw.codegen.algebra.form import ONE, Form
from conslaw.codegen.algebra.frame import Frame
from conslaw.codegen.algebra.on_solutions import OnSolutions
from conslaw.runtime.core.errors import InputError

MOST_CANDIDATES = 20_000


def characteristics(
    frame: Frame, equations: Sequence[Form], order: int, degree: int, explicit: int, time_order: int
) -> list[list[Form]]:
    rows = range(len(equations))
    candidates = [
        (row, monomial) for monomial in _monomials(frame, order, degree, explicit, time_order) for row in rows
    ]
    conditions = _matrix(frame, (euler(frame, equations[row] * monomial) for row, monomial in candidates))
    found = []
    # The candidates are sorted by complexity, and each null vector has its last nonzero entry in a different column.
    # The basis therefore comes out simplest first.
    for vector in conditions.to_field().nullspace(divide_last=True).to_Matrix().tolist():
        first = next(value for value in vector if value)
        weights = [sp.cancel(value / first) for value in vector]
        scale = sp.lcm_list([sp.denom(weight).as_content_primitive()[1] for weight in weights if weight])
        terms = [(row, Form.of(sp.cancel(w * scale)) * m) for w, (row, m) in zip(weights, candidates, strict=True) if w]
        found.append([Form.sum(term for own, term in terms if own == row) for row in rows])
    # A characteristic that vanishes on solutions gives a trivial law.
    on_solutions = OnSolutions(frame, equations)
    distinct = _matrix(frame, (dict(enumerate(map(on_solutions, q))) for q in found)).to_field().rref()[1]
    return [found[number] for number in distinct]


def _monomials(frame: Frame, order: int, degree: int, explicit: int, time_order: int) -> list[Form]:
    space_orders = [k for k in itertools.product(range(order + 1), repeat=frame.time) if sum(k) <= order]
    functions: list[JetSymbol] = [jet(f, frame.origin) for f in range(len(frame.fields))]
    functions += map(frame.coefficient_at_origin, range(len(frame.coefficients)))
    jets = list(dict.fromkeys(f.at((*k, n)) for n in range(time_order + 1) for k in space_orders for f in functions))
    count = len(frame.fields) * math.comb(len(jets) + degree, degree) * math.comb(len(frame.axes) + explicit, explicit)
    if count > MOST_CANDIDATES:
        raise InputError(
            f"That is {count} candidate terms, and the limit is {MOST_CANDIDATES}. Lower the order or the degree."
        )

    def products(factors: Sequence[sp.Symbol], most: int) -> list[tuple[sp.Symbol, ...]]:
        return [chosen for size in range(most + 1) for chosen in itertools.combinations_with_replacement(factors, size)]

    def complexity(pair: tuple[tuple[sp.Symbol, ...], ...]) -> tuple[int, ...]:
        coordinates, chosen = pair
        orders = [sum(variable.index) for variable in chosen]
        return len(coordinates), sum(v.index[-1] for v in chosen), max(orders, default=0), len(chosen), sum(orders)

    pairs = itertools.product(
        products([frame.coordinate(axis) for axis in frame.axes], explicit), products(jets, degree)
    )
    return [math.prod(map(Form.atom, (*a, *b)), start=ONE) for a, b in sorted(pairs, key=complexity)]


def _matrix(frame: Frame, columns: Iterable[Mapping[Any, Form]]) -> DomainMatrix:
    """Build a matrix with a row for each label and monomial. Its entries may hold the PDE's coefficients."""
    rows: dict[Hashable, dict[int, sp.Expr]] = {}
    width = 0
    for width, column in enumerate(columns, 1):
        for label, form in column.items():
            for monomial, value in form.coefficients(lambda atom: any(map(frame.varies, atom.symbols))).items():
                rows.setdefault((label, monomial), {})[width - 1] = value.as_expr()
    distinct = list(dict.fromkeys(value for row in rows.values() for value in row.values()))
    domain, elements = construct_domain(distinct, field=True, extension=True)
    element = dict(zip(distinct, elements, strict=True))
    entries = [{j: element[value] for j, value in row.items() if element[value]} for row in rows.values()]
    return DomainMatrix(dict(enumerate(filter(None, entries))), (len(entries), width), domain)
