"""Check and convert the arguments of `PDE`, `Scheme` and `discover`, and word the messages that they share."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import sympy as sp

from conslaw.codegen.algebra.atoms import Step
from conslaw.codegen.algebra.exact import Floats, real_expression
from conslaw.runtime.core.errors import InputError, unknown_name
from conslaw.runtime.core.grid import whole_number


def expressions(given: Any, what: str, may_be_complex: bool = False) -> tuple[sp.Expr, ...]:
    """Convert one expression, or a sequence of them, to a tuple. Floats may still need `Floats` to make them exact."""
    is_sequence = isinstance(given, Iterable | sp.MatrixBase) and not isinstance(given, str | Mapping)
    items = list(given) if is_sequence else [given]
    return tuple(real_expression(item, what, may_be_complex=may_be_complex) for item in items)


def by_name(given: Any, what: str) -> dict[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise InputError(f"`{what}` must be a dict whose keys are names, not {given!r}.")
    return dict(given)


def characteristics(laws: Any, count: int, may_be_complex: bool) -> dict[str, tuple[sp.Expr, ...]]:
    given = by_name(laws, "laws")
    read = {name: expressions(q, f"The characteristic of {name!r}", may_be_complex) for name, q in given.items()}
    for name, components in read.items():
        if len(components) != count:
            raise InputError(
                f"The characteristic of {name!r} has {len(components)} component(s), "
                f"but needs one for each of the {count} equation(s)."
            )
    return read


def exact_characteristics(floats: Floats, laws: Mapping[str, Sequence[sp.Expr]]) -> dict[str, tuple[sp.Expr, ...]]:
    return {name: tuple(map(floats.exact, components)) for name, components in laws.items()}


def as_given(components: tuple[sp.Expr, ...]) -> sp.Expr | tuple[sp.Expr, ...]:
    """Return a characteristic as users write it: a tuple for a system, and otherwise one expression."""
    return components[0] if len(components) == 1 else components


def constants(exprs: Iterable[sp.Expr], variables: Iterable[sp.Symbol]) -> tuple[sp.Symbol, ...]:
    """Return the symbols other than variables and steps, sorted by name.

    Two symbols may not share a name, because a run knows them by name alone.
    """
    symbols = {s for expr in exprs for s in expr.free_symbols if not isinstance(s, Step)}
    seen: dict[str, sp.Symbol] = {}
    for symbol in (*variables, *sorted(symbols, key=sp.default_sort_key)):
        if not isinstance(symbol, sp.Symbol):
            raise InputError(f"{symbol} is not a plain symbol. Use `sympy.Symbol` for constants.")
        if seen.setdefault(symbol.name, symbol) != symbol:
            raise InputError(
                f"Two different symbols are named {symbol.name!r}; they may differ in their assumptions. "
                "Create it once and use that one throughout."
            )
    return tuple(sorted(symbols - set(variables), key=lambda symbol: symbol.name))


def whole_argument(value: Any, what: str, least: int) -> int:
    return whole_number(value, f"`{what}`", least)


def axes_named(given: Any, variables: Sequence[sp.Symbol]) -> tuple[int, ...]:
    """Return the positions in `variables` of one or more variables, which are given as symbols or by name."""
    names = [variable.name for variable in variables]
    chosen = [getattr(each, "name", each) for each in (given if isinstance(given, list | tuple) else [given])]
    for name in chosen:
        if name not in names:
            raise unknown_name("variable", name, names)
    return tuple(dict.fromkeys(map(names.index, chosen)))


def shortfall(remainder: sp.Expr) -> str:
    """Say why a law is not proved, as a clause for a message."""
    if remainder == 0:
        return "its density or flux may jump, and a jump is a source"
    return f"the characteristic times the equations leaves {abridged(remainder)} beside a divergence"


def abridged(expr: object, length: int = 300) -> str:
    text = str(expr)
    return text if len(text) <= length else text[:length] + " ..."
