"""Checks that the ends of an axis do not turn a run into the solution of another problem.

Each check looks at the state every so many steps, and says what it finds once. None changes the run.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from conslaw.diagnostics import modes
from conslaw.runtime.core.arrays import Array, Indices
from conslaw.runtime.core.errors import warn
from conslaw.runtime.space.discretization import Discretization
from conslaw.runtime.stepping.hooks import StepHook
from conslaw.runtime.stepping.simulation import Simulation

# Nothing is said below these thresholds. Each is a fraction of a field's range or steepest difference so far.
_JUMP = 0.02
_MOVING = 0.01
_KINK = 0.3
_SAWTOOTH = 0.05
_COEFFICIENT_JUMP = 0.01  # a fraction of the equation's largest terms so far
_STANDS_OUT = 4  # a jump or a kink must also be this many times the roughness anywhere else
_ROUND_OFF = 1e-10
_WINDOW = 8  # the nodes next to an end that are examined
_AROUND_THE_ENDS = np.arange(-2, 2)
_STEPS_BETWEEN_CHECKS = 4
_MOST_STEPS_ALL_CHECKED = 32
_CHECKS_OF_COEFFICIENTS = 32
_BESIDE = 1e-6  # in steps: a coefficient is compared this far to each side, since it may switch exactly at the ends


def jumps_across_periods(discretization: Discretization, state: Array) -> Iterator[str]:
    """A warning if initial data, [field, *grid], jump from the last node of a periodic axis to the first only."""
    grid, manifest = discretization.grid, discretization.manifest
    for axis, (name, along) in enumerate(grid.axes.items()):
        for number, (field, values) in enumerate(zip(manifest.fields, state, strict=True)):
            # The data of an algebraic field are only a guess.
            if grid._periodic[axis] and number not in manifest.algebraic_system[1] and (jump := _jump(values, axis)):
                gap = abs(values.take(0, axis) - values.take(-1, axis)).max()
                fault = f"jumps by {gap:.2g} between" if gap > _MOVING * jump else "has the same value at"
                yield (
                    f"The initial {field!r} {fault} the last node of the periodic axis {name} and the first, which "
                    f"are neighbours. If it is not meant to be periodic, use an Interval or a Dirichlet axis. If it "
                    f"is, its period must be {along.b - along.a:g}, and {name} = {along.b:g} is not a node."
                )
                return


def _jump(values: Array, axis: int) -> float:
    """Its size, if the values jump from the last node of an axis to the first, and nowhere else as much."""
    if values.shape[axis] < _WINDOW:
        return 0
    around = values.take(_AROUND_THE_ENDS, axis)
    if values.ndim == 1:  # an excess is at most twice the largest difference
        ends = around.tolist()
        if _is_smooth(*ends) or 2 * (max(ends) - min(ends)) <= _JUMP * (values.max() - values.min()):
            return 0
    jump = float(_excess(np.diff(around, axis=axis), axis).max())
    is_large = jump > max(_JUMP * np.ptp(values), _ROUND_OFF * abs(values).max())
    return jump if is_large and jump > _STANDS_OUT * _excess(np.diff(values, axis=axis), axis).max() else 0


def _is_smooth(a: float, b: float, c: float, d: float) -> bool:
    """Whether the middle difference has no `_excess`. NumPy's overhead here would show in the time of a short run."""
    return min(b - a, d - c) <= c - b <= max(b - a, d - c)


def _excess(differences: Array, axis: int) -> Array:
    """How far each difference lies outside the range of its two neighbours. A corner has none; a jump has its size."""
    along = differences.swapaxes(0, axis)
    before, own, after = along[:-2], along[1:-1], along[2:]
    outside: Array = np.maximum(np.maximum(own - np.maximum(before, after), np.minimum(before, after) - own), 0)
    return outside.swapaxes(0, axis)


class _Check(StepHook):
    """A hook that warns of its first finding, and then checks no more."""

    def after_step(self, simulation: Simulation) -> None:
        if self.every and (finding := next(self._findings(simulation), None)):
            self.every = 0
            warn(finding)

    def _findings(self, simulation: Simulation) -> Iterator[str]:
        raise NotImplementedError


