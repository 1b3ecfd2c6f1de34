"""Complex fields, which the algebra knows as pairs of real ones.

`real_parts` goes from a user's expression to those real fields. `in_conjugates` and `with_complex_fields` go back.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache, lru_cache, reduce

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.core.symbol import Str

from conslaw.codegen.algebra.atoms import ATOMS, atom_number, jet
from conslaw.codegen.algebra.bounds import check_expression
from conslaw.codegen.algebra.form import Form
from conslaw.codegen.algebra.frame import Frame
from conslaw.codegen.algebra.grid_functions import ComplexGridValue, GridValue
from conslaw.codegen.algebra.masking import call_masked
from conslaw.runtime.core.errors import InputError

Parts = tuple[sp.Expr, sp.Expr]
UNIT = Form.atom(sp.I)


def part_functions(field: AppliedUndef) -> tuple[AppliedUndef, ...]:
    return tuple(sp.Function(f"{part} {field.name}", real=True)(*field.args) for part in ("Re", "Im"))


@lru_cache(maxsize=256)
def real_parts(frame: Frame, expr: sp.Expr) -> Parts:
    """Return the real and imaginary parts in the frame's real fields. Brackets stay as they were written."""
    if not frame.complex_fields:
        return expr, sp.S.Zero
    try:
        check_expression(expr)
        phases = {sign: sign.args[0] / sp.Abs(sign.args[0]) for sign in expr.atoms(sp.sign)}
        split = _Splitter(frame)
        phases = {sign: phase for sign, phase in phases.items() if not split.is_real(sign.args[0])}
        real, imaginary = split.parts(expr.xreplace(phases))
    except RecursionError:
        raise InputError("An expression is nested too deeply. Expand or simplify it first.") from None
    return (_cancelled(frame, real), _cancelled(frame, imaginary)) if phases else (real, imaginary)


def _cancelled(frame: Frame, expr: sp.Expr) -> sp.Expr:
    """sympy writes the derivative of |z| with sign(z)/z. That is 0/0 at z = 0 unless the fractions are cancelled."""
    form = frame.read(expr)
    fractions = form.where(lambda monomial: any(power < 0 and ATOMS[atom].jets for atom, power in monomial))
    groups = fractions.coefficients(lambda atom: not (atom.is_symbol or atom.expr.is_Add))
    cancelled = (
        Form({outer: sp.QQ(1)}).as_expr() * call_masked(sp.cancel, rest.as_expr()) for outer, rest in groups.items()
    )
    return frame.write(sp.Add((form - fractions).as_expr(), *cancelled))


def _times(left: Parts, right: Parts) -> Parts:
    return left[0] * right[0] - left[1] * right[1], left[0] * right[1] + left[1] * right[0]


class _Splitter:
    """Every symbol and coefficient function counts as real, whatever sympy assumes of it."""

    def __init__(self, frame: Frame) -> None:
        self._fields = {field.name: frame.fields[first : first + 2] for field, first in frame.complex_fields}
        self._is_discrete = bool(frame.discrete)
        self.parts = cache(self._parts)

    def is_real(self, expr: sp.Expr) -> bool:
        imaginary = self.parts(expr)[1]
        return bool(imaginary == 0 or sp.expand(imaginary) == 0)

    def _parts(self, node: sp.Expr) -> Parts:
        if node == sp.I:
            return sp.S.Zero, sp.S.One
        if node.is_Pow and node.is_number and node.is_real is False and not node.has(sp.I):  # a root of −1, say
            return sp.re(node), sp.im(node)
        if isinstance(node, ComplexGridValue) and node.field_name in self._fields:
            real, imaginary = (GridValue(Str(part.name), *node.args[1:]) for part in self._fields[node.field_name])
            return real, imaginary
        if isinstance(node, AppliedUndef) and node.name in self._fields and not self._is_discrete:
            real, imaginary = (part.func(*node.args) for part in self._fields[node.name])
            return real, imaginary
        if not node.args or isinstance(node, GridValue | AppliedUndef | sp.UnevaluatedExpr):
            return node, sp.S.Zero
        if node.is_Add:
            real, imaginary = (sp.Add(*terms) for terms in zip(*map(self.parts, node.args), strict=True))
            return real, imaginary
        if node.is_Mul:  # Real factors come last, so that they multiply each part once.
            return reduce(_times, sorted(map(self.parts, node.args), key=lambda parts: parts[1] == 0))
        if node.is_Pow and node.exp.is_Integer:
            return self._power(node.base, int(node.exp))
        if isinstance(node, sp.Derivative):
            real, imaginary = (part and sp.Derivative(part, *node.variable_count) for part in self.parts(node.expr))
            return real, imaginary
        if isinstance(node, sp.Piecewise):
            conditions = [self._condition(pair.cond) for pair in node.args]
            branches = zip(*(self.parts(pair.expr) for pair in node.args), strict=True)
            real, imaginary = (sp.Piecewise(*zip(values, conditions, strict=True)) for values in branches)
            return real, imaginary
        if isinstance(node, sp.Subs | sp.Integral | sp.Sum):  # The frame refuses it if it has no closed form.
            return (node, sp.S.Zero) if (closed := node.doit()).has(node.func) else self.parts(closed)
        return self._function(node)

    def _power(self, base: sp.Expr, exponent: int) -> Parts:
        real, imaginary = self.parts(base)
        if self.is_real(base):
            return real**exponent, sp.S.Zero
        if exponent > 0:
            return reduce(_times, [(real, imaginary)] * exponent)
        return reduce(_times, [(real, -imaginary)] * -exponent, ((real**2 + imaginary**2) ** exponent, sp.S.Zero))

    def _condition(self, condition: sp.Basic) -> sp.Basic:
        def real(relation: sp.Rel) -> sp.Basic:
            if not self.is_real(relation.lhs - relation.rhs):
                raise InputError(f"{relation} compares complex numbers. Compare their Abs, re or im.")
            return relation.func(*(self.parts(side)[0] for side in relation.args))

        return condition.xreplace({relation: real(relation) for relation in condition.atoms(sp.Rel)})

    def _function(self, node: sp.Expr) -> Parts:
        arguments = list(map(self.parts, node.args))
        real, imaginary = arguments[0]
        linear = {sp.re: (real, sp.S.Zero), sp.im: (imaginary, sp.S.Zero), sp.conjugate: (real, -imaginary)}
        if node.func in linear:
            return linear[node.func]
        if isinstance(node, sp.arg):
            return sp.atan2(imaginary, real), sp.S.Zero
        if all(map(self.is_real, node.args)):
            return node.func(*(parts[0] for parts in arguments)), sp.S.Zero
        if isinstance(node, sp.Abs):
            return sp.sqrt(real**2 + imaginary**2), sp.S.Zero
        if node.is_Pow and not node.exp.is_Rational:
            return self.parts(sp.exp(node.exp * sp.log(node.base), evaluate=False))
        return _parts_by_sympy(node, arguments)


