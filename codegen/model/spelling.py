"""Write forms in the fields that the user knows, not in the real parts and rates that the compiler has made."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import sympy as sp

from conslaw.codegen.algebra.atoms import jet
from conslaw.codegen.algebra.complex_fields import in_conjugates, with_complex_fields
from conslaw.codegen.algebra.form import Form
from conslaw.codegen.algebra.frame import Frame
from conslaw.codegen.algebra.grid_functions import GridFunction

Writer = Callable[[Frame, Form], sp.Expr]


def for_users(frame: Frame, form: Form, write: Writer = Frame.write) -> sp.Expr:
    """A complex field z is written with its conjugate, unless re(z) and im(z) need fewer terms."""
    fields = {rate: field for field, rate in frame.rates}
    rates = {v: jet(fields[v.field], v.index).moved(frame.time, 1) for v in form.jets() if v.field in fields}
    form = form.substitute({variable: Form.atom(rate) for variable, rate in rates.items()})
    if not frame.complex_fields:
        return write(frame, form)
    if (conjugates := _in_conjugates(frame, form)) is None or len(conjugates) > len(form):
        return with_complex_fields(frame, write(frame, form))
    expr = with_complex_fields(frame, write(frame, conjugates), are_conjugates=True)
    return expr.replace(lambda node: node.is_Mul, _with_moduli)


def users_grid_functions(frame: Frame) -> tuple[GridFunction, ...]:
    functions = dict(enumerate(frame.grid_functions()))
    for field, first in frame.complex_fields:
        functions[first] = replace(functions.pop(first + 1), _name=field.name, _is_complex=True)
    return tuple(functions.values())


def _in_conjugates(frame: Frame, form: Form) -> Form | None:
    """Return None if a function such as sin(Im z) would get a complex argument."""
    try:
        conjugates = in_conjugates(frame, form)
    except (TypeError, ValueError):  # sympy refuses to compare complex numbers
        return None
    return None if any(atom.jets and atom.expr.has(sp.I) for atom in conjugates.atoms()) else conjugates


def _with_moduli(product: sp.Mul) -> sp.Expr:
    """Write each z conjugate(z) as Abs(z)**2."""
    powers = product.as_powers_dict()
    for conjugate in [base for base in powers if isinstance(base, sp.conjugate) and base.args[0] in powers]:
        z = conjugate.args[0]
        if powers[z].is_Integer and powers[conjugate].is_Integer and (shared := min(powers[z], powers[conjugate])) > 0:
            product *= sp.Abs(z) ** (2 * shared) / z**shared / conjugate**shared
    return product
