"""The programs that check the laws, against exact arithmetic."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest

from conslaw.runtime.native.core import interpret
from conslaw.runtime.stepping.laws.expressions import Arrays, Call, shifted
from conslaw.runtime.stepping.laws.program import Program

NODES, REACH = 150, 3


def run(arrays, result, values):
    """The high and the low part of the result at each node, for one step. The inputs have nodes to spare."""
    program = Program(arrays, [result])
    memory, laid_out = program.memory(values.shape[1])
    for number, row, _ in program.inputs:
        own = values[row, REACH + program.least[1] :]
        laid_out[0, number, : len(own)] = own
    interpret(program.instructions, *program.placed(laid_out.shape[2], np.array([0, 1]), (1, NODES)), memory)
    return laid_out[:, 0, -program.least[1] :][:, :NODES]


@pytest.mark.parametrize("seed", range(4))
def test_a_random_polynomial_has_twice_the_digits_of_a_double(seed):
    random, arrays = np.random.default_rng(seed), Arrays(1)
    values = random.normal(size=(2, NODES + 2 * REACH))
    terms = [(int(random.integers(-9, 9)), random.integers((0, -2), (2, 3), (k % 4, 2)).tolist()) for k in range(12)]

    def polynomial(value):
        return sum(weight * math.prod(itertools.starmap(value, factors)) for weight, factors in terms)

    def exact(node):
        return polynomial(lambda row, offset: Fraction(values[row, REACH + node + offset]))

    stored = arrays.stored(polynomial(lambda row, offset: shifted(arrays.load(row), (0, offset))))
    high, low = run(arrays, shifted(stored, (0, 1)) - stored, values)
    errors = [Fraction(high[k]) + Fraction(low[k]) - exact(k + 1) + exact(k) for k in range(NODES)]
    assert max(map(abs, errors)) < 1e-27 < 1 < abs(high).max()


def test_a_function_is_computed_once_for_all_its_shifts():
    arrays, values = Arrays(1), np.linspace(-1, 1, NODES + 2 * REACH)[None]
    left, right = (arrays.stored(Call("sin", (shifted(arrays.load(0), (0, k)),))) for k in (-1, 2))
    assert left.array == right.array
    sines = np.sin(values[0])
    expected = sines[REACH + 2 :][:NODES] - sines[REACH - 1 :][:NODES]
    assert run(arrays, right - left, values).sum(axis=0) == pytest.approx(expected, abs=3e-16)


def test_an_infinite_argument_stays_infinite():
    arrays = Arrays(1)
    bump = Call("exp", (-1 * Call("pow", (arrays.load(0), -2)),))
    assert not run(arrays, bump, np.zeros((1, NODES + 2 * REACH))).any()
