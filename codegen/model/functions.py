"""The undefined functions of a PDE: which are real fields, which complex fields, and which coefficients."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from conslaw.codegen.algebra.complex_fields import part_functions
from conslaw.codegen.algebra.frame import Frame
from conslaw.runtime.core.errors import InputError, unknown_name

Functions = tuple[AppliedUndef, ...]


def fields_and_coefficients(equations: Sequence[sp.Expr], given: Any, time: sp.Symbol) -> tuple[Functions, Functions]:
    """`given` is the argument `fields` of `PDE`."""
    named = _by_name(equations)
    fields = _fields(named, given, time)
    coefficients = tuple(named[name] for name in sorted(named) if named[name] not in fields)
    variables = fields[0].args
    for function in coefficients:
        if len(set(function.args)) < len(function.args) or not set(function.args) <= set(variables):
            raise InputError(
                f"The coefficient {function} may take only the variables {', '.join(map(str, variables))}, once each."
            )
        if function.is_real is False:
            raise InputError(f"The coefficient {function} must be real. Write a complex one as p + sympy.I*q.")
    return fields, coefficients


def frame_of(fields: Functions, coefficients: Functions, variables: tuple[sp.Symbol, ...], is_complex: bool) -> Frame:
    """If `is_complex`, each field that is not declared real is replaced by its two parts."""
    real: list[AppliedUndef] = []
    complex_fields = []
    for field in fields:
        if not is_complex or field.is_real:
            real.append(field)
        elif field.is_real is False:  # sympy has simplified its conjugate, say, for that case
            raise InputError(f"The field {field} may be declared real, but not imaginary or non-real.")
        else:
            complex_fields.append((field, len(real)))
            real += part_functions(field)
    return Frame(tuple(real), variables, coefficients=coefficients, complex_fields=tuple(complex_fields))


def _by_name(equations: Sequence[sp.Expr]) -> dict[str, AppliedUndef]:
    named: dict[str, AppliedUndef] = {}
    for function in sorted(sp.Tuple(*equations).atoms(AppliedUndef), key=sp.default_sort_key):
        if not function.args or not all(argument.is_Symbol for argument in function.args):
            raise InputError(
                f"{function} is an undefined function of something other than the variables. "
                "Write it out, as in u**2 or sin(u), with symbols for the constants that you want to set later."
            )
        if named.setdefault(function.name, function) != function:
            raise InputError(
                f"Two different functions are named {function.name!r}: {named[function.name]} and {function}. They "
                "differ in their arguments or their assumptions. Create it once and use that one throughout."
            )
    return named


def _fields(named: Mapping[str, AppliedUndef], given: Any, time: sp.Symbol) -> Functions:
    if given is None:
        fields = [named[name] for name in sorted(named) if time in named[name].args]
    else:
        names: list[Any] = [
            getattr(field, "name", field) for field in (given if isinstance(given, list | tuple) else [given])
        ]
        if missing := [name for name in names if name not in named]:
            raise unknown_name("field", missing[0], named)
        fields = [named[name] for name in dict.fromkeys(names)]
    if not fields:
        raise InputError(f"The equations hold no unknown function of {time}, such as sympy.Function('u')(x, {time}).")
    variables = max((field.args for field in fields), key=len)
    for field in fields:
        if time not in field.args or sorted(map(str, field.args)) != sorted(map(str, set(variables))):
            raise InputError(
                f"Every field must take {time} and the same space variables, once each: see {field}. "
                "If it is a coefficient, name the fields in `fields=`."
            )
    if len(variables) < 2:
        raise InputError(f"{fields[0]} has no space variable.")
    return tuple(fields)


def require_distinct_names(functions: Functions, symbols: Iterable[sp.Symbol]) -> None:
    """A run gives both the coefficient functions and the constants in `params`, by name."""
    if shared := {function.name for function in functions} & {symbol.name for symbol in symbols}:
        raise InputError(f"Both a symbol and a coefficient function are named {min(shared)!r}. Rename one of them.")


def substituted(expr: sp.Expr, values: Mapping[sp.Expr, sp.Expr]) -> sp.Expr:
    """Replace symbols and coefficient functions, all at once. A function is replaced wherever it is shifted to."""
    shifted = {
        found: value.xreplace(dict(zip(function.args, found.args, strict=True)))
        for function, value in values.items()
        if isinstance(function, AppliedUndef)
        for found in expr.atoms(function.func)
    }
    replaced = expr.xreplace({**values, **shifted})
    return replaced.doit() if shifted else replaced
