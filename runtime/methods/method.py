"""What a one-step method must say of itself, and how that becomes a tableau."""

from __future__ import annotations

import decimal
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cache
from typing import ClassVar, NamedTuple

import numpy as np

from conslaw.runtime.core.arrays import Array
from conslaw.runtime.methods.precise import CONTEXT, Precise, eigenpair, inverse
from conslaw.runtime.methods.tableau import Block, Tableau

_NODES_BEYOND_POLYNOMIALS = 10  # enough to integrate sin U to round-off, even if U changes by 2π in a step


class UnitStep(NamedTuple):
    """A step of length 1, in the method's own unknowns. The first unknown must be the change of the state.

    The members mean what those of a `Tableau` do.
    """

    slots: Precise  # [point, slot, unknown], for the slots U, U_t, δU and δU_t; the state is added to U
    times: Precise
    weights: Precise
    sample_times: Array
    from_samples: Precise
    time_changes: Array | float = 0.0
    pair_weights: Precise | float = 0.0


@dataclass(frozen=True)
class Method(ABC):
    name: str
    stages: int
    is_averaging: ClassVar[bool] = False  # it integrates along the step exactly, and so keeps Hamiltonians

    @property
    @abstractmethod
    def order(self) -> int: ...

    @abstractmethod
    def unit_step(self, nodes: int) -> UnitStep:
        """`nodes` is the number of quadrature nodes."""

    def nodes(self, degree: int | None) -> int:
        """The quadrature nodes that a scheme of this degree needs. The degree is None if it is no polynomial."""
        return self.stages

    def tableau(self, degree: int | None, dt: float) -> Tableau:
        unit = _diagonalised(self, self.nodes(degree))
        slots, update = unit.slots.copy(), unit.update.copy()
        slots[:, 0::2, 1:] *= dt  # the unknowns are rates, so they enter U and δU times dt
        update[1:] *= dt
        if self.stages == 1 and self.is_averaging:
            # Nodes that were rounded apart would lie unevenly about the middle of the step, which damps or pumps.
            half = (len(slots) - 1) // 2
            slots[:half, 0, 1] = dt - slots[-2 : -2 - half : -1, 0, 1]
        blocks = tuple(replace(block, weights=(block.weights[0] * dt, 1)) for block in unit.blocks)
        scaled = {"time_changes": unit.time_changes * dt, "from_samples": unit.from_samples / dt}
        return replace(unit, slots=slots, update=update, blocks=blocks, dt=dt, **scaled)  # type: ignore[arg-type]


def nodes_for_exact_average(path_degree: int, degree: int | None) -> int:
    """The Gauss nodes that integrate a scheme of this degree along a polynomial path."""
    if degree is None:
        return _NODES_BEYOND_POLYNOMIALS + 2 * path_degree
    return max(path_degree, -(-path_degree * degree // 2))


@cache
def _diagonalised(method: Method, nodes: int) -> Tableau:
    """The unit step in new unknowns, in which Newton's matrix falls into independent real and complex blocks."""
    with decimal.localcontext(CONTEXT):
        step = method.unit_step(nodes)
        is_tangent = np.array([point[2:].astype(bool).any() for point in step.slots])
        linearised = np.where(is_tangent[:, None, None], step.slots[:, 2:], step.slots[:, :2])
        stiffness, mass = (step.weights @ linearised[:, slot] for slot in (0, 1))
        basis, blocks = _real_eigenbasis(inverse(mass) @ stiffness)

        # The Jacobian is taken at a weighted mean of the points. With one stage the true one is Σ weight × time × J at
        # each point. If J is linear in U, as for a quadratic equation, that equals J at the mean with those weights.
        shares = np.where(is_tangent, 0, step.weights[0]) * (step.times if method.stages == 1 else 1)
        shares = shares / shares.sum()
        slots = np.zeros((len(shares) + 1, step.slots.shape[1], 1 + method.stages))
        slots[:, :, 1:] = np.concatenate([step.slots, np.tensordot(shares, step.slots, 1)[None]]) @ basis
        slots[:, 0, 0] = 1
        return Tableau(
            slots=slots,
            times=np.append(step.times, shares @ step.times).astype(float),
            is_tangent=np.append(is_tangent, False).astype(np.intp),
            time_changes=np.append(np.zeros(len(shares)) + step.time_changes, 0.0),
            weights=np.ascontiguousarray(inverse(mass @ basis) @ step.weights, dtype=float),
            update=np.append(1, basis[0]).astype(float),
            blocks=blocks,
            dt=1.0,
            rule=step.weights[0].astype(float),
            pair_weights=np.zeros((len(shares),) * 2) + np.asarray(step.pair_weights, float),
            sample_times=step.sample_times,
            from_samples=(inverse(basis) @ step.from_samples).astype(float),
        )


def _real_eigenbasis(matrix: Precise) -> tuple[Precise, tuple[Block, ...]]:
    """A real basis in which the matrix is block diagonal. A complex pair acts as one complex number does."""
    values, vectors = np.linalg.eig(matrix.astype(float))
    columns: list[Precise] = []
    blocks = []
    for rough in sorted(zip(values, vectors.T, strict=True), key=lambda pair: -pair[0].imag):
        if rough[0].imag >= 0:
            value, real, imaginary = eigenpair(matrix, *rough)
            parts = [real, -imaginary] if rough[0].imag else [real]
            blocks.append(Block(len(columns), len(parts), (value, 1)))
            columns += parts
    return np.array(columns).T, tuple(blocks)
