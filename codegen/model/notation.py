"""Write a scheme with the operators D and mu: as text, which is also valid Python, and as LaTeX."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.core.symbol import Str
from sympy.printing.latex import LatexPrinter, latex_escape
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from conslaw.codegen.algebra.atoms import Step
from conslaw.codegen.algebra.complex_fields import UNIT
from conslaw.codegen.algebra.differences import Difference, TooLong, arranged, length
from conslaw.codegen.algebra.divergence import parts_of
from conslaw.codegen.algebra.form import ZERO, Form
from conslaw.codegen.algebra.frame import Frame
from conslaw.codegen.model.spelling import for_users

if TYPE_CHECKING:
    from conslaw.codegen.model.scheme import Scheme


class Operator(sp.Expr):
    """An unevaluated operator, for printing.

    Its arguments are its name ("D", "mu" or "diff"), a tuple with its variable, its power and its operand. For D and
    mu, the tuple is empty if only one variable is discrete.
    """

    is_commutative = True
    is_number = False

    def _sympystr(self, printer: Any) -> str:
        kind, variable, power, operand = self.args
        if kind.name == "diff":
            return f"{printer.parenthesize(operand, PRECEDENCE['Pow'])}.diff({variable[0]})"
        name = "_".join([kind.name, *map(str, variable)])
        return f"{name}({printer._print(operand)}{f', {power}' if power > 1 else ''})"

    def _latex(self, printer: Any) -> str:
        kind, variable, power, operand = self.args
        name = {"D": "D", "mu": r"\mu", "diff": r"\partial"}[kind.name]
        name += "".join(f"_{{{printer._print(each)}}}" for each in variable) + (f"^{{{power}}}" if power > 1 else "")
        inner = printer._print(operand)
        return (
            rf"{name}\left({inner}\right)" if operand.is_Add or operand.is_Mul or operand.is_Pow else f"{name} {inner}"
        )


def _leading_terms_first(expr: sp.Add) -> list[sp.Expr]:
    def order(term: sp.Expr) -> int:
        powers = term.as_powers_dict().items()
        return sum(int(power) for base, power in powers if isinstance(base, Step) and sp.S(power).is_Integer)

    return sorted(expr.as_ordered_terms(), key=order)


class TextPrinter(StrPrinter):
    """Prints derivatives as calls of `.diff`, and the terms of a sum in rising powers of the steps."""

    def _as_ordered_terms(self, expr: sp.Add, order: Any = None) -> list[sp.Expr]:
        return _leading_terms_first(expr)

    def _print_Derivative(self, expr: sp.Derivative) -> str:
        variables = ", ".join(self._print(item) for v, n in expr.variable_count for item in ((v, n) if n > 1 else (v,)))
        return f"{self.parenthesize(expr.expr, PRECEDENCE['Pow'])}.diff({variables})"


class _LatexPrinter(LatexPrinter):
    """Brackets an operator that is raised to a power or followed by a factor, to show where its operand ends."""

    def _as_ordered_terms(self, expr: sp.Add, order: Any = None) -> list[sp.Expr]:
        return _leading_terms_first(expr)

    def _needs_mul_brackets(self, expr: sp.Expr, first: bool = False, last: bool = False) -> bool:
        return (isinstance(expr, Operator) and not last) or bool(super()._needs_mul_brackets(expr, first, last))

    def parenthesize(self, item: sp.Expr, level: int, is_neg: bool = False, strict: bool = False) -> str:
        if isinstance(item, Operator) and level >= PRECEDENCE["Pow"]:
            return rf"\left({self._print(item)}\right)"
        return str(super().parenthesize(item, level, is_neg, strict))


def _apply_operator(frame: Frame, kind: str, axis: int, power: int, operand: sp.Expr) -> sp.Expr:
    if not power:
        return operand
    if kind == "diff" and axis == frame.time and isinstance(operand, sp.Derivative):
        return operand.diff(frame.variables[axis])
    variable = [frame.variables[axis]] if len(frame.discrete) > 1 or kind == "diff" else []
    return Operator(Str(kind), sp.Tuple(*variable), sp.Integer(power), operand)


def in_operators(frame: Frame, form: Form, longest: float = math.inf) -> sp.Expr:
    def spell(difference: Difference) -> sp.Expr:
        expr = frame.written_jet(difference.start)
        for kind, powers in (("D", difference.differences), ("mu", difference.averages)):
            for axis in frame.discrete:
                expr = _apply_operator(frame, kind, axis, powers[axis], expr)
        return expr

    return arranged(frame, form, spell, longest)


def _length_limit(written: sp.Expr) -> int:
    """Return how many symbols an expression may have in operator notation. A longer one is printed as written."""
    return max(400, 3 * length(written))


def _terms(frame: Frame, written: sp.Expr, rows: Mapping[int, Form]) -> list[sp.Expr]:
    """Return the terms to print for one equation. `rows` holds its real part under 0, and any other under 1.

    An equation in divergence form has one term for its density and one for each flux. With discrete time, that split is
    not unique, so the equation is printed as one term.
    """
    if any(form.degree() is None or len(form) > _length_limit(written) * 4 for form in rows.values()):
        return [written]
    parts: dict[int | None, Form] = {}
    for power, form in rows.items():
        own: dict[int | None, Form] = {None: form} if frame.time in frame.discrete else parts_of(frame, form)
        parts |= {axis: parts.get(axis, ZERO) + part * UNIT**power for axis, part in own.items()}
    try:
        axes = [axis for axis in (frame.time, *frame.space, None) if parts.get(axis)]
        terms = {axis: _shown(frame, written, parts[axis]) for axis in axes}
    except TooLong:
        return [written]
    return [
        term if axis is None else _apply_operator(frame, "D" if axis in frame.discrete else "diff", axis, 1, term)
        for axis, term in terms.items()
    ]


def _shown(frame: Frame, written: sp.Expr, form: Form) -> sp.Expr:
    return for_users(frame, form, partial(in_operators, longest=_length_limit(written)))


def equations(scheme: Scheme) -> Iterator[list[sp.Expr]]:
    """Yield the terms to print for each equation."""
    for written, rows in zip(scheme.equations, scheme._rows.grouped(len(scheme._forms)), strict=True):
        yield _terms(scheme._frame, written, {part: scheme._forms[row] for part, row in rows.items()})


def characteristics(scheme: Scheme) -> dict[str, sp.Expr | sp.Tuple]:
    def shown(written: sp.Expr, form: Form) -> sp.Expr:
        try:
            return _shown(scheme._frame, written, form)
        except TooLong:
            return written

    found = {}
    for law, forms in scheme._characteristic_forms.items():
        components = list(map(shown, scheme._characteristics[law], scheme._rows.joined(forms)))
        found[law] = components[0] if len(components) == 1 else sp.Tuple(*components)
    return found


def sum_as_text(terms: Sequence[sp.Expr]) -> str:
    return " + ".join(map(TextPrinter().doprint, terms))


def equations_as_text(scheme: Scheme) -> list[str]:
    return list(map(sum_as_text, equations(scheme)))


def text(scheme: Scheme) -> str:
    lines = [f"{equation} = 0" for equation in equations_as_text(scheme)]
    lines += [f"{law}: Q = {TextPrinter().doprint(q)}" for law, q in characteristics(scheme).items()]
    return "\n".join([*lines, *(f"where {constraint} = 0" for constraint in scheme.constraints)])


def latex(scheme: Scheme) -> str:
    lines = [" + ".join(map(typeset, terms)) + " &= 0" for terms in equations(scheme)]
    lines += [rf"Q_{{{latex_text(law)}}} &= {typeset(q)}" for law, q in characteristics(scheme).items()]
    return aligned([*lines, *(f"{typeset(constraint)} &= 0" for constraint in scheme.constraints)])


def typeset(expr: Any) -> str:
    return str(_LatexPrinter().doprint(expr))


def latex_text(text: str) -> str:
    return rf"\text{{{latex_escape(text)}}}"


def aligned(lines: Sequence[str]) -> str:
    return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"


def in_subscripts(expr: Any) -> Any:
    """Rewrite a PDE's expression for display, with u for u(x, t) and subscripts for derivatives."""

    def short(field: sp.Expr, variables: Sequence[sp.Symbol] = ()) -> sp.Symbol:
        subscript = " ".join(map(sp.latex, variables))
        name = sp.latex(sp.Symbol(field.name))
        return sp.Symbol(f"{{{name}}}_{{{subscript}}}" if subscript else f"{{{name}}}")

    expr = (sp.Tuple(*expr) if isinstance(expr, tuple) else expr).doit()
    functions = expr.atoms(AppliedUndef)
    derivatives = {d: short(d.expr, d.variables) for d in expr.atoms(sp.Derivative) if d.expr in functions}
    return expr.xreplace(derivatives | {function: short(function) for function in functions})
