"""PDEs, schemes and certificates as plain data, and that data as text."""

from __future__ import annotations

import io
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from rich.console import Console
from rich.table import Table

if TYPE_CHECKING:
    from conslaw import PDE, CompiledScheme, Problem, Scheme
    from conslaw.codegen.discovery.family import Family
    from conslaw.codegen.model.certificate import Certificate

Data = dict[str, Any]


def compiled(ready: CompiledScheme) -> Data:
    described = {key: getattr(ready, key) for key in ("name", "fields", "order", "laws", "method")}
    return described | {"parameters": list(ready.params)}


def pde(name: str, equation: PDE) -> Data:
    symbols = {key: [symbol.name for symbol in getattr(equation, key)] for key in ("fields", "space", "coefficients")}
    symbols["coefficients"] += map(str, equation.coefficient_functions)
    return {"name": name, **symbols, "laws": list(equation.laws)}


def pde_laws(equation: PDE) -> Data:
    laws = {
        name: {
            "characteristic": str(law.characteristic),
            "density": str(law.density),
            "fluxes": list(map(str, law.fluxes)),
        }
        for name, law in equation.laws.items()
    }
    return {"equations": list(map(str, equation.equations)), "laws": laws}


def pde_text(equation: PDE) -> str:
    lines = [f"{each} = 0" for each in equation.equations]
    for name, law in pde_laws(equation)["laws"].items():
        lines += [f"{name}:", *(f"  {key}: {_cell(value)}" for key, value in law.items())]
    return "\n".join(lines)


def scheme(name: str, declared: Scheme) -> Data:
    return {"name": name, "laws": list(declared.laws), "parameters": [symbol.name for symbol in declared.parameters]}


def problem(name: str, posed: Problem) -> Data:
    span = list(map(float, posed.t_span))
    axes = [type(axis).__name__.lower() for axis in posed.grid.axes.values()]
    return {
        "name": name,
        "shape": posed.grid.shape,
        "axes": axes,
        "t_span": span,
        "dt": float(posed.dt),
        "exact": bool(posed.exact),
    }


def family(found: Family) -> Data:
    return {
        "dimension": found.dimension,
        "parameters": {
            p.name: {"order": k, "default": str(found.defaults[p])} for p, k in found.parameter_orders.items()
        },
        "constraints": list(map(str, found.constraints)),
        "formula": str(found),
        "latex": found.latex(),
    }


def certificate(name: str, proved: Certificate) -> Data:
    laws = {
        law: {
            "holds": proof.holds,
            "kind": proof.kind,
            "methods": proof.methods,
            "is_misnamed": proof.is_misnamed,
            "only_globally": proof.only_globally,
            "density": str(proof.density),
            "fluxes": list(map(str, proof.fluxes)),
            "remainder": str(proof.remainder),
            "at_walls": getattr(proof, "_reason", None),
        }
        for law, proof in proved.laws.items()
    }
    return {
        "name": name,
        "ok": proved.order > 0 and all(proof.holds for proof in proved.laws.values()),
        "order": proved.order,
        "truncation_error": list(map(str, proved.truncation_error)),
        "method": proved.method,
        "laws": laws,
    }


def certificate_text(data: Data, in_full: bool = False) -> str:
    lines = [
        f"{data['name']}: order {data['order']}" + (f", default method {data['method']}" if data["method"] else "")
    ]
    if in_full or not data["order"]:
        lines.append(
            f"  {'leading error' if data['order'] else 'DIFFERS from the PDE by'}: {_cell(data['truncation_error'])}"
        )
    for name, law in data["laws"].items():
        if not law["holds"]:
            reason = law["at_walls"] or f"the remainder is {law['remainder']}"
            lines.append(f"  {name}: {'FALSE' if law['holds'] is False else 'UNDECIDED'}; {reason}")
            continue
        kept = f"; kept by {_cell(law['methods']) or 'no method'}" if data["method"] else ""
        kept += f" ({_cell(law['only_globally'])} only globally)" if law["only_globally"] else ""
        kept += "; it is NOT the PDE's law of this name" if law["is_misnamed"] else ""
        kept += f"; {law['at_walls']}" if law["at_walls"] else ""
        lines.append(f"  {name}: holds; {law['kind']} density{kept}")
        lines += [f"    {key}: {_cell(law[key])}" for key in ("density", "fluxes") if in_full]
    return "\n".join(lines)


def table(rows: Sequence[Mapping[str, Any]], title: str | None = None) -> str:
    drawn = Table(*(rows[0] if rows else ()), title=title, title_justify="left", box=None, pad_edge=False)
    for row in rows:
        drawn.add_row(*map(_cell, row.values()))
    text = io.StringIO()
    Console(file=text, width=1000, markup=False, emoji=False).print(drawn)
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())


def _cell(value: Any) -> str:
    return ", ".join(map(str, value)) if isinstance(value, list | tuple) else "" if value is None else str(value)
