"""Find the signs with which a scheme equals its own mirror image."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from functools import cache

from conslaw.codegen.algebra.atoms import ATOMS, JetSymbol, atom_number
from conslaw.codegen.algebra.form import ZERO, Form, Monomial, jets_of
from conslaw.codegen.algebra.frame import Frame

Signs = Mapping[int, int]  # by `JetSymbol.field`; a function that is not listed is even
_MOST_CHOICES = 256


def symmetries(frame: Frame, equations: Sequence[Form], axis: int) -> list[tuple[Signs, list[int]]]:
    """Each choice of signs that works, with the sign of each equation. Even coefficients come before odd ones."""

    @cache
    def sign_of(form: Form, own: tuple[tuple[int, int], ...]) -> int | None:
        image = mirrored(form, axis, dict(own), sum(span(form.jets(), axis)))
        differences = {sign: image - form * sign for sign in (1, -1)}
        plain = [sign for sign, difference in differences.items() if not difference]
        return next(itertools.chain(plain, (sign for sign in (1, -1) if frame.vanishes(differences[sign]))), None)

    found: list[tuple[Signs, list[int]]] = [({}, [])]
    for form in equations:
        own = sorted({variable.field for variable in form.all_jets() if variable.depends_on(axis)})
        trials = ((wider, known) for signs, known in found for wider in _extensions(signs, own))
        results = ((signs, known, sign_of(form, tuple((k, signs[k]) for k in own))) for signs, known in trials)
        found = list(itertools.islice(((a, [*b, sign]) for a, b, sign in results if sign), _MOST_CHOICES))
    return sorted(found, key=lambda each: sum(sign < 0 for function, sign in each[0].items() if function < 0))


def _extensions(signs: Signs, functions: Sequence[int]) -> Iterator[Signs]:
    new = [function for function in functions if function not in signs]
    for choice in itertools.islice(itertools.product((1, -1), repeat=len(new)), _MOST_CHOICES):
        yield {**signs, **dict(zip(new, choice, strict=True))}


def mirrored(form: Form, axis: int, signs: Signs, half_steps: int = 0) -> Form:
    """The image in a wall that lies so far from the form's own node. The coordinate stays as it is."""
    return form.substitute({
        variable: Form.atom(variable.moved(axis, half_steps - 2 * variable.index[axis])) * signs.get(variable.field, 1)
        for variable in form.all_jets()
    })  # fmt: skip


def is_even(frame: Frame, density: Form, axis: int, signs: Signs) -> bool:
    """Whether a density and its image have the same total: their terms agree once each is moved to the origin."""
    difference = mirrored(density, axis, signs) - density
    for along in frame.space:
        groups = difference.grouped(lambda monomial, along=along: span(jets_of(monomial), along)[0])  # type: ignore[misc]
        difference = Form.sum(frame.shift(part, along, -least) for least, part in groups.items())
    return bool(frame.vanishes(difference.where(lambda monomial: bool(jets_of(monomial)))))


def frozen(frame: Frame, form: Form, axis: int) -> Form:
    """An equation without its forcing, and with its coefficients taken as constant along the axis.

    A coefficient that varies brings terms of lower order with it, as k′u′ in (ku′)′. They cannot be told from others,
    so only the terms of highest order are then kept.
    """
    x, step = frame.coordinate(axis), frame.step(axis)
    form = form.where(lambda monomial: bool(jets_of(monomial)) or not any(x in ATOMS[k].symbols for k, _ in monomial))
    if x not in form.symbols():
        return form
    still = {atom.expr: atom.expr.xreplace({step: 0}) for atom in form.atoms() if x in atom.symbols and not atom.jets}
    form = Form.of(form.as_expr().xreplace(still))

    def functions(monomial: Monomial) -> frozenset[tuple[int, int]]:
        return frozenset((variable.field, variable.index[-1]) for variable in jets_of(monomial))

    by_power = [
        part.grouped(lambda monomial: dict(monomial).get(atom_number(step), 0))
        for part in form.grouped(functions).values()
    ]
    return Form.sum(parts[min(parts)] for parts in by_power) if by_power else ZERO


def span(variables: Sequence[JetSymbol], axis: int) -> tuple[int, int]:
    offsets = [variable.index[axis] for variable in variables] or [0]
    return min(offsets), max(offsets)
