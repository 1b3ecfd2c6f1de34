"""Recover the entries of a Jacobian that its kernel has set to zero.

An entry whose formula can divide by zero is *guarded*: where it is not finite, the kernel gives 0 for the whole of it.
That suits a step's iteration, but it drops the finite terms too, as for u_t − u_xx + u √(u² + v²) at rest. The right
value is the limit from nearby states.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from conslaw.operators.uniform import uniform_samples
from conslaw.runtime.core.arrays import Array
from conslaw.runtime.native.core import sample
from conslaw.runtime.space.discretization import Discretization

_RELATIVE, _ABSOLUTE = 2.0**-42, 1e-40
FURTHER = 256


def guarded_entries(discretization: Discretization, time: float) -> NDArray[np.bool_]:
    """With weights of NaN, only they are numbers."""
    manifest, scalars = discretization.manifest, discretization.scalars(time, (math.nan, math.nan))[None]
    count, kernel = len(manifest.fields), discretization.kernels["jacobian"]
    samples = uniform_samples(discretization, np.ones(count), time)
    return np.asarray(sample(kernel, scalars, samples, count, 1, 1, len(manifest.entries))[0, :, 0] == 0)


def nudged(fields: Array, distance: float) -> Array:
    """Each value moves by another amount, so that no difference of neighbours stays zero."""
    shares = np.random.default_rng(int(distance < 0)).uniform(0.5, 1, fields.shape)
    return fields + distance * shares * (_RELATIVE * abs(fields) + _ABSOLUTE)


def recover(entries: Array, is_suspect: NDArray[np.bool_], evaluate: Callable[[Array], Array], fields: Array) -> None:
    """Replace the suspect zeros among the entries at these fields. An infinite slope becomes a huge one."""
    for side in (1, -1):  # a root has values on one side only
        near, far = (evaluate(nudged(fields, side * distance)) for distance in (1, FURTHER))
        is_lost = is_suspect & (entries == 0) & (abs(near) > abs(far) / 2)  # near a true zero, they shrink
        entries[is_lost] = near[is_lost]
