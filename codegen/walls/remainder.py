"""Decide whether a law survives a wall, and find the weights and the wall term of its invariant.

Inside, D_t G + D F = 0 at each node. So Σ w G changes at the rate Σ (w_j − w_{j−1}) F_j / h, a sum over the few faces
near the wall at which the weights change. With the ghosts substituted, that must be the time derivative of some W. The
condition is linear in the weights, and the invariant is Σ w G − W.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from conslaw.codegen.walls import polynomials
from conslaw.codegen.walls.facts import Facts
from conslaw.codegen.walls.polynomials import Atom, Monomial, Polynomial, Reader, collected, combination, moved
from conslaw.codegen.walls.wall import Wall
from conslaw.runtime.core.closure import Closure, Number, row_reduced
from conslaw.runtime.core.flux_tables import leaves_of


class WallLaw(NamedTuple):
    holds: bool | None
    weights: Mapping[int, Number] = {}  # of the density, by depth; 0 before the first, and 1 after the last
    term: Polynomial = {}  # it is added; its offsets count from depth 0
    is_summed_by_parts: bool = False  # along the wall, which is right only if the other axes are periodic or mirrored


def trapezoid(wall: Wall, depth: int, centre: int) -> Fraction:
    """The weight of a term: 1 if its centre is inside, and ½ if that is on the wall."""
    distance = wall.distance(depth, centre)
    return Fraction((distance > 0) + (distance >= 0), 2)


def is_mirrored(wall: Wall, density: Polynomial) -> bool:
    """Whether the reflection decides a law, and each term of its density is weighted by its own centre."""
    leaves = (leaf for monomial in density for atom in monomial for leaf in leaves_of(atom))
    return wall.is_mirror and not any(leaf[:2] == ("coordinate", wall.axis) for leaf in leaves)


@dataclass
class Prover:
    facts: Facts
    read: Reader
    wall: Wall
    closures: Sequence[Closure]
    first_imposed: Sequence[int]
    values: Sequence[Number] = ()  # by field: its constant value on the wall; with none, all data are zero

    def law(self, name: str) -> WallLaw:
        tables = self.facts.tables.laws.get(name)
        if not tables or not tables.is_tracked:
            return WallLaw(None)
        flux, axis = self.read(tables.fluxes[self.wall.axis]), self.wall.axis
        first, centre = self._first_conserving(name), polynomials.centre(self.read(tables.density), axis)
        reach = max(map(abs, polynomials.offsets(flux, axis)))
        depths = range(first, max(first, *(own.used.stop for own in self.closures)) + reach + abs(centre) + 2)
        usual = [Fraction(0), *(trapezoid(self.wall, depth, centre) for depth in depths)]
        steps = [self.read.number(b - a) for a, b in zip(usual, usual[1:], strict=False)]
        # With zero data the terms of low degree stand alone, and refute most laws at a fraction of the cost.
        low = {monomial: value for monomial, value in flux.items() if _degree(monomial) <= 2}
        for part in (flux,) if self.values or low == flux else (low, flux):
            integrals = [self._integrated(self._at(part, depth - (self.wall.inward < 0))) for depth in depths]
            for by_parts in (False, True)[: len(self.read.manifest.space)]:
                rests = [self._along_wall(rest) if by_parts else rest for _, rest in integrals]
                if found := _steps_that_cancel(rests, steps):
                    break
            else:
                return WallLaw(False if self._can_refute(rests, first) else None)
        scale = -self.wall.inward / self.read.step(axis)
        term = combination((scale * step, integral) for step, (integral, _) in zip(found, integrals, strict=True))
        if self.values:  # a constant is free, and is chosen so that a uniform state has no wall term
            term = combination([(1, term), (-1, polynomials.substituted(term, self._uniform))])
        weights = {depth: sum(found[: k + 1]) for k, depth in enumerate(depths)}
        slots = polynomials.offsets(term, -1)
        return WallLaw(True, weights, term, by_parts) if max(slots) < self.read.manifest.levels else WallLaw(None)

    def _first_conserving(self, name: str) -> int:
        """The law also holds where an equation is not imposed, if the closure makes it or its multiplier vanish."""
        depth = max(self.first_imposed)
        pairs = list(zip(self.facts.characteristics[name], self.facts.equations, strict=True))
        while depth > min(0, *self.first_imposed) and all(
            first < depth or any(table and not self._at(self.read(table), depth - 1) for table in tables)
            for first, tables in zip(self.first_imposed, pairs, strict=True)
        ):
            depth -= 1
        return depth

    def _can_refute(self, rests: Sequence[Polynomial], first: int) -> bool:
        """Only if no imposed equation was left out of the sum, and no two atoms can be related."""
        atoms = {atom for rest in rests for monomial in rest for atom in monomial}
        return first <= min(self.first_imposed) and all(atom[0] == "field" for atom in atoms)

    def _at(self, polynomial: Polynomial, depth: int) -> Polynomial:
        """At a node, in the unknowns alone."""
        there = polynomials.shifted(polynomial, self.wall.axis, self.wall.inward * depth)
        return polynomials.substituted(there, self._ghost)

    def _ghost(self, atom: Atom) -> Polynomial | None:
        axis, inward = self.wall.axis, self.wall.inward
        if atom[0] == "field":
            closure, depth = self.closures[atom[2]], inward * atom[3][axis]
        elif atom[0] == "coefficient" and axis in atom[3] and self._coefficients:
            closure, depth = self._coefficients[atom[1]], inward * atom[2][axis]
        else:
            return None
        if depth >= closure.first_free:
            return None
        nodes, data = closure.ghost(depth)
        image = {moved((atom,), axis, inward * (source - depth)): weight for source, weight in nodes.items()}
        if data and self.values and (atom[1] == 0 or not self.read.manifest.method):
            along = zip(data, self.wall.conditions(atom[2]), strict=True)
            image[()] = sum(weight * self.values[atom[2]] * Fraction(own.weights[0]) for weight, own in along)
        return image

    def _uniform(self, atom: Atom) -> Polynomial | None:
        return {(): self.values[atom[2]]} if atom[0] == "field" else None

    @cached_property
    def _coefficients(self) -> list[Closure]:
        signs = self.wall.reflection.coefficients if self.wall.reflection else ()
        return [Closure(sign, 0, self.wall.is_on_node, 1) for sign in signs]

    def _integrated(self, rate: Polynomial) -> tuple[Polynomial, Polynomial]:
        """W and the rest, such that rate = D_t W + rest. W is only a guess: the subtraction is the proof."""
        if not self.read.manifest.method:
            return self._summed_in_time(rate)
        integral = []
        for monomial, value in rate.items():
            varying = [atom for atom in monomial if not polynomials.is_steady(atom)]
            if all(atom[0] == "field" for atom in varying) and sum(atom[1] for atom in varying) == 1:
                plain = (("field", 0, *atom[2:]) if atom[0] == "field" else atom for atom in monomial)
                integral.append((tuple(sorted(plain)), value / len(varying)))
        derivative = (
            (tuple(sorted([*monomial[:k], ("field", 1, *atom[2:]), *monomial[k + 1 :]])), -value)
            for monomial, value in integral
            for k, atom in enumerate(monomial)
            if atom[0] == "field"
        )
        return collected(integral), collected([*rate.items(), *derivative])

    def _summed_in_time(self, rate: Polynomial) -> tuple[Polynomial, Polynomial]:
        """A term differs from the same term at the oldest levels by a difference in time."""
        integral, rest, dt = [], [], self.read.step(len(self.read.manifest.space))
        for monomial, value in rate.items():
            leaves = (leaf for atom in monomial for leaf in leaves_of(atom) if leaf[0] != "field")
            age = min(polynomials.offsets([monomial], -1)) if all(map(polynomials.is_steady, leaves)) else 0
            integral += [(moved(monomial, -1, -back), value * dt) for back in range(1, age + 1)]
            rest.append((moved(monomial, -1, -age), value))
        return collected(integral), collected(rest)

    def _along_wall(self, rest: Polynomial) -> Polynomial:
        """The same sum over the wall, with each term moved to the origin of the other axes."""
        for axis in (axis for axis in range(len(self.read.manifest.space)) if axis != self.wall.axis):
            rest = collected((moved(m, axis, -min(polynomials.offsets([m], axis))), value) for m, value in rest.items())
        return rest


def _degree(monomial: Monomial) -> int:
    return sum(atom[0] == "field" for atom in monomial)


def _steps_that_cancel(rests: Sequence[Polynomial], usual: Sequence[Number]) -> list[Number]:
    """Steps of the weights that add up to 1 and cancel the rests, as near the usual ones as can be, or else none."""
    zero, excess = usual[0] * 0, combination(zip(usual, rests, strict=True))
    monomials = {monomial for rest in rests for monomial in rest} if excess else ()
    rows = [[*(rest.get(monomial, zero) for rest in rests), -excess.get(monomial, zero)] for monomial in monomials]
    solved = row_reduced([[*[zero + 1] * len(rests), zero], *rows])
    return [] if len(rests) in solved else [own + (solved[k][-1] if k in solved else 0) for k, own in enumerate(usual)]
