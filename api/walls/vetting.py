"""All checks of a run's walls against its initial state."""

from __future__ import annotations

import numpy as np

from conslaw.codegen.walls.wall import Wall
from conslaw.runtime.core.arrays import Array
from conslaw.runtime.core.conditions import Parity
from conslaw.runtime.core.errors import InputError, warn
from conslaw.runtime.space.discretization import Discretization
from conslaw.walls import posedness
from conslaw.walls.condition import Walls
from conslaw.walls.fitness import fitted
from conslaw.walls.freezing import points_of


def vetted(walls: Walls, discretization: Discretization, state: Array, time: float) -> Walls:
    """The walls to run with. It raises an `InputError` if they cannot be used."""
    suited = {}
    for wall in walls.walls:
        _require_odd_coefficients(walls, wall, discretization, time)
        if not (wall.is_mirror and all(isinstance(end, Parity) for end in wall.given)):
            suited[wall] = posedness.first_suited(walls, wall, points_of(walls, wall, discretization, state, time))
            warn(*posedness.clashing_data(walls, wall, suited[wall], discretization.span))
    for axis, pair in walls.pairs.items():
        # A section has one state at both its ends, so it needs one that both walls suit.
        points = (suited[wall] for wall in pair if not wall.reflection)
        if point := next((own for own in points if all(posedness.is_regular(walls, wall, own) for wall in pair)), None):
            walls, warnings = fitted(walls, axis, discretization, walls.nodes(discretization, state, time), point)
            warn(*warnings)
    return walls


def _require_odd_coefficients(walls: Walls, wall: Wall, discretization: Discretization, time: float) -> None:
    """A coefficient that the reflection needs to be odd, such as a velocity, must vanish at the wall."""
    for number, sign in enumerate(wall.reflection.coefficients if wall.reflection else ()):
        if sign < 0 and number not in walls.facts.forcings:
            values = discretization.coefficients_at(time)[number]
            first, second = np.moveaxis(values, wall.axis, 0)[:: wall.inward][:2]
            on_wall = first if wall.is_on_node else 1.5 * first - 0.5 * second
            if abs(on_wall).max() > max(abs(second - first).max() / 2, 1e-12 * abs(values).max()):
                name = walls.manifest.coefficients[number].name
                raise InputError(
                    f"With these parities {walls.manifest.name} is symmetric only if {name} is odd, but {name} is not "
                    f"zero at {walls.place(wall)}. Give Value, Slope, Robin or Condition there."
                )