def _parts_by_sympy(node: sp.Expr, arguments: Sequence[Parts]) -> Parts:
    """Split a function such as exp(z), with a symbol in place of each part of its arguments."""
    symbols = {part: sp.Dummy(real=True) for parts in arguments for part in parts if not part.is_number}
    try:
        plain = node.func(*(symbols.get(a, a) + sp.I * symbols.get(b, b) for a, b in arguments))
        found = [part.replace(sp.arg, lambda z: sp.atan2(*z.as_real_imag()[::-1])) for part in plain.as_real_imag()]
    except (TypeError, ValueError):  # as for Max, which has no complex values
        found = []
    if not found or sp.Tuple(*found).has(sp.I, sp.re, sp.im):
        raise InputError(f"{node} cannot be split into real and imaginary parts. Apply it to Abs, re or im instead.")
    real, imaginary = (part.xreplace({symbol: value for value, symbol in symbols.items()}) for part in found)
    return real, imaginary


def in_conjugates(frame: Frame, form: Form) -> Form:
    """Rewrite a form in z and its conjugate, which take the places of Re z and Im z among the frame's fields."""
    values = {}
    for variable in form.jets():
        for _, first in frame.complex_fields:
            if variable.field in (first, first + 1):
                z, conjugate = (Form.atom(jet(first + k, variable.index)) for k in (0, 1))
                twice = z + conjugate if variable.field == first else UNIT * (conjugate - z)
                values[variable] = twice * Fraction(1, 2)
    unit = atom_number(sp.I)
    powers = form.substitute(values).grouped(lambda monomial: int(dict(monomial).get(unit, 0)))
    return Form.sum(terms * Form.atom(sp.I, k % 2 - k) * (-1) ** (k // 2) for k, terms in powers.items())


def with_complex_fields(frame: Frame, expr: sp.Expr, *, are_conjugates: bool = False) -> sp.Expr:
    """Replace the real fields in an expression by re(z) and im(z) or, after `in_conjugates`, by z and its conjugate."""
    meanings: tuple[Callable[[sp.Expr], sp.Expr], ...] = (sp.Id, sp.conjugate) if are_conjugates else (sp.re, sp.im)
    parts = {frame.field_names[first + k]: (z, meanings[k]) for z, first in frame.complex_fields for k in (0, 1)}
    values = {}
    for value in expr.atoms(GridValue, AppliedUndef):
        if found := parts.get(value.field_name if isinstance(value, GridValue) else value.name):
            field, meaning = found
            whole = ComplexGridValue(Str(field.name), *value.args[1:]) if isinstance(value, GridValue) else field
            values[value] = meaning(whole)
            derivatives = (each for each in expr.atoms(sp.Derivative) if each.expr == value)
            values |= {each: meaning(each.xreplace({value: whole})) for each in derivatives}
    return expr.xreplace(values)
