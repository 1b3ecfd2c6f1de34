"""Forms: expanded expressions with exact rational coefficients.

A form is a sparse dictionary from monomials to coefficients. A monomial is a sorted tuple of pairs (atom number,
exponent). sympy's polynomial rings would not serve, because shifts and derivatives keep making new variables. Its
expression trees are too slow to expand at this size.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from fractions import Fraction
from functools import cache
from typing import Any, TypeVar

import sympy as sp
from sympy import QQ

from conslaw.codegen.algebra.atoms import (
    ATOMS,
    Atom,
    CoefficientJet,
    Jet,
    JetSymbol,
    atom_number,
    jet_rank,
    real_symbol,
    users_symbol,
)
from conslaw.codegen.algebra.masking import call_masked
from conslaw.runtime.core import limits
from conslaw.runtime.core.errors import InputError

Exponent = int | Fraction
Monomial = tuple[tuple[int, Exponent], ...]
Rational = Any  # an element of QQ, whose class depends on what is installed
Key = TypeVar("Key", bound=Hashable)


def product(left: Monomial, right: Monomial) -> Monomial:
    if not left or not right:
        return left or right
    powers = dict(left)
    for atom, exponent in right:
        if total := powers.get(atom, 0) + exponent:
            powers[atom] = total
        else:
            del powers[atom]
    return tuple(sorted(powers.items()))


def jets_of(monomial: Monomial) -> list[Jet]:
    return [variable for atom, _ in monomial for variable in ATOMS[atom].jets]


def coefficient_jets_of(monomial: Monomial) -> list[CoefficientJet]:
    return [symbol for atom, _ in monomial for symbol in ATOMS[atom].symbols if isinstance(symbol, CoefficientJet)]


def is_natural(exponent: Exponent) -> bool:
    return exponent > 0 and exponent.denominator == 1


def degree_in(monomial: Monomial, counts: Callable[[sp.Symbol], bool]) -> int | None:
    """Return the degree in the symbols that `counts` accepts, or None if the monomial is not polynomial in them."""
    degree = 0
    for number, exponent in monomial:
        atom = ATOMS[number]
        if any(map(counts, atom.symbols)):
            if not (atom.is_symbol and is_natural(exponent)):
                return None
            degree += int(exponent)
    return degree


def is_jet(symbol: sp.Symbol) -> bool:
    return isinstance(symbol, Jet)


class Form:
    """An immutable sum of rational multiples of products of powers of atoms."""

    __slots__ = ("terms",)

    def __init__(self, terms: dict[Monomial, Rational] | None = None) -> None:
        self.terms = terms or {}

    @staticmethod
    def number(value: int | Fraction | Rational) -> Form:
        return Form({(): QQ(value.numerator, value.denominator)} if value else {})

    @staticmethod
    def atom(expr: sp.Expr, exponent: Exponent = 1) -> Form:
        return Form({((atom_number(expr), exponent),) if exponent else (): QQ(1)})

    @staticmethod
    def collect(terms: Iterable[tuple[Monomial, Rational]]) -> Form:
        total: dict[Monomial, Rational] = {}
        for monomial, coefficient in terms:
            known = total.get(monomial)
            total[monomial] = coefficient if known is None else known + coefficient
            if len(total) > limits.TERMS:
                raise _too_many_terms()
        return Form({monomial: value for monomial, value in total.items() if value})

    @staticmethod
    def sum(forms: Iterable[Form]) -> Form:
        return Form.collect(term for form in forms for term in form.terms.items())

    @staticmethod
    def of(expr: sp.Expr, leaf: Callable[[sp.Basic], Form | None] = lambda _: None) -> Form:
        """Expand a sympy expression. `leaf` sees each node first, and may return a form to use for it."""
        known: dict[sp.Basic, Form] = {}

        def canonical(node: sp.Basic) -> sp.Basic:
            if isinstance(node, sp.Expr):
                return expand(node).as_expr()
            return node.func(*map(canonical, node.args)) if node.args else node

        def expand(node: sp.Expr) -> Form:
            if node not in known:
                claimed = leaf(node)
                known[node] = by_kind(node) if claimed is None else claimed
            return known[node]

        def by_kind(node: sp.Expr) -> Form:
            if node.is_Rational:
                return Form.number(Fraction(node.p, node.q))
            if node.is_Add:
                return Form.sum(map(expand, node.args))
            if node.is_Mul:
                result = ONE
                for factor in node.args:
                    result *= expand(factor)
                return result
            if node.is_Pow and node.exp.is_Rational:
                return expand(node.base) ** Fraction(node.exp.p, node.exp.q)
            if isinstance(node, sp.sinc):
                return expand(sp.sin(node.args[0]) / node.args[0])
            if isinstance(node, sp.Mod | sp.frac):
                return expand(with_floor(node))
            if not node.args:
                return Form.atom(node)
            rebuilt = node.func(*map(canonical, node.args))
            return Form.atom(rebuilt) if rebuilt.func == node.func else Form.of(rebuilt)

        return expand(sp.sympify(expr))

    def as_expr(self) -> sp.Expr:
        return sp.Add(*(
            sp.Mul(QQ.to_sympy(value), *(ATOMS[atom].expr ** sp.Rational(e) for atom, e in monomial))
            for monomial, value in self.terms.items()
        ))  # fmt: skip

    def __repr__(self) -> str:
        return f"Form({self.as_expr()})"

    def __bool__(self) -> bool:
        return bool(self.terms)

    def __len__(self) -> int:
        return len(self.terms)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Form) and self.terms == other.terms

    def __hash__(self) -> int:
        return hash(frozenset(self.terms.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        # Atom numbers and the dummies of `real_symbol` mean nothing to another process.
        return _unpickled, (self.as_expr().xreplace({s: users_symbol(s) for s in self.symbols()}),)

    def __add__(self, other: Form) -> Form:
        return Form.sum((self, other))

    def __neg__(self) -> Form:
        return Form({monomial: -value for monomial, value in self.terms.items()})

    def __sub__(self, other: Form) -> Form:
        return self + -other

    def __mul__(self, other: Form | int | Fraction) -> Form:
        if not isinstance(other, Form):
            other = Form.number(other)
        terms = ((product(left, right), a * b) for left, a in self.terms.items() for right, b in other.terms.items())
        return Form.collect(terms)

    def __pow__(self, exponent: Exponent) -> Form:
        if exponent.denominator == 1:
            exponent = int(exponent)
            if len(self) == 1:
                ((monomial, value),) = self.terms.items()
                powers = tuple((atom, e * exponent) for atom, e in monomial if exponent)
                return Form({powers: value**exponent})
            if exponent >= 0:
                unrelated = len({monomial[0][0] for monomial in self.terms if len(monomial) == 1})
                if unrelated and math.comb(unrelated + exponent - 1, exponent) > limits.TERMS:
                    raise _too_many_terms()
                result = ONE
                for _ in range(exponent):
                    result *= self
                return result
        return self._opaque_power(exponent)

    def _opaque_power(self, exponent: Exponent) -> Form:
        """Return a negative or fractional power, which cannot be expanded. Its base becomes an atom."""
        if not self:
            if exponent < 0:
                raise ZeroDivisionError("a denominator is identically zero")
            return self
        content, base = call_masked(lambda expr: sp.Tuple(*expr.as_content_primitive()), self.as_expr())
        if exponent.denominator == 1 and base.could_extract_minus_sign():
            content, base = -content, -base
        result = ONE
        for factor in sp.Mul.make_args(content ** sp.Rational(exponent) * base ** sp.Rational(exponent)):
            if factor.is_Pow and factor.exp.is_Rational:
                result *= Form.atom(factor.base, Fraction(factor.exp.p, factor.exp.q))
            else:
                result *= Form.of(factor)
        return result

    def atoms(self) -> list[Atom]:
        return [ATOMS[number] for number in {atom for monomial in self.terms for atom, _ in monomial}]

    def symbols(self) -> set[sp.Symbol]:
        return {symbol for atom in self.atoms() for symbol in atom.symbols}

    def jets(self) -> list[Jet]:
        return sorted(filter(is_jet, self.symbols()), key=jet_rank)

    def coefficient_jets(self) -> list[CoefficientJet]:
        return sorted((symbol for symbol in self.symbols() if isinstance(symbol, CoefficientJet)), key=jet_rank)

    def all_jets(self) -> list[JetSymbol]:
        """The jet variables of both the fields and the coefficient functions."""
        return sorted((symbol for symbol in self.symbols() if isinstance(symbol, JetSymbol)), key=jet_rank)

    def degree(self, counts: Callable[[sp.Symbol], bool] = is_jet) -> int | None:
        """Return the total degree in the symbols that `counts` accepts, or None if it is not a polynomial in them."""
        degrees = [degree_in(monomial, counts) for monomial in self.terms]
        return None if None in degrees else max(filter(None, degrees), default=0)

    def where(self, keep: Callable[[Monomial], bool]) -> Form:
        return Form({monomial: value for monomial, value in self.terms.items() if keep(monomial)})

    def grouped(self, key: Callable[[Monomial], Key]) -> dict[Key, Form]:
        groups: dict[Key, dict[Monomial, Rational]] = {}
        for monomial, value in self.terms.items():
            groups.setdefault(key(monomial), {})[monomial] = value
        return {label: Form(terms) for label, terms in groups.items()}

    def coefficients(self, is_variable: Callable[[Atom], bool]) -> dict[Monomial, Form]:
        """Collect the form by monomials in the atoms that `is_variable` accepts, and return their coefficients."""
        variables = {atom_number(atom.expr) for atom in self.atoms() if is_variable(atom)}
        groups: dict[Monomial, dict[Monomial, Rational]] = {}
        for monomial, value in self.terms.items():
            outer = tuple(power for power in monomial if power[0] in variables)
            inner = tuple(power for power in monomial if power[0] not in variables)
            groups.setdefault(outer, {})[inner] = value
        return {outer: Form(terms) for outer, terms in groups.items()}

    def derivation(self, rates: Mapping[sp.Symbol, Form]) -> Form:
        """Differentiate by the chain rule. `rates` gives the derivatives of some symbols, and the rest are constant."""
        atom_rates = {
            atom_number(atom.expr): Form.sum(
                _partial(atom.expr, symbol) * rates[symbol] for symbol in atom.symbols if symbol in rates
            )
            for atom in self.atoms()
        }
        return Form.collect(
            (product(product(monomial, ((atom, -1),)), factor), value * weight * _rational(exponent))
            for monomial, value in self.terms.items()
            for atom, exponent in monomial
            for factor, weight in atom_rates[atom].terms.items()
        )

    def diff(self, symbol: sp.Symbol) -> Form:
        return self.derivation({symbol: ONE})

    def substitute(self, values: Mapping[sp.Symbol, Form]) -> Form:
        """Replace symbols by forms, all at once."""

        @cache
        def image(number: int, exponent: Exponent) -> Form:
            atom = ATOMS[number]
            if atom.is_symbol:
                return values[atom.expr] ** exponent
            replaced = atom.expr.xreplace({s: values[s].as_expr() for s in atom.symbols if s in values})
            return Form.of(replaced) ** exponent

        def substituted(monomial: Monomial, coefficient: Form) -> Form:
            result = ONE
            for number, exponent in monomial:
                result *= image(number, exponent)
            return result * coefficient

        groups = self.coefficients(lambda atom: any(symbol in values for symbol in atom.symbols))
        return Form.sum(substituted(monomial, rest) for monomial, rest in groups.items())


def _too_many_terms() -> InputError:
    return InputError(
        f"An expression expands to more terms than the limit of {limits.TERMS:,}. "
        "Lower its degree, narrow its stencil, or give its parameters values."
    )


def _unpickled(expr: sp.Expr) -> Form:
    return Form.of(expr.xreplace({symbol: real_symbol(symbol) for symbol in expr.free_symbols}))


def _rational(exponent: Exponent) -> Rational:
    return exponent if isinstance(exponent, int) else QQ(exponent.numerator, exponent.denominator)


@cache
def _partial(expr: sp.Expr, symbol: sp.Symbol) -> Form:
    # Jumps are left out: a derivative here is the one that holds almost everywhere.
    stairs = {each: sp.Dummy(real=True) for each in expr.atoms(sp.floor, sp.ceiling)}
    slope = expr.xreplace(stairs).diff(symbol).replace(sp.DiracDelta, lambda *_: sp.S.Zero)
    return Form.of(slope.xreplace({constant: each for each, constant in stairs.items()}))


def with_floor(remainder: sp.Mod | sp.frac) -> sp.Expr:
    """Rewrite `Mod` or `frac` in terms of `floor`."""
    value, period = (*remainder.args, 1)[:2]
    return value - period * sp.floor(value / period)


ZERO = Form()
ONE = Form.number(1)
