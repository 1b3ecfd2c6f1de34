"""Write an expression as a divergence: recover the density and the fluxes of a law."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from conslaw.codegen.algebra.atoms import ATOMS, CoefficientJet, Jet, jet
from conslaw.codegen.algebra.continuity import is_continuous
from conslaw.codegen.algebra.euler import euler
from conslaw.codegen.algebra.form import ZERO, Form, Monomial, coefficient_jets_of, degree_in, is_jet, jets_of
from conslaw.codegen.algebra.frame import Frame
from conslaw.codegen.algebra.integration import antiderivative, integrate_by_parts, potential, top_order
from conslaw.codegen.algebra.rewriting import flux_by_summation, separate_terms

_MOST_PASSES = 12


@dataclass(frozen=True)
class Split:
    """The exact identity form = D_t density + Div fluxes + remainder.

    `holds` is True if the form is proved to be a divergence, False if that is refuted, and None if it is undecided.
    """

    density: Form
    fluxes: tuple[Form, ...]
    remainder: Form
    holds: bool | None

    @property
    def components(self) -> tuple[Form, ...]:
        """The fluxes and then the density, which is the order of the frame's variables."""
        return (*self.fluxes, self.density)


def split(frame: Frame, form: Form) -> Split:
    """Split `form` into a divergence and a remainder, one variable at a time, starting with time.

    The remainder is found by subtracting the divergence. A fault in the search therefore cannot prove a false law.
    """
    found = _search_components(frame, form)
    for attempt in range(2 if len(frame.space) == 1 and frame.discrete else 1):
        if found.holds is None:
            more = (
                _search_components(frame, separate_terms(found.remainder))
                if attempt == 0
                else _split_by_summation(frame, found.remainder)
            )
            if more.holds is not None or attempt == 0:
                fluxes = tuple(a + b for a, b in zip(found.fluxes, more.fluxes, strict=True))
                found = Split(found.density + more.density, fluxes, more.remainder, more.holds)
    differentiated = (axis for axis in frame.axes if axis not in frame.discrete)
    if found.holds and not all(
        is_continuous(found.components[axis], frame.coordinate(axis), axis) for axis in differentiated
    ):
        return replace(found, holds=None)
    return found


def _search_components(frame: Frame, form: Form) -> Split:
    order = (frame.time, *frame.space)
    components = [ZERO] * len(order)
    for place, axis in enumerate(order):
        find = (
            _integrate_along
            if axis not in frame.discrete
            else _telescope_density
            if axis == frame.time
            else _telescope_flux
        )
        components[axis] = find(frame, form, axis, order[place + 1 :])
        form -= frame.derivative(components[axis], axis)
    if sources := form.where(lambda monomial: not jets_of(monomial)):
        # Space is tried first, so that a forcing that can join a flux leaves the density unchanged.
        for axis in (*(axis for axis in frame.space if axis not in frame.discrete), frame.time):
            for find_part in (_component_in_coefficients, _forcing_density if axis == frame.time else _forcing_flux):
                found = find_part(frame, sources, axis)
                components[axis] += found
                sources, form = (each - frame.derivative(found, axis) for each in (sources, form))
    return _split_with_verdict(frame, components, form)


def _split_by_summation(frame: Frame, form: Form) -> Split:
    flux = flux_by_summation(frame, form, 0)
    return _split_with_verdict(frame, [flux, ZERO], form - frame.derivative(flux, 0))


def _split_with_verdict(frame: Frame, components: Sequence[Form], remainder: Form) -> Split:
    holds = frame.vanishes(remainder)
    if holds is False and remainder.degree() in (None, 0):
        # The search can miss a divergence that is not a polynomial in the fields, or that holds no field. Only the
        # Euler operator may refute such a law.
        # A coefficient that depends on every variable is as free as a field.
        free = [v for v in remainder.coefficient_jets() if all(map(v.depends_on, frame.axes))]
        varied = remainder.substitute({v: Form.atom(as_field(frame, v)) for v in free})
        denied = any(frame.vanishes(part) is False for part in euler(frame, varied).values())
        holds = False if denied else None
    return Split(components[-1], tuple(components[:-1]), ZERO if holds else remainder, holds)


