"""A partial differential equation (PDE) and its conservation laws."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from types import MappingProxyType
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from conslaw.codegen.algebra.complex_fields import UNIT
from conslaw.codegen.algebra.divergence import Split, split
from conslaw.codegen.algebra.euler import euler
from conslaw.codegen.algebra.exact import Floats, real_expression
from conslaw.codegen.algebra.float_relations import TrialProof, reconcile_floats
from conslaw.codegen.algebra.form import ZERO, Form
from conslaw.codegen.algebra.frame import Frame
from conslaw.codegen.algebra.grid_functions import Axis, GridFunction
from conslaw.codegen.model import notation, reading
from conslaw.codegen.model.functions import fields_and_coefficients, frame_of, require_distinct_names, substituted
from conslaw.codegen.model.real_rows import RealRows, real_value
from conslaw.codegen.model.spelling import for_users, users_grid_functions
from conslaw.runtime.core import limits
from conslaw.runtime.core.errors import InputError, NotConserved


@dataclass(frozen=True)
class Law:
    """A conservation law of a PDE, as found in `PDE.laws` or returned by `PDE.find_laws`.

    It is the identity characteristic · equations = D_t density + Div fluxes, where D_t is the total derivative in time
    and Div is the divergence in space. With complex fields, the left side is the real part of
    conjugate(characteristic) · equations.

    Attributes
    ----------
    characteristic : sympy.Expr or tuple of sympy.Expr
        The multiplier of the equation. A system has a tuple, with one multiplier for each equation.
    density : sympy.Expr
        The conserved density.
    fluxes : tuple of sympy.Expr
        One flux for each space variable.
    """

    characteristic: sp.Expr | tuple[sp.Expr, ...]
    density: sp.Expr
    fluxes: tuple[sp.Expr, ...]


class PDE:
    """A partial differential equation, or a system of them, with its conservation laws.

    The fields are undefined sympy functions of time and the space variables. If the equations hold `sympy.I`, each
    field is complex unless its `Function` has `real=True`. Otherwise all are real. Every other symbol or undefined
    function is a real coefficient, which each run must give in `params`. Floats are replaced by exact numbers.

    Parameters
    ----------
    equations : sympy.Expr or sympy.Eq or sequence of them
        One equation for each field. An expression is taken to equal zero.
    time : sympy.Symbol
        The time variable. The other arguments of the fields are the space variables.
    laws : mapping, optional
        The characteristic Q of each conservation law, by name. Q · equations must be a divergence, and that is proved
        here. For a system, Q is a tuple with one entry for each equation. With complex fields, the law is the
        real part of conjugate(Q) · equations.
    fields : sequence, optional
        The fields in the order wanted, as functions or by name. By default they are all the undefined functions
        of time, sorted by name. Name them if a coefficient depends on time too.
    name : str, optional
        A name to show, which also names the families that `discover` finds.

    Attributes
    ----------
    equations : tuple of sympy.Expr
        The expressions that equal zero.
    fields : tuple of sympy.Expr
        The unknown functions, such as `u(x, t)`.
    space : tuple of sympy.Symbol
        The space variables, in the order of the first field's arguments.
    time : sympy.Symbol
        The time variable.
    coefficients : tuple of sympy.Symbol
        The other symbols in the equations, sorted by name.
    coefficient_functions : tuple of sympy.Expr
        The undefined functions that are not fields, such as `b(x)`, sorted by name. Proofs hold for all of them.
    name : str or None
        The name that was given.

    Raises
    ------
    InputError
        If an argument cannot be used, as when there is not one equation for each field.
    NotConserved
        If a law is false, or cannot be proved.

    Examples
    --------
    >>> import sympy as sp
    >>> from conslaw import PDE
    >>> x, t = sp.symbols("x t")
    >>> u = sp.Function("u")(x, t)
    >>> pde = PDE(u.diff(t) + u * u.diff(x), time=t, laws={"mass": 1, "momentum": u})
    >>> pde.laws["momentum"].density
    u(x, t)**2/2
    """

    coefficient_functions: tuple[AppliedUndef, ...] = ()
    _rows = RealRows()
    _floats = Floats()
    # The equations and characteristics with their floats as typed, or None if every float is a simple fraction.
    _rounded: tuple[tuple[sp.Expr, ...], dict[str, tuple[sp.Expr, ...]]] | None = None

    def __init__(
        self,
        equations: Any,
        *,
        time: sp.Symbol,
        laws: Mapping[str, Any] | None = None,
        fields: Sequence[Any] | None = None,
        name: str | None = None,
    ) -> None:
        if not isinstance(time, sp.Symbol):
            raise InputError(f"`time` must be the sympy symbol for time, not {time!r}.")
        self.name = name
        self.time = time
        self.equations = reading.expressions(equations, "An equation", may_be_complex=True)
        self.fields, self.coefficient_functions = fields_and_coefficients(self.equations, fields, time)
        self.space: tuple[sp.Symbol, ...] = tuple(v for v in self.fields[0].args if v != time)
        limits.require(len(self.space), limits.DIMENSIONS, "The number of space variables", "Use fewer.")
        is_complex = any(equation.has(sp.I) for equation in self.equations)
        self._frame = frame_of(self.fields, self.coefficient_functions, (*self.space, time), is_complex)
        limits.require(len(self._frame.fields), limits.FIELDS, "The number of fields", "Use fewer.")
        self.coefficients = reading.constants(self.equations, self._frame.variables)
        self._check_counts()
        if is_complex and not self._frame.complex_fields:
            raise InputError("The equations hold sympy.I, but every field is declared real. Drop real=True from one.")
        self._rows = RealRows.of(self._frame, self.equations)
        self._characteristics = reading.characteristics(laws, len(self.equations), is_complex)
        written = [*self.equations, *sum(self._characteristics.values(), ())]
        require_distinct_names(self.coefficient_functions, reading.constants(written, self._frame.variables))
        if (floats := Floats().extended(written)).meanings:
            self._rounded = self.equations, self._characteristics
        self._prove(reconcile_floats(floats, self._try_laws))

    @property
    def laws(self) -> Mapping[str, Law]:
        """The conservation laws that were given, as a read-only mapping from names to `Law` objects."""
        return MappingProxyType(self._laws)

    def grid_functions(self, *, discrete_time: bool = False, along: Any = None) -> tuple[GridFunction, ...]:
        """Return the grid functions with which to write a scheme.

        Parameters
        ----------
        discrete_time : bool, default False
            Whether time is discrete too. If so, a last index counts time levels.
        along : sympy.Symbol or str or sequence of them, optional
            The space variables that are discrete. By default, all are.

        Returns
        -------
        tuple of GridFunction
            One grid function for each field, in the order of `fields`.

        Raises
        ------
        InputError
            If `along` names something that is not a space variable.

        Examples
        --------
        >>> import sympy as sp
        >>> from conslaw import PDE
        >>> x, t = sp.symbols("x t")
        >>> u = sp.Function("u")(x, t)
        >>> pde = PDE(u.diff(t) + u * u.diff(x), time=t)
        >>> (U,) = pde.grid_functions(discrete_time=True)
        >>> U[-1, 1]
        U[-1, 1]
        """
        return users_grid_functions(self._grid(discrete_time, along))

    def axes(self, *, discrete_time: bool = False, along: Any = None) -> tuple[Axis, ...]:
        """Return the steps and the difference operators with which to write a scheme.

        Pass the same options as to `grid_functions`.

        Parameters
        ----------
        discrete_time : bool, default False
            Whether time is discrete too.
        along : sympy.Symbol or str or sequence of them, optional
            The space variables that are discrete. By default, all are.

        Returns
        -------
        tuple of Axis
            One axis for each discrete variable, in the order of `space`, with time last.

        Raises
        ------
        InputError
            If `along` names something that is not a space variable.

        Examples
        --------
        >>> import sympy as sp
        >>> from conslaw import PDE
        >>> x, t = sp.symbols("x t")
        >>> u = sp.Function("u")(x, t)
        >>> pde = PDE(u.diff(t) + u * u.diff(x), time=t)
        >>> m, n = pde.axes(discrete_time=True)
        >>> m.h, n.h
        (dx, dt)
        """
        return self._grid(discrete_time, along).operators()

    def euler(self, expr: Any) -> tuple[sp.Expr, ...]:
        """Apply the Euler operator, or variational derivative, whose kernel is the divergences.

        The operator is continuous, semidiscrete, mixed or fully discrete, to match the expression.

        Parameters
        ----------
        expr : sympy.Expr
            An expression in the fields, or in their grid functions. It must be real.

        Returns
        -------
        tuple of sympy.Expr
            The variational derivative with respect to each field. All are zero exactly when `expr` is a divergence.
            For a complex field u + iv, it is δ/δu + i δ/δv.

        Examples
        --------
        >>> import sympy as sp
        >>> from conslaw import PDE
        >>> x, t = sp.symbols("x t")
        >>> u = sp.Function("u")(x, t)
        >>> pde = PDE(u.diff(t) + u * u.diff(x), time=t)
        >>> pde.euler(u**3)
        (3*u(x, t)**2,)
        >>> pde.euler(u * u.diff(x))
        (0,)
        """
        expr = real_expression(expr, may_be_complex=bool(self._frame.complex_fields))
        frame = self._frame.discretized_like(expr)
        expr = real_value(frame, expr, "The argument of `euler`")
        floats = reconcile_floats(
            self._floats.extended([expr]), lambda trial: trial.try_divergence(frame, frame.read(trial.symbolic(expr)))
        )
        parts = {variable.field: part for variable, part in euler(frame, frame.read(floats.exact(expr))).items()}
        by_field = {field: parts.get(field, ZERO) for field in range(len(frame.fields))}
        for _, first in frame.complex_fields:
            by_field[first] += UNIT * by_field.pop(first + 1)
        return tuple(for_users(frame, part) for part in by_field.values())

    def find_laws(self, order: int, degree: int, *, explicit: int = 0, time_derivatives: int = 0) -> list[Law]:
        """Find the conservation laws whose characteristics are polynomials.

        Parameters
        ----------
        order : int
            The highest order of the space derivatives in a characteristic.
        degree : int
            The highest total degree in the fields, the coefficient functions and their derivatives.
        explicit : int, default 0
            The highest total degree in the independent variables, such as x and t.
        time_derivatives : int, default 0
            The highest order of the time derivatives in a characteristic.

        Returns
        -------
        list of Law
            A basis of those laws, simplest first. Trivial laws, whose characteristics vanish on solutions, are left
            out.

        Raises
        ------
        InputError
            If a bound is negative or not a whole number, or the bounds allow too many terms.

        Examples
        --------
        >>> import sympy as sp
        >>> from conslaw import PDE
        >>> x, t = sp.symbols("x t")
        >>> u = sp.Function("u")(x, t)
        >>> pde = PDE(u.diff(t) + u * u.diff(x), time=t)
        >>> [law.characteristic for law in pde.find_laws(order=0, degree=2)]
        [1, u(x, t), u(x, t)**2]
        """
        from conslaw.codegen.discovery.laws import characteristics

        bounds = {"order": order, "degree": degree, "explicit": explicit, "time_derivatives": time_derivatives}
        found = characteristics(
            self._frame, self._forms, *(reading.whole_argument(v, k, least=0) for k, v in bounds.items())
        )
        proved = ((q, result) for q in found if (result := self._split(q)).holds)
        return [self._law(self._rows.written(self._frame, q), result) for q, result in proved]

    def __repr__(self) -> str:
        equations = ", ".join(f"{equation} = 0" for equation in self.equations)
        return f"<PDE {self.name + ': ' if self.name else ''}{equations}>"

    def _repr_latex_(self) -> str:
        def typeset(expr: Any) -> str:
            return notation.typeset(notation.in_subscripts(expr))

        lines = [f"{typeset(equation)} &= 0" for equation in self.equations]
        for name, law in self.laws.items():
            parts = f"Q = {typeset(law.characteristic)}", f"G = {typeset(law.density)}"
            lines.append(rf"{notation.latex_text(name)} &: \quad {parts[0]}, \quad {parts[1]}")
        return f"$${notation.aligned(lines)}$$"

    def _grid(self, discrete_time: bool, along: Any = None) -> Frame:
        space = self._frame.space if along is None else reading.axes_named(along, self.space)
        return self._frame.discretized([*space, self._frame.time] if discrete_time else space)

    def _check_counts(self) -> None:
        if len(self.equations) != len(self.fields):
            raise InputError(
                f"There are {len(self.equations)} equation(s) for {len(self.fields)} field(s) "
                f"({', '.join(map(str, self.fields))}). Give one equation per field. If a function of "
                f"{self.time} is known, as a forcing is, name the others in `fields=`."
            )

    @property
    def _written(self) -> tuple[tuple[sp.Expr, ...], dict[str, tuple[sp.Expr, ...]]]:
        return self._rounded or (self.equations, self._characteristics)

    def _try_laws(self, trial: TrialProof) -> list[Form]:
        """Record the relations between floats that the laws need, and return the equations in the trial's symbols."""
        equations, laws = self._written
        forms = [self._frame.read(trial.symbolic(row)) for row in self._rows.split(self._frame, equations)]
        for components in laws.values():
            pairs = zip(forms, map(trial.symbolic, self._rows.split(self._frame, components)), strict=True)
            trial.try_divergence(self._frame, Form.sum(form * self._frame.read(q) for form, q in pairs))
        return forms

    def _prove(self, floats: Floats) -> None:
        """Give the floats these exact values, and prove every law."""
        equations, laws = self._written
        self._floats, self.equations = floats, tuple(map(floats.exact, equations))
        self._characteristics = reading.exact_characteristics(floats, laws)
        self._forms = self._read(self.equations)
        self._rows.require_fields(self.equations, self._forms, "field")
        self._splits = {law: self._prove_law(law, q) for law, q in self._characteristics.items()}
        self._laws = {law: self._law(q, self._splits[law]) for law, q in self._characteristics.items()}

    def _with_floats(self, floats: Floats) -> PDE:
        """Return this PDE, or a copy proved anew if a scheme has changed the exact value of one of its floats."""
        if all(floats.exact(each) == self._floats.exact(each) for each in self._floats.meanings):
            return self
        again = copy.copy(self)
        again._prove(floats)
        return again

    def _read(self, components: Sequence[sp.Expr]) -> tuple[Form, ...]:
        """Convert the equations, or a characteristic, to one real form for each real field."""
        return tuple(map(self._frame.read, self._rows.split(self._frame, components)))

    @property
    def _characteristic_forms(self) -> dict[str, tuple[Form, ...]]:
        return {law: self._read(components) for law, components in self._characteristics.items()}

    def _split(self, characteristic: Sequence[Form]) -> Split:
        pairs = zip(self._forms, characteristic, strict=True)
        return split(self._frame, Form.sum(equation * q for equation, q in pairs))

    def _prove_law(self, name: str, characteristic: tuple[sp.Expr, ...]) -> Split:
        result = self._split(self._read(characteristic))
        if not result.holds:
            verdict = "is not" if result.holds is False else "could not be proved to be"
            raise NotConserved(
                f"{reading.as_given(characteristic)} {verdict} the characteristic of a conservation law "
                f"({name!r}): {reading.shortfall(for_users(self._frame, result.remainder))}. A law is given by what "
                "multiplies the equation, not by its density: u for the density u**2/2. "
                f"{self._floats.doubt}".rstrip()
            )
        return result

    def _law(self, characteristic: tuple[sp.Expr, ...], result: Split) -> Law:
        write = partial(for_users, self._frame)
        return Law(reading.as_given(characteristic), write(result.density), tuple(map(write, result.fluxes)))

    def _subs(self, values: Mapping[sp.Expr, sp.Expr]) -> PDE:
        if not values.keys() & {*self.coefficients, *self.coefficient_functions}:
            return self
        laws = {name: [substituted(q, values) for q in components] for name, components in self._written[1].items()}
        equations = [substituted(equation, values) for equation in self._written[0]]
        if self._frame.complex_fields and not any(equation.has(sp.I) for equation in equations):
            # The fields must stay complex. A factor i in both the equations and the characteristics changes no law.
            equations = [sp.I * equation for equation in equations]
            laws = {name: [sp.I * q for q in components] for name, components in laws.items()}
        return PDE(equations, time=self.time, laws=laws, fields=self.fields, name=self.name)
