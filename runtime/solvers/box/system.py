"""The equations that the solver of a plane iterates on: all of them, or what is left when fields are eliminated."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from conslaw.runtime.core.arrays import Array, Indices
from conslaw.runtime.core.manifest import Elimination
from conslaw.runtime.methods.tableau import Tableau
from conslaw.runtime.solvers.elimination import recovery
from conslaw.runtime.space.domain import Box, Domain

Stencil = Any  # [equation, field, offset along each axis]; the middle of each axis is the node itself


@dataclass
class System:
    domain: Domain
    fused_scalars: Array | None = None  # what the fused kernels receive, if they are used
    eliminated: Sequence[Elimination] = ()
    amplification: float = 1  # of an error in the retained fields, when the eliminated ones are recovered
    part: tuple[list[int], list[int]] | None = None  # some equations and as many fields, if these stand alone

    @cached_property
    def fields(self) -> list[int]:
        if self.part:
            return self.part[1]
        gone = [each.field for each in self.eliminated]
        return [field for field in range(len(self.domain.shifts)) if field not in gone]

    @cached_property
    def equations(self) -> list[int]:
        """In the order of the fused kernels. The later of a pair stands for their combination."""
        if self.part:
            return self.part[0]
        pairs = [each.equations for each in self.eliminated]
        paired = set(itertools.chain(*pairs))
        return [second for _, second in pairs] + [row for row in range(len(self.domain.shifts)) if row not in paired]

    @cached_property
    def boxes(self) -> Indices:
        """[imposed or free, equation or field, axis, start or stop]"""
        nodes = self.domain.nodes
        chosen = [nodes.imposed[row] for row in self.equations], [nodes.free[field] for field in self.fields]
        return np.array([[_ends(self.domain, box) for box in boxes] for boxes in chosen], np.intp)

    def stencil_of(self, values: Any, floating: Sequence[int] = ()) -> Stencil:
        """From the values of the manifest's entries. Further axes of `values` come last.

        A `floating` field's weights sum to zero but for round-off. That is removed, or the inverse would magnify it.
        """
        manifest = self.domain.discretization.manifest
        fields, middle = len(manifest.fields), [max(-low, high) for low, high in manifest.stencil]
        stencil = np.zeros((fields, fields, *(2 * k + 1 for k in middle), *values.shape[1:]), values.dtype)
        for entry, value in zip(manifest.entries, values, strict=True):
            stencil[(entry.equation, entry.field, *map(int.__add__, entry.offset, middle))] += value
        for equation, field in itertools.product(range(fields), floating):
            stencil[equation, field] -= stencil[equation, field].mean()
        for field, (first, second), _ in self.eliminated:
            on_first, on_second = (stencil[(row, field, *middle)] for row in (first, second))
            stencil[second] = on_second * stencil[first] - on_first * stencil[second]
        return stencil[np.ix_(self.equations, self.fields)] if self.eliminated or self.part else stencil


def _ends(domain: Domain, box: Box) -> list[tuple[int, int]]:
    """On a periodic axis, an equation's shift only renames its nodes."""
    return [(0, len(r)) if wraps else (r.start, r.stop) for r, wraps in zip(box, domain.grid._periodic, strict=True)]


def quickest_system(domain: Domain, tableau: Tableau, frozen: Array) -> System:
    """`frozen` is a typical Jacobian, [∂A/∂U or ∂A/∂U_t, entry]."""
    discretization, nodes = domain.discretization, domain.nodes
    manifest, fused = discretization.manifest, discretization.manifest.fused
    if not fused or discretization.method_name != manifest.method:
        return System(domain)
    taps: list[Array] = []
    amplification = 1.0
    for each in fused.eliminated:
        found = recovery(each, manifest.entries, frozen.tolist(), tableau)
        if not found or any(
            _ends(domain, nodes.imposed[k]) != _ends(domain, nodes.free[each.field]) for k in each.equations
        ):
            return System(domain)
        taps, amplification = [*taps, found[0]], max(amplification, found[1])
    scalars = np.concatenate([discretization.scalars(), tableau.numbers, *taps])
    return System(domain, scalars, fused.eliminated, amplification)
