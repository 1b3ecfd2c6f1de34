"""All checks of a run's walls against its state."""

from __future__ import annotations

import numpy as np

from conslaw.codegen.walls.wall import Wall
from conslaw.runtime.core.arrays import Array
from conslaw.runtime.core.conditions import Parity
from conslaw.runtime.core.errors import InputError, warn
from conslaw.runtime.core.flux_tables import leaves_of
from conslaw.runtime.space.discretization import Discretization
from conslaw.runtime.stepping.hooks import StepHook
from conslaw.runtime.stepping.simulation import Simulation
from conslaw.walls import posedness
from conslaw.walls.condition import Walls
from conslaw.walls.fitness import fitted
from conslaw.walls.freezing import points_of

_CHECKS = 8  # in a run


def vetted(walls: Walls, discretization: Discretization, state: Array, time: float) -> Walls:
    """The walls to run with. It raises an `InputError` if they cannot be used."""
    suited = {}
    for wall in walls.walls:
        if wall.reflection and -1 in wall.reflection.coefficients:
            for fraction in (0, 0.13, 0.37, 0.71, 1):
                _require_odd_coefficients(
                    walls, wall, discretization, float(np.interp(fraction, (0, 1), discretization.span))
                )
        if not (wall.is_mirror and all(isinstance(end, Parity) for end in wall.given)):
            suited[wall] = posedness.first_suited(walls, wall, points_of(walls, wall, discretization, state, time))
            warn(*posedness.clashing_data(walls, wall, suited[wall], discretization.span))
    for axis, pair in walls.pairs.items():
        posedness.require_right_total(walls, {wall: suited[wall] for wall in pair if not wall.reflection})
        # A section has one state at both its ends, so it needs one that both walls suit.
        points = (suited[wall] for wall in pair if not wall.reflection)
        if point := next((own for own in points if all(posedness.is_regular(walls, wall, own) for wall in pair)), None):
            walls, warnings = fitted(walls, axis, discretization, walls.nodes(discretization, state, time), point)
            warn(*warnings)
    return walls


class StillPosed(StepHook):
    """Warns if a wall comes to need other conditions during the run, as it does when the flow through it turns."""

    def __init__(self, walls: Walls) -> None:
        self._walls = walls

    @staticmethod
    def is_needed(walls: Walls) -> bool:
        """Only if the highest derivatives across some wall have coefficients that can change."""
        for axis in {wall.axis for wall in walls.walls if not wall.reflection}:
            orders = [(entry.equation, entry.orders[axis]) for entry in walls.facts.symbol]
            highest = dict(sorted(orders))
            leading = (entry for entry in walls.facts.symbol if 0 < entry.orders[axis] == highest[entry.equation])
            kinds = {leaf[0] for entry in leading for atom in entry.table["varying"] for leaf in leaves_of(atom)}
            if "field" in kinds or (kinds - {"coordinate"} and walls.manifest.uses_time):
                return True
        return False

    def start(self, simulation: Simulation) -> None:
        self.every = max(simulation.last_step // _CHECKS, 1)

    def after_step(self, simulation: Simulation) -> None:
        if not self.every:
            return
        walls, state = self._walls, simulation.domain.layout.gather(simulation.state.values[-1])
        try:
            for wall in (wall for wall in walls.walls if not wall.reflection):
                posedness.first_suited(
                    walls, wall, points_of(walls, wall, simulation.discretization, state, simulation.time)
                )
        except InputError as fault:
            self.every = 0
            warn(f"By t = {simulation.time:g} the solution has changed what a wall needs, so it may be wrong. {fault}")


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
