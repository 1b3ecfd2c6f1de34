"""Warnings that follow from a run's arguments, its initial state or its result."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from conslaw.codegen import assumptions
from conslaw.diagnostics.edges import jumps_across_periods
from conslaw.diagnostics.modes import avf4_amplifies
from conslaw.runtime.core.arrays import Array
from conslaw.runtime.methods.avf4 import AVF4
from conslaw.runtime.methods.collocation import Radau
from conslaw.runtime.space.discretization import Discretization
from conslaw.runtime.stepping.simulation import Simulation
from conslaw.solution import Solution

_NOTICEABLE_DRIFT = 1e-11
_NOTICEABLE_EXCESS = 1e-6


def before_run(discretization: Discretization, levels: Array, start: float, asked_dt: float) -> Iterator[str]:
    if isinstance(discretization.method, AVF4) and avf4_amplifies(discretization, levels[0], start):
        yield "avf4 is unstable on this scheme at this dt: it amplifies waves that should decay. Use hbvm4."
    yield from jumps_across_periods(discretization, levels[0])
    yield from _broken_assumptions(discretization, levels)
    yield from _multipliers(discretization)
    if len(levels) > 1 and not math.isclose(abs(discretization.dt), asked_dt, rel_tol=1e-8):
        yield (
            f"dt = {asked_dt:g} does not divide the span, so the step is {abs(discretization.dt):.9g}, and "
            f"`second_level` is taken as the state at t = {start + discretization.dt:.9g}."
        )


def _multipliers(discretization: Discretization) -> Iterator[str]:
    """A field such as a pressure has no time derivative, and yet cannot be solved for at a given time (index 2)."""
    manifest, method = discretization.manifest, discretization.method
    if method and manifest.algebraic_fields and not manifest.algebraic_system[1] and not isinstance(method, Radau):
        names = ", ".join(manifest.fields[field] for field in manifest.algebraic_fields)
        yield (
            f"The scheme has no time derivative of {names}, and no equation without time derivatives determines it. "
            f"{method.name} never damps an error in such a field, so {names} may be far off. Use radau3 or radau5."
        )


def _broken_assumptions(discretization: Discretization, levels: Array) -> Iterator[str]:
    """Variables and fields are often declared positive out of habit, so a broken assumption on one is no error."""
    manifest = discretization.manifest
    if manifest.assumptions:
        values = {manifest.time: discretization.span, **discretization.grid.coords}
        values |= dict(zip(manifest.fields, levels.swapaxes(0, 1), strict=True))
        for name, facts in manifest.assumptions:
            if name in values and (fact := assumptions.broken_fact(facts, values[name])):
                yield f"In this run {name} is not {fact} everywhere. {assumptions.explanation(name, fact)}"


def unmet_constraints(simulation: Simulation) -> Iterator[str]:
    """Warnings about conditions that the initial data miss.

    An equation with no time derivative is such a condition. So is an equation in u_xt, summed along a periodic x.
    """
    manifest, domain, values = simulation.discretization.manifest, simulation.domain, simulation.state.values[0]
    if not (manifest.hidden_constraints or manifest.algebraic_equations):
        return
    operator, slots = simulation.state.operator, np.array([values, np.zeros_like(values)])
    laid_out = operator.residual(slots, simulation.time)
    residuals = [laid_out[row][domain.positions(box)] for row, box in enumerate(domain.nodes.imposed)]
    consequence = "and that part of the solution will flicker from step to step"
    for row, axis in manifest.hidden_constraints:
        excess = abs(residuals[row].mean(axis)).max()
        if domain.grid._periodic[axis] and excess > _NOTICEABLE_EXCESS * abs(residuals[row]).max():
            yield (
                f"Averaged along {manifest.space[axis]}, equation {row + 1} has no time derivative, so it is a "
                f"condition on the data. They miss it by {excess:.1e}, {consequence}."
            )
    sizes = operator.term_sizes(slots, simulation.time, (1, 0), abs(values).max(axis=1))
    for row in manifest.algebraic_equations:
        if (excess := abs(residuals[row]).max()) > _NOTICEABLE_EXCESS * sizes[row]:
            yield f"Equation {row + 1} has no time derivative. The initial data miss it by {excess:.1e}, {consequence}."


def after_run(simulation: Simulation, solution: Solution) -> Iterator[str]:
    discretization = simulation.discretization
    manifest, method, boundary = discretization.manifest, discretization.method, discretization.boundary
    algebraic = ", ".join(manifest.fields[field] for field in manifest.algebraic_system[1])
    if simulation.readout.failed_at:
        yield (
            f"At t = {simulation.readout.failed_at[0]:g} the equations without time derivatives could not be "
            f"solved for {algebraic}, so the values there need not meet them. Give a better initial guess, "
            "or a smaller dt."
        )
    causes = ["a coefficient or the density is not periodic along a periodic axis"] * (
        manifest.uses_coordinates and any(discretization.grid._periodic)
    )
    if manifest.degree is None and method and method.is_averaging:
        causes.append(f"a kink or a singularity spoils the quadrature of {method.name}, which a smaller dt would help")
    if not simulation.state.tracks_invariants:
        causes.append(
            f"its density holds {algebraic}, whose equation is nonlinear or holds t, and which a step imposes only "
            "at its inner points; differentiate that equation in time to keep the law"
        )
    for law in manifest.invariants:
        drift = solution.drift[law.name]
        if law.is_misnamed:
            yield f"The scheme's law {law.name!r} is not the PDE's law of that name: its characteristic is another's."
        if not math.isfinite(drift):
            yield f"The density of {law.name!r} is not finite on this solution."
        elif (
            causes
            and law.preserved
            and (method is None or method.name in law.methods)
            and (not boundary or law.name in boundary.closed_laws)
        ):
            # An invariant can be zero by cancellation, so the fields' size counts too.
            largest = max(abs(solution[field]).max() for field in solution)
            volume = discretization.cell_volume * math.prod(discretization.grid.shape)
            if drift > _NOTICEABLE_DRIFT * max(
                abs(solution.invariants[law.name]).max(), volume * (1 + largest**2) / 100
            ):
                yield f"{law.name!r} should be kept, but drifted by {drift:.1e}. Most likely {', or '.join(causes)}."
