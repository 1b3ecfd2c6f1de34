"""Write a scheme out as a spec file that a person can read and edit."""

from __future__ import annotations

import itertools
import keyword
from collections.abc import Mapping
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from conslaw.codegen.algebra.grid_functions import GridValue
from conslaw.codegen.model import notation, reading
from conslaw.codegen.model.assumptions import facts_of
from conslaw.codegen.model.scheme import Scheme


class _Identifiers:
    """Gives each symbol, field and axis a unique Python identifier that is close to its own name."""

    def __init__(self) -> None:
        self.taken = {"sp", "S", "PDE", "Scheme", "pde", "scheme", "D", "mu"}
        self.of: dict[Any, str] = {}

    def add(self, thing: Any, wanted: str) -> str:
        stem = "".join(c for c in wanted if c.isascii() and (c.isalnum() or c == "_")).lstrip("_0123456789") or "s"
        candidates = itertools.chain([stem], (f"{stem}_{k}" for k in itertools.count(1)))
        self.of[thing] = next(name for name in candidates if name not in self.taken and not keyword.iskeyword(name))
        self.taken.add(self.of[thing])
        return self.of[thing]


class _PythonPrinter(notation.TextPrinter):
    def __init__(self, names: _Identifiers) -> None:
        super().__init__({"sympy_integers": True})
        self.names = names.of

    def _print(self, expr: Any, **options: Any) -> str:
        if isinstance(expr, GridValue):
            return f"{self.names[expr.field_name]}[{', '.join(map(str, expr.offsets))}]"
        if isinstance(expr, notation.Operator):
            plain = sp.Tuple(*(sp.Symbol(self.names[variable]) for variable in expr.args[1]))
            return expr.func(expr.args[0], plain, *expr.args[2:])._sympystr(self)  # type: ignore[no-any-return]
        if isinstance(expr, AppliedUndef) and expr not in self.names:  # a shifted coefficient
            function = next(known for known in self.names if getattr(known, "func", None) == expr.func)
            moves = ((v, moved) for v, moved in zip(function.args, expr.args, strict=True) if moved != v)
            return self.names[function] + "".join(f".subs({self._print(v)}, {self._print(to)})" for v, to in moves)
        if isinstance(expr, sp.Symbol | AppliedUndef):
            return self.names[expr]
        if isinstance(expr, sp.Integer):
            return str(expr)
        if isinstance(expr, sp.Pow):
            return str(self._print_Pow(expr, rational=True))
        qualified = isinstance(expr, sp.core.function.Application | sp.NumberSymbol) or expr is sp.I
        return ("sp." if qualified else "") + str(super()._print(expr, **options))


def _declaration(name: str, assumptions: Mapping[str, Any]) -> str:
    return ", ".join([repr(name), *(f"{key}={value}" for key, value in assumptions.items() if key != "commutative")])


def spec_source(scheme: Scheme, comment: str = "") -> str:
    """Return Python source that defines `pde` and `scheme`, with `comment` at its head."""
    pde, frame, names = scheme.pde, scheme._frame, _Identifiers()
    write = _PythonPrinter(names).doprint
    operators = [f"{kind}_{{}}" if len(frame.discrete) > 1 else kind for kind in ("D", "mu")]
    variable_names = [names.add(variable, variable.name) for variable in frame.variables]
    names.taken |= {operator.format(name) for operator in operators for name in variable_names}
    constants = reading.constants(
        [*pde.coefficients, *scheme.parameters, *sum(pde._characteristics.values(), ())], frame.variables
    )
    for symbol in constants:
        names.add(symbol, symbol.name)

    lines = [f"# {line}" for line in comment.splitlines()]
    lines += ["import sympy as sp", "from sympy import S", "", "from conslaw import PDE, Scheme", ""]
    for symbol in (*frame.variables, *constants):
        lines.append(f"{names.of[symbol]} = sp.Symbol({_declaration(symbol.name, symbol._assumptions_orig)})")
    for function in (*pde.fields, *pde.coefficient_functions):
        facts = dict.fromkeys(facts_of(function) or ["real"] * bool(function.is_real), True)
        declared = f"sp.Function({_declaration(function.name, facts)})"
        lines.append(f"{names.add(function, function.name)} = {declared}({', '.join(map(write, function.args))})")

    def items(opening: str, entries: list[str], closing: str) -> list[str]:
        return [f"    {opening}", *(f"        {entry}," for entry in entries), f"    {closing},"] if entries else []

    lines += ["pde = PDE(", *items("[", list(map(write, pde.equations)), "]"), f"    time={write(pde.time)},"]
    lines += items("laws={", [f"{name!r}: {write(law.characteristic)}" for name, law in pde.laws.items()], "}")
    lines += [f"    fields={write(list(pde.fields))},", f"    name={pde.name!r},", ")", ""]

    options = ["discrete_time=True"] * (frame.time in frame.discrete)
    if len(space := [frame.variables[axis] for axis in frame.discrete if axis != frame.time]) < frame.time:
        options.append(f"along={write(space)}")
    field_names = [field.name for field in pde.fields]
    labels = [names.add(name, name.upper() if len(name) == 1 else name + "_grid") for name in field_names]
    axes = [
        names.add(axis, "m" if len(frame.discrete) == 1 else f"m_{variable_names[axis]}") for axis in frame.discrete
    ]
    lines.append(f"[{', '.join(labels)}] = pde.grid_functions({', '.join(options)})")
    lines.append(f"[{', '.join(axes)}] = pde.axes({', '.join(options)})")
    for axis, name in zip(frame.discrete, axes, strict=True):
        step = names.add(frame.step(axis), "d" + variable_names[axis])
        difference, average = (operator.format(variable_names[axis]) for operator in operators)
        lines.append(f"{step}, {difference}, {average} = {name}.h, {name}.D, {name}.mu")

    equations = ["\n        + ".join(map(write, terms)) for terms in notation.equations(scheme)]
    defaults = {symbol: value if value.is_Rational else value.evalf(17) for symbol, value in scheme.defaults.items()}
    lines += ["", "scheme = Scheme(", "    pde,", *items("[", equations, "]")]
    lines += items("laws={", [f"{law!r}: {write(q)}" for law, q in notation.characteristics(scheme).items()], "}")
    lines += items("constraints=[", list(map(write, scheme.constraints)), "]")
    lines += items(
        "defaults={", [f"{write(symbol)}: {write(value)}" for symbol, value in defaults.items() if value], "}"
    )
    return "\n".join([*lines, ")", ""])
