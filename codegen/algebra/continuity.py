"""Check that a density or a flux has no jumps.

Derivatives in this package hold only almost everywhere. They miss a jump, which would be a source in the law.
"""

from __future__ import annotations

from collections.abc import Mapping

import sympy as sp

from conslaw.codegen.algebra.atoms import JetSymbol
from conslaw.codegen.algebra.form import Form, is_jet
from conslaw.codegen.algebra.zero import vanishes, with_signs


def is_continuous(form: Form, variable: sp.Symbol, axis: int) -> bool:
    """Whether `form` is proved to be continuous in `variable`, the coordinate along `axis`, and in functions of it.

    The jump is tested at each switch, such as `sign` or `Piecewise`, whose argument depends on either.
    """
    if all(atom.is_symbol for atom in form.atoms()):
        return True

    def moving(expr: sp.Basic) -> list[sp.Symbol]:
        symbols = (s for s in expr.free_symbols if s == variable or (isinstance(s, JetSymbol) and s.depends_on(axis)))
        return sorted(symbols, key=lambda s: (not is_jet(s), s.name))

    expr, signs = with_signs(form.as_expr())
    if moving(sp.Tuple(*expr.atoms(sp.floor, sp.ceiling))):
        return False
    for argument, sign in signs.items():
        if crossing := moving(argument)[:1]:
            jump = expr.xreplace({sign: sp.S.One}) - expr.xreplace({sign: -sp.S.One})
            at_switch = sp.solve(argument, crossing[0]) if argument.is_polynomial(crossing[0]) else None
            on_it = (_at_point(jump, signs, {crossing[0]: at}) for at in at_switch or ())
            # The first test accepts Abs(f) for any f, because its jump is a multiple of f.
            if not (_is_zero(jump.subs(argument, 0)) or (at_switch is not None and all(map(_is_zero, on_it)))):
                return False
    return True


def _at_point(expr: sp.Expr, signs: Mapping[sp.Expr, sp.Symbol], point: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """Evaluate at a point, where other switches may have a known side. `signs` maps their arguments to symbols."""
    sides = {sign: sp.sign(argument.xreplace(point)) for argument, sign in signs.items()}
    return expr.xreplace({**point, **{sign: side for sign, side in sides.items() if side in (1, -1)}})


def _is_zero(expr: sp.Expr) -> bool:
    return not expr.has(sp.nan, sp.zoo, sp.oo, sp.I) and bool(vanishes(Form.of(expr)))
