"""Map the symbols of a scheme to the arrays and scalars of its kernels."""

from __future__ import annotations

from collections.abc import Iterable

import sympy as sp
from sympy.core.function import AppliedUndef

from conslaw.codegen.algebra.atoms import CoefficientJet, Jet, Step, users_symbol
from conslaw.codegen.algebra.form import Form
from conslaw.codegen.algebra.grid_functions import GridValue
from conslaw.codegen.ir import program
from conslaw.codegen.ir.lower import lowering
from conslaw.codegen.ir.nodes import Load, Node, add, const, multiply
from conslaw.codegen.model.integrators import OTHER_TIME
from conslaw.codegen.model.scheme import Scheme
from conslaw.codegen.model.system import in_rates
from conslaw.runtime.core.errors import InputError
from conslaw.runtime.core.manifest import Coefficient


class Slots:
    """The map for one scheme. `lower` applies it, and translates an expression to the intermediate representation.

    A *slot* is one array for each field. The slots are U and U_t or, with discrete time, the time levels from the
    oldest. The fluxes of averaging methods also read the fields at a second point of the step, in slots 2 and 3.

    A coefficient function has one array or, if it depends on a discrete time, one for each level at which the equations
    or the forms in `others` read it.
    """

    def __init__(self, scheme: Scheme, others: Iterable[Form]) -> None:
        system = scheme._system
        self.frame = frame = system.frame
        if continuous := [str(frame.variables[axis]) for axis in frame.space if axis not in frame.discrete]:
            raise InputError(f"The scheme is still continuous in {', '.join(continuous)}. Give it to `discover` again.")
        self.discrete_time = frame.time in frame.discrete
        self.oldest, self.count = system.levels.start, len(system.levels)
        self.constants = (*scheme.pde.coefficients, *scheme.parameters)

        self._symbols: dict[sp.Basic, Node] = {symbol: program.parameter(k) for k, symbol in enumerate(self.constants)}
        self._symbols |= {frame.step(axis): program.step(axis) for axis in frame.discrete}
        self._symbols |= {frame.variables[a]: Load(program.coordinate_array(a), frame.origin[:-1]) for a in frame.space}
        # Kernels get the time of the newest known level, and a bare t is that of level 0.
        newest_known = self.oldest + self.count - 2 if self.discrete_time else 0
        self._symbols[frame.variables[-1]] = add(
            [program.TIME, multiply([const(-newest_known), program.step(frame.time)])]
        )
        self._symbols[OTHER_TIME] = program.weight(0)
        self.lower = lowering(self._leaf)

        read = {(v.number, v.index[-1]) for form in (*system.equations, *others) for v in form.coefficient_jets()}
        self.coefficients: dict[tuple[int, int], Coefficient] = {}  # by the function's number and its index in time
        for number, function in enumerate(frame.coefficients):
            axes = tuple(frame.variables.index(v) for v in function.args if v != frame.variables[-1])
            is_timed = len(axes) < len(function.args)
            for level in sorted(k for own, k in read if own == number and self.discrete_time) or [0]:
                offset = level - newest_known if is_timed else None
                self.coefficients[number, level] = Coefficient(function.name, axes, offset)

    def holds(self, form: Form, slots: int) -> bool:
        """Whether `form` reads only the first `slots` slots, and only those values of coefficients that have arrays."""
        return all(0 <= variable.index[-1] - self.oldest < slots for variable in form.jets()) and all(
            (variable.number, variable.index[-1]) in self.coefficients for variable in form.coefficient_jets()
        )

    def _leaf(self, expr: sp.Basic) -> Node | None:
        frame = self.frame
        if isinstance(expr, GridValue | sp.Derivative | AppliedUndef):
            return self.lower(in_rates(frame, frame.read(expr)).as_expr())
        if isinstance(expr, Jet):
            copy, field = divmod(expr.field, len(frame.fields))
            return Load(program.field_array(expr.index[-1] - self.oldest + 2 * copy, field), expr.index[:-1])
        if isinstance(expr, CoefficientJet):
            copy, number = divmod(expr.number, len(frame.coefficients))
            place = list(self.coefficients).index((number, expr.index[-1]))
            return Load(program.coefficient_array(place, copy), expr.index[:-1])
        if isinstance(expr, Step) and expr not in self._symbols:
            raise InputError(f"The step {expr} does not belong to this scheme's grid.")
        return self._symbols.get(users_symbol(expr))
