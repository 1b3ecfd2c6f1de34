"""Walls as a boundary condition of the runtime."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import cached_property

import numpy as np

from conslaw.codegen.walls.facts import Facts
from conslaw.codegen.walls.reading import Moving
from conslaw.codegen.walls.wall import Wall, earliest_shifts
from conslaw.runtime.core.arrays import Array
from conslaw.runtime.core.closure import Rule
from conslaw.runtime.core.errors import InputError
from conslaw.runtime.core.grid import Grid
from conslaw.runtime.core.manifest import Manifest
from conslaw.runtime.space.boundaries.condition import BoundaryCondition, WallTerm
from conslaw.runtime.space.boundaries.continuation import AxisMap, Terms, axis_maps, ends_of, free_nodes, terms_of
from conslaw.runtime.space.discretization import Discretization
from conslaw.runtime.space.domain import Domain, Nodes
from conslaw.runtime.space.symbol import equation_shifts
from conslaw.runtime.stepping.schedule import Schedule
from conslaw.walls.data import OnWall
from conslaw.walls.invariants import wall_terms


class Walls(BoundaryCondition):
    """Runs with constant data can share one, since it keeps nothing of a run but what it could make again."""

    def __init__(
        self,
        manifest: Manifest,
        facts: Facts,
        grid: Grid,
        walls: Sequence[Wall],
        text: str,
        schedule: Schedule,
        extra_degrees: Sequence[int] = (),
    ) -> None:
        """`walls` go by axis, the first end before the last. `extra_degrees` raise the extrapolation, by axis."""
        self.manifest, self.facts, self.grid, self.walls, self.description = manifest, facts, grid, walls, text
        self._axes, self._fields, self._schedule = list(grid.axes.values()), range(len(manifest.fields)), schedule
        self._extra = extra = extra_degrees or [0] * len(self._axes)
        self.pairs = {first.axis: (first, last) for first, last in zip(walls[::2], walls[1::2], strict=True)}
        self.closures = {
            w: w.closures(manifest.order + extra[w.axis], Fraction(self._axes[w.axis].step)) for w in walls
        }
        self._richer: dict[int, list[Walls]] = {}
        self._ends = {axis: list(zip(*map(self.closures.get, pair), strict=True)) for axis, pair in self.pairs.items()}
        self.functions = {
            (wall, own.datum): OnWall(own.datum, schedule, grid, wall)
            for wall in walls
            for field in self._fields
            for own in wall.conditions(field)
            if isinstance(own.datum, Moving)
        }
        self.is_constant, self.is_mirror = not self.functions, all(wall.is_mirror for wall in walls)
        self._latest_terms: tuple[object, list[WallTerm]] = None, []
        if self.is_mirror:
            reflections = [wall.reflection for wall in walls if wall.reflection]
            self.closed_laws = tuple(law for law in reflections[0].laws if all(law in own.laws for own in reflections))
            self.periods = 1 if reflections[0][:2] == reflections[1][:2] else 2
        for axis, by_field in self._ends.items():
            self._require_nodes(
                axis, max(own.used.stop + ends[1 - k].first_free for ends in by_field for k, own in enumerate(ends))
            )

    def _require_nodes(self, axis: int, fewest: int) -> None:
        if self._axes[axis].n < fewest:
            raise InputError(f"These conditions need at least {fewest} nodes along {self.manifest.space[axis]}.")

    def richer(self, axis: int, most: int) -> list[Walls]:
        """The same walls with polynomials of higher degrees along one axis, as far as there are nodes for them."""
        if axis not in self._richer:
            found, arguments = [], (self.manifest, self.facts, self.grid, self.walls, self.description, self._schedule)
            with suppress(InputError):
                for more in range(1, most + 1):
                    found.append(Walls(*arguments, [own + more * (k == axis) for k, own in enumerate(self._extra)]))
            self._richer[axis] = found
        return self._richer[axis]

    def place(self, wall: Wall) -> str:
        return wall.place(self.grid)

    def nodes(self, discretization: Discretization, fields: Array, time: float) -> Nodes:
        return self._nodes(equation_shifts(discretization, fields, time)) if self.has_spare_cell else self._plain_nodes

    @cached_property
    def has_spare_cell(self) -> bool:
        """Whether the walls of some axis leave open which cells an equation between nodes is imposed in."""
        unmirrored = (axis for axis, pair in self.pairs.items() if not any(wall.reflection for wall in pair))
        return any(self._shifts_that_fill(axis) is None for axis in unmirrored)

    def _shifts_that_fill(self, axis: int) -> list[int] | None:
        """An equation on two points, whose field is given at just one end, has as many unknowns as there are cells."""
        shifts = earliest_shifts(centres := self.facts.centres[axis])
        for row in (row for row, centre in enumerate(centres) if centre % 2):
            first, last = (own.first_free for own in self._ends[axis][self.facts.partners[row]])
            if first == last or self.facts.widths[axis][row] > 1:
                return None
            shifts[row] += last
        return shifts

    @cached_property
    def _plain_nodes(self) -> Nodes:
        return self._nodes(list(zip(*map(earliest_shifts, self.facts.centres), strict=True)))

    def _nodes(self, suggested: Sequence[Sequence[int]]) -> Nodes:
        free, imposed, shifts = [], [], []
        for axis, (along, own) in enumerate(zip(self._axes, zip(*suggested, strict=True), strict=True)):
            if axis not in self.pairs:
                free.append([range(along.n)] * len(own))
                imposed.append([range(k, along.n + k) for k in own])
                shifts.append(list(own))
                continue
            shifts.append(self._balanced(axis, list(own)))
            first, last = (wall.first_imposed(self.facts, self.closures[wall], shifts[-1]) for wall in self.pairs[axis])
            free.append([free_nodes(ends, along.n) for ends in self._ends[axis]])
            imposed.append([range(start, along.n - depth) for start, depth in zip(first, last, strict=True)])
        nodes = Nodes(*(tuple(zip(*each, strict=True)) for each in (free, imposed, shifts)))
        unknowns, equations = (sum(math.prod(map(len, box)) for box in boxes) for boxes in nodes[:2])
        if unknowns != equations:
            raise InputError(
                f"Between these walls {self.manifest.name} has {equations} equations for {unknowns} unknowns, since it "
                "is centred between nodes. Choose other parities, or swap Interval and Cells."
            )
        return nodes

    def _balanced(self, axis: int, shifts: list[int]) -> list[int]:
        """A mirror fixes how far the equations lie from the unknowns in all, and the other end must follow."""
        centres = self.facts.centres[axis]
        for wall in (wall for wall in self.pairs[axis] if wall.reflection):
            closures, shifts = self.closures[wall], earliest_shifts(centres)
            depths = zip(wall.first_imposed(self.facts, closures, shifts), self.facts.partners, strict=True)
            wanted = [wall.inward * (depth - closures[field].first_free) for depth, field in depths]
            between = sorted(
                (row for row, centre in enumerate(centres) if centre % 2), key=lambda row: shifts[row] - wanted[row]
            )
            later = between[: max(sum(wanted) - sum(shifts), 0)]
            return [shift + (row in later) for row, shift in enumerate(shifts)]
        return self._shifts_that_fill(axis) or shifts

    def _maps(self, domain: Domain, field: int, kind: int = 0) -> list[AxisMap | None]:
        """By axis. Kind 0 maps from the unknowns, and kind 1 from the data."""
        along = enumerate(zip(self._axes, domain.with_border, strict=True))
        return [
            axis_maps(self._ends[a][field], own.n, box)[kind] if a in self._ends else None for a, (own, box) in along
        ]

    def terms(self, domain: Domain) -> Sequence[Terms]:
        return [terms_of(domain.ghosts[field], self._maps(domain, field)) for field in self._fields]

    def data(self, domain: Domain) -> Callable[[float], Array]:
        starts = np.cumsum([0, *(len(own[0]) for own in domain.ghosts)])
        constant, moving = np.zeros(starts[-1]), []
        for field, (axis, pair) in ((field, each) for field in self._fields for each in self.pairs.items()):
            given = [(wall, own.datum) for wall in pair for own in wall.conditions(field)]
            terms = self._data_terms(domain, field, axis) if any(datum for _, datum in given) else None
            for number, (wall, datum) in enumerate(given if terms else ()):
                assert terms
                own, face = terms.sources[axis] == number, [k for a, k in enumerate(terms.sources) if a != axis]
                ghosts, weights = starts[field] + terms.targets[own], terms.weights[own]
                if isinstance(datum, Moving):
                    moving.append((self.functions[wall, datum], ghosts, tuple(k[own] for k in face), weights))
                else:
                    np.add.at(constant, ghosts, datum * weights)

        def at(time: float) -> Array:
            values, time = constant.copy(), domain.discretization.within_span(time)
            for function, ghosts, nodes, weights in moving:
                np.add.at(values, ghosts, weights * (found[nodes] if (found := function(time)).shape else found))
            return values

        return at

    def _data_terms(self, domain: Domain, field: int, axis: int) -> Terms:
        """The data are known only on their wall. So for the corners they are continued along the earlier axes."""
        maps = self._maps(domain, field)
        maps[axis] = self._maps(domain, field, 1)[axis]
        for other in (other for other in self._ends if other < axis):
            along, rules = (
                self._axes[other],
                [own.rule if isinstance(own.rule, int) else () for own in self._ends[other][field]],
            )
            ends = ends_of(along, rules, min(self.manifest.order + 2, along.n - 1))
            maps[other] = axis_maps(ends, along.n, domain.with_border[other])[0]
        return terms_of(domain.ghosts[field], maps, axis)

    def coefficient_rules(self, number: int, axis: int) -> Sequence[Rule]:
        return [wall.reflection.coefficients[number] if wall.reflection else () for wall in self.pairs[axis]]

    def parities(self, axis: int, equations: int) -> Sequence[Sequence[int]]:
        """Without a reflection, a given value is nearest to an odd mirror, and any other condition to an even one."""
        by_wall = ((wall, [self.closures[wall][field] for field in self.facts.partners]) for wall in self.pairs[axis])
        return [
            wall.reflection.equations if wall.reflection else tuple(1 - 2 * own.gives_value for own in closures)
            for wall, closures in by_wall
        ]

    def wall_terms(self, domain: Domain) -> Sequence[WallTerm]:
        """They do not depend on the layout, so the side steps of a run need not prove its laws again."""
        key = domain.discretization.constants, domain.nodes
        if (latest := self._latest_terms)[0] != key:
            depths = {wall: self.depths(wall, domain.nodes) for wall in self.walls}
            latest = self._latest_terms = key, list(wall_terms(self.facts, domain, self.closures, depths))
        return latest[1]

    def depths(self, wall: Wall, nodes: Nodes) -> tuple[int, ...]:
        """By equation, the least at which it is imposed."""
        along = [box[wall.axis] for box in nodes.imposed]
        return tuple(own.start if wall.inward > 0 else self._axes[wall.axis].n - own.stop for own in along)
