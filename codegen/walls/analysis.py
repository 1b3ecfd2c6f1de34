"""Work out a scheme's `Facts` for walls, in the form in which they are stored."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from conslaw.codegen.algebra.atoms import Jet, real_symbol
from conslaw.codegen.algebra.form import ZERO, Form, jets_of
from conslaw.codegen.model.flux_tables import flux_tables, table_of
from conslaw.codegen.model.scheme import Scheme
from conslaw.codegen.model.slots import Slots
from conslaw.codegen.walls.facts import Reflection, SymbolEntry
from conslaw.codegen.walls.reflections import frozen, is_even, span, symmetries


def tables_with_facts(scheme: Scheme, slots: Slots, tracked: Mapping[str, Form]) -> dict[str, Any]:
    tables, equations = flux_tables(scheme, slots, tracked), scheme._system.equations
    is_listed = {name for name, law in tables["laws"].items() if law["is_tracked"]}
    leading = list(map(_leading, equations))
    tables["walls"] = {
        "reflections": [list(_reflections(scheme, slots, tracked, axis)) for axis in slots.frame.space],
        "centres": [[sum(span(own, axis)) for own in leading] for axis in slots.frame.space],
        "widths": [[len(range(*span(form.jets(), axis))) for form in equations] for axis in slots.frame.space],
        "coefficient_orders": [_coefficient_orders(scheme, axis) for axis in slots.frame.space],
        "rates": [] if slots.discrete_time else list(filter(None, map(_rate, equations))),
        "is_semidiscrete": not slots.discrete_time,
        "partners": _partners(equations),
        "forcings": [k for k, (number, _) in enumerate(slots.coefficients) if _is_forcing(equations, number)],
        "equations": [table_of(slots, form) for form in equations],
        "characteristics": {
            name: [table_of(slots, q) if slots.holds(q, slots.count) else None for q in proof._characteristic]
            for name, proof in scheme.verify().laws.items()
        },
        "densities": {name: None if name in is_listed else table_of(slots, form) for name, form in tracked.items()},
        "symbol": list(_symbol(scheme, slots)),
    }
    return tables


def _reflections(scheme: Scheme, slots: Slots, tracked: Mapping[str, Form], axis: int) -> Iterator[Reflection]:
    """Parameters that are zero by default often break a symmetry, so the scheme is also tried without them."""
    frame, seen = slots.frame, []
    x, idle = frame.coordinate(axis), [symbol for symbol, value in scheme._defaults.items() if value == 0]
    laws = {name: tracked[name] for name, proof in scheme.verify().laws.items() if proof.holds and name in tracked}
    for zero in ([], idle) if idle else ([],):
        values = {real_symbol(symbol): ZERO for symbol in zero}
        try:
            equations = [form.substitute(values) for form in scheme._system.equations]
            densities = {name: form.substitute(values) for name, form in laws.items() if x not in form.symbols()}
        except ZeroDivisionError:
            return
        is_exact = not any(x in form.symbols() for form in equations)
        for signs, of_equations in symmetries(frame, [frozen(frame, form, axis) for form in equations], axis):
            if signs not in seen:
                seen.append(signs)
                yield Reflection(
                    tuple(signs.get(field, 1) for field in range(len(frame.fields))),
                    tuple(signs.get(-1 - number, 1) for number, _ in slots.coefficients),
                    tuple(of_equations),
                    tuple(name for name, form in densities.items() if is_exact and is_even(frame, form, axis, signs)),
                    is_exact,
                    tuple(symbol.name for symbol in zero),
                )


def _leading(equation: Form) -> list[Jet]:
    """The values of the highest time derivative, or at the newest level."""
    newest = max(variable.index[-1] for variable in equation.jets())
    return [variable for variable in equation.jets() if variable.index[-1] == newest]


def _rate(equation: Form) -> tuple[int, int] | None:
    """U and V, if the equation says that U_t = V."""
    if len(equation) != 2 or len(jets := equation.jets()) != 2:
        return None
    value, derivative = sorted(jets, key=lambda variable: variable.index[-1])
    is_definition = derivative.index == value.moved(len(value.index) - 1, 1).index and value.field != derivative.field
    is_definition = is_definition and equation.degree() == 1 and not equation.substitute({derivative: Form.atom(value)})
    return (derivative.field, value.field) if is_definition else None


def _partners(equations: Sequence[Form]) -> list[int]:
    """Match equations to fields by augmenting paths: first through the time derivatives, and then through any term."""
    newest = max(variable.index[-1] for form in equations for variable in form.jets())
    owners: dict[int, int] = {}

    def match(row: int, is_strict: bool, tried: set[int]) -> bool:
        fields = {v.field for v in equations[row].jets() if v.index[-1] == newest or not is_strict}
        for field in sorted(fields - tried, key=lambda each: (each in owners, each != row, each)):
            if field not in tried and (field not in owners or match(owners[field], is_strict, tried | {field})):
                owners[field] = row
                return True
            tried.add(field)
        return False

    for is_strict in (True, False):
        for row in (row for row in range(len(equations)) if row not in owners.values()):
            match(row, is_strict, set())
    partners, spare = {row: field for field, row in owners.items()}, iter(set(range(len(equations))) - set(owners))
    return [partners[row] if row in partners else next(spare) for row in range(len(equations))]


def _coefficient_orders(scheme: Scheme, axis: int) -> tuple[int, ...]:
    along = ([v.index[axis] for v in form.coefficient_jets() if v.depends_on(axis)] for form in scheme.pde._forms)
    return scheme._system.in_order([max(own, default=-1) for own in along], [-1] * len(scheme._system.frame.rates))


def _is_forcing(equations: Sequence[Form], number: int) -> bool:
    def places(form: Form) -> set[tuple[int, ...]]:
        return {variable.index[:-1] for variable in form.coefficient_jets() if variable.number == number}

    return all(len(places(form)) <= 1 and not places(form.where(lambda m: bool(jets_of(m)))) for form in equations)


def _symbol(scheme: Scheme, slots: Slots) -> Iterator[SymbolEntry]:
    """The PDE's own linearisation, from which a run counts the conditions that each wall takes."""
    frame, levels = slots.frame, dict(reversed(list(slots.coefficients)))
    for row, equation in enumerate(scheme.pde._forms):
        values = {v: ZERO if v.index[-1] else Form.atom(v.moved(frame.time, slots.oldest)) for v in equation.jets()}
        values_of_coefficients = {
            v: ZERO if any(v.index) else Form.atom(v.moved(frame.time, levels[v.number]))
            for v in equation.coefficient_jets()
        }
        for variable in equation.jets():
            slope = equation.diff(variable).substitute({**values, **values_of_coefficients})
            yield SymbolEntry(row, variable.field, variable.index, table_of(slots, slope))
