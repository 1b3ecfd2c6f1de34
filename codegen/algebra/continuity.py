"""Whether a density or a flux has jumps, which derivatives taken almost everywhere do not see."""

from __future__ import annotations

import sympy as sp

from conslaw.codegen.algebra.form import Form, is_jet
from conslaw.codegen.algebra.zero import vanishes

_SWITCHES = (sp.sign, sp.Heaviside, sp.core.relational.Relational)


def is_continuous(form: Form) -> bool:
    """True only if that is proved across every switch that a field can cross."""
    if all(atom.is_symbol for atom in form.atoms()):
        return True
    expr = form.as_expr()
    if any(map(is_jet, sp.Tuple(*expr.atoms(sp.floor, sp.ceiling)).free_symbols)):
        return False
    for switch in expr.atoms(*_SWITCHES):
        argument = switch.lhs - switch.rhs if switch.is_Relational else switch.args[0]
        if jets := sorted(filter(is_jet, argument.free_symbols), key=str):
            above, below = (expr.xreplace(_settings(expr, argument, side)) for side in (1, -1))
            crossings = sp.solve(argument, jets[0]) if argument.is_polynomial(jets[0]) else None
            if crossings is None or not all(_is_zero((above - below).xreplace({jets[0]: at})) for at in crossings):
                return False
    return True


def _settings(expr: sp.Expr, argument: sp.Expr, side: int) -> dict[sp.Basic, sp.Basic]:
    """Every switch on a multiple of the argument, as it stands on one side."""
    settings = {}
    for switch in expr.atoms(*_SWITCHES):
        own = switch.lhs - switch.rhs if switch.is_Relational else switch.args[0]
        if (ratio := sp.cancel(own / argument)).is_number:
            settings[switch] = switch.func(ratio * side, 0) if switch.is_Relational else switch.func(ratio * side)
    return settings


def _is_zero(expr: sp.Expr) -> bool:
    return not expr.has(sp.nan, sp.zoo, sp.oo, sp.I) and bool(vanishes(Form.of(expr)))
