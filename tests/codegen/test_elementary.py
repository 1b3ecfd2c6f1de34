"""The vectorised elementary functions of kernels against mpmath, and the splitting of loops at their calls."""

import mpmath
import numpy as np
import pytest

from conslaw.codegen.build import cache
from conslaw.codegen.build.artifact import Artifact
from conslaw.codegen.emit.cython import emit
from conslaw.codegen.ir.functions import VECTORISED, call
from conslaw.codegen.ir.nodes import Load, add, multiply
from conslaw.codegen.ir.pipeline import kernel
from conslaw.codegen.ir.program import Program
from conslaw.runtime.core.kernels import LANES
from conslaw.runtime.native.core import evaluate

X = Load("x", (0,))
SHARED = add([multiply([X, X]), call("erf", X)])
NESTED = multiply([SHARED, call("exp", multiply([SHARED, call("sinc", add([SHARED, call("cos", SHARED)]))]))])
VALUES = {name: call(name, X) for name in VECTORISED} | {"nested": NESTED}


@pytest.fixture(scope="module")
def apply():
    program = Program(1, (), tuple(kernel(f"test_{name}", [value], ["x"]) for name, value in VALUES.items()))
    addresses = cache.load(Artifact(emit(program), None, ""))._kernels

    def apply(name, x):
        rows = -(-len(x) // LANES)
        inputs, outputs = np.resize(x, (1, rows * LANES)), np.empty((1, rows * LANES))
        evaluate(addresses[f"test_{name}"], np.zeros(1), np.zeros(1, np.intp), inputs, outputs, 0, rows)
        return outputs[0, : len(x)]

    return apply


def arguments():
    rng = np.random.default_rng(0)
    # The first three multiples of π/2 lie within 1e-16 of a double, which is the hardest case for a reduction.
    turns = [29, 204551, 409102, *range(1, 9), *rng.integers(2**20, size=40)]
    with mpmath.workprec(200):
        zeros = [float(int(k) * mpmath.pi / 2) for k in turns]
    seams = [2.0**-1022, 0.5**0.5, 2**0.5, 0.75, 1, np.pi / 4, np.log(2) / 2, 354, 708, 709.78, 710.47, 745.13, 2**20]
    edges = np.array([*zeros, *seams, 5e-324, 1e-310, 1e22, 1.797e308])
    spread = [rng.uniform(0, 2, 400), 2 ** rng.uniform(-30, 22, 400), 2 ** rng.uniform(-1074, 1023, 100)]
    sizes = np.concatenate([edges, np.nextafter(edges, 0), np.nextafter(edges, np.inf), *spread])
    return rng.permutation(np.concatenate([sizes, -sizes, [0.0, -0.0, np.inf, -np.inf, np.nan]]))


@pytest.mark.parametrize("name", VECTORISED)
def test_within_two_ulps_for_all_doubles(apply, name):
    x = arguments()
    with np.errstate(all="ignore"):
        ours, theirs = apply(name, x), getattr(np, name)(x)
    is_special = ~np.isfinite(x) | ~np.isfinite(theirs) | (theirs == 0)
    assert list(map(repr, ours[is_special])) == list(map(repr, theirs[is_special]))
    with mpmath.workprec(100):
        for argument, value in zip(x[~is_special].tolist(), ours[~is_special].tolist(), strict=True):
            exact = getattr(mpmath, name)(argument)
            assert abs(value - exact) / float(np.spacing(abs(float(exact)))) <= 2, argument


@pytest.mark.parametrize("name", VECTORISED)
def test_a_value_does_not_depend_on_its_place_or_its_neighbours(apply, name):
    x = np.random.default_rng(1).uniform(0, 5, 1000)
    among_huge = np.column_stack([np.full_like(x, 1e300), x, np.full_like(x, np.nan)]).ravel()
    assert np.array_equal(apply(name, among_huge)[1::3], apply(name, x))


def test_nested_calls_that_share_a_term(apply):
    x = np.linspace(-1, 1, 603)
    shared = x * x + [float(mpmath.erf(each)) for each in x]
    expected = shared * np.exp(shared * np.sinc((shared + np.cos(shared)) / np.pi))
    np.testing.assert_allclose(apply("nested", x), expected, rtol=1e-14, atol=1e-15)
