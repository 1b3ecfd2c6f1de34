"""The residual by numba with fast-math, in several forms, since the best depends on the grid and the CPU.

Indices are unsigned, which spares numba the test for a negative one.
"""

from collections.abc import Callable
from functools import partial

import numba
import numpy as np
from numba import uint64

from peers.stencil import DX, LINE, Array, Kernel, padded_arrays, without_ghosts

BLOCK = 512
ONE, TWO = uint64(1), uint64(2)
compiled = numba.njit(fastmath=True, error_model="numpy")


@compiled
def flux(left: float, centre: float, right: float, scale: float) -> float:
    sides = left + right
    return scale * sides - centre * (2 * scale + 1 + (sides + centre) * (1 / 3))


@compiled
def one_loop(u: Array, v: Array, u_t: Array, v_t: Array, r0: Array, r1: Array, dx: float) -> None:
    c = 1 / dx
    for node in range(len(u) - 2 * LINE):
        i = uint64(node + LINE)
        change = flux(u[i], u[i + ONE], u[i + TWO], c * c) - flux(u[i - ONE], u[i], u[i + ONE], c * c)
        r0[i] = 0.5 * (u_t[i] + u_t[i + ONE]) - c * (v[i + ONE] - v[i])
        r1[i] = 0.5 * (v_t[i] + v_t[i + ONE]) + c * change


@compiled
def two_loops(u: Array, v: Array, u_t: Array, v_t: Array, r0: Array, r1: Array, dx: float) -> None:
    """With the difference of the fluxes factored, which saves a few operations."""
    c = 1 / dx
    cube, linear, third = c**3, 3 * c**3 + c, c / 3
    for node in range(len(u) - 2 * LINE):
        i = uint64(node + LINE)
        r0[i] = 0.5 * (u_t[i] + u_t[i + ONE]) - c * (v[i + ONE] - v[i])
    for node in range(len(u) - 2 * LINE):
        i = uint64(node + LINE)
        behind, here, ahead, beyond = u[i - ONE], u[i], u[i + ONE], u[i + TWO]
        weighted = here * (linear + third * (behind + here)) - ahead * (linear + third * (ahead + beyond))
        r1[i] = 0.5 * (v_t[i] + v_t[i + ONE]) + cube * (beyond - behind) + weighted


@compiled
def stored_flux(u: Array, v: Array, u_t: Array, v_t: Array, r0: Array, r1: Array, dx: float) -> None:
    c, f, end = 1 / dx, np.empty(BLOCK + 1), len(u) - LINE
    for start in range(LINE, end, BLOCK):
        count = min(BLOCK, end - start)
        for k in range(count + 1):
            i = uint64(start + k)
            f[uint64(k)] = flux(u[i - ONE], u[i], u[i + ONE], c * c)
        for k in range(count):
            i = uint64(start + k)
            r0[i] = 0.5 * (u_t[i] + u_t[i + ONE]) - c * (v[i + ONE] - v[i])
            r1[i] = 0.5 * (v_t[i] + v_t[i + ONE]) + c * (f[uint64(k + 1)] - f[uint64(k)])


def kernel(function: Callable[..., None], inputs: Array) -> Kernel:
    arrays = padded_arrays(inputs)
    return Kernel(partial(function, *arrays, DX), lambda: without_ghosts(arrays[4:]))


FORMS = {form.__name__.replace("_", " "): partial(kernel, form) for form in (one_loop, two_loops, stored_flux)}
