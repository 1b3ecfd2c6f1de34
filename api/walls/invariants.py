"""The weights and the wall terms that turn the plain sum of a density into the invariant between walls."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from functools import lru_cache

import numpy as np

from conslaw.codegen.walls import polynomials
from conslaw.codegen.walls.facts import Facts
from conslaw.codegen.walls.polynomials import Polynomial, Reader
from conslaw.codegen.walls.reading import Linear, Moving
from conslaw.codegen.walls.remainder import Prover, WallLaw, is_mirrored, trapezoid
from conslaw.codegen.walls.wall import Wall
from conslaw.runtime.core.arrays import Array, Indices
from conslaw.runtime.core.closure import Closure
from conslaw.runtime.space.boundaries.condition import WallTerm
from conslaw.runtime.space.discretization import Discretization
from conslaw.runtime.space.domain import Domain, between, indices_of, is_inside

Weights = Mapping[Wall, Mapping[int, Fraction] | None]  # by depth; None if each term is weighted by its own centre


def reader_for(discretization: Discretization) -> Reader:
    return Reader(discretization.manifest, list(map(Fraction, discretization.scalars().tolist())))


def wall_terms(
    facts: Facts, domain: Domain, closures: Mapping[Wall, Sequence[Closure]], depths: Mapping[Wall, Sequence[int]]
) -> Iterator[WallTerm]:
    """`depths` are the least at which each equation is imposed. A law that is not proved takes trapezoid weights."""
    manifest, read = domain.discretization.manifest, reader_for(domain.discretization)
    for number, invariant in enumerate(manifest.invariants):
        try:
            with np.errstate(all="ignore"):
                density = read(facts.densities[invariant.name])
        except (ZeroDivisionError, OverflowError, ValueError):  # the density is not finite, and the run warns of that
            continue
        weights: dict[Wall, Mapping[int, Fraction] | None] = {}
        terms = {}
        for wall in closures:
            name, nodes = invariant.name, domain.grid.shape[wall.axis]
            usual = _trapezoid_weights(wall, polynomials.centre(density, wall.axis))
            weights[wall] = None if is_mirrored(wall, density) else usual
            if not invariant.preserved or (wall.reflection and name in wall.reflection.laws):
                continue
            law = proved_law(facts, read, wall, closures[wall], depths[wall], name)
            if law and max(*law.weights, *map(abs, polynomials.offsets(law.term, wall.axis))) < nodes:
                weights[wall], terms[wall] = law.weights, law.term
        parts = [(density, None), *((term, wall) for wall, term in terms.items())]
        found = [own for part, wall in parts for own in _summed(number, part, domain, weights, wall)]
        yield from found if len(manifest.space) > 1 else _merged(number, found)


def _merged(number: int, terms: Sequence[WallTerm]) -> Iterator[WallTerm]:
    """On a line they make one polynomial at the first node, in which most of them cancel."""
    sites = (
        (term, *site) for term in terms for site in zip(term.sites[0].tolist(), term.weights.tolist(), strict=True)
    )
    parts = ((Fraction(weight), polynomials.shifted(dict(term.polynomial), 0, node)) for term, node, weight in sites)
    if total := polynomials.combination(parts):
        yield WallTerm(number, total, [np.zeros(1, np.intp)], np.ones(1))


def proved_law(
    facts: Facts, read: Reader, wall: Wall, closures: Sequence[Closure], depths: Sequence[int], name: str
) -> WallLaw | None:
    """The proof with zero data or, if it goes through, that with the fields held at their constant values."""
    law = Prover(facts, read, wall, closures, depths).law(name)
    values = [_uniform_value(wall.conditions(field)) for field in range(len(closures))]
    if law.holds and None not in values and any(values):
        held = Prover(facts, read, wall, closures, depths, values).law(name)
        return held if held.holds else law
    return law if law.holds else None


def _uniform_value(conditions: Sequence[Linear]) -> Fraction | None:
    """The constant that meets these conditions, if there is one."""
    if any(isinstance(datum, Moving) or (datum and not weights[0]) for weights, datum in conditions):
        return None
    values = {Fraction(datum) / Fraction(weights[0]) for weights, datum in conditions if weights[0]} or {Fraction(0)}  # type: ignore[arg-type]
    return values.pop() if len(values) == 1 else None


@lru_cache(maxsize=256)
def _trapezoid_weights(wall: Wall, centre: int) -> dict[int, Fraction]:
    return {depth: trapezoid(wall, depth, centre) for depth in range(-abs(centre) - 1, abs(centre) + 1)}


def _summed(
    number: int, polynomial: Polynomial, domain: Domain, weights: Weights, on: Wall | None = None
) -> Iterator[WallTerm]:
    """A wall term summed along its wall, or else a density's weighted sum less its plain one."""
    groups: dict[tuple[int, ...], Polynomial] = defaultdict(dict)
    across = [wall for wall in weights if not on or wall.axis != on.axis]
    for monomial, value in polynomial.items():
        centres = tuple(0 if weights[wall] else polynomials.centre([monomial], wall.axis) for wall in across)
        groups[centres][monomial] = value
    whole = list(map(range, domain.grid.shape))
    for centres, part in groups.items():
        tables = {
            wall: weights[wall] or _trapezoid_weights(wall, own) for wall, own in zip(across, centres, strict=True)
        }
        outer, inner = list(whole), list(whole)
        for first, last in zip(across[::2], across[1::2], strict=True):
            n = domain.grid.shape[first.axis]
            outer[first.axis] = range(min(0, *tables[first]), n - min(0, *tables[last]))
            inner[first.axis] = range(max(0, *tables[first]) + 1, n - 1 - max(0, *tables[last]))
        if on:
            node = 0 if on.inward > 0 else domain.grid.shape[on.axis] - 1
            outer[on.axis] = range(node, node + 1)
        sites = [
            np.concatenate(each)
            for each in zip(*map(indices_of, [outer] if on else between(outer, inner)), strict=True)
        ]
        factors = np.prod([_along_axis(tables, axis, k, len(whole[axis])) for axis, k in enumerate(sites)], axis=0)
        factors -= 0 if on else is_inside(sites, whole)
        if len(used := np.flatnonzero(factors)):
            yield WallTerm(number, part, [index[used] for index in sites], factors[used])


def _along_axis(tables: Mapping[Wall, Mapping[int, Fraction]], axis: int, index: Indices, n: int) -> Array:
    weights = np.ones(len(index))
    for wall, table in ((wall, table) for wall, table in tables.items() if wall.axis == axis):
        values = np.array([0, *map(float, table.values()), 1])
        weights += values.take((index if wall.inward > 0 else n - 1 - index) - min(table) + 1, mode="clip") - 1
    return weights