def parts_of(frame: Frame, equation: Form) -> dict[int | None, Form]:
    """Split an equation in divergence form into its components, by axis, with any forcing under the key None.

    An equation that is not in divergence form is returned whole, under the key None.
    """
    sources = equation.where(lambda monomial: not jets_of(monomial))
    # A term such as b_x joins a flux if it can. Otherwise it is a forcing, like the terms in x and t.
    for forcing in dict.fromkeys([sources.where(lambda monomial: not coefficient_jets_of(monomial)), sources]):
        found = split(frame, equation - forcing)
        if found.holds and all(map(jets_of, found.density.where(lambda m: bool(coefficient_jets_of(m))).terms)):
            return {None: forcing, **{axis: part for axis, part in enumerate(found.components) if part}}
    return {None: equation}


def as_field(frame: Frame, variable: CoefficientJet) -> Jet:
    """Return a stand-in for a coefficient's jet variable, which the algebra treats as it does a field's."""
    return jet(len(frame.fields) + variable.number, variable.index)


def is_divergence(frame: Frame, form: Form) -> bool:
    """Whether `form` is proved to be a divergence. On polynomials it is quicker than `split`, as it finds no fluxes."""
    if form.degree() is None:
        return bool(split(frame, form).holds)
    for axis in frame.discrete:
        form = Form.sum(
            frame.shift(terms, axis, -offset) for offset, terms in _group_by_offset(frame, form, axis).items()
        )
    return all(frame.vanishes(part) for part in euler(frame, form).values())


def _group_by_offset(frame: Frame, form: Form, axis: int) -> dict[int, Form]:
    """Group the terms of `form` by the middle of their own stencil along `axis`."""

    def middle(monomial: Monomial) -> int:
        variables = jets_of(monomial) or [v for v in coefficient_jets_of(monomial) if v.depends_on(axis)]
        offsets = [variable.index[axis] for variable in variables] or _shifts_of_coordinate(frame, monomial, axis)
        return (min(offsets) + max(offsets)) // 2

    return form.grouped(middle)


