"""The interface between generated kernels and the runtime. The compiler and the runtime both take it from here.

Every kernel is a C function of one type:

    void kernel(const double *scalars, const Py_ssize_t *strides, Py_ssize_t rows, double **inputs, double **outputs)

It writes `rows` rows of `LANES` doubles to each output. `strides` gives the distance between neighbours along each
axis. `scalars` are ordered as in `scalars` below. The inputs are the coordinate along each axis, then each of the
manifest's `coefficients`, and then one array for each field in each slot. The slots are U and U_t or, if time is
discrete, the levels from oldest to newest.

| Kernel | Its slots | Its outputs |
|---|---|---|
| `residual` | All | Each equation |
| `jacobian` | All | weights[0] ∂A/∂U + weights[1] ∂A/∂U_t at each of the manifest's `entries` |
| `tangent` | All, and then the changes in the last two | Each equation's change; weights[0] is the change in t |
| `densities` | All but the last | The density of each of the manifest's `invariants` |
| `flat_residual` | All | On a line, as `residual`, but for arrays in the order of the nodes |
| `step_residual`, `step_jacobian`, `step_recovery` | The state, and then each stage's unknowns | See `Fused` |

The last four are optional. A step's scalars go on with `Tableau.numbers` and the coefficients of the recovery.

A pickled scheme carries the source of its kernels, so every version of this interface must go on working. Add to it,
raise `VERSION`, and alter nothing.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from types import ModuleType
from typing import TypeVar

from conslaw.runtime.core.errors import BuildError

VERSION = 3  # version 2 added coefficients, and version 3 `flat_residual`
LANES = 8
TIME_SCALAR, WEIGHT_SCALARS, STEP_SCALARS = 0, 1, 3  # places among the scalars

Kernels = Mapping[str, int]  # the address of each kernel, by name
_Value = TypeVar("_Value")


def scalars(time: _Value, weights: Iterable[_Value], steps: Iterable[_Value], params: Iterable[_Value]) -> list[_Value]:
    """There are two weights. `steps` are those of the space axes, followed by dt."""
    return [time, *weights, *steps, *params]


def kernels_of(module: ModuleType) -> Kernels:
    version = getattr(module, "interface_version", 1)  # release 0.1.0 did not write it
    if version > VERSION:
        raise BuildError(f"These kernels need version {version} of the kernel interface. Upgrade conslaw.")
    return dict(module.addresses)
