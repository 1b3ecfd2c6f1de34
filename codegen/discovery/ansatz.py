"""The ansatz: the most general discretization of a polynomial on a stencil, to a given order.

The ansatz is a polynomial in centred differences. Each product of differences approximates one product of derivatives,
so consistency fixes the terms below the requested order. Each other term has a free coefficient, which is a pure
number, and a known order in the steps. A coefficient function is a factor like any field.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import sympy as sp

from conslaw.codegen.algebra.atoms import ATOMS, Index, JetSymbol
from conslaw.codegen.algebra.differences import Difference, in_differences
from conslaw.codegen.algebra.form import ZERO, Form
from conslaw.codegen.algebra.frame import Frame
from conslaw.codegen.algebra.series import Taylor
from conslaw.codegen.discovery.stencil import Stencil
from conslaw.runtime.core.errors import InputError

MOST_UNKNOWNS = 3000


class StencilTooSmall(Exception):
    pass


@dataclass(frozen=True)
class Direction:
    """A term of the ansatz that a free coefficient multiplies. It is of order Π hᵢ^excess[i] in the steps hᵢ."""

    form: Form
    excess: Index

    @property
    def order(self) -> int:
        return sum(self.excess)

    @property
    def is_symmetric(self) -> bool:
        return not any(power % 2 for power in self.excess)


@dataclass(frozen=True)
class _Shape:
    """What decides the general discretization of a monomial.

    `stems` pairs each differentiated quantity (see `Stencil.stem_of`) with its degree. For each axis, `derivatives`
    holds the total order of the derivatives, and `coordinates` holds the power of the coordinate.
    """

    stems: tuple[tuple[Difference, int], ...]
    derivatives: Index
    coordinates: Index
    coefficient: sp.Expr


def in_nodal_values(frame: Frame, form: Form) -> Form:
    differences = (symbol for symbol in form.symbols() if isinstance(symbol, Difference))
    return form.substitute({difference: Form.of(difference.nodal(frame)) for difference in differences})


def forced_terms(stencil: Stencil, continuous: Form, order: int) -> Form:
    """Return the terms that consistency fixes, which are the narrowest approximation of this order.

    For a flux, the order is that of its difference, not that of the flux itself.
    """
    if not all(stencil.offsets):
        raise StencilTooSmall
    fitting, target = set(stencil.orders()), _target_series(stencil, continuous, order)
    along_new_axes = stencil.source.discretized(stencil.axes)
    weights = (
        sum(sum(stencil.orders_of(ATOMS[a].expr)) * int(e) for a, e in m if isinstance(ATOMS[a].expr, JetSymbol))
        for m in continuous.terms
    )
    length = order + max(weights, default=0)
    taylor, result = Taylor(along_new_axes, stencil.centre, length), ZERO
    for power in range(order):
        error = target[power] - taylor(in_nodal_values(along_new_axes, result)).terms.get(power, ZERO)
        variables = [v for v in error.all_jets() if any(map(v.depends_on, stencil.axes))]
        if any(stencil.orders_of(variable) not in fitting for variable in variables):
            raise StencilTooSmall
        values = {v: Form.atom(stencil.difference(stencil.stem_of(v), stencil.orders_of(v))) for v in variables}
        result += error.substitute(values | {stencil.source.coordinate(a): _centre(stencil, a) for a in stencil.axes})
    return result


def _target_series(stencil: Stencil, continuous: Form, order: int) -> list[Form]:
    """Return the series to match, by power of the steps. For a flux f, it is the series of (hD/2)/sinh(hD/2) f."""
    terms, axis = [continuous] + [ZERO] * order, stencil.flux_axis
    if axis is not None and axis in stencil.axes:
        for power in range(1, order):
            continuous = stencil.source.derivative(continuous, axis) * Form.atom(stencil.source.step(axis))
            terms[power] = continuous * Form.of(sp.bernoulli(power, sp.S.Half) / sp.factorial(power))
    return terms


def _centre(stencil: Stencil, axis: int) -> Form:
    return Form.atom(stencil.source.coordinate(axis)) + Form.atom(stencil.source.step(axis)) * stencil.centre[axis]


def free_terms(stencil: Stencil, continuous: Form, order: int) -> Iterator[Direction]:
    """Yield the terms that can be added to the forced terms without lowering the order."""
    for shape in _shapes(stencil, continuous):
        orders = stencil.orders([axis for axis, count in zip(stencil.axes, shape.derivatives, strict=True) if count])
        options = [([each for each in orders if stencil.applies_to(stem, each)], n) for stem, n in shape.stems]
        if (count := math.prod(math.comb(len(own) + n - 1, n) for own, n in options)) > MOST_UNKNOWNS:
            raise InputError(
                f"A term of degree {sum(n for _, n in shape.stems)} has {count} coefficients on this stencil, "
                f"and the limit is {MOST_UNKNOWNS}. Take a smaller stencil."
            )
        by_stem = [itertools.combinations_with_replacement(own, n) for own, n in options]
        # A factor x may be replaced by the step h, just as a factor U may be replaced by h D U.
        for choices, lost in itertools.product(
            itertools.product(*by_stem), itertools.product(*(range(n + 1) for n in shape.coordinates))
        ):
            weights = map(sum, zip(lost, *itertools.chain(*choices), strict=True))
            excess = tuple(weight - needed for weight, needed in zip(weights, shape.derivatives, strict=True))
            if sum(excess) < order:
                continue
            form = Form.of(shape.coefficient)
            for (stem, _), chosen in zip(shape.stems, choices, strict=True):
                for each in chosen:
                    form *= Form.atom(stencil.difference(stem, each))
            for axis, power, degree, less in zip(stencil.axes, excess, shape.coordinates, lost, strict=True):
                form *= Form.atom(stencil.source.step(axis), power) * _centre(stencil, axis) ** (degree - less)
            yield Direction(form, excess)


def _shapes(stencil: Stencil, continuous: Form) -> list[_Shape]:
    coordinates = [stencil.source.coordinate(axis) for axis in stencil.axes]
    shapes = set()
    # If the source is a scheme, its nodal values come with negative powers of the steps. It is rewritten in
    # differences, which have finite limits.
    for monomial in in_differences(stencil.source, continuous).terms:
        powers = {ATOMS[atom].expr: exponent for atom, exponent in monomial}
        factors = [expr for expr, n in powers.items() if isinstance(expr, Difference) for _ in range(int(n))]
        if factors:
            stems = sorted(Counter(map(stencil.stem_of, factors)).items(), key=lambda pair: pair[0].name)
            derivatives = tuple(map(sum, zip(*(stencil.orders_of(factor.start) for factor in factors), strict=True)))
            constants = (e ** sp.Rational(n) for e, n in powers.items() if e not in factors and e not in coordinates)
            degrees = tuple(int(powers.get(coordinate, 0)) for coordinate in coordinates)
            shapes.add(_Shape(tuple(stems), derivatives, degrees, sp.Mul(*constants)))
    return sorted(
        shapes,
        key=lambda s: (sum(n for _, n in s.stems), str(s.stems), s.derivatives, s.coordinates, str(s.coefficient)),
    )
