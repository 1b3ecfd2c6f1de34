"""Choose a scheme's free parameters without an exact solution.

The problem is run on its own grid and on one about twice as coarse. Richardson extrapolation of the two results gives
a reference solution. The parameters are fitted to that reference on the coarse grid, where runs are cheap. They
multiply terms of the leading error, so the values that are best on the coarse grid are also good on the fine one.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from conslaw import inputs
from conslaw.runtime.core.arrays import Array
from conslaw.runtime.core.errors import ConslawWarning, ConvergenceError, InputError, unknown_name, warn
from conslaw.runtime.core.grid import Grid
from conslaw.runtime.core.manifest import Manifest
from conslaw.studies.norms import weighted
from conslaw.studies.resampling import cells, moved, moved_params, resampled, with_cells
from conslaw.times import schedule

if TYPE_CHECKING:
    from conslaw.compiled import CompiledScheme

_PROBE = 0.02
_COARSE_STEPS = 3
_MOST_HALVINGS = 4
_LEAST_GAIN = 0.9  # the misfit must fall by this factor, since the reference has an error of its own

Misfit = Callable[[Array], Array | None]  # maps parameter values to errors, or to None if the run fails


def tune(
    scheme: CompiledScheme,
    initial: Any,
    grid: Grid,
    t_span: Any,
    dt: Any,
    free: Any,
    field: Any,
    options: dict[str, Any],
) -> dict[str, Any]:
    manifest, fields = scheme._manifest, scheme.fields
    inputs.check_axis_order(manifest, grid, initial, options["params"])
    grid, steps = inputs.checked_grid(manifest, grid), schedule(t_span, dt, None)
    names, given = _free_names(manifest, free), inputs.named_parameters(options.pop("params"))
    start = np.array([inputs.parameter_values(manifest, given)[name] for name in names])
    if field is not None and field not in fields:
        raise unknown_name("field", field, fields)
    if steps.steps < 2 * manifest.levels:
        raise InputError(f"`tune` compares two step sizes, so the span must hold at least {2 * manifest.levels} steps.")
    coarse_steps = (steps.steps + 1) // 2
    ratio = steps.steps / coarse_steps
    coarse = _coarsened(manifest, grid, ratio)
    initial, given_on = inputs.from_labelled(manifest, grid, initial), {grid: given}

    def state(values: Array, data: Any, on: Grid, count: int, **more: Any) -> Array:
        """Run with these parameter values. The result is on the coarse grid, indexed as [time, field, *nodes]."""
        params = {**given_on[on], **dict(zip(names, values.tolist(), strict=True))}
        solution = scheme.solve(data, on, t_span, abs(steps.end - steps.start) / count, params=params, **options | more)
        return resampled(np.stack([solution[name] for name in solution], axis=1), on, coarse)

    later_levels = [steps.start + k * ratio * steps.dt for k in range(1, manifest.levels)]
    *levels, fine = state(start, initial, grid, steps.steps, t_eval=[*later_levels, steps.end])
    on_coarse = moved(initial, grid, coarse), coarse, coarse_steps
    given_on[coarse] = moved_params(manifest, given, grid, coarse)
    second_level = [_by_name(manifest, level) for level in levels] or None
    with warnings.catch_warnings(action="ignore", category=ConslawWarning):  # the first run has already warned
        try:
            rough = state(start, *on_coarse, second_level=second_level)[-1]
        except ConvergenceError as error:
            raise ConvergenceError(f"`tune` needs a run on {coarse.shape} nodes at twice the step. {error}") from None
        reference = fine + (fine - rough) / (ratio**manifest.order - 1)
        weights = [
            (field in (None, name)) / (np.linalg.norm(weighted(each, coarse)) or 1)
            for name, each in zip(fields, reference, strict=True)
        ]

        def missed(values: Array) -> Array:
            errors = weighted(values - reference, coarse)
            # Each complex error counts as two real ones.
            return np.concatenate([w * each.ravel() for w, each in zip(weights, errors, strict=True)]).view(float)

        def misfit_on(*where: Any, **more: Any) -> Misfit:
            def misfit(values: Array) -> Array | None:
                try:
                    return missed(state(values, *where, **more)[-1])
                except (ConvergenceError, InputError):  # InputError means that the scheme divides by zero here
                    return None

            return misfit

        fitted = _fit(misfit_on(*on_coarse, second_level=second_level), start, missed(rough))
        best = _confirmed(misfit_on(initial, grid, steps.steps), start, missed(fine), fitted)
    if best is start:
        warn(f"No values of {', '.join(names)} were found that beat the present ones, so those are returned.")
    return {**given, **dict(zip(names, best.tolist(), strict=True))}


def _by_name(manifest: Manifest, state: Array) -> dict[str, Array]:
    """If any field is complex, so is the whole array, and the real fields must be made real again."""
    named = zip(manifest.named_fields.items(), state, strict=True)
    return {name: values if len(parts) > 1 else values.real for (name, parts), values in named}


def _free_names(manifest: Manifest, free: Any) -> list[str]:
    listed = free if isinstance(free, Iterable) and not isinstance(free, str) else [free]
    names, defaults = (
        list(dict.fromkeys(str(getattr(each, "name", each)) for each in listed)),
        dict(manifest.parameters),
    )
    if not names:
        raise InputError(f"`free` must name a parameter to tune. {manifest.name} has {', '.join(defaults) or 'none'}.")
    for name in names:
        if name not in defaults and name not in inputs.coefficient_functions(manifest):
            raise unknown_name("parameter", name, defaults)
        if defaults.get(name) is None:
            raise InputError(f"{name!r} is a coefficient of the PDE, not a free parameter of the scheme.")
        for condition in manifest.conditions:
            if condition.is_constraint and any(powers[list(defaults).index(name)] for _, powers in condition.terms):
                raise InputError(
                    f"{name!r} is not free: it is tied by {condition.text} = 0. Use `subs` to solve that first."
                )
    return names


def _coarsened(manifest: Manifest, grid: Grid, ratio: float) -> Grid:
    counts = [math.floor(count / ratio + 0.5) for count in cells(grid)]
    if any(count <= greatest - least + 1 for count, (least, greatest) in zip(counts, manifest.stencil, strict=True)):
        raise InputError(f"`tune` needs a grid half as fine, and {grid.shape} nodes are too few for that.")
    return with_cells(grid, counts)


def _fit(misfit: Misfit, values: Array, missed: Array) -> Array:
    """Minimise the misfit by Gauss-Newton steps, starting from `values`, whose misfit is `missed`.

    The Jacobian is estimated once by finite differences, and then corrected by Broyden's update. A step that would make
    the fit worse is not taken.
    """
    probes = _PROBE * np.maximum(abs(values), 1)
    columns = [misfit(values + probe) for probe in np.diag(probes)]
    slopes = np.array([np.zeros_like(missed) if each is None else each - missed for each in columns]).T / probes
    for _ in range(_COARSE_STEPS):
        step = -np.linalg.lstsq(slopes, missed, rcond=1e-3)[0]
        if not step.any() or (found := _along(misfit, values, missed, step)) is None:
            break
        step = found[0] - values
        slopes += np.outer(found[1] - missed - slopes @ step, step / (step @ step))
        values, missed = found
    return values


def _along(misfit: Misfit, values: Array, missed: Array, step: Any, gain: float = 1) -> tuple[Array, Array] | None:
    """Halve the step until the misfit falls below `gain` times its present norm.

    The result is the new values and their misfit, or None if no trial was good enough.
    """
    for halvings in range(_MOST_HALVINGS):
        trial = values + step / 2**halvings
        if (found := misfit(trial)) is not None and np.linalg.norm(found) < gain * np.linalg.norm(missed):
            return trial, found
    return None


def _confirmed(misfit: Misfit, start: Array, missed: Array, fitted: Array) -> Array:
    """Check the fitted values on the user's own grid.

    The result is the fitted values, or a point between them and `start`, if that is clearly better than `start`.
    Otherwise it is `start` itself.
    """
    found = _along(misfit, start, missed, fitted - start, _LEAST_GAIN) if (fitted != start).any() else None
    return found[0] if found else start
