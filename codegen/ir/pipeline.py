"""Run the passes: from a lowered system to its kernels."""

from __future__ import annotations

from collections.abc import Sequence

from conslaw.codegen.ir.collect import collect
from conslaw.codegen.ir.differentiate import derivative, kept_finite
from conslaw.codegen.ir.fluxes import difference_fluxes
from conslaw.codegen.ir.hoist import hoist
from conslaw.codegen.ir.horner import nest_products
from conslaw.codegen.ir.nodes import ONE, ZERO, Load, Node, add, multiply
from conslaw.codegen.ir.program import (
    TIME,
    Assignment,
    Kernel,
    Program,
    System,
    coordinate_array,
    field_array,
    scalars,
    step,
    weight,
)  # fmt: skip
from conslaw.codegen.ir.share import name_repeats, share
from conslaw.runtime.manifest import Entry


def optimise(system: System) -> tuple[Program, tuple[Entry, ...]]:
    """The kernels, and the place in the matrix of each output of the Jacobian kernel."""
    residuals = [difference_fluxes(equation, step(system.dimensions - 1)) for equation in system.equations]
    entries = _jacobian(system)
    kernels = [
        kernel("residual", residuals, _inputs(system, system.slots)),
        kernel("jacobian", list(entries.values()), _inputs(system, system.slots), store_uniform_once=True),
        kernel("densities", [collect(each) for each in system.densities], _inputs(system, system.slots - 1)),
    ]
    if not system.discrete_time:
        kernels.append(kernel("tangent", [_tangent(system, each) for each in residuals], _inputs(system, 4)))
    names = tuple(scalar.name for scalar in scalars(system.dimensions, system.parameters))
    return Program(system.dimensions, names, tuple(kernels)), tuple(entries)


def kernel(name: str, values: Sequence[Node], inputs: Sequence[str], store_uniform_once: bool = False) -> Kernel:
    coefficients, hoisted = hoist(nest_products(values))
    shared, rest = name_repeats([each.value for each in coefficients], "k")
    stores = [Assignment(f"r{number}", value) for number, value in enumerate(hoisted)]
    uniform = [store for store in stores if store_uniform_once and not store.value.varies]
    return Kernel(
        name,
        tuple(inputs),
        tuple(store.name for store in stores),
        (*shared, *(Assignment(each.name, value) for each, value in zip(coefficients, rest, strict=True))),
        tuple(uniform),
        tuple(share([store for store in stores if store not in uniform])),
    )


def _inputs(system: System, slots: int) -> list[str]:
    coordinates = [coordinate_array(axis) for axis in range(system.dimensions)]
    return coordinates + [field_array(slot, field) for slot in range(slots) for field in range(system.fields)]


def _jacobian(system: System) -> dict[Entry, Node]:
    """w0 ∂A/∂U + w1 ∂A/∂U_t or, in discrete time, w1 times the derivative in the newest level."""
    weights = {system.slots - 1: weight(1)} if system.discrete_time else {0: weight(0), 1: weight(1)}
    entries = {}
    for row, equation in enumerate(map(collect, system.equations)):
        for field in range(system.fields):
            arrays = {field_array(slot, field): scalar for slot, scalar in weights.items()}
            for offset in sorted({load.offset for load in equation.loads if load.array in arrays}):
                parts = {scalar: _partial(equation, Load(array, offset)) for array, scalar in arrays.items()}
                value = collect(add(multiply(pair) for pair in parts.items()), fewest_operations=True)
                if value != ZERO:
                    entry = Entry(row, field, offset, uniform=not value.varies, in_mass=parts[weight(1)] != ZERO)
                    entries[entry] = kept_finite(value)
    return entries


def _partial(expr: Node, variable: Load) -> Node:
    return derivative(expr, lambda leaf: ONE if leaf == variable else ZERO)


def _tangent(system: System, residual: Node) -> Node:
    """The change in a residual when U, U_t and t change by slots 2 and 3 and by w0."""
    changes = {field_array(slot, f): field_array(slot + 2, f) for slot in (0, 1) for f in range(system.fields)}

    def rate(leaf: Node) -> Node:
        if isinstance(leaf, Load) and leaf.array in changes:
            return Load(changes[leaf.array], leaf.offset)
        return weight(0) if leaf == TIME else ZERO

    return kept_finite(derivative(residual, rate))
