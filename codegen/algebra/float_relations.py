"""Restore the exact relations between floats that rounding has broken, such as that of c and c**2.

The proofs are first tried with the floats as symbols. A proof may fail only by polynomials in those symbols that are
zero to within rounding. Each such polynomial, a *relation*, is solved for one symbol, which moves a float by a few
units in the last place (ulps). The real proofs then run in exact arithmetic, so nothing here can prove a false law.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field, fields, replace
from typing import Any

import sympy as sp

from conslaw.codegen.algebra.atoms import ATOMS
from conslaw.codegen.algebra.euler import euler
from conslaw.codegen.algebra.exact import Floats, Rounded
from conslaw.codegen.algebra.form import Form
from conslaw.codegen.algebra.frame import Frame
from conslaw.codegen.algebra.zero import relative_residuals, without_fractions
from conslaw.runtime.core.errors import InputError

_ULPS = 256  # the tolerance of a relation, relative to the sum of the sizes of its terms
_AMPLIFIED = 1000  # how much a function, or solving a relation, may enlarge rounding
_SUSPICIOUS = 1e-4  # A relative residual below this suggests a decimal that was cut short.
_DIGITS = 40


class TrialProof:
    """One attempt at the proofs with symbols in place of floats. It records the relations that the proofs need."""

    def __init__(self, floats: Floats) -> None:
        self.floats = floats
        self.tolerance = _ULPS * 2.0 ** -min(each.args[0]._prec for each in floats.meanings)
        self.numbers = {symbol: value.evalf(_DIGITS) for symbol, value in floats.values.items()}
        self.relations: set[sp.Expr] = set()
        self.inside_functions: set[Rounded] = set()
        self.suspects: set[sp.Symbol] = set()
        self.has_unexplained_rounding = False  # True if a residual is at rounding level but no relation explains it.

    def symbolic(self, expr: sp.Expr) -> sp.Expr:
        """Replace floats by symbols. Inside a function, symbols would slow the algebra, so exact numbers are used."""
        if isinstance(expr, Rounded):
            return self.floats.meanings[expr]
        if not expr.has(Rounded):
            return expr
        if expr.is_Add or expr.is_Mul or isinstance(expr, sp.Derivative) or (expr.is_Pow and expr.exp.is_Integer):
            return expr.func(*map(self.symbolic, expr.args))
        self.inside_functions |= expr.atoms(Rounded)
        return self.floats.exact(expr)

    def frame(self, frame: Frame) -> Frame:
        """Return a copy of the frame whose test for zero overlooks rounding."""
        return _TolerantFrame(**{each.name: getattr(frame, each.name) for each in fields(Frame)}, trial=self)

    def try_divergence(self, frame: Frame, form: Form) -> None:
        """Record the relations that `form` needs in order to be a divergence."""
        for part in euler(frame, form).values():
            self.is_rounding(part)

    def is_rounding(self, form: Form) -> bool:
        """Whether a form is zero but for the rounding of floats. If so, the relations that it needs are recorded."""
        coefficients = without_fractions(form).coefficients(lambda atom: not atom.symbols <= self.numbers.keys())
        residuals = {each: self._relative_residual(each) for each in coefficients.values()}
        small = {each for each, residual in residuals.items() if residual <= self.tolerance and each.symbols()}
        rest = [
            each
            for each in residuals
            if each not in small and (residuals[each] > self.tolerance or each.as_expr() != 0)
        ]
        if rest and not self._is_small_as_a_whole(form):
            if all(residuals[each] <= _SUSPICIOUS or self._is_cancellation_error(each) for each in rest):
                self.suspects |= {symbol for each in rest for symbol in each.symbols()}
            return False
        self.relations |= {each.as_expr() for each in small}
        return True

    def _relative_residual(self, polynomial: Form) -> Any:
        """Return |Σ terms| / Σ |terms| at the values of the floats."""
        terms = []
        for monomial, weight in polynomial.terms.items():
            terms.append(sp.Float(sp.QQ.to_sympy(weight), _DIGITS))
            for atom, exponent in monomial:
                terms[-1] *= ATOMS[atom].expr.xreplace(self.numbers).evalf(_DIGITS) ** sp.Rational(exponent)
        return abs(sum(terms)) / sum(map(abs, terms))

    def _is_cancellation_error(self, polynomial: Form) -> bool:
        """Whether the polynomial holds only floats such as 0.1 + 0.2 − 0.3, which were probably meant to be zero."""
        origins = [self.floats.origins[symbol] for symbol in polynomial.symbols()]
        return bool(origins) and all(1e-20 < each < 1e-14 and len(repr(float(each))) > 16 for each in origins)

    def _is_small_as_a_whole(self, form: Form) -> bool:
        """Whether the form is at rounding level, but not zero, at random points.

        Terms in different functions can nearly cancel, as sin(c u) and sin(c′ u) do. No one coefficient shows that.
        """
        if all(atom.is_symbol for atom in form.atoms()):
            return False
        largest = 0
        for residual in relative_residuals(form, self.floats.values):
            if (largest := max(largest, residual)) > _AMPLIFIED * self.tolerance:
                return False
        self.has_unexplained_rounding |= bool(largest > 1e-8 * self.tolerance)
        return bool(largest > 1e-8 * self.tolerance)


@dataclass(frozen=True)
class _TolerantFrame(Frame):
    trial: Any = field(default=None, compare=False)

    def vanishes(self, form: Form) -> bool | None:
        return self.trial.is_rounding(form) or super().vanishes(form)


def reconcile_floats(
    floats: Floats, attempt: Callable[[TrialProof], object], settled: Collection[sp.Symbol] = ()
) -> Floats:
    """Adjust the exact values of the floats until no proof that `attempt` makes fails by rounding.

    The symbols in `settled` are moved only as a last resort. If rounding cannot be repaired, raise `InputError`. If
    rounding is only suspected, the result's `doubt` says so.
    """
    while floats.meanings:
        trial = TrialProof(floats)
        try:
            attempt(trial)
        except InputError:  # The real proof will raise the same error, worded in the user's symbols.
            break
        if any(sp.expand(relation.xreplace(floats.values)) != 0 for relation in trial.relations):
            floats = floats.solved(_RelationSolver(trial, settled).solution())
        elif trial.has_unexplained_rounding:
            named = [each.args[0] for each in trial.inside_functions or floats.meanings]
            raise InputError(_rounding_message("lowers the order or denies a law", named))
        elif trial.suspects:
            named = [floats.origins[symbol] for symbol in trial.suspects]
            return replace(floats, doubt=_rounding_message("seems to lower the order or to deny a law", named))
        else:
            break
    return floats


def _rounding_message(effect: str, numbers: Iterable[sp.Float]) -> str:
    first, *others = sorted({float(number) for number in numbers})
    also = f" (or in {', '.join(map(repr, others[:4]))})" if others else ""
    return (
        f"Rounding in the float {first!r}{also} {effect}. Write a fraction as sympy.Rational(1, 12). For any other "
        "number, write a symbol in the PDE and the scheme, c = sympy.Symbol('c'), "
        f"and run with params={{'c': {first!r}}}."
    )


class _RelationSolver:
    """Solves each relation for one symbol, and eliminates that symbol. Floats inside functions are not moved."""

    def __init__(self, trial: TrialProof, settled: Collection[sp.Symbol]) -> None:
        self.trial, self.values, self.settled = trial, trial.floats.values, settled
        fixed = {symbol for each in trial.inside_functions for symbol in trial.floats.meanings[each].free_symbols}
        self.fixed = {symbol: self.values[symbol] for symbol in fixed}
        self.found: dict[sp.Symbol, sp.Expr] = {}

    def solution(self) -> dict[sp.Symbol, sp.Expr]:
        pending = sorted(self.trial.relations, key=lambda each: (sp.count_ops(each), sp.default_sort_key(each)))
        for takes_roots in (False, True):  # roots make the algebra slower, so they come last
            pending = [relation for relation in pending if not self._solve(relation, takes_roots)]
        if pending:
            named = [self.trial.floats.origins[symbol] for symbol in pending[0].free_symbols]
            raise InputError(_rounding_message("lowers the order or denies a law", named))
        return self.found

    def _solve(self, relation: sp.Expr, takes_roots: bool) -> bool:
        relation = sp.expand(sp.together(relation.xreplace(self.found).xreplace(self.fixed)).as_numer_denom()[0])
        if relation == 0:
            return True
        choices = list(self._choices(relation, takes_roots))
        if not choices and relation.free_symbols:
            factors = (base for base, _ in sp.factor_list(relation)[1])
            choices = [choice for factor in factors for choice in self._choices(sp.expand(factor), takes_roots)]
        if choices:
            step = min(choices, key=lambda choice: choice[0])[1]
            self.found = {symbol: value.xreplace(step) for symbol, value in self.found.items()} | step
        return bool(choices)

    def _choices(self, relation: sp.Expr, takes_roots: bool) -> Iterator[tuple[Any, dict[sp.Symbol, sp.Expr]]]:
        """Yield each way to solve a sᵏ + b = 0 for a symbol s, after a sort key that is lowest for the best.

        Other things being equal, the float with the largest denominator is the one that moves.
        """
        for symbol in relation.free_symbols:
            terms = sp.Poly(relation, symbol).terms()
            if len(terms) != 2 or (power := terms[0][0][0] - terms[1][0][0]) > 1 and not takes_roots:
                continue
            step = {symbol: -terms[1][1] / terms[0][1]}
            if power > 1:  # the others are fixed, so that the root is a number
                step = {other: self.values[other] for other in relation.free_symbols} | {
                    symbol: sp.root(step[symbol].xreplace(self.values), power)
                }
            moved = abs((step[symbol].xreplace(self.values) / self.values[symbol]).evalf(_DIGITS) - 1)
            if moved.is_comparable and moved <= _AMPLIFIED * self.trial.tolerance:
                is_far, is_settled = bool(moved > self.trial.tolerance), symbol in self.settled
                yield (power, is_far, is_settled, -self.values[symbol].q, symbol.name), step
