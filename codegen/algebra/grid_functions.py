"""Grid functions and difference operators, as users write them."""

from __future__ import annotations

import operator
from dataclasses import dataclass
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.core.symbol import Str
from sympy.printing.pretty.stringpict import prettyForm

from conslaw.codegen.algebra.atoms import Index, Step, step_of
from conslaw.codegen.algebra.exact import real_expression
from conslaw.runtime.core import limits
from conslaw.runtime.core.errors import InputError


class GridValue(sp.Expr):
    """A field at an offset from the reference node: `U[i]`.

    The arguments are the field's name, the offsets, and the variables that it still depends on.
    """

    is_commutative = True
    is_real = True
    is_number = False
    _diff_wrt = True

    @property
    def field_name(self) -> str:
        return str(self.args[0].name)

    @property
    def offsets(self) -> Index:
        return tuple(map(int, self.args[1]))

    def moved(self, position: int, by: int) -> GridValue:
        offsets = list(self.offsets)
        offsets[position] += by
        return type(self)(self.args[0], sp.Tuple(*offsets), *self.args[2:])

    @property
    def label(self) -> str:
        name = self.field_name
        return name.upper() if len(name) == 1 and name.isascii() else name

    def sort_key(self, order: Any = None) -> Any:
        return self.class_key(), (1, (self.field_name, self.offsets)), sp.S.One.sort_key(), sp.S.One

    def _eval_derivative(self, symbol: sp.Expr) -> sp.Expr | None:
        return None if symbol in self.args[2:] else sp.Integer(symbol == self)

    def _sympystr(self, printer: Any) -> str:
        return f"{self.label}[{', '.join(map(str, self.offsets))}]"

    def _pretty(self, printer: Any) -> prettyForm:
        return prettyForm(self._sympystr(printer))

    def _latex(self, printer: Any) -> str:
        return f"{{{printer._print(sp.Symbol(self.label))}}}_{{{','.join(map(str, self.offsets))}}}"


class ComplexGridValue(GridValue):
    """The value of a complex field."""

    is_real = None  # type: ignore[assignment]
    is_complex = True


def derivative_of_data(derivative: sp.Expr | str) -> InputError:
    return InputError(
        f"A scheme cannot hold {derivative}, because the function is known only by its values. Write a difference "
        "such as m.Dc(b) instead, or make the derivative of a coefficient a coefficient of its own."
    )


def _integer(value: Any, what: str) -> int:
    try:
        return operator.index(value)
    except TypeError:
        raise InputError(f"{what} must be an integer, not {value!r}.") from None


@dataclass(frozen=True)
class GridFunction:
    """A field on the grid, as returned by `PDE.grid_functions`.

    Index it with one integer offset for each discrete variable. `U[i]` is a sympy expression for the field at `i` nodes
    from the reference node. While time is continuous, `U[i].diff(t)` is its time derivative. The values of a
    complex field are complex.

    Examples
    --------
    >>> import sympy as sp
    >>> from conslaw import PDE
    >>> x, t = sp.symbols("x t")
    >>> u = sp.Function("u")(x, t)
    >>> pde = PDE(u.diff(t) + u * u.diff(x), time=t)
    >>> (U,) = pde.grid_functions()
    >>> U[1].diff(t)
    Derivative(U[1], t)
    """

    _name: str
    _discrete: tuple[sp.Symbol, ...]
    _arguments: tuple[sp.Symbol, ...]
    _is_complex: bool = False

    __iter__ = None  # indexing alone would make `U, V = U` loop for ever

    def __getitem__(self, offsets: int | Index) -> GridValue:
        """Return the field at an offset from the reference node.

        Parameters
        ----------
        offsets : int or tuple of int
            One offset for each discrete variable, with time last.

        Returns
        -------
        sympy.Expr
            The value at that node.

        Raises
        ------
        InputError
            If an offset is not an integer, or the number of offsets is wrong.
        """
        given = offsets if isinstance(offsets, tuple) else (offsets,)
        if len(given) != len(self._discrete):
            raise InputError(
                f"The grid function of {self._name} takes one offset for each of "
                f"{', '.join(map(str, self._discrete))}, but got {len(given)}."
            )
        kind = ComplexGridValue if self._is_complex else GridValue
        return kind(Str(self._name), sp.Tuple(*(_integer(k, "An offset") for k in given)), *self._arguments)


