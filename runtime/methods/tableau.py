"""A time step as tables of coefficients.

A step of the scheme A(t, U, U_t) = 0 solves for `stages` unknown arrays per field. The *sources* are the state,
followed by those unknowns. At each *point* of the step, linear combinations of the sources give U and U_t, which are
the *slots* of the kernel. The step's equations are weighted sums of the kernel's values over the points, so the mass
operator is never inverted. At a *tangent* point, the kernel is the derivative of A along two further slots.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from conslaw.runtime.core.arrays import Array, Indices


@dataclass(frozen=True)
class Block:
    """A diagonal block of Newton's matrix: weights[0] ∂A/∂U + weights[1] ∂A/∂U_t."""

    first: int  # the stage that it solves for
    parts: int  # 2 if it is complex: the next stage is then the imaginary part
    weights: tuple[complex, complex]


@dataclass(frozen=True, eq=False)
class Tableau:
    """The step of one method at one step size. The last point has no weight: it is where the Jacobian is taken."""

    slots: Array  # [point, slot, source]
    times: Array  # [point], as fractions of the step
    is_tangent: Indices  # [point]
    time_changes: Array  # [point]: the change in t along a tangent
    weights: Array  # [equation, point]
    update: Array  # [source]: the combination that gives the new state
    blocks: tuple[Block, ...]
    dt: float  # an unknown times this is a change of the state
    # For the conservation monitor: a step's flux is Σ rule[p] F(p) − ½ Σ pair_weights[p, q] P(p, q), over the points.
    # F is the semidiscrete flux and P the pair flux of flux_tables.py. Only averaging methods have pair weights.
    rule: Array
    pair_weights: Array
    sample_times: Array  # [sample]: when boundary data are taken, as fractions of the step
    from_samples: Array  # at a ghost, unknowns = from_samples · (data at the sample times − data at the start)

    @property
    def stages(self) -> int:
        return len(self.weights)

    @property
    def is_direct(self) -> bool:
        """Whether the step's equations are just the kernel's values at a single point."""
        return self.weights.shape == (1, 1) and self.weights[0, 0] == 1

    @property
    def first_weights(self) -> tuple[float, float]:
        """The first block's. A complex one is replaced by a real one of its size."""
        stiffness, mass = self.blocks[0].weights
        return math.copysign(abs(stiffness), stiffness.real), mass.real

    @cached_property
    def tables(self) -> dict[str, Array]:
        """The numbers that fused kernels receive. Their order is part of the kernel interface.

        `block_weights` holds each block's (w0, w1), and `block_products` its (w0², w0 w1, w1²). Both have a row for
        each stage, so a complex block has one for the real parts and one for the imaginary parts.
        """
        by_block = [(w0, w1, w0 * w0, w0 * w1, w1 * w1) for w0, w1 in (block.weights for block in self.blocks)]
        parts = np.array(
            [part(own) for own, b in zip(by_block, self.blocks, strict=True) for part in (np.real, np.imag)[: b.parts]],
            float,
        )
        own = {name: getattr(self, name) for name in ("slots", "weights", "times", "time_changes")}
        return {**own, "block_weights": parts[:, :2].copy(), "block_products": parts[:, 2:]}

    @cached_property
    def numbers(self) -> Array:
        return np.concatenate([table.ravel() for table in self.tables.values()])
