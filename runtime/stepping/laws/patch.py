"""A program on a box of nodes, for a batch of steps at a time."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from conslaw.runtime.core.arrays import Array, Indices
from conslaw.runtime.native.core import interpret
from conslaw.runtime.space.domain import Box, Domain
from conslaw.runtime.stepping.laws.program import Program

_THIN = 8  # nodes


class Patch:
    """Its arrays are flat, and hold the box with the nodes around it that the program reads, at each step.

    A shift is then one distance in memory. The values between one line of the box and the next are computed too, and
    ignored. So an axis along which the box is thin comes first, even before the steps.
    """

    def __init__(self, program: Program, domain: Domain, box: Box) -> None:
        self.program, self._box = program, box
        along = zip(box, program.least[1:], program.greatest[1:], strict=True)
        self.around = [range(r.start + least, r.stop + greatest) for r, least, greatest in along]
        thinnest = min(range(len(box)), key=lambda axis: len(box[axis]))
        self._order = sorted(range(1 + len(box)), key=lambda k: k != 1 + thinnest or len(box[thinnest]) >= _THIN)
        self._space_order = [k - 1 for k in self._order if k]
        self.positions = domain.positions(self.around)
        self._batches: dict[int, tuple[Array, Indices, Indices]] = {}

    @property
    def watched(self) -> Indices:
        """The positions in the order of the arrays, so that a record of them is quick to copy."""
        return self.positions.transpose(self._space_order).ravel()

    def unflattened(self, record: Array) -> Array:
        """From [state, watched position] to [state, *around]."""
        own = record.reshape(len(record), *(len(self.around[k]) for k in self._space_order))
        return own.transpose(0, *(1 + self._space_order.index(k) for k in range(len(self.around))))

    def reserve(self, steps: int) -> None:
        self._memory, self._arrays = self.program.memory((steps + 1) * self.positions.size)

    def evaluate(self, steps: int, supply: Callable[[Any, Array], None]) -> Array:
        """[result, step, node]. `supply` writes an input at the first states to an array, [state, *around]."""
        program = self.program
        arrays, passes, operands = self._batches.get(steps) or self._batch(steps)
        for number, source, last in program.inputs:
            supply(source, arrays[0, number, : steps + last])
        interpret(program.instructions, passes, operands, self._memory)
        inside = (slice(-least, len(r) - least) for r, least in zip(self._box, program.least[1:], strict=True))
        high, low = arrays[:, : program.results, :steps, *inside]
        values: Array = np.add(high, low, order="C")
        return values.reshape(program.results, steps, math.prod(map(len, self._box)))

    def _batch(self, steps: int) -> tuple[Array, Indices, Indices]:
        """The arrays as [part, array, state, *around], and what `interpret` needs to find them."""
        shape = steps + 1, *self.positions.shape
        flat = self._arrays[..., : math.prod(shape)].reshape(*self._arrays.shape[:2], *(shape[k] for k in self._order))
        arrays = flat.transpose(0, 1, *(2 + self._order.index(k) for k in range(len(shape))))
        strides = np.zeros(len(shape), np.intp)
        strides[self._order] = [math.prod(flat.shape[3 + k :]) for k in range(len(shape))]
        placed = self.program.placed(self._arrays.shape[2], strides, (steps, *map(len, self._box)))
        self._batches = {steps: (arrays, *placed)}
        return self._batches[steps]
