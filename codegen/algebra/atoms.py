"""Atoms, the indivisible factors of a `Form`: jet variables, steps, other symbols and opaque expressions.

Each atom is stored once, in `ATOMS`. A form refers to it by its position in that list.
"""

from __future__ import annotations

import threading
from dataclasses import dataclass
from functools import cache
from typing import Self, cast

import sympy as sp

Index = tuple[int, ...]


class JetSymbol(sp.Symbol):
    """One shift or derivative of an undefined function, treated as an independent symbol.

    `index` has an entry for each independent variable. The entry is an offset if the variable is discrete, and the
    order of a derivative if it is continuous. So with x discrete and t continuous, (2, 1) means dU[2]/dt.
    """

    __slots__ = ()

    @property
    def field(self) -> int:
        """The number of the function. Fields count up from 0, and coefficients down from −1."""
        return _parse_jet_name(self.name)[0]

    @property
    def index(self) -> Index:
        return _parse_jet_name(self.name)[1]

    def depends_on(self, axis: int) -> bool:
        return _parse_jet_name(self.name)[2][axis]

    def at(self, index: Index) -> Self:
        """Return the same function at another index. That stays 0 along an axis which it does not depend on."""
        return cast(Self, _at(self, index))

    def moved(self, axis: int, by: int) -> Self:
        """Return the jet variable whose index along `axis` is greater by `by`."""
        index = self.index
        return self.at((*index[:axis], index[axis] + by, *index[axis + 1 :]))


class Jet(JetSymbol):
    """A jet variable of a field."""

    __slots__ = ()


class CoefficientJet(JetSymbol):
    """A jet variable of a coefficient function.

    It is no unknown, so degrees and Euler operators pass over it, as they do over an explicit function such as sin x.
    """

    __slots__ = ()

    @property
    def number(self) -> int:
        return -1 - self.field


@cache
def _parse_jet_name(name: str) -> tuple[int, Index, tuple[bool, ...]]:
    """A name such as "-1:2:*" holds the function's number and its index. A star marks a variable that it lacks."""
    field, *index = name.split(":")
    return int(field), tuple(0 if k == "*" else int(k) for k in index), tuple(k != "*" for k in index)


@cache
def _jet_symbol(field: int, index: tuple[int | None, ...]) -> JetSymbol:
    name = ":".join("*" if k is None else str(k) for k in (field, *index))
    return (Jet if field >= 0 else CoefficientJet)(name, real=True)


@cache
def _at(variable: JetSymbol, index: Index) -> JetSymbol:
    return _jet_symbol(variable.field, tuple(k if variable.depends_on(axis) else None for axis, k in enumerate(index)))


def jet(field: int, index: Index) -> Jet:
    return cast(Jet, _jet_symbol(field, index))


def coefficient_jet(number: int, index: tuple[int | None, ...]) -> CoefficientJet:
    """`index` holds None for each variable that the coefficient does not depend on."""
    return cast(CoefficientJet, _jet_symbol(-1 - number, index))


@cache
def jet_named(name: str) -> JetSymbol:
    field, index, depends = _parse_jet_name(name)
    return _jet_symbol(field, tuple(k if present else None for k, present in zip(index, depends, strict=True)))


class Step(sp.Symbol):
    """A grid step. Its own class keeps it apart from a user's symbol of the same name."""

    __slots__ = ()

    def _latex(self, printer: sp.printing.latex.LatexPrinter) -> str:
        return r"\Delta " + str(printer._print(sp.Symbol(self.name[1:])))


def step_of(variable: sp.Symbol) -> Step:
    return Step("d" + variable.name, positive=True)


_users_symbols: dict[sp.Symbol, sp.Symbol] = {}


@cache
def real_symbol(symbol: sp.Symbol) -> sp.Symbol:
    """Return the symbol if it is real, and otherwise a real dummy that stands for it.

    sympy differentiates functions such as `Abs` cleanly only when their arguments are known to be real.
    """
    if symbol.is_real:
        return symbol
    dummy = sp.Dummy(symbol.name, real=True)
    _users_symbols[dummy] = symbol
    return dummy


def users_symbol(symbol: sp.Symbol) -> sp.Symbol:
    """Undo `real_symbol`."""
    return _users_symbols.get(symbol, symbol)


@dataclass(frozen=True, slots=True)
class Atom:
    """A symbol, or an opaque expression such as sin(U) or the base of 1/(U + V)."""

    expr: sp.Expr
    symbols: frozenset[sp.Symbol]
    jets: tuple[Jet, ...]
    is_symbol: bool


ATOMS: list[Atom] = []
_numbers_of_atoms: dict[sp.Expr, int] = {}
_interning = threading.Lock()


def atom_number(expr: sp.Expr) -> int:
    """Return the position of an expression in `ATOMS`, adding it if it is new.

    The numbers depend on what the process did before, so no result may depend on their order.
    """
    number = _numbers_of_atoms.get(expr)
    if number is None:
        symbols = frozenset(expr.free_symbols)
        jets = tuple(sorted((s for s in symbols if isinstance(s, Jet)), key=jet_rank))
        with _interning:
            ATOMS.append(Atom(expr, symbols, jets, bool(expr.is_Symbol)))
            number = _numbers_of_atoms.setdefault(expr, len(ATOMS) - 1)
    return number


def jet_rank(variable: JetSymbol) -> tuple[Index, int]:
    """A sort key for jet variables. Shifting all of them by the same offset does not change their order."""
    return variable.index, variable.field
