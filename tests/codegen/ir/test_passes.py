import random
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp

from conslaw.codegen.algebra.grid_functions import GridValue
from conslaw.codegen.emit.printer import literal, printer
from conslaw.codegen.ir.average import Chord
from conslaw.codegen.ir.collect import collect
from conslaw.codegen.ir.differentiate import derivative
from conslaw.codegen.ir.fluxes import difference_fluxes
from conslaw.codegen.ir.hoist import hoist
from conslaw.codegen.ir.horner import nest_products
from conslaw.codegen.ir.lower import lowering
from conslaw.codegen.ir.nodes import ONE, ZERO, Const, Load, Scalar, walk
from conslaw.codegen.ir.pipeline import kernel
from conslaw.codegen.ir.program import Assignment, step
from conslaw.codegen.ir.share import cost, share
from conslaw.specs.boussinesq import U, V, m

from support.interpreter import run_loops, run_statements, sympy_value, value
from support.random_forms import random_stencil_expression

a, b = sp.symbols("a b", real=True)
NAMES = {
    "a": 0.7,
    "b": -1.3,
    "h0": 0.6,
    **dict(zip("uv", np.random.default_rng(0).uniform(-1, 1, (2, 23)), strict=True)),
}


def lower(expr):
    def leaf(node):
        if isinstance(node, GridValue):
            return Load(node.field_name, node.offsets)
        return step(0) if node == m.h else Scalar(node.name) if node.is_Symbol else None

    return lowering(leaf)(expr)


def exact(expr):
    return sympy_value(expr, NAMES, {}, {a: NAMES["a"], b: NAMES["b"], m.h: NAMES["h0"]})


def hoisted(node):
    coefficients, (rest,) = hoist([node])
    return value(rest, run_statements(coefficients, NAMES))


def all_together(node):
    made = kernel("all", [difference_fluxes(node, step(0))], [])
    return run_loops(made.loops, run_statements(made.coefficients, NAMES))["r0"]


PASSES = {
    "lower": lambda node: value(node, NAMES),
    "collect": lambda node: value(collect(node), NAMES),
    "collect for speed": lambda node: value(collect(node, fewest_operations=True), NAMES),
    "fluxes": lambda node: value(difference_fluxes(node, step(0)), NAMES),
    "horner": lambda node: value(nest_products([node])[0], NAMES),
    "hoist": hoisted,
    "share": lambda node: run_loops(share([Assignment("r", node)]), NAMES)["r"],
    "all together": all_together,
}


def assert_close(ours, theirs):
    assert np.abs(ours - theirs).max() <= 1e-12 * (1 + np.abs(theirs).max())


@pytest.mark.parametrize("seed", range(40))
def test_each_pass_keeps_values(seed):
    expr = random_stencil_expression(random.Random(seed), [U, V], m, [a, b])
    node, expected = lower(expr), exact(expr)
    for apply in PASSES.values():
        assert_close(apply(node), expected)


@pytest.mark.parametrize("seed", range(20))
def test_derivatives_equal_sympys(seed):
    expr = random_stencil_expression(random.Random(seed), [U], m, [a, b]) + U[0] ** 3
    ours = derivative(lower(expr), lambda leaf: ONE if leaf == Load("u", (0,)) else ZERO)
    real = sp.Dummy(real=True)
    assert_close(value(ours, NAMES), exact(expr.xreplace({U[0]: real}).diff(real).xreplace({real: U[0]})))


@pytest.mark.parametrize("seed", range(20))
def test_means_along_a_chord_equal_those_by_quadrature(seed):
    rng = random.Random(seed)
    function = [sp.sin, sp.cos, sp.exp, sp.sinh, sp.cosh][seed % 5]
    closed = V[0] * m.D(function(a * U[0] - V[1] * U[1] + b)) + m.D(U[0], 2)
    node = lower(closed + random_stencil_expression(rng, [U, V], m, [a, b]))
    chord = Chord(frozenset("u"), lambda expr: expr, lambda load: Load("half", load.offset))
    half = 0.3 * np.random.default_rng(seed).uniform(-1, 1, 23) * (np.arange(23) > 3)

    def by_quadrature(expr):
        rule = zip(*np.polynomial.legendre.leggauss(30), strict=True)
        return sum(w / 2 * value(expr, NAMES | {"u": NAMES["u"] + s * half}) for s, w in rule)

    mean, others = chord.split(node)
    with np.errstate(divide="ignore", invalid="ignore"):
        assert_close(value(mean, NAMES | {"half": half}) + by_quadrature(others), by_quadrature(node))
    assert chord.split(lower(closed))[1] == ZERO


def test_nothing_constant_is_computed_in_a_loop():
    made = kernel("k", [collect(lower(m.D((1 + a * m.h**2) * m.D(U[-1], 2) + sp.sin(b) * U[0] ** 2)))], [])
    in_loops = walk(each.value for loop in made.loops for each in loop.stores)
    assert all(node.varies or isinstance(node, Const | Scalar) for node in in_loops)
    assert made.coefficients


def test_a_flux_is_computed_once_and_differenced():
    flux = m.D(U[-1], 2) - U[0] * (U[-1] + U[0] + U[1]) / 3
    filling, final = kernel("k", [difference_fluxes(lower(m.D(flux)), step(0))], []).loops
    assert filling.last - filling.first == 1
    assert final.loads == {Load("f0", (filling.first,)), Load("f0", (filling.last,))}


def test_shifted_copies_are_shared():
    node = lower(sp.sin(U[-1]) * sp.sin(U[0]) + sp.sin(U[2]))
    loops = share([Assignment("r", node)])
    assert sum(cost(store.value) for loop in loops for store in loop.stores) < cost(node) / 2
    assert (loops[0].first, loops[0].last) == (-1, 2)


def test_numbers_print_as_correctly_rounded_doubles():
    assert float(literal(Fraction(8, 315))) == 8 / 315
    assert (
        printer(lambda load: "x")(lower(U[0] / 2 + U[0] ** sp.Rational(1, 3))) == "pow(x, 0.3333333333333333) + 0.5 * x"
    )
