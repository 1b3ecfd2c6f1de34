"""List a program's kernels as pseudocode, for people to read."""

from __future__ import annotations

from conslaw.codegen.emit.printer import printer
from conslaw.codegen.ir.program import Program, coefficient_array

_KEY = (
    "# u<slot>_<field>[offset] is a field: slot 0 is U and 1 is U_t, or slots are time levels. h: steps, p: parameters."
)


def as_text(program: Program) -> str:
    text = printer(lambda load: f"{load.array}[{', '.join(map(str, load.offset))}]")
    lines = [_KEY]
    if coefficient_array(0) in program.kernels[0].inputs:
        lines.append("# g<number>_0[offset] is a coefficient function.")
    for kernel in program.kernels:
        lines += ["", f"kernel {kernel.name}:"]
        lines += [f"  {each.name} = {text(each.value)}" for each in (*kernel.coefficients, *kernel.uniform)]
        for loop in (loop for loop in kernel.loops if loop.stores):
            beyond = f", from {loop.first:+} to {loop.last:+} beyond the ends" if loop.first or loop.last else ""
            lines.append(f"  for each node{beyond}:")
            lines += [f"    {each.name} = {text(each.value)}" for each in (*loop.temporaries, *loop.stores)]
    return "\n".join(lines)
