"""Centred, second-order discretizations of a PDE's densities and fluxes.

They measure the drift of a conservation law for which the scheme has no density of its own.
"""

from __future__ import annotations

from fractions import Fraction

from conslaw.codegen.algebra.atoms import JetSymbol
from conslaw.codegen.algebra.form import Form, Monomial, coefficient_jets_of, jets_of
from conslaw.codegen.algebra.frame import Frame


def centred(frame: Frame, density: Form) -> Form:
    """Discretize `density` on the grid of `frame`, with the narrowest centred differences.

    A term with an odd derivative is evaluated between the nodes and averaged back to them, so u_x² is μ((D U)²).
    """

    def staggered_axes(monomial: Monomial) -> tuple[int, ...]:
        variables = (*jets_of(monomial), *coefficient_jets_of(monomial))
        return tuple(axis for axis in frame.discrete if any(v.index[axis] % 2 for v in variables))

    parts = []
    for staggered, terms in density.grouped(staggered_axes).items():
        values = {variable: _difference(frame, variable, staggered) for variable in terms.all_jets()}
        for axis in staggered:
            position = frame.coordinate(axis)
            values[position] = Form.atom(position) + Form.atom(frame.step(axis)) * Fraction(1, 2)
        part = terms.substitute(values)
        for axis in staggered:
            if axis != frame.time:  # In time, the term stays midway between two levels.
                part = _average(frame, frame.shift(part, axis, -1), axis)
        parts.append(part)
    return Form.sum(parts)


def centred_flux(frame: Frame, flux: Form, axis: int) -> Form:
    """Discretize `flux` half a step before the node, so that its forward difference is centred."""
    return _average(frame, frame.shift(centred(frame, flux), axis, -1), axis)


def _difference(frame: Frame, variable: JetSymbol, staggered: tuple[int, ...]) -> Form:
    start = tuple(-(k // 2) if axis in frame.discrete else k for axis, k in enumerate(variable.index))
    form = Form.atom(variable.at(start))
    for axis in frame.discrete:
        order = variable.index[axis]
        for _ in range(order):
            form = frame.derivative(form, axis)
        if axis in staggered and order % 2 == 0:
            form = _average(frame, form, axis)
    return form


def _average(frame: Frame, form: Form, axis: int) -> Form:
    return (form + frame.shift(form, axis)) * Fraction(1, 2)
