"""Many runs of one problem: over options, over schemes, or over finer and finer grids."""

from __future__ import annotations

import inspect
import itertools
import math
import os
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from conslaw import inputs
from conslaw.coefficients import coefficient_values
from conslaw.compiled import CompiledScheme
from conslaw.loader import as_compiled
from conslaw.observers import progress_bar
from conslaw.runtime.core.errors import InputError, unknown_name, warn
from conslaw.runtime.core.grid import whole_number
from conslaw.solution import Solution
from conslaw.studies import workers
from conslaw.studies.norms import relative_error
from conslaw.studies.problem import Problem
from conslaw.studies.resampling import cells, moved, moved_params, restricted, with_cells
from conslaw.studies.study import Member, Study
from conslaw.times import schedule

Options = Mapping[str, Any]
_REFINEMENTS = {"both": (2, 2), "space": (2, 1), "time": (1, 2)}


def sweep(
    scheme: Any,
    problem: Problem,
    members: Iterable[Options] | Options,
    *,
    executor: Executor | None = None,
    **options: Any,
) -> Study:
    """Run one scheme on one problem with several sets of options, in parallel.

    If a run fails, the study warns, records the failure and goes on with the other runs.

    Parameters
    ----------
    scheme : CompiledScheme, Scheme or str
        The scheme, or the name of a shipped one.
    problem : Problem
        The problem to solve.
    members : iterable of dict, or dict of lists
        One dict for each run. It holds options of `CompiledScheme.solve` and parameters by name, which override the
        common `options`. A dict of lists stands for every combination of their entries.
    executor : concurrent.futures.Executor, optional
        Where to run. By default a pool of local processes is used.
    **options
        Options of `CompiledScheme.solve`, and parameters by name, for all the runs. `progress=True` draws one bar for
        the whole study.

    Returns
    -------
    Study
        One member for each run, in the order given.

    Raises
    ------
    InputError
        If the name of an option or a parameter is unknown. This is checked before any run starts.

    Examples
    --------
    >>> import conslaw
    >>> from conslaw.specs.boussinesq import soliton
    >>> study = conslaw.sweep("boussinesq/mc2", soliton, {"lam": [0, -0.2]})
    >>> min(study, key=lambda member: member.error).label
    'lam=-0.2'
    """
    ready = as_compiled(scheme)
    if isinstance(members, Mapping):
        for key, values in members.items():
            if not isinstance(values, Iterable) or isinstance(values, str | Mapping):
                raise InputError(
                    '`members` must be a list of dicts, or a dict of lists such as {"dt": [0.1, 0.2]}, '
                    f"but its {key!r} is no list."
                )
        members = [dict(zip(members, values, strict=True)) for values in itertools.product(*members.values())]
    runs = [(_label(own, number), ready, _merged(ready, options, own)) for number, own in enumerate(members)]
    return Study(_run(problem, runs, executor or workers.on_local_processes))


def compare(
    schemes: Iterable[Any] | Options, problem: Problem, *, executor: Executor | None = None, **options: Any
) -> Study:
    """Run several schemes on one problem, and tabulate their drifts, errors and run times.

    Parameters
    ----------
    schemes : iterable or dict
        Each entry is a scheme, the name of a shipped one, or a pair of either and a dict of its own options. The keys
        of a dict become the labels of the runs.
    problem : Problem
        The problem to solve.
    executor : concurrent.futures.Executor, optional
        Where to run. By default the runs are made one after another in this process.
    **options
        Options of `CompiledScheme.solve`, and parameters by name, for all the runs. `progress=True` draws one bar for
        the whole study.

    Returns
    -------
    Study
        One member for each scheme, in the order given.

    Examples
    --------
    >>> import conslaw
    >>> from conslaw.specs.boussinesq import soliton
    >>> study = conslaw.compare(["boussinesq/ec2", ("boussinesq/mc2", {"lam": -0.21})], soliton)
    >>> [(member.label, round(member.error, 3)) for member in study]
    [('boussinesq/ec2', 0.041), ('boussinesq/mc2 (lam=-0.21)', 0.006)]
    """
    runs = []
    listed = [schemes] if isinstance(schemes, str) or not isinstance(schemes, Iterable) else schemes
    for label, given in listed.items() if isinstance(listed, Mapping) else ((None, each) for each in listed):
        scheme, own = given if isinstance(given, tuple | list) and len(given) == 2 else (given, {})
        ready = as_compiled(scheme)
        merged = _merged(ready, options, own)
        runs.append((str(label or ready.name + (f" ({_label(own, 0)})" if own else "")), ready, merged))
    return Study(_run(problem, runs, executor))


