"""Check the arguments of `discover`, and convert them to a `Request`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp

from conslaw.codegen.algebra.atoms import JetSymbol, atom_number
from conslaw.codegen.algebra.divergence import parts_of
from conslaw.codegen.algebra.form import ZERO, Form
from conslaw.codegen.algebra.frame import Frame
from conslaw.codegen.algebra.grid_functions import derivative_of_data
from conslaw.codegen.algebra.order import HIGHEST_ORDER, centre_of
from conslaw.codegen.algebra.series import Taylor
from conslaw.codegen.discovery.ansatz import StencilTooSmall, forced_terms
from conslaw.codegen.discovery.stencil import Stencil
from conslaw.codegen.model import reading
from conslaw.codegen.model.pde import PDE
from conslaw.codegen.model.scheme import Scheme
from conslaw.codegen.model.spelling import for_users
from conslaw.runtime.core.errors import InputError, NotConserved, unknown_name

MOST_POINTS = 17
_SHAPES = ("cross", "box")


@dataclass(frozen=True)
class Request:
    """The checked arguments of a search. `source` is the scheme to discretize further, if one was given."""

    pde: PDE
    source: Scheme | None
    stencil: Stencil
    order: int
    equations: tuple[Form, ...]
    laws: Mapping[str, tuple[Form, ...]]  # the characteristics that are to be discretized
    nodal: frozenset[str]  # laws whose characteristic is to be the narrowest one
    given: Mapping[str, tuple[Form, ...]]  # the discrete characteristics that the user gave


def request(
    subject: Any, preserve: Any, stencil: Any, order: Any, shape: Any, characteristics: Any, along: Any
) -> Request:
    if not isinstance(subject, PDE | Scheme):
        raise InputError(f"`discover` takes a PDE, or a scheme to discretize further, not {subject!r}.")
    pde, source = (subject, None) if isinstance(subject, PDE) else (subject.pde, subject)
    frame = subject._frame
    if shape not in _SHAPES:
        raise unknown_name("shape", shape, _SHAPES)
    if reading.whole_argument(order, "order", least=1) > HIGHEST_ORDER:
        raise InputError(f"`order` is {order}, and the limit is {HIGHEST_ORDER}.")
    laws = _laws(subject, preserve)
    grid = Stencil.centred(frame, _points(frame, stencil, along), shape == "box")
    _check_polynomial(grid, subject._forms, laws)
    nodal, given = _characteristics(grid, laws, characteristics, subject)
    made = Request(pde, source, grid, int(order), subject._forms, laws, nodal, given)
    _check_fit(made)
    return made


def _laws(subject: PDE | Scheme, preserve: Any) -> dict[str, tuple[Form, ...]]:
    if not isinstance(preserve, str | Sequence):
        raise InputError(f"`preserve` must be a list of law names, the most wanted first, not {preserve!r}.")
    laws = {}
    for name in [preserve] if isinstance(preserve, str) else preserve:
        if not isinstance(name, str) or name not in subject.laws:
            raise unknown_name("law", name, subject.laws)
        if isinstance(subject, Scheme) and not subject.verify().laws[name].holds:
            raise NotConserved(f"The scheme does not keep {name!r}, so no discretization of it does.")
        laws[name] = subject._characteristic_forms[name]
    return laws


def _points(frame: Frame, stencil: Any, along: Any) -> dict[int, int]:
    left = [axis for axis in frame.axes if axis not in frame.discrete]
    axes = reading.axes_named(along, frame.variables) if along is not None else left[:-1] or left
    if not axes or not set(axes) <= set(left):
        names = ", ".join(str(frame.variables[axis]) for axis in left) or "none"
        raise InputError(f"`along` must name variables that are still continuous. Those are: {names}.")
    if frame.time in axes and len(axes) < len(left):
        raise InputError("Time is discretized last, or together with every space variable that is left.")
    counts = list(stencil) if isinstance(stencil, list | tuple) else [stencil] * len(axes)
    if len(counts) != len(axes):
        names = ", ".join(str(frame.variables[axis]) for axis in axes)
        raise InputError(f"`stencil` must give the points along each of {names}, but has {len(counts)} number(s).")
    points = {axis: reading.whole_argument(count, "stencil", least=1) for axis, count in zip(axes, counts, strict=True)}
    if max(points.values()) > MOST_POINTS:
        raise InputError(f"`stencil` has {max(points.values())} points along an axis, and the limit is {MOST_POINTS}.")
    return dict(sorted(points.items()))


def _check_polynomial(stencil: Stencil, equations: Sequence[Form], laws: Mapping[str, Sequence[Form]]) -> None:
    frame = stencil.source
    coordinates = [frame.coordinate(axis) for axis in stencil.axes]

    def is_discretized(symbol: sp.Symbol) -> bool:
        return any(map(symbol.depends_on, stencil.axes)) if isinstance(symbol, JetSymbol) else symbol in coordinates

    for form in (*equations, *(q for components in laws.values() for q in components)):
        if form.degree(is_discretized) is None:
            is_in_data = form.degree() is not None and form.coefficient_jets()
            hint = "If it holds 1/b, say, make that the coefficient. " if is_in_data else ""
            raise InputError(
                f"`discover` needs polynomials, and {reading.abridged(for_users(frame, form))} is none. "
                f"{hint}Declare a scheme with `Scheme`: any is proved and compiled."
            )
        rates = [variable for variable in form.coefficient_jets() if variable.index[frame.time]]
        if rates and stencil.target.discrete == frame.space:
            raise derivative_of_data(frame.written_jet(rates[0]))
    if frame.time not in stencil.axes and any(v.index[frame.time] > 2 for form in equations for v in form.jets()):
        raise InputError(
            "A semidiscrete scheme may hold only first and second time derivatives. Write u_ttt = f as the system "
            f"u_t = v, v_tt = f, or discretize time too, with along={tuple(frame.variables)}."
        )


def _characteristics(
    stencil: Stencil, laws: Mapping[str, tuple[Form, ...]], characteristics: Any, subject: PDE | Scheme
) -> tuple[frozenset[str], dict[str, tuple[Form, ...]]]:
    if isinstance(characteristics, str):
        characteristics = dict.fromkeys(laws, characteristics)
    nodal, given = set(), {}
    for name, choice in reading.by_name(characteristics, "characteristics").items():
        if name not in laws:
            raise unknown_name("law in `characteristics`:", name, laws)
        if not isinstance(choice, str):
            frame, count = stencil.target, len(subject.equations)
            (components,) = reading.characteristics({name: choice}, count, bool(frame.complex_fields)).values()
            exact = list(map(subject._floats.extended(components).exact, components))
            given[name] = tuple(map(frame.read, subject._rows.split(frame, exact)))
            _check_limit(stencil, name, given[name], laws[name])
        elif choice == "nodal":
            nodal.add(name)
        else:
            raise unknown_name("kind of characteristic", choice, ["nodal"])
    return frozenset(nodal), given


def _check_limit(stencil: Stencil, name: str, discrete: Sequence[Form], continuous: Sequence[Form]) -> None:
    frame = stencil.source.discretized(stencil.axes)
    for ours, theirs in zip(discrete, continuous, strict=True):
        series = (
            Taylor(frame, centre_of(frame, ours), _series_length(frame, ours))(ours)
            if ours.degree() is not None
            else None
        )
        if series is None or series.start < 0 or series.terms.get(0, ZERO) != theirs:
            raise InputError(
                f"The characteristic given for {name!r} must be a polynomial that approximates "
                f"{for_users(stencil.source, theirs)}."
            )


def _series_length(frame: Frame, form: Form) -> int:
    """Return how many Taylor terms are needed to find a polynomial's limit as the steps tend to zero."""
    steps = {atom_number(frame.step(axis)) for axis in frame.discrete}
    return 1 + max(0, *(-int(sum(e for atom, e in monomial if atom in steps)) for monomial in form.terms), 0)


