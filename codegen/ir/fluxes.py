"""Pass: write the differences in an equation as one flux, differenced."""

from __future__ import annotations

from fractions import Fraction

from conslaw.codegen.ir.collect import as_combination, by_translation, from_combination, gathered, scaled
from conslaw.codegen.ir.nodes import Node, Scalar, add, multiply, power, shifted, subtract


def difference_fluxes(expr: Node, step: Scalar) -> Node:
    """`expr` as rest + (S F − F)/step along the last axis. Sharing then computes F once per node."""
    flux, rest = flux_and_rest(expr, step)
    return add([rest, flux_difference(flux, step)])


def flux_difference(flux: Node, step: Scalar) -> Node:
    return multiply([power(step, -1), subtract(shifted(flux, 1), flux)])


def flux_and_rest(expr: Node, step: Scalar) -> tuple[Node, Node]:
    flux, rest = [], []
    for scale, stencil in as_combination(expr).items():
        for shape, weights in by_translation(stencil).items():
            if dict(scale).get(step, 0) >= 0 or sum(weights.values()) != 0:
                rest += [(scale, shifted(shape, start), weight) for start, weight in weights.items()]
                continue
            running = Fraction(0)
            for start in range(min(weights), max(weights)):
                running -= weights.get(start, 0)
                flux.append((scaled(scale, ((step, Fraction(1)),)), shifted(shape, start), running))
    return from_combination(gathered(flux)), from_combination(gathered(rest))