def convergence(
    scheme: Any,
    problem: Problem,
    *,
    levels: int = 4,
    refine: str = "both",
    executor: Executor | None = None,
    **options: Any,
) -> Study:
    """Halve the steps repeatedly, and fit the order of convergence of the first field.

    The errors are measured against the exact solution if the problem has one and both steps are refined. Otherwise
    the error of each run is its distance from the next finer run, and the finest run has no error.

    Parameters
    ----------
    scheme : CompiledScheme, Scheme or str
        The scheme, or the name of a shipped one.
    problem : Problem
        The problem, whose grid and time step are the coarsest level. Arrays of initial data and of coefficients are
        interpolated to the finer grids.
    levels : int, default 4
        The number of runs. It must be at least 2 if the exact solution is used, and at least 3 if not.
    refine : str, default "both"
        The steps to halve: "space", "time" or "both".
    executor : concurrent.futures.Executor, optional
        Where to run. By default the runs are made one after another in this process.
    **options
        Options of `CompiledScheme.solve`, and parameters by name, for all the runs. `progress=True` draws one bar for
        the whole study.

    Returns
    -------
    Study
        One member for each level, the coarsest first. The study's `order` is fitted to all the errors.

    Examples
    --------
    >>> import conslaw
    >>> from conslaw.specs.boussinesq import soliton
    >>> round(conslaw.convergence("boussinesq/mc2", soliton, levels=3).order, 1)
    2.0
    """
    if refine not in _REFINEMENTS:
        raise unknown_name("value of `refine`", refine, _REFINEMENTS)
    ready, (in_space, in_time) = as_compiled(scheme), _REFINEMENTS[refine]
    base = _checked(problem)._arguments(ready, _merged(ready, options, {}))
    grid, steps = inputs.checked_grid(ready._manifest, base["grid"]), schedule(base["t_span"], base["dt"], None)
    is_exact = refine == "both" and problem._is_exact_for(ready, options)
    whole_number(levels, "`levels`", least=2 if is_exact else 3)
    inputs.check_axis_order(ready._manifest, base["grid"], base["initial"], base["params"])
    initial, runs = inputs.from_labelled(ready._manifest, grid, base["initial"]), []
    inputs.field_values(ready._manifest, grid, initial, "initial")
    inputs.parameter_values(ready._manifest, base["params"])
    coefficient_values(ready._manifest, grid, base["params"])
    for level in range(levels):
        finer = with_cells(grid, [count * in_space**level for count in cells(grid)])
        own: dict[str, Any] = {"grid": finer, "dt": abs(steps.dt) / in_time**level}
        own["params"] = moved_params(ready._manifest, base["params"], grid, finer)
        if "initial" in options or problem.initial is not None:
            own["initial"] = moved(initial, grid, finer)
        runs.append((f"{'×'.join(map(str, finer.shape))} nodes, dt={own['dt']:g}", ready, _merged(ready, options, own)))
    members = _run(problem, runs, executor)
    if is_exact:  # a member cannot tell that its data are the problem's own, moved to its grid
        errors = [None if each.failure or not each.solution else problem.error(each.solution) for each in members]
    else:
        errors = [*itertools.starmap(_distance, itertools.pairwise(members)), None]
    orders = [None, *(math.log2(a / b) if a and b else None for a, b in itertools.pairwise(errors))]
    known = [(level, math.log2(error)) for level, error in enumerate(errors) if error and math.isfinite(error)]
    return Study(
        tuple(replace(each, error=e, order=p) for each, e, p in zip(members, errors, orders, strict=True)),
        -float(np.polyfit(*zip(*known, strict=True), 1)[0]) if len(known) > 1 else None,  # type: ignore[call-overload]
    )


def _distance(coarse: Member, fine: Member) -> float | None:
    if coarse.failure or fine.failure or not (coarse.solution and fine.solution):
        return None
    rough, better = (each[each.fields[0]][-1] for each in (coarse.solution, fine.solution))
    grid = coarse.solution.grid
    return relative_error(rough, restricted(better, fine.solution.grid, grid), grid)


