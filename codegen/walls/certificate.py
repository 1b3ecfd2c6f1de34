"""The certificate of a scheme between walls."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from fractions import Fraction
from typing import Any

import sympy as sp

from conslaw.codegen.model.certificate import Certificate, LawProof
from conslaw.codegen.model.notation import latex_text
from conslaw.codegen.model.scheme import Scheme
from conslaw.codegen.model.translation import Translation
from conslaw.codegen.walls.analysis import tables_with_facts
from conslaw.codegen.walls.facts import Facts, facts_of
from conslaw.codegen.walls.polynomials import Reader
from conslaw.codegen.walls.reading import read_boundary
from conslaw.codegen.walls.remainder import Prover, WallLaw, is_mirrored
from conslaw.codegen.walls.wall import Wall, earliest_shifts, walls_of
from conslaw.runtime.core import kernels
from conslaw.runtime.core.closure import Number
from conslaw.runtime.core.conditions import Parity
from conslaw.runtime.core.errors import InputError
from conslaw.runtime.core.flux_tables import FluxTables
from conslaw.runtime.core.grid import Cells, Dirichlet, Grid
from conslaw.runtime.core.manifest import Manifest


@dataclass(frozen=True, repr=False)
class WallProof(LawProof):
    """The verdict on the total of a law that holds inside. The density and the fluxes are those of the inside."""

    _verdict: bool | None
    _reason: str

    @property
    def holds(self) -> bool | None:
        return self._verdict

    def __repr__(self) -> str:
        return f"{super().__repr__()}; {self._reason}" if self.holds else f"{self._word}; {self._reason}"

    @property
    def _word(self) -> str:
        return "false" if self.holds is False else "undecided"

    def _lines(self, name: str) -> list[str]:
        return super()._lines(name) if self.holds else [f"{latex_text(name)} &: {latex_text(repr(self))}"]


@dataclass(frozen=True, eq=False)
class _Symbolic(Reader):
    """Its numbers are rational functions of the steps, of the parameters, and of any other constants."""

    others: Mapping[str, Number]

    def number(self, value: Fraction) -> Number:
        return self.scalars[0].field(sp.QQ(value.numerator, value.denominator))

    def irrational(self, atom: Sequence[Any]) -> Number:
        return self.others[json.dumps(atom)]


def between_walls(scheme: Scheme, boundary: Any, grid: Grid | None) -> Certificate:
    translation = Translation(scheme)
    manifest = translation.manifest(scheme.name or "The scheme", (), None)
    text = json.dumps(tables_with_facts(scheme, translation.slots, translation.densities))
    facts = facts_of(FluxTables.from_json(text))
    axes, cells = _bounded_axes(manifest, boundary, grid)
    ends = {
        wall: tuple(tuple(own._replace(datum=0.0) for own in e) if isinstance(e, tuple) else e for e in given)
        for wall, given in read_boundary(manifest, boundary, axes, facts.rates)[0].items()
    }
    walls, read = walls_of(manifest, facts, ends, cells, ()), _reader(manifest, text)
    can_refute = not (read.others or scheme.constraints)
    laws = dict(scheme.verify().laws)
    for name, proof in scheme.verify().laws.items():
        if proof.holds:
            verdict, reason = _verdict(facts, read, walls, name, can_refute)
            inside = {each.name: getattr(proof, each.name) for each in fields(proof)}
            laws[name] = WallProof(**inside, _verdict=verdict, _reason=reason)
    return replace(scheme.verify(), laws=laws)


def _bounded_axes(manifest: Manifest, boundary: Any, grid: Grid | None) -> tuple[list[int], list[int]]:
    """The axes that have walls, and those of them that are `Cells`."""
    if grid is None:
        given = list(boundary.values()) if isinstance(boundary, Mapping) else [Parity.Even]
        named = {str(axis) for own in given for axis in (own if isinstance(own, Mapping) else manifest.space)}
        return [k for k, name in enumerate(manifest.space) if name in named or not given], []
    if not isinstance(grid, Grid) or set(grid.axes) != set(manifest.space):
        raise InputError(f"`grid` must be a Grid with the axes {', '.join(manifest.space)}.")
    if any(isinstance(axis, Dirichlet) for axis in grid.axes.values()):
        raise InputError("A Dirichlet axis has no walls to prove a law for. Use an Interval.")
    axes = [k for k, name in enumerate(manifest.space) if not grid._periodic[list(grid.axes).index(name)]]
    return axes, [k for k in axes if isinstance(grid.axes[manifest.space[k]], Cells)]


def _reader(manifest: Manifest, tables: str) -> _Symbolic:
    others: dict[str, None] = {}

    class Collector(Reader):
        def constant(self, atom: Sequence[Any]) -> Number:
            if atom[0] in ("sum", "product") or (
                atom[0] == "pow" and "/" not in str(atom[2][1]) and atom[2][0] == "number"
            ):
                list(map(self.constant, atom[1:]))
            elif atom[0] not in ("number", "scalar"):
                others[json.dumps(atom)] = None

    json.loads(tables, object_hook=lambda own: list(map(Collector(manifest, ()).constant, own.get("constant", ()))))
    count = len(kernels.scalars(0, (0, 0), range(len(manifest.space) + 1), range(len(manifest.parameters))))
    _, *symbols = sp.field(sp.symbols(f"s:{count + len(others)}"), sp.QQ)
    return _Symbolic(manifest, symbols[:count], dict(zip(others, symbols[count:], strict=True)))


def _verdict(facts: Facts, read: Reader, walls: Sequence[Wall], name: str, can_refute: bool) -> tuple[bool | None, str]:
    if name not in facts.densities:
        return None, "its density is not a function of the state"
    found = {wall: _at_wall(facts, read, wall, name) for wall in walls}
    places = {
        wall: f"the {'first' if wall.inward > 0 else 'last'} wall of {read.manifest.space[wall.axis]}" for wall in walls
    }
    if lost := [places[wall] for wall, law in found.items() if law.holds is False and (can_refute or wall.is_mirror)]:
        return False, f"it holds inside, but passes through {' and '.join(lost)}"
    for wall, law in found.items():
        if not law.holds:
            return None, f"it holds inside, but no proof was found at {places[wall]}"
        if law.is_summed_by_parts and any(other.axis != wall.axis and not other.is_mirror for other in walls):
            return None, f"it holds along {places[wall]}, but no proof was found at its corners"
    notes = [f"at {places[wall]} {' and '.join(own)}" for wall, law in found.items() if (own := list(_notes(law)))]
    return True, "; ".join(["its total is kept between the walls", *notes])


def _at_wall(facts: Facts, read: Reader, wall: Wall, name: str) -> WallLaw:
    """Which cell an equation between nodes leaves out depends on the run, so each way must give the same verdict."""
    if wall.reflection and name in wall.reflection.laws:
        return WallLaw(True)
    closures, centres = wall.closures(read.manifest.order, read.step(wall.axis), read.number), facts.centres[wall.axis]
    earliest, between = earliest_shifts(centres), [row for row, centre in enumerate(centres) if centre % 2]
    choices = ([k + (row in between[:count]) for row, k in enumerate(earliest)] for count in range(len(between) + 1))
    depths = dict.fromkeys(tuple(wall.first_imposed(facts, closures, shifts)) for shifts in choices)
    first, *others = (Prover(facts, read, wall, closures, own).law(name) for own in depths)
    if is_mirrored(wall, read(facts.densities[name])) and not first.holds:  # its density is odd, and its flux even
        return WallLaw(False)
    return first if all(other.holds == first.holds for other in others) else WallLaw(None)


def _notes(law: WallLaw) -> Iterator[str]:
    weights = [weight.as_expr() for weight in law.weights.values()]
    while weights and weights[-1] == 1:
        weights.pop()
    if weights and all(weight.is_number for weight in weights):
        yield f"the weights start with {', '.join(map(str, weights))}"
    if law.term:
        yield "there is a wall term"
