"""Frames: the fields and independent variables of a calculation, and which of those variables are discrete.

Continuous, semidiscrete, mixed and fully discrete algebra differ only in their frame. A frame shifts and differentiates
forms, and converts between forms and the expressions that users write.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp
from sympy.core.function import AppliedUndef

from conslaw.codegen.algebra.atoms import (
    CoefficientJet,
    Index,
    Jet,
    JetSymbol,
    Step,
    coefficient_jet,
    jet,
    real_symbol,
    step_of,
    users_symbol,
)
from conslaw.codegen.algebra.bounds import check_expression
from conslaw.codegen.algebra.form import ONE, Form
from conslaw.codegen.algebra.grid_functions import Axis, GridFunction, GridValue, derivative_of_data
from conslaw.codegen.algebra.zero import vanishes
from conslaw.runtime.core.errors import InputError


@dataclass(frozen=True)
class Frame:
    """The fields, the coefficient functions and the independent variables.

    `variables` holds the space variables and then time. An *axis* is a position in that tuple, and `discrete` lists the
    axes that are discrete.
    """

    fields: tuple[AppliedUndef, ...]
    variables: tuple[sp.Symbol, ...]
    discrete: tuple[int, ...] = ()
    constraints: tuple[Form, ...] = ()  # polynomials in the parameters that are assumed to be zero
    coefficients: tuple[AppliedUndef, ...] = ()  # the functions that are given, not solved for
    # `fields` are all real. Each complex field is listed here, with the number of its real part; the other is next.
    complex_fields: tuple[tuple[AppliedUndef, int], ...] = ()
    rates: tuple[tuple[int, int], ...] = ()  # (field, the field that stands for its time derivative)

    @property
    def time(self) -> int:
        """The axis of time. It equals the number of space variables."""
        return len(self.variables) - 1

    @property
    def space(self) -> tuple[int, ...]:
        return tuple(range(self.time))

    @property
    def axes(self) -> tuple[int, ...]:
        return tuple(range(len(self.variables)))

    @property
    def origin(self) -> Index:
        return (0,) * len(self.variables)

    @cached_property
    def field_names(self) -> tuple[str, ...]:
        return tuple(field.name for field in self.fields)

    def discretized(self, axes: Iterable[int]) -> Frame:
        return replace(self, discrete=tuple(sorted(axes)))

    def discretized_like(self, expr: sp.Expr) -> Frame:
        """Return the frame that an expression's grid functions come from."""
        value = min(expr.atoms(GridValue), key=lambda each: len(each.offsets), default=None)
        if value is None:
            return self.discretized(())
        space = [axis for axis in self.space if self.variables[axis] not in value.args]
        return self.discretized([*space, self.time] if len(value.offsets) > len(space) else space)

    def vanishes(self, form: Form) -> bool | None:
        return vanishes(form, self.constraints)

    def coordinate(self, axis: int) -> sp.Symbol:
        return real_symbol(self.variables[axis])

    def step(self, axis: int) -> Step:
        return step_of(self.variables[axis])

    def varies(self, symbol: sp.Symbol) -> bool:
        """Whether a symbol of a form is a jet variable or a coordinate, not a constant."""
        return isinstance(symbol, JetSymbol) or users_symbol(symbol) in self.variables

    def depends_on_time(self, symbol: sp.Symbol) -> bool:
        """Whether a symbol of a form is the time, or a coefficient that changes with it."""
        if isinstance(symbol, CoefficientJet):
            return symbol.depends_on(self.time)
        return bool(symbol == self.coordinate(self.time))

    def coefficient_at_origin(self, number: int) -> CoefficientJet:
        arguments = self.coefficients[number].args
        return coefficient_jet(number, tuple(0 if variable in arguments else None for variable in self.variables))

    def grid_functions(self) -> tuple[GridFunction, ...]:
        discrete = tuple(self.variables[axis] for axis in self.discrete)
        arguments = tuple(v for v in self.variables[:-1] if v not in discrete) + self.variables[-1:]
        return tuple(GridFunction(name, discrete, arguments) for name in self.field_names)

    def operators(self) -> tuple[Axis, ...]:
        return tuple(Axis(self.variables[axis], place) for place, axis in enumerate(self.discrete))

    def shift(self, form: Form, axis: int, by: int = 1) -> Form:
        if not by:
            return form
        moves = {variable: Form.atom(variable.moved(axis, by)) for variable in form.all_jets()}
        position = self.coordinate(axis)
        return form.substitute({**moves, position: Form.atom(position) + Form.atom(self.step(axis)) * by})

    def derivative(self, form: Form, axis: int) -> Form:
        """The total derivative, or the forward difference along a discrete variable."""
        if axis in self.discrete:
            return (self.shift(form, axis) - form) * Form.atom(self.step(axis), -1)
        rates = {v: Form.atom(v.moved(axis, 1)) for v in form.all_jets() if v.depends_on(axis)}
        return form.derivation({**rates, self.coordinate(axis): ONE})

    def divergence(self, components: Iterable[Form]) -> Form:
        return Form.sum(self.derivative(component, axis) for axis, component in enumerate(components))

    def read(self, expr: sp.Expr) -> Form:
        """Convert an expression that a user wrote in this frame to a form."""
        try:
            check_expression(expr)
            return Form.of(expr, self._read_leaf)
        except RecursionError:
            raise InputError("An expression is nested too deeply. Expand or simplify it first.") from None
        except ZeroDivisionError:
            raise InputError(f"A denominator in {expr} is identically zero.") from None

    def write(self, value: Form | sp.Expr) -> sp.Expr:
        """Convert a form, or an expression in jet variables, to the user's symbols."""
        expr = value.as_expr() if isinstance(value, Form) else value
        return expr.xreplace({
            symbol: self.written_jet(symbol) if isinstance(symbol, JetSymbol) else users_symbol(symbol)
            for symbol in expr.free_symbols
        })  # fmt: skip

    def written_jet(self, variable: JetSymbol) -> sp.Expr:
        if isinstance(variable, CoefficientJet):
            nodes = {self.variables[a]: self.variables[a] + variable.index[a] * self.step(a) for a in self.discrete}
            value = self.coefficients[variable.number].xreplace(nodes)
        elif self.discrete:
            value = self.grid_functions()[variable.field][tuple(variable.index[a] for a in self.discrete)]
        else:
            value = self.fields[variable.field]
        orders = [
            (self.variables[axis], order)
            for axis, order in enumerate(variable.index)
            if order and axis not in self.discrete
        ]
        return value.diff(*orders) if orders else value

    def jet_of(self, value: GridValue) -> Jet:
        if value.field_name not in self.field_names or len(value.offsets) != len(self.discrete):
            raise InputError(
                f"{value} does not belong here: expected one of the fields {', '.join(self.field_names)} "
                f"with {len(self.discrete)} offset(s). Take all grid functions from one call of `grid_functions`."
            )
        offsets = dict(zip(self.discrete, value.offsets, strict=True))
        return jet(self.field_names.index(value.field_name), tuple(offsets.get(a, 0) for a in self.axes))

    def _read_leaf(self, node: sp.Basic) -> Form | None:
        if isinstance(node, sp.Symbol):
            return Form.atom(real_symbol(node))
        if isinstance(node, GridValue):
            return Form.atom(self.jet_of(node))
        if isinstance(node, AppliedUndef):
            number = next((k for k, known in enumerate(self.coefficients) if known.func == node.func), None)
            return Form.atom(self._jet_of_field(node) if number is None else self._jet_of_coefficient(number, node))
        if isinstance(node, sp.Derivative):
            return self._read_derivative(node)
        if isinstance(node, sp.Subs) and isinstance(getattr(node.expr, "expr", None), sp.floor | sp.ceiling):
            return Form()  # This is sympy's derivative of floor or ceiling, which is zero almost everywhere.
        if isinstance(node, sp.Subs) and self.discrete and node.has(*(known.func for known in self.coefficients)):
            raise derivative_of_data("the derivative of a shifted coefficient")  # sympy writes that as a Subs
        if isinstance(node, sp.Subs | sp.Integral | sp.Sum):
            if (evaluated := node.doit()) == node or evaluated.has(sp.Subs, sp.Integral, sp.Sum):
                raise InputError(f"{node} is not a local expression in the fields. Write it out in closed form.")
            return self.read(evaluated)
        return None

    def _jet_of_field(self, node: AppliedUndef) -> Jet:
        if self.discrete and node.name in (*self.field_names, *(z.name for z, _ in self.complex_fields)):
            raise InputError(
                f"{node} is the continuous field. In a scheme, use `pde.grid_functions()` and write U[0] for it."
            )
        if node not in self.fields:
            raise InputError(
                f"{node} is an undefined function that is not one of the fields or coefficients in the PDE's equations "
                f"({', '.join(map(str, (*self.fields, *self.coefficients)))}). Use those, or write it out."
            )
        return jet(self.fields.index(node), self.origin)

    def _jet_of_coefficient(self, number: int, node: AppliedUndef) -> CoefficientJet:
        known, index = self.coefficients[number], list(self.origin)
        if len(node.args) != len(known.args):
            raise InputError(f"{node} does not have the arguments of the coefficient {known}.")
        for variable, argument in zip(known.args, node.args, strict=True):
            axis = self.variables.index(variable)
            offset = sp.expand((argument - variable) / self.step(axis))
            if offset != 0 and not (offset.is_Integer and axis in self.discrete):
                raise InputError(
                    f"{node} is not the coefficient {known} at a node, and it is given only at the nodes. "
                    "In a scheme, shift it with the operator S of an axis, or take its mean between nodes with mu."
                )
            index[axis] = int(offset)
        return self.coefficient_at_origin(number).at(tuple(index))

    def _read_derivative(self, node: sp.Derivative) -> Form:
        form = self.read(node.expr)
        for variable, count in node.variable_count:
            if not count.is_Integer:
                raise InputError(f"The order of the derivative {node} must be a whole number.")
            for _ in range(count):
                if variable not in self.variables:
                    form = form.diff(self.read(variable).as_expr())
                elif (axis := self.variables.index(variable)) in self.discrete and form.jets():
                    raise InputError(f"{variable} is discrete in {node}. Use the operator D of its axis.")
                elif axis in self.discrete and any(v.depends_on(axis) for v in form.coefficient_jets()):
                    raise derivative_of_data(node)
                else:
                    form = self.discretized(()).derivative(form, axis)
        return form
