"""The residual by pystencils, vectorised by the C++ compiler or by its own intrinsics."""

from collections.abc import Callable
from functools import cache, partial

import pystencils as ps
import sympy as sp

from peers.stencil import DX, LINE, Array, Kernel, padded_arrays, without_ghosts

NAMES = ("u", "v", "u_t", "v_t", "r0", "r1")


def assignments() -> list[ps.Assignment]:
    u, v, u_t, v_t, r0, r1 = (ps.Field.create_generic(name, 1, "float64") for name in NAMES)
    for field in (u, v, u_t, v_t, r0, r1):
        field.strides = (1,)  # or the loop would gather
    c, cube, linear, third = sp.symbols("c cube linear third")
    weighted = u[0] * (linear + third * (u[-1] + u[0])) - u[1] * (linear + third * (u[1] + u[2]))
    half = sp.Symbol("half")  # a number would be distributed over the sums
    return [
        ps.Assignment(r0[0], half * (u_t[0] + u_t[1]) + c * (v[0] - v[1])),
        ps.Assignment(r1[0], half * (v_t[0] + v_t[1]) + cube * (u[2] - u[-1]) + weighted),
    ]


@cache
def compiled(has_intrinsics: bool) -> Callable[..., None]:
    config = ps.CreateKernelConfig(target=ps.Target.CurrentCPU, ghost_layers=LINE)
    if has_intrinsics:
        config.cpu.vectorize.enable = True
        config.cpu.vectorize.assume_inner_stride_one = True
    return ps.create_kernel(assignments(), config).compile()


def kernel(has_intrinsics: bool, inputs: Array) -> Kernel:
    arrays, c = padded_arrays(inputs), 1 / DX
    numbers = {"c": c, "cube": c**3, "linear": 3 * c**3 + c, "third": c / 3, "half": 0.5}
    call = partial(compiled(has_intrinsics), **dict(zip(NAMES, arrays, strict=True)), **numbers)
    return Kernel(call, lambda: without_ghosts(arrays[4:]))


FORMS = {"plain loop": partial(kernel, False)}
if ps.Target.auto_cpu().is_vector_cpu():  # which it learns from py-cpuinfo
    FORMS["intrinsics"] = partial(kernel, True)