def _shifts_of_coordinate(frame: Frame, monomial: Monomial, axis: int) -> list[int]:
    """Return the k of each f(x + k h) in a term that holds no field."""
    position, step = frame.coordinate(axis), frame.step(axis)
    inner = (
        arg
        for atom, _ in monomial
        for arg in _polynomial_arguments(ATOMS[atom].expr)
        if arg.has(position) and arg != position
    )
    ratios = (sp.cancel(argument.diff(step) / argument.diff(position)) for argument in inner)
    return [int(ratio // 1) for ratio in ratios if ratio.is_Rational] or [0]


def _polynomial_arguments(expr: sp.Basic) -> Iterator[sp.Expr]:
    if isinstance(expr, sp.Expr) and expr.is_polynomial():
        yield expr
    else:
        yield from (found for argument in expr.args for found in _polynomial_arguments(argument))


def _telescope_flux(frame: Frame, form: Form, axis: int, later: Sequence[int]) -> Form:
    """Return the flux that arises when every term is shifted to be centred on offset 0 of a discrete axis."""
    return _telescoping_sum(frame, _group_by_offset(frame, form, axis), axis)


def _telescope_density(frame: Frame, form: Form, axis: int, later: Sequence[int]) -> Form:
    """Return the density that arises when every term is shifted to start at the oldest time level.

    The density holds all levels but the newest. Divergences in space are removed from its polynomial part.
    """
    oldest = min((variable.index[axis] for variable in form.jets()), default=0)
    places = form.grouped(lambda monomial: min((v.index[axis] for v in jets_of(monomial)), default=oldest) - oldest)
    density = _telescoping_sum(frame, places, axis)
    polynomial = density.where(lambda monomial: degree_in(monomial, is_jet) is not None)
    return density - polynomial + potential(euler(frame, polynomial, later), is_jet)


def _telescoping_sum(frame: Frame, by_distance: dict[int, Form], axis: int) -> Form:
    """Return F such that D F = Σ (f − S⁻ᵏ f), where `by_distance` maps each k to its f and S is the shift."""
    parts = []
    for offset, terms in by_distance.items():
        parts += [frame.shift(terms, axis, -k) for k in range(1, offset + 1)]
        parts += [-frame.shift(terms, axis, k) for k in range(-offset)]
    return Form.sum(parts) * Form.atom(frame.step(axis))


def _integrate_along(frame: Frame, form: Form, axis: int, later: Sequence[int]) -> Form:
    """Find G such that form − D G has no derivatives along a continuous axis, up to a divergence along `later`."""
    total = ZERO
    for order in range(max((variable.index[axis] for variable in form.jets()), default=0), 0, -1):
        top = _terms_of_order(form, axis, order)
        # The first attempt does not sum by parts, so that the component keeps the shape that the user gave it.
        found = _top_component(frame, top, axis, order, ())
        if later and not frame.vanishes(_terms_of_order(top - frame.derivative(found, axis), axis, order)):
            found = _top_component(frame, top, axis, order, later)
        total += found
        form -= frame.derivative(found, axis)
    return total


def _terms_of_order(form: Form, axis: int, order: int) -> Form:
    return form.where(lambda monomial: top_order(monomial, axis) == order)


def _top_component(frame: Frame, top: Form, axis: int, order: int, later: Sequence[int]) -> Form:
    """Find G such that D G accounts for `top`, the terms whose highest derivative along `axis` has this order."""

    def is_unknown(symbol: object) -> bool:
        return isinstance(symbol, Jet) and symbol.index[axis] == order - 1

    total = ZERO
    if later and top.degree() is None and not set(later) & set(frame.discrete):
        # A term such as u_t f(u_x) u_xx has a closed form only once it is integrated by parts.
        total = _top_component(frame, integrate_by_parts(frame, top, later), axis, order, ())
    for _ in range(_MOST_PASSES):
        rest = _terms_of_order(top - frame.derivative(total, axis), axis, order)
        if total and frame.vanishes(rest):
            break
        gradient = {
            variable.moved(axis, -1): part.where(lambda monomial: top_order(monomial, axis) < order)
            for variable, part in euler(frame, rest, later).items()
            if variable.index[axis] == order and not (total and frame.vanishes(part))
        }
        found = potential(gradient, is_unknown)
        total += found
        if not found or top.degree() is not None:
            break
    return integrate_by_parts(frame, total, later)


def _component_in_coefficients(frame: Frame, sources: Form, axis: int) -> Form:
    """Return the flux or density of the terms that hold coefficient functions but no field, such as b b_x."""
    moving = [variable for variable in sources.coefficient_jets() if variable.depends_on(axis)]
    if not moving:
        return ZERO
    sources = sources.where(lambda monomial: any(v.depends_on(axis) for v in coefficient_jets_of(monomial)))
    if axis in frame.discrete:
        return _telescope_flux(frame, sources, axis, ())
    later = [other for other in frame.space if other > axis and other not in frame.discrete]
    as_fields = sources.substitute({v: Form.atom(as_field(frame, v)) for v in moving})
    found = _integrate_along(frame, as_fields, axis, later)
    values = {}
    for variable in found.jets():
        own = frame.coefficient_at_origin(variable.field - len(frame.fields)).at(variable.index)
        values[variable] = Form.atom(own) if own.index == variable.index else ZERO  # as b_y is for b(x)
    return found.substitute(values)


def _forcing_flux(frame: Frame, sources: Form, axis: int) -> Form:
    """Return a flux whose derivative is the part of the forcing that is not a polynomial in the coordinate, or zero.

    The polynomial part is left to the density, since its flux would not be periodic.
    """
    position = frame.coordinate(axis)
    waves = sources.where(lambda monomial: degree_in(monomial, position.__eq__) is None)
    flux = antiderivative(waves, position)
    return flux if frame.derivative(flux, axis) == waves else ZERO


def _forcing_density(frame: Frame, sources: Form, axis: int) -> Form:
    """Return a density whose rate of change is `sources`, the terms that hold no field, as far as one is found."""
    time = frame.coordinate(axis)
    sources = sources.where(lambda monomial: not any(v.depends_on(axis) for v in coefficient_jets_of(monomial)))
    if axis not in frame.discrete:
        return antiderivative(sources, time)
    total, sources = ZERO, sources.where(lambda monomial: degree_in(monomial, time.__eq__) is not None)
    for _ in range((sources.degree(lambda symbol: symbol == time) or 0) + 1):
        rest = sources - frame.derivative(total, axis)
        total += antiderivative(rest, time)
    return total