def _checked(problem: Any) -> Problem:
    if not isinstance(problem, Problem):
        raise InputError(f"`problem` must be a Problem(grid=, t_span=, dt=, initial=), not {problem!r}.")
    return problem


def _merged(scheme: CompiledScheme, common: Options, own: Any) -> dict[str, Any]:
    """Combine the common options with a member's own, and gather the parameters under `params`.

    A misspelt name is refused here, before any member runs.
    """
    if not isinstance(own, Mapping):
        raise InputError(f'A member must be a dict of options, such as {{"dt": 0.1}}, not {own!r}.')
    arguments, merged, params = list(inspect.signature(scheme.solve).parameters), {}, dict[str, Any]()
    for key, value in (*common.items(), *own.items()):
        name = getattr(key, "name", key)
        if name == "params":
            params |= inputs.named_parameters(value)
        elif name in arguments:
            merged[name] = value
        elif name in scheme.params:
            params[name] = value
        else:
            raise unknown_name("option or parameter", name, [*scheme.params, *arguments])
    return {**merged, "params": params}


def _label(own: Any, number: int) -> str:
    items = {**own, **inputs.named_parameters(own.get("params"))}.items() if isinstance(own, Mapping) else ()
    shown = [f"{key}={value:g}" for key, value in items if isinstance(value, int | float | np.number)]
    shown += [f"{key}={value}" for key, value in items if isinstance(value, str | os.PathLike)]
    return ", ".join(shown if shown and len(shown) >= len(own) else [f"#{number}", *shown])


def _solve(problem: Problem, scheme: CompiledScheme, options: Options) -> tuple[Solution, float | None]:
    solution = problem.solve(scheme, **options)
    return solution, problem.error(solution) if problem._is_exact_for(scheme, options) else None


def _fingerprint(value: Any) -> Any:
    """Make a hashable key by which to recognise members with equal options.

    Two functions count as equal if they have the same code, the same defaults and the same captured values.
    """
    if isinstance(value, dict):
        return frozenset((key, _fingerprint(each)) for key, each in value.items())
    if inspect.isfunction(value):
        held = [*(value.__defaults__ or ()), *(cell.cell_contents for cell in value.__closure__ or ())]
        return value.__code__, *(each if isinstance(each, int | float | str) else id(each) for each in held)
    return value if isinstance(value, int | float | str | None) else id(value)


def _run(problem: Any, runs: Sequence[tuple[str, CompiledScheme, dict[str, Any]]], executor: Any) -> tuple[Member, ...]:
    shared = {"threads": 1} if executor else {}
    has_bar = any([options.pop("progress", False) for _, _, options in runs])  # noqa: C419 - every one must be popped
    jobs, seen = [], Counter[Any]()
    for _, scheme, options in runs:
        key = scheme.name, _fingerprint({name: value for name, value in options.items() if name != "output"})
        jobs.append(workers.Job(partial(_solve, _checked(problem), scheme, shared | options), seen[key]))
        seen[key] += 1
    outcomes: Iterator[workers.Outcome] = (
        executor(jobs) if executor is workers.on_local_processes
        else workers.on_executor(jobs, executor) if executor else (workers.here(job.run) for job in jobs)
    )  # fmt: skip
    members: list[Member] = []
    uses = Counter(label for label, _, _ in runs)
    warned: dict[str, Warning] = {}
    try:
        with progress_bar("runs", len(runs), has_bar) as report:
            for outcome, (label, _, options) in zip(outcomes, runs, strict=True):
                solution, error = outcome.value or (getattr(outcome.failure, "solution", None), None)
                unique = label if uses[label] == 1 else f"{label} #{len(members)}"
                members.append(Member(unique, options, solution, outcome.failure, error))
                warned |= {str(each): each for each in outcome.warned}
                report(len(members))
    except KeyboardInterrupt as interrupt:
        getattr(outcomes, "close", lambda: None)()
        interrupt.study = Study(tuple(members))  # type: ignore[attr-defined]
        raise
    for each in warned.values():
        warnings.warn(each, stacklevel=3)
    if failed := [member for member in members if member.failure]:
        warn(f"{len(failed)} of {len(members)} runs failed; see `.failures`. {failed[0].label}: {failed[0].failure}")
    return tuple(members)