@dataclass(frozen=True)
class Axis:
    """The step and the difference operators along one discrete variable, as returned by `PDE.axes`.

    The operators apply to any expression in grid functions, coefficient functions and coordinates.

    Examples
    --------
    >>> import sympy as sp
    >>> from conslaw import PDE
    >>> x, t = sp.symbols("x t")
    >>> u = sp.Function("u")(x, t)
    >>> pde = PDE(u.diff(t) + u * u.diff(x), time=t)
    >>> (U,), (m,) = pde.grid_functions(), pde.axes()
    >>> sp.expand(m.h**2 * m.D(U[-1], 2)) == U[-1] - 2 * U[0] + U[1]
    True
    """

    _variable: sp.Symbol
    _position: int

    @property
    def h(self) -> Step:
        """The symbol for the step. It is named after the variable, as in `dx`."""
        return step_of(self._variable)

    def S(self, e: Any, k: int = 1) -> sp.Expr:
        """Shift an expression along this axis.

        Parameters
        ----------
        e : sympy.Expr
            The expression. Its grid values, its coefficient functions and the coordinate are all shifted.
        k : int, default 1
            The number of nodes, which may be negative.

        Returns
        -------
        sympy.Expr
            The shifted expression.

        Raises
        ------
        InputError
            If `k` is not an integer, or a grid value has no offset along this axis.

        Examples
        --------
        >>> import sympy as sp
        >>> from conslaw import PDE
        >>> x, t = sp.symbols("x t")
        >>> u = sp.Function("u")(x, t)
        >>> pde = PDE(u.diff(t) + u * u.diff(x), time=t)
        >>> (U,), (m,) = pde.grid_functions(), pde.axes()
        >>> m.S(x * U[0]) == (x + m.h) * U[1]
        True
        """
        expr, k = real_expression(e, may_be_complex=True), _integer(k, "A shift")
        if expr.has(sp.Derivative):
            expr = expr.doit()
            along = (d for d in expr.atoms(sp.Derivative) if self._variable in d.variables and not d.has(GridValue))
            if derivative := next((d for d in along if isinstance(d.expr, AppliedUndef)), None):
                raise derivative_of_data(derivative)
        values = expr.atoms(GridValue)
        if any(len(value.offsets) <= self._position for value in values):
            raise InputError(
                f"{expr} has no offset along {self._variable}. Pass the same options to `grid_functions` and to `axes`."
            )
        moves = {value: value.moved(self._position, k) for value in values}
        return expr.xreplace({**moves, self._variable: self._variable + k * self.h})

    def D(self, e: Any, k: int = 1) -> sp.Expr:
        """Apply the forward difference (S − 1)/h, where S is the shift by one node.

        Parameters
        ----------
        e : sympy.Expr
            The expression.
        k : int, default 1
            How many times to apply the operator.

        Returns
        -------
        sympy.Expr
            The difference. It reaches `k` nodes further forward than `e` does.

        Raises
        ------
        InputError
            If `k` is negative, is not an integer, or is too large for any stencil.

        Examples
        --------
        >>> import sympy as sp
        >>> from conslaw import PDE
        >>> x, t = sp.symbols("x t")
        >>> u = sp.Function("u")(x, t)
        >>> pde = PDE(u.diff(t) + u * u.diff(x), time=t)
        >>> (U,), (m,) = pde.grid_functions(), pde.axes()
        >>> m.D(U[0]) == (U[1] - U[0]) / m.h
        True
        """
        return self._binomial(e, k, -1) / self.h**k

    def mu(self, e: Any, k: int = 1) -> sp.Expr:
        """Apply the forward average (S + 1)/2, where S is the shift by one node.

        Parameters
        ----------
        e : sympy.Expr
            The expression.
        k : int, default 1
            How many times to apply the operator.

        Returns
        -------
        sympy.Expr
            The average. It reaches `k` nodes further forward than `e` does.

        Raises
        ------
        InputError
            If `k` is negative, is not an integer, or is too large for any stencil.

        Examples
        --------
        >>> import sympy as sp
        >>> from conslaw import PDE
        >>> x, t = sp.symbols("x t")
        >>> u = sp.Function("u")(x, t)
        >>> pde = PDE(u.diff(t) + u * u.diff(x), time=t)
        >>> (U,), (m,) = pde.grid_functions(), pde.axes()
        >>> m.mu(U[-1], 2) == (U[-1] + 2 * U[0] + U[1]) / 4
        True
        """
        return self._binomial(e, k, 1) / 2**k

    def Dc(self, e: Any) -> sp.Expr:
        """Apply the centred difference (S − S⁻¹)/(2h), where S is the shift by one node.

        Parameters
        ----------
        e : sympy.Expr
            The expression.

        Returns
        -------
        sympy.Expr
            The difference.

        Examples
        --------
        >>> import sympy as sp
        >>> from conslaw import PDE
        >>> x, t = sp.symbols("x t")
        >>> u = sp.Function("u")(x, t)
        >>> pde = PDE(u.diff(t) + u * u.diff(x), time=t)
        >>> (U,), (m,) = pde.grid_functions(), pde.axes()
        >>> sp.expand(2 * m.h * m.Dc(U[0])) == U[1] - U[-1]
        True
        """
        return (self.S(e) - self.S(e, -1)) / self.h / 2

    def _binomial(self, e: Any, k: int, sign: int) -> sp.Expr:
        if _integer(k, "The power of an operator") < 0:
            raise InputError(f"The power of D or mu cannot be negative, but is {k}.")
        limits.require(k, limits.STENCIL_WIDTH - 1, "The power of D or mu", "No stencil is that wide.")
        return sp.Add(*(sp.binomial(k, j) * sign ** (k - j) * self.S(e, j) for j in range(k + 1)))
