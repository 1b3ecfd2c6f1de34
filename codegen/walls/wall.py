"""One wall: which fields it mirrors, and where the equations next to it are imposed."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

from conslaw.codegen.walls.facts import Facts, Reflection
from conslaw.codegen.walls.reading import End, Ends, Linear
from conslaw.runtime.core.closure import Closure, Number
from conslaw.runtime.core.conditions import Parity
from conslaw.runtime.core.errors import InputError
from conslaw.runtime.core.grid import Grid
from conslaw.runtime.core.manifest import Manifest

_MOST_SUGGESTIONS = 6


@dataclass(frozen=True)
class Wall:
    axis: int
    inward: int  # 1 at the first end of the axis, and −1 at the last
    is_on_node: bool
    given: tuple[End, ...]  # by field
    reflection: Reflection | None  # if every field is mirrored

    @property
    def is_mirror(self) -> bool:
        """Whether the run is exactly one half of a symmetric run."""
        return bool(self.reflection and self.reflection.is_exact)

    def coordinate(self, grid: Grid) -> float:
        along = list(grid.axes.values())[self.axis]
        return along.a if self.inward > 0 else along.b

    def place(self, grid: Grid) -> str:
        return f"{list(grid.axes)[self.axis]} = {self.coordinate(grid):g}"

    def conditions(self, field: int) -> tuple[Linear, ...]:
        """Those that the field's ghosts are extrapolated from."""
        given = self.given[field]
        return given if isinstance(given, tuple) and not self.reflection else ()

    def closures(self, order: int, step: Number, number: Callable[[Fraction], Number] = Fraction) -> list[Closure]:
        """By field. `number` converts to the type of `step`."""
        signs = self.reflection.fields if self.reflection else [getattr(end, "value", 0) for end in self.given]
        rules = [
            sign or tuple(tuple(number(Fraction(weight)) for weight in own.weights) for own in self.conditions(field))
            for field, sign in enumerate(signs)
        ]
        return [Closure(rule, order, self.is_on_node, self.inward * step) for rule in rules]

    def distance(self, depth: int, centre: int) -> int:
        """From the wall to a term that is centred so far along the axis from a node. Both count half steps."""
        return 2 * depth + self.inward * centre + (not self.is_on_node)

    def first_imposed(self, facts: Facts, closures: Sequence[Closure], shifts: Sequence[int]) -> list[int]:
        """By equation, the least depth at which it is imposed.

        In a mirror that is wherever its centre is inside, and on the wall if it is even. Otherwise it follows its
        partner, with a shift that centres it. `shifts` say how many equations between nodes take the later of their two
        shifts. Here they are chosen so that they stay inside, and so that the widest reads the fewest ghosts.
        """
        centres, widths = facts.centres[self.axis], facts.widths[self.axis]
        if self.reflection:
            along = zip(centres, self.reflection.equations, strict=True)
            return [-((self.distance(0, centre) - (sign < 0)) // 2) for centre, sign in along]
        free, earliest = [closures[field].first_free for field in facts.partners], earliest_shifts(centres)
        between = [row for row, centre in enumerate(centres) if centre % 2]
        between.sort(key=lambda row: (self.inward * free[row], -self.inward * widths[row], earliest[row] - shifts[row]))
        later = between[: max(sum(shifts) - sum(earliest), 0)]
        return [depth + self.inward * (earliest[row] + (row in later)) for row, depth in enumerate(free)]


def earliest_shifts(centres: Sequence[int]) -> list[int]:
    return [-centre // 2 for centre in centres]


def walls_of(manifest: Manifest, facts: Facts, ends: Ends, cells: Collection[int], zero: Collection[str]) -> list[Wall]:
    """`cells` lists the axes whose walls lie between nodes, and `zero` the parameters that are zero."""
    return [
        Wall(axis, inward, axis not in cells, given, _reflection(manifest, facts, axis, given, zero))
        for (axis, inward), given in ends.items()
    ]


def _reflection(
    manifest: Manifest, facts: Facts, axis: int, given: Sequence[End], zero: Collection[str]
) -> Reflection | None:
    """The reflection that the conditions at a wall amount to, if there is one and it costs no order."""
    asked = {field: end.value for field, end in enumerate(given) if isinstance(end, Parity)}
    agreeing = [own for own in facts.reflections[axis] if all(own.fields[f] == sign for f, sign in asked.items())]
    usable = [own for own in agreeing if set(own.zero) <= set(zero)]
    if asked and not usable:
        raise InputError(_refusal(manifest, facts, axis, asked, agreeing))
    if asked and None in given:
        name = next(name for name, parts in manifest.named_fields.items() if given[parts[0]] is None)
        raise InputError(f"`boundary` lacks the field {name!r}. {parities(manifest, usable)}")
    if len(asked) == len(given):
        return usable[0]

    fitting = [own for own in usable if all(map(_amounts_to, given, own.fields))]
    return next((own for own in fitting if _is_harmless(manifest, facts, axis, own)), None)


def _amounts_to(end: End, sign: int) -> bool:
    """At the wall an odd field has no value or other even derivative, and an even field no slope or odd one."""
    if not isinstance(end, tuple):
        return end is not None
    lowest = int(sign > 0)
    orders = [[k for k, weight in enumerate(own.weights) if weight] for own in end]
    return (
        [lowest] in orders and all(k % 2 == lowest for own in orders for k in own) and not any(own.datum for own in end)
    )


def _is_harmless(manifest: Manifest, facts: Facts, axis: int, reflection: Reflection) -> bool:
    """Whether it solves the same problem to the same order, although a coefficient or a forcing may get a kink."""
    if any(sign < 0 and k not in facts.forcings for k, sign in enumerate(reflection.coefficients)):
        return False
    along = list(zip(facts.coefficient_orders[axis], reflection.equations, strict=True))
    if manifest.order <= 2:  # the second derivative of a kink would be a source on the wall
        return all(order < 2 or sign < 0 for order, sign in along)
    is_smooth = all(order < 0 or (order == 0 and sign < 0 and manifest.order <= 4) for order, sign in along)
    return reflection.is_exact and not facts.forcings and is_smooth


def parities(manifest: Manifest, reflections: Sequence[Reflection]) -> str:
    """A sentence that lists the reflections which a user can ask for."""
    choices = [_named(manifest, dict(enumerate(own.fields))) for own in reflections if _can_be_asked(manifest, own)]
    choices = list(dict.fromkeys(choices))
    return f"These parities would do: {' or '.join(choices[:_MOST_SUGGESTIONS])}." if choices else ""


def _can_be_asked(manifest: Manifest, reflection: Reflection) -> bool:
    return all(len({reflection.fields[part] for part in parts}) == 1 for parts in manifest.named_fields.values())


def _named(manifest: Manifest, signs: Mapping[int, int]) -> str:
    rates = dict(manifest.rates).values()
    named = ((name, first) for name, (first, *_) in manifest.named_fields.items() if first not in rates)
    return str({name: Parity(signs[first]) for name, first in named if first in signs})


def _refusal(manifest: Manifest, facts: Facts, axis: int, asked: Mapping[int, int], near: Sequence[Reflection]) -> str:
    start = (
        f"{manifest.name} is not symmetric under a reflection of {manifest.space[axis]} with {_named(manifest, asked)}"
    )
    if near:
        return f"{start}, unless {' and '.join(near[0].zero)} = 0."
    others = parities(manifest, facts.reflections[axis])
    return f"{start}. {others or 'It has no parity at all, so give Value, Slope, Robin or Condition.'}"
