"""Run the passes: from a lowered system to its kernels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from conslaw.codegen.ir.collect import collect
from conslaw.codegen.ir.eliminate import eliminations
from conslaw.codegen.ir.fluxes import difference_fluxes
from conslaw.codegen.ir.fuse import fuse
from conslaw.codegen.ir.hoist import hoist
from conslaw.codegen.ir.horner import nest_products
from conslaw.codegen.ir.jacobian import Partials, partials, tangent, weighted
from conslaw.codegen.ir.nodes import Node
from conslaw.codegen.ir.program import (
    FLAT_RESIDUAL,
    Assignment,
    Kernel,
    Program,
    System,
    coefficient_array,
    coordinate_array,
    field_array,
    scalars,
    step,
    unknown_array,
)  # fmt: skip
from conslaw.codegen.ir.share import loop_cost, name_repeats, share
from conslaw.codegen.ir.specialise import specialise
from conslaw.runtime.core.manifest import Entry, Fused
from conslaw.runtime.methods.tableau import Tableau

# Beyond this many operations a node, fusing gains little and takes long to compile.
_COSTLIEST_FUSED = 1500
_COSTLIEST_REWRITTEN = 150
_STORE_COST = 6


def optimise(system: System, tableau: Tableau | None = None) -> tuple[Program, tuple[Entry, ...], Fused | None]:
    """The kernels, the place in the matrix of each output of the Jacobian kernel, and what the fused kernels are.

    Where it pays, the scheme is also fused with the method whose tableau is given.
    """
    residuals = [difference_fluxes(equation, step(system.dimensions - 1)) for equation in system.equations]
    entries, inputs = partials(system), _inputs(system, system.slots)
    in_fluxes = kernel("residual", residuals, inputs)
    cheapest = _cheaper(in_fluxes, system.equations)
    kernels = [
        in_fluxes if system.dimensions == 1 else cheapest,
        kernel("jacobian", list(map(weighted, entries.values())), inputs, store_uniform_once=True),
        kernel("densities", [collect(each) for each in system.densities], _inputs(system, system.slots - 1)),
        kernel("tangent", [tangent(system, each) for each in residuals], _inputs(system, system.slots + 2)),
    ]
    kernels += [replace(cheapest, name=FLAT_RESIDUAL)] * (system.dimensions == 1)
    names, fused = tuple(scalar.name for scalar in scalars(system.dimensions, system.parameters)), None
    if tableau and _is_worth_fusing(system, entries, tableau, kernels[0]):
        step_kernels, numbers, fused = _fused(system, entries, tableau)
        kernels, names = kernels + step_kernels, names + numbers
    kernels = [replace(each, loops=tuple(specialise(each.loops, each.coefficients, system.idle))) for each in kernels]
    return Program(system.dimensions, names, tuple(kernels), system.idle), tuple(entries), fused


def _cheaper(in_fluxes: Kernel, equations: Sequence[Node]) -> Kernel:
    """Where neighbours lie side by side in a vector, a short flux is quicker to repeat than to store."""

    def cost(each: Kernel) -> int:
        return sum(loop_cost(loop) + _STORE_COST * len(loop.stores) for loop in each.loops)

    if cost(in_fluxes) > _COSTLIEST_REWRITTEN:
        return in_fluxes
    return min(in_fluxes, kernel(in_fluxes.name, list(map(collect, equations)), in_fluxes.inputs), key=cost)


def _is_worth_fusing(system: System, entries: Partials, tableau: Tableau, residual: Kernel) -> bool:
    """With several axes a slot is worked out anew for each neighbour, so something else must be saved.

    That may be a field, or points of a quadrature. In a box it is also the trip of its large slots to the cache.
    """
    stages, points = tableau.weights.shape
    saves = system.dimensions == 1 or any(eliminations(system, entries))
    saves |= stages == 1 and (points > 1 or system.dimensions == 3)
    return saves and sum(map(loop_cost, residual.loops)) * points <= _COSTLIEST_FUSED


def _fused(system: System, entries: Partials, tableau: Tableau) -> tuple[list[Kernel], tuple[str, ...], Fused]:
    made = fuse(system, entries, tableau)
    inputs = _inputs(system, system.slots - 1)
    inputs += [unknown_array(stage, field) for stage in range(tableau.stages) for field in range(system.fields)]
    outputs = {"step_residual": made.residuals, "step_jacobian": made.jacobian, "step_recovery": made.recovered}
    kernels = [kernel(name, values, inputs, made.buffers) for name, values in outputs.items() if values]
    return kernels, made.numbers, Fused(made.eliminated, made.entries, max(each.reach for each in kernels))


def kernel(
    name: str,
    values: Sequence[Node],
    inputs: Sequence[str],
    buffers: Sequence[Assignment] = (),
    store_uniform_once: bool = False,
) -> Kernel:
    """`buffers` are arrays that the values may read. Each may read those before it."""
    needed: list[Assignment] = []
    for buffer in reversed(buffers):
        if any(load.array == buffer.name for each in (*values, *(n.value for n in needed)) for load in each.loads):
            needed.append(buffer)
    coefficients, hoisted = hoist(nest_products([*values, *(buffer.value for buffer in needed)]))
    shared, rest = name_repeats([each.value for each in coefficients], "k")
    stores = [Assignment(f"r{number}", value) for number, value in enumerate(hoisted[: len(values)])]
    needed = [Assignment(buffer.name, value) for buffer, value in zip(needed, hoisted[len(values) :], strict=True)]
    uniform = [store for store in stores if store_uniform_once and not store.value.varies]
    return Kernel(
        name,
        tuple(inputs),
        tuple(store.name for store in stores),
        (*shared, *(Assignment(each.name, value) for each, value in zip(coefficients, rest, strict=True))),
        tuple(uniform),
        tuple(share([store for store in stores if store not in uniform], needed)),
    )


def _inputs(system: System, slots: int) -> list[str]:
    given = [*map(coordinate_array, range(system.dimensions)), *map(coefficient_array, range(system.coefficients))]
    return given + [field_array(slot, field) for slot in range(slots) for field in range(system.fields)]