class PeriodicCoefficients(_Check):
    """Evaluates the equations near the ends of a periodic axis, once with each end's coordinate and coefficients.

    A coefficient such as the x² of a trap is not periodic, but does no harm unless its ends differ and waves are there.
    """

    def start(self, simulation: Simulation) -> None:
        self.every = max(simulation.last_step // _CHECKS_OF_COEFFICIENTS, 2 * _STEPS_BETWEEN_CHECKS)
        self._largest: Array | float = 0.0
        if not (simulation.discretization.manifest.uses_coordinates or any(self._jumping(simulation).values())):
            self.every = 0

    @staticmethod
    def _jumping(simulation: Simulation) -> dict[int, dict[int, Array]]:
        """By periodic axis: the coefficient functions that jump between its ends, by their row of the given arrays."""
        wraps = simulation.domain.grid._periodic
        rows = list(enumerate(simulation.discretization.coefficients_at(simulation.time), len(wraps)))
        return {axis: {k: own for k, own in rows if _jump(own, axis)} for axis in np.flatnonzero(wraps).tolist()}

    def _findings(self, simulation: Simulation) -> Iterator[str]:
        state, domain, jumping = simulation.state, simulation.domain, self._jumping(simulation)
        terms = _terms(simulation, given := state.inputs.at(simulation.time))[..., state.operator.unknown]
        self._largest = np.fmax(self._largest, abs(terms).max(axis=-1))
        for axis, (name, along) in enumerate(domain.grid.axes.items()):
            if not domain.grid._periodic[axis]:
                continue
            width = max(2, along.n // 50)
            near = domain.positions([range(-width, width) if k == axis else r for k, r in enumerate(domain.unknown)])
            is_axis = np.arange(len(given))[:, None] == axis
            difference = np.zeros(terms.shape[:2])
            for offset in (-_BESIDE * along.step, _BESIDE * along.step):
                ends = [np.where(is_axis, end + offset, given) for end in (along.a, along.b)]
                for (k, values), (own, node) in itertools.product(jumping[axis].items(), [(ends[0], 0), (ends[1], -1)]):
                    domain.layout.scatter(np.broadcast_to(values.take([node], axis), values.shape), own[k])
                first, last = (_terms(simulation, own)[..., near.ravel()] for own in ends)
                with np.errstate(invalid="ignore"):
                    difference = np.maximum(difference, np.nan_to_num(abs(first - last)).max(axis=-1))
            if (is_large := difference > _COEFFICIENT_JUMP * self._largest).any():
                # In a steady state the terms cancel, and only their rounding is left.
                slots = np.array([*state.values, state.values[-1]])
                is_large &= difference > _ROUND_OFF * state.operator.term_sizes(
                    slots, simulation.time, (1, 1), state.scales
                )
            for row in np.flatnonzero(is_large.any(axis=0)):
                yield (
                    f"A coefficient or a forcing of equation {row + 1} is not periodic. As the stencil "
                    f"reads it, it differs between {name} = {along.a:g} and {name} = {along.b:g}, which are one point "
                    f"of the periodic axis. At t = {simulation.time:g} that changes the solution. Make it periodic, "
                    "or use an Interval or a Dirichlet axis."
                )


def _terms(simulation: Simulation, given: Array) -> Array:
    """[kind, equation, position]: A(U, 0), and then A(U, U) − A(U, 0).

    The second shows the coefficients of U_t, for which the values of U serve as a trial. If time is discrete there is
    one kind only: the residual when the next level equals the newest.
    """
    levels, residual = simulation.state.values, simulation.state.operator.residual
    still, moving = (residual(np.array([*levels, k * levels[-1]]), simulation.time, given) for k in (0, 1))
    with np.errstate(invalid="ignore"):
        return np.array([still, moving - still] if simulation.discretization.method else [moving])


def _largest(values: Array) -> Array:
    """By field, the greatest absolute value."""
    others = tuple(range(1, values.ndim))
    return np.asarray(np.maximum(values.max(others, initial=0), -values.min(others, initial=0)))


@dataclass
class _End:
    axis: int
    coordinate: float
    positions: Indices  # [node, rest of the face]: one node beyond the end, the end, and the nodes inside it
    wide: list[int]  # the fields that the equations read beyond this end
    first_data: Array
    is_constant: bool = True  # the data here have not changed in time


class DirichletEnds(_Check):
    """A Dirichlet axis gives data at every node that the stencil reaches, which can be more than the PDE takes.

    That is harmless if the data continue the solution. If not, it shows as a kink at the end, or as a sawtooth.
    """

    every = _STEPS_BETWEEN_CHECKS

    def start(self, simulation: Simulation) -> None:
        self._simulation, domain, grid = simulation, simulation.domain, simulation.discretization.grid
        state, self._ends = simulation.state.values[-1], []
        for axis, along in enumerate(grid.axes.values()):
            count = min(_WINDOW, along.n)
            sides = (-1, range(-1, count), along.a), (1, range(along.n, along.n - 1 - count, -1), along.b)
            for side, nodes, coordinate in () if grid._periodic[axis] else sides:
                box = [nodes if k == axis else r for k, r in enumerate(domain.unknown)]
                positions = domain.positions(box).swapaxes(0, axis).reshape(len(nodes), -1)
                wide = modes.fields_read_beyond(simulation.discretization, domain.shifts, axis, side)
                self._ends.append(_End(axis, coordinate, positions, wide, state[:, positions[1]]))
        self._layers = np.hstack([end.positions[1:4] for end in self._ends])
        self._has_constant_data = bool(simulation.state.ghosts and simulation.state.ghosts.is_constant)
        self._steepest, self._curved = np.zeros((2, len(grid.shape), len(state)))
        self._range = np.zeros(len(state))
        if simulation.last_step <= _MOST_STEPS_ALL_CHECKED:  # a wave can come and go within a few long steps
            self.every = 1
        self._update_sizes()

    def _findings(self, simulation: Simulation) -> Iterator[str]:
        state, is_updated = simulation.state.values[-1], False
        is_straight = self._is_straight(state)
        for end in self._ends:
            if is_straight and not end.wide:
                end.is_constant &= self._has_constant_data or np.array_equal(state[:, end.positions[1]], end.first_data)
                continue
            near = state.take(end.positions, axis=1)
            differences = near[:, 1:] - near[:, :-1]
            slopes = abs(differences).max(axis=(1, 2))
            if not (slopes > self._rest_level(end)).any():
                continue
            end.is_constant &= np.array_equal(near[:, 1], end.first_data)
            if self._fault(end, near, differences) and not is_updated:  # the whole solution may have grown since
                is_updated = True
                self._update_sizes()
            fault = self._fault(end, near, differences) if is_updated else None
            if fault and (message := self._message(end, near, *fault)):
                yield message

    def _is_straight(self, state: Array) -> bool:
        """Whether each first bend is too slight for a sawtooth. It saves most of the work on the faces of a box."""
        at_end, beside, further = state.take(self._layers, axis=1).swapaxes(0, 1)
        return bool((_largest(at_end - 2 * beside + further) <= 4 * _MOVING * self._range).all())

    def _rest_level(self, end: _End) -> Array:
        """By field: the difference between neighbouring nodes below which the field counts as at rest."""
        round_off = _ROUND_OFF * self._simulation.state.scales.max()
        return np.asarray(np.maximum(_MOVING * self._steepest[end.axis], round_off))

    def _update_sizes(self) -> None:
        """Update each field's largest range so far, and its largest first and second differences away from the ends."""
        values = self._simulation.domain.layout.gather(self._simulation.state.values[-1])
        self._range = np.maximum(self._range, np.ptp(values.reshape(len(values), -1), axis=1))
        for axis in range(values.ndim - 1):
            inner = values.swapaxes(1, axis + 1)[:, 1:-1]
            self._steepest[axis] = np.maximum(self._steepest[axis], _largest(np.diff(inner, axis=1)))
            if any(end.wide for end in self._ends if end.axis == axis):
                self._curved[axis] = np.maximum(self._curved[axis], _largest(np.diff(inner[:, 3:-3], 2, axis=1)))

    def _fault(self, end: _End, near: Array, differences: Array) -> tuple[int, bool] | None:
        """The first field that does not fit its data at this end, if any, and whether that shows as a sawtooth."""
        least = self._rest_level(end)
        for field in end.wide:
            outer, inner = differences[field, 0], differences[field, 1:4]
            if not outer.any():  # the data are flat, so they continue only a solution at rest
                is_wrong = abs(inner).max() > least[field]
            else:
                usual = max(_KINK * self._steepest[end.axis, field], _STANDS_OUT * self._curved[end.axis, field])
                is_wrong = abs(inner[0] - outer).max() > max(usual, least[field])
            if is_wrong:
                return field, False
        if near.shape[1] > _WINDOW:
            # A sawtooth of height h makes successive second differences ±4h. Smooth data do not change their sign.
            bends = differences[:, 2:7] - differences[:, 1:6]
            alternates = (bends[:, 1:] * bends[:, :-1] < 0).all(axis=1)
            heights = (abs(bends[:, :2]).min(axis=1) * alternates).max(axis=1) / 4
            limits = np.maximum(least, (_MOVING if end.is_constant else _SAWTOOTH) * self._range)
            if (heights > limits).any():
                return int(np.argmax(heights > limits)), True
        return None

    def _message(self, end: _End, near: Array, field: int, is_sawtooth: bool) -> str | None:
        discretization, time = self._simulation.discretization, self._simulation.time
        name = discretization.manifest.fields[field]
        where = f"the Dirichlet end {discretization.manifest.space[end.axis]} = {end.coordinate:g}"
        if not is_sawtooth:
            return (
                f"The stencil reads {name!r} beyond {where}, where it takes the boundary data too. At t = {time:g} "
                "the solution is not at rest there, and the data do not continue it. So this end is no wall: it lowers "
                "the order, and can send false waves to the other end. For a wall, use an Interval with Even, Odd, "
                "Value or Slope. Otherwise move the end further away, or give data that continue the solution."
            )
        if not modes.carries_a_sawtooth(discretization, near[:, 2:].mean(axis=(1, 2)), time, end.axis, end.coordinate):
            return None  # the data are just rough, since this scheme has no such spurious mode
        return (
            f"At t = {time:g}, {name!r} has a sawtooth at {where}. The data there do not go with the solution: either "
            "they fix more than the PDE allows, as at an outflow or for both fields of a wave, or the grid misses a "
            "boundary layer. Use an Interval, which takes just the PDE's own conditions, or move the end further away."
        )
