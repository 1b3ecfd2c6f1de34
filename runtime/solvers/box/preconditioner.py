"""The inverse of a constant stencil, for GMRES where walls leave the FFT no axis or a singular system."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from conslaw.runtime.methods.tableau import Block
from conslaw.runtime.solvers.box.system import System
from conslaw.runtime.solvers.box.transforms import transforms_for
from conslaw.runtime.space.domain import Box
from conslaw.runtime.space.operator import SpatialOperator, Values


def constant_inverse(operator: SpatialOperator, means: Values, floating: Collection[int]) -> Callable[[Values], Values]:
    """`means` are the values of the operator's entries. The result acts on flattened [node, field]."""
    domain, own = operator.domain, dict(zip(operator.entries, means, strict=True))
    system, parts = System(domain, part=(operator.equations, operator.fields)), 1 + np.iscomplexobj(means)
    values = np.array([own.get(entry, 0) for entry in domain.discretization.manifest.entries], means.dtype)
    stencil, size = system.stencil_of(values, list(floating)), abs(means).max()
    transforms = transforms_for(system, [Block(0, parts, (0, 0))], [stencil / size], domain.discretization.threads)
    work = transforms.values if len(domain.unknown) == 3 else transforms.values[:, :, 0]
    work = work.reshape(parts, len(operator.fields), *work.shape[1:])

    def nodes(box: Box) -> Any:
        return tuple(slice(r.start - u.start, r.stop - u.start) for r, u in zip(box, domain.unknown, strict=True))

    def inverse(vector: Values) -> Values:
        scale = abs(vector).max() or 1  # brings it into the range of single precision
        side = vector.reshape(*map(len, domain.unknown), -1) / scale
        for k, equation in enumerate(operator.equations):
            shifts = np.multiply(domain.shifts[equation], domain.grid._periodic)  # the transforms know of none there
            given = np.roll(side[..., k][nodes(domain.rows[equation])], shifts, range(len(shifts)))
            work[(slice(None), k, *map(slice, given.shape))] = [given.real, given.imag][:parts]
        transforms.multiply()
        solution = np.zeros_like(side)
        for k, free in enumerate(domain.nodes.free[field] for field in operator.fields):
            found = work[(slice(None), k, *(slice(len(r)) for r in free))]
            solution[..., k][nodes(free)] = found[0] + 1j * found[1] if parts == 2 else found[0]
        return np.asarray(solution.ravel() * (scale / size))

    return inverse