def _fits(made: Request, stencil: Stencil) -> bool:
    parts = [(axis, part) for equation in made.equations for axis, part in parts_of(stencil.source, equation).items()]
    parts += [(None, q) for name, components in made.laws.items() if name not in made.given for q in components]
    try:
        for axis, part in parts:
            forced_terms(stencil.for_component(axis), part, made.order)
    except StencilTooSmall:
        return False
    return True


def _check_fit(made: Request) -> None:
    """Refuse a stencil that is too small for the order, and name the smallest that would do."""
    stencil = made.stencil
    if _fits(made, stencil):
        return
    asked = dict(zip(stencil.axes, map(len, stencil.offsets), strict=True))
    problem = f"No approximation of order {made.order} fits on {' × '.join(map(str, asked.values()))} points"
    for is_box in dict.fromkeys([stencil.is_box, True]):
        if (
            not is_box
            and len(asked) > 1
            and not _fits(made, _resized(stencil, dict.fromkeys(asked, MOST_POINTS - 4), False))
        ):
            continue
        for extra in range(MOST_POINTS):
            points = {axis: min(count + extra, MOST_POINTS) for axis, count in asked.items()}
            if _fits(made, _resized(stencil, points, is_box)):
                for axis in points:
                    narrower = range(asked[axis], points[axis] + 1)
                    points[axis] = next(
                        n for n in narrower if _fits(made, _resized(stencil, points | {axis: n}, is_box))
                    )
                least = tuple(points.values()) if len(points) > 1 else points[axis]
                box = ', shape="box"' if is_box != stencil.is_box else ""
                problem += " in a cross" if box else ""
                raise InputError(f"{problem}. The least that will do is stencil={least}{box}.")
    raise InputError(f"{problem}, nor on any stencil up to {MOST_POINTS}.")


def _resized(stencil: Stencil, points: dict[int, int], is_box: bool) -> Stencil:
    return Stencil.centred(stencil.source, points, is_box)
