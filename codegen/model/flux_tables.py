"""Each law's density and fluxes as tables of terms, for the runtime's pointwise checks and balances."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import sympy as sp

from conslaw.codegen.algebra.atoms import ATOMS
from conslaw.codegen.algebra.centred import centred, centred_flux
from conslaw.codegen.algebra.divergence import split
from conslaw.codegen.algebra.form import ZERO, Form, is_natural
from conslaw.codegen.ir import nodes, program
from conslaw.codegen.model.integrators import pair_product
from conslaw.codegen.model.scheme import Scheme
from conslaw.codegen.model.slots import Slots
from conslaw.codegen.model.system import in_rates


def flux_tables(scheme: Scheme, slots: Slots, tracked: Mapping[str, Form]) -> dict[str, Any]:
    """`tracked` holds the densities that the kernels sum at every step."""
    laws, jets = {}, []
    for name, density, fluxes, pair_fluxes in _laws(scheme, slots):
        laws[name] = {
            "density": table_of(slots, density),
            "fluxes": [table_of(slots, flux) for flux in fluxes],
            "pair_fluxes": [table_of(slots, flux) for flux in pair_fluxes],
            "is_tracked": name in tracked and not tracked[name] - density,
        }
        jets += [variable for form in (density, *fluxes, *pair_fluxes) for variable in form.all_jets()]
    reach = [1 + max((abs(variable.index[axis]) for variable in jets), default=0) for axis in scheme._frame.space]
    return {"laws": laws, "reach": reach}


def _laws(scheme: Scheme, slots: Slots) -> Iterator[tuple[str, Form, tuple[Form, ...], tuple[Form, ...]]]:
    frame, proofs = slots.frame, scheme.verify().laws
    for name in dict.fromkeys([*scheme.pde.laws, *proofs]):
        pair_fluxes: tuple[Form, ...] = ()
        if name in proofs:
            density, fluxes = proofs[name]._split.density, proofs[name]._split.fluxes
            if "avf2" in proofs[name].methods and (
                pairs := pair_product(frame, scheme._system.equations, proofs[name]._characteristic)
            ):
                pair_fluxes = split(frame, pairs).fluxes
        elif slots.discrete_time:
            continue
        else:
            *continuous, density = (in_rates(frame, form) for form in scheme.pde._splits[name].components)
            density = in_rates(frame, scheme._density_forms.get(name, ZERO)) or centred(frame, density)
            fluxes = tuple(centred_flux(frame, flux, axis) for axis, flux in enumerate(continuous))
        if slots.holds(density, slots.count - 1) and all(slots.holds(flux, slots.count) for flux in fluxes):
            yield name, density, fluxes, pair_fluxes


def table_of(slots: Slots, form: Form) -> dict[str, Any]:
    def factors(monomial: Any) -> list[sp.Expr]:
        return [
            factor
            for atom, exponent in monomial
            for factor in (
                [ATOMS[atom].expr] * int(exponent)
                if is_natural(exponent)
                else [ATOMS[atom].expr ** sp.Rational(exponent)]
            )
        ]

    terms = [(str(value), factors(monomial)) for monomial, value in form.terms.items()]
    atoms = sorted({factor for _, own in terms for factor in own}, key=sp.default_sort_key)
    lowered = {atom: slots.lower(atom) for atom in atoms}
    varies = {
        atom: node.varies or not {program.TIME, program.weight(0)}.isdisjoint(nodes.walk([node]))
        for atom, node in lowered.items()
    }
    constant, varying = (
        {atom: k for k, atom in enumerate(a for a in atoms if varies[a] == kind)} for kind in (False, True)
    )
    return {
        "constant": [_tree(slots, lowered[atom]) for atom in constant],
        "varying": [_tree(slots, lowered[atom]) for atom in varying],
        "terms": sorted(
            [weight, *(sorted(kind[f] for f in own if f in kind) for kind in (constant, varying))]
            for weight, own in terms
        ),
    }


def _tree(slots: Slots, node: nodes.Node) -> list[Any]:
    operands = [_tree(slots, operand) for operand in node.operands]
    match node:
        case nodes.Const():
            return ["number", str(node.value)]
        case nodes.Scalar() if node in (program.TIME, program.weight(0)):
            return ["time", int(node != program.TIME)]
        case nodes.Scalar():
            return ["scalar", program.scalars(slots.frame.time, len(slots.constants)).index(node)]
        case nodes.Load():
            kind, *numbers = program.array_meaning(node.array)
            if kind == "coefficient":
                return [kind, numbers[0], node.offset, numbers[1]]
            return [kind, *numbers, node.offset] if kind == "field" else [kind, *numbers]
        case nodes.Power():
            return ["pow", *operands, ["number", str(node.exponent)]]
        case nodes.Call():
            return [node.function, *operands]
    return [type(node).__name__.lower(), *operands]
