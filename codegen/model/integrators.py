"""Which time integrator keeps which semidiscrete law (Theorems 2 and 3 of the paper)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp

from conslaw.codegen.algebra.atoms import CoefficientJet, JetSymbol, coefficient_jet, jet
from conslaw.codegen.algebra.divergence import is_divergence
from conslaw.codegen.algebra.form import Form, Monomial, degree_in, is_jet, jets_of
from conslaw.codegen.algebra.frame import Frame
from conslaw.runtime.methods.avf4 import AVF4
from conslaw.runtime.methods.method import Method
from conslaw.runtime.methods.registry import DEFAULTS, METHODS

OTHER_TIME = sp.Dummy("t", real=True)  # the time of U′, the second copy of the fields in `pair_product`


@dataclass(frozen=True)
class Keeping:
    """The kind of a law's density, the methods that keep the law, and those of them that keep only its total."""

    kind: str
    methods: tuple[str, ...]
    only_globally: tuple[str, ...] = ()


def keeping(frame: Frame, equations: Sequence[Form], characteristic: Sequence[Form], density: Form) -> Keeping:
    time = frame.coordinate(frame.time)
    kind = {0: "linear", 1: "linear", 2: "quadratic", None: "other"}.get(density.degree(), "other")
    if frame.time in frame.discrete or _degree_in_time(frame, density) is None or _has_rates(frame, density):
        return Keeping(kind, ())
    pairs = pair_product(frame, equations, characteristic)
    averaged = pairs is not None and is_divergence(frame, pairs)
    # AVF4 differentiates the equations in time, which it cannot do to a coefficient that is known only by its values.
    autonomous = not any(time in form.symbols() for form in (density, *characteristic)) and not any(
        has_timed_coefficients(frame, form) for form in (*equations, *characteristic)
    )

    def keeps(method: Method) -> bool:
        if not method.is_averaging:
            return all(_collocation_integrates(monomial, time, method) for monomial in density.terms)
        if isinstance(method, AVF4):
            return averaged and autonomous and has_constant_mass(frame, equations)
        return averaged

    kind = "hamiltonian" if kind == "other" and averaged else kind
    methods = tuple(name for name, method in METHODS.items() if keeps(method))
    # AVF4's correction holds the inverse of the mass operator, so no local flux is known for it.
    return Keeping(kind, methods, tuple(name for name in methods if pairs and isinstance(METHODS[name], AVF4)))


def default_method(order: int, kept_by: Sequence[Sequence[str]]) -> str:
    """Among the methods of the scheme's order, the one that keeps most laws. Earlier laws break a tie."""
    orders = sorted({method.order for method in DEFAULTS})
    matching = next((p for p in orders if p >= order), orders[-1])

    def merit(name: str) -> tuple[int, list[bool]]:
        kept = [name in methods for methods in kept_by]
        return sum(kept), kept

    return max((method.name for method in DEFAULTS if method.order == matching), key=merit)


def has_constant_mass(frame: Frame, equations: Sequence[Form]) -> bool:
    """Whether the equations are M U_t = g(U, t), with M free of U and t."""
    return not any(_has_rates(frame, _varying_part(frame, equation)) for equation in equations)


def has_timed_coefficients(frame: Frame, form: Form) -> bool:
    return any(variable.depends_on(frame.time) for variable in form.coefficient_jets())


def _degree_in_time(frame: Frame, form: Form) -> int | None:
    return None if has_timed_coefficients(frame, form) else form.degree(frame.depends_on_time)


def _collocation_integrates(monomial: Monomial, time: sp.Symbol, method: Method) -> bool:
    """Whether the method's quadrature is exact for the term's rate of change along the collocation polynomial.

    That is Theorem 2. The polynomial's degree is the number of stages, and the quadrature has the method's order.
    """
    in_fields, in_time = degree_in(monomial, is_jet), degree_in(monomial, time.__eq__)
    return in_fields is not None and in_time is not None and method.stages * in_fields + in_time <= method.order


def pair_product(frame: Frame, equations: Sequence[Form], characteristic: Sequence[Form]) -> Form | None:
    """The condition of Theorem 3, with no need to invert the mass operator or to know the skew operator.

    AVF and HBVM project g on polynomials in time. The law then changes by a symmetric combination of
    Q(U)·g(U′) over pairs of quadrature nodes, so it is kept if Q(U)·g(U′) + Q(U′)·g(U) is a divergence.
    This gives that sum, or None where the mass operator varies.
    """
    weights = [_varying_part(frame, q) for q in characteristic]
    pairs = [(q, _varying_part(frame, a)) for q, a in zip(weights, equations, strict=True) if q]
    if any(_has_rates(frame, form) for pair in pairs for form in pair):
        return None
    return Form.sum(q * _copy(frame, g) + _copy(frame, q) * g for q, g in pairs)


def _varying_part(frame: Frame, form: Form) -> Form:
    """The form without the terms that a projection in time leaves unchanged: constants, and constants times U_t."""

    def varies(monomial: Monomial) -> bool:
        degree = degree_in(monomial, lambda symbol: is_jet(symbol) or frame.depends_on_time(symbol))
        is_rate = degree == 1 and any(variable.index[frame.time] == 1 for variable in jets_of(monomial))
        return degree != 0 and not is_rate

    return form.where(varies)


def _has_rates(frame: Frame, form: Form) -> bool:
    return any(variable.index[frame.time] for variable in form.jets())


def _copy(frame: Frame, form: Form) -> Form:
    """The same form in a second set of fields, U′, at another time."""

    def other(variable: JetSymbol) -> JetSymbol:
        if not isinstance(variable, CoefficientJet):
            return jet(variable.field + len(frame.fields), variable.index)
        index = tuple(k if variable.depends_on(axis) else None for axis, k in enumerate(variable.index))
        return coefficient_jet(variable.number + len(frame.coefficients), index)

    values = {variable: Form.atom(other(variable)) for variable in form.all_jets() if variable.depends_on(frame.time)}
    return form.substitute({**values, frame.coordinate(frame.time): Form.atom(OTHER_TIME)})
