"""Expressions as instructions for `interpret`, in native/programs.pxi.

The terms of a flux cancel heavily. So they are summed in pairs of doubles, which vectorise, as long doubles do not.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from conslaw.runtime.core.arrays import Array, Indices
from conslaw.runtime.core.kernels import LANES
from conslaw.runtime.native.core import OPERATIONS, REGISTER_LENGTH, aligned_zeros
from conslaw.runtime.stepping.laws.expressions import (
    Arrays,
    Call,
    Expression,
    Load,
    Offset,
    Sum,
    Value,
    loads,
    terms_of,
)

_SUM = -1


class _Register(NamedTuple):
    number: int


_ONES = _Register(0)


class Program:
    """It knows no grid, and no run changes it. Its arrays are the results, and then those that they need."""

    def __init__(self, arrays: Arrays, results: Sequence[Value]) -> None:
        sources: list[Any] = [*arrays.sources, *results]
        self.results = len(results)
        # By array: the offsets at which it is needed, from a node and a step whose results are wanted.
        needs = {len(arrays.sources) + k: {arrays.here} for k in range(len(results))}
        for array in reversed(range(len(sources))):
            for load in set(loads(sources[array])) if array in needs else ():
                needs.setdefault(load.array, set()).update(_bounds(np.add(list(needs[array]), load.offset)))
        self._numbers = {array: number for number, array in enumerate(needs)}
        self._bounds = np.array([_bounds(list(own)) for own in needs.values()], np.intp).reshape(
            -1, 2, len(arrays.here)
        )
        self.least, self.greatest = _bounds([arrays.here, *self._bounds[:, 0], *self._bounds[:, 1]])

        self._operands: list[Value] = []
        self._code, passes = list[tuple[int, int, int]](), []
        self.inputs: list[tuple[int, Any, int]] = []  # its number, what it is, and the last step that is read
        for array in sorted(needs):
            number, first = self._numbers[array], len(self._code)
            if array >= len(arrays.sources) or isinstance(sources[array], Expression):
                self._emit(sources[array], Load(array, arrays.here), 1)
                passes.append((first, len(self._code), number))
            else:
                self.inputs.append((number, sources[array], int(self._bounds[number, 1, 0])))
        self.instructions, self._passes = np.array(self._code, np.intp), np.array(passes, np.intp)
        self._lay_out(arrays.here)

    def _emit(self, value: Value, result: Load | _Register, free: int) -> None:
        """The registers from `free` on are not in use."""
        operands: list[Value] = [result]
        for part in value.arguments if isinstance(value, Call) else itertools.chain(*terms_of(value)):
            if isinstance(part, Sum | Call):
                self._emit(part, _Register(free), free + 1)
                part, free = _Register(free), free + 1
            operands.append(_ONES if part is None else part)
        operation = OPERATIONS.index(value.function) if isinstance(value, Call) else _SUM
        self._code.append((operation, len(self._operands), len(operands) - 1))
        self._operands += operands

    def _lay_out(self, here: Offset) -> None:
        """The memory starts with the registers and the constants, and the arrays follow."""
        first = REGISTER_LENGTH * (1 + max(each.number for each in (_ONES, *self._operands) if type(each) is _Register))
        constants = np.array([each for each in self._operands if not isinstance(each, Load | _Register)], np.longdouble)
        self._head = np.zeros((2, first + LANES * (len(constants) // LANES + 1)))
        self._head[0, :REGISTER_LENGTH] = 1
        self._head[:, first : first + len(constants)] = (high := constants.astype(float)), constants - high
        rows, places = [], itertools.count(first)
        for each in self._operands:  # the members of an `Operand` in native/pairs.h, and then an array and an offset
            if isinstance(each, Load):
                rows.append((self._head.shape[1], 1, 1, self._numbers[each.array], *each.offset))
            elif isinstance(each, _Register):
                rows.append((REGISTER_LENGTH * each.number, 1, 0, 0, *here))
            else:
                rows.append((next(places), 0, 0, 0, *here))
        self._table = np.array(rows, np.intp)

    def memory(self, length: int) -> tuple[Array, Array]:
        """Room for arrays of at least that length, and a view of them as [high or low part, array, index]."""
        length = LANES * (length // LANES + 2 | 1)  # a row to spare; odd, to keep them out of each other's cache sets
        memory = aligned_zeros(2, self._head.shape[1] + len(self._numbers) * length)
        memory[:, : self._head.shape[1]] = self._head
        return memory, memory[:, self._head.shape[1] :].reshape(2, len(self._numbers), length)

    def placed(self, length: int, strides: Indices, shape: Sequence[int]) -> tuple[Indices, Indices]:
        """The passes and the operands, for results of that shape, [step, *nodes].

        Each array is that long. It starts at the offset `least` from the first result, and has those strides.
        """
        spans, operands = (self._bounds[self._passes[:, 2]] - self.least) @ strides, self._table[:, :3].copy()
        spans[:, 1] += np.subtract(shape, 1) @ strides + 1
        operands[:, 0] += self._table[:, 3:] @ (length, *strides)
        return np.hstack([self._passes[:, :2], spans]), operands


def _bounds(offsets: Any) -> list[Offset]:
    along = list(zip(*offsets, strict=True))
    return [tuple(map(min, along)), tuple(map(max, along))]
