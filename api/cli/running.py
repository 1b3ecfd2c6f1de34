"""`conslaw run`: from options to a solution and its summary."""

from __future__ import annotations

import math
import signal
import sys
import threading
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

import conslaw
from conslaw import inputs, plotting
from conslaw.cli import parsing, reports
from conslaw.cli.commands import Report
from conslaw.cli.targets import resolve
from conslaw.compiled import CompiledScheme
from conslaw.runtime.core.errors import ConvergenceError, InputError, unknown_name, warn
from conslaw.runtime.core.grid import whole_number
from conslaw.solution import Solution
from conslaw.storage import files, output
from conslaw.studies.problem import Problem
from conslaw.times import check_output_count, schedule

_USUAL_SNAPSHOTS = 101
_USUAL_VALUES = 2**25  # the most values in all the snapshots together, unless --snapshots is given


def add_options(parser: ArgumentParser) -> None:
    def several(*flags: str, **settings: Any) -> None:
        parser.add_argument(*flags, nargs="+", action="extend", default=[], **settings)

    add = parser.add_argument
    add("--problem", metavar="NAME", help="one of the spec's, or FILE.py:NAME; the other options override it")
    several("--initial", metavar="DATA", help="a .npy, .npz, NetCDF or CSV file, or FIELD=FILE or FIELD=NUMBER")
    several(
        "--grid", metavar="AXIS", help="x=START:END:NODES, then :interval, :cells or :dirichlet if bounded; or x=NODES"
    )
    add("--span", nargs=2, type=float, metavar=("START", "END"), help="of time")
    add("--dt", type=float, help="the time step")
    add("--method", help="the time integrator")
    several("--params", metavar="NAME=VALUE", help="coefficients and parameters; a coefficient function may be a file")
    several("--boundary", metavar="FIELD=CONDITIONS", help=parsing.BOUNDARY_HELP)
    several("--tune", metavar="NAME", help="choose these parameters first, without an exact solution")
    add("--snapshots", type=int, metavar="N", help=f"states to keep; default: up to {_USUAL_SNAPSHOTS}")
    add("--check-local", action="store_true", help="measure each law at every node and step")
    add("--threads", type=int, metavar="N", help="the most cores to use")
    add("--output", "-o", metavar="FILE", help="stream the result to a NetCDF file, with checkpoints")
    add("--checkpoint-every", type=float, default=60, metavar="SECONDS", help="default: 60")
    add("--resume", action="store_true", help="go on from the output's checkpoint, if it has one")
    add("--force", action="store_true", help="let --output replace an unfinished run, or any other file")
    add("--plot", metavar="FILE", help="a picture (.png, .pdf, .svg) or an animation (.gif)")


def run(options: Namespace) -> Report:
    """Run a scheme on a problem, or on data from a file."""
    picture = options.plot and plotting.checked_path(options.plot, may_move=True)
    destination = options.output and files.destination(options.output, "--output")
    sources = [
        files.as_path(each.rpartition("=")[2] or each, f"--{flag}").resolve()
        for flag in ("initial", "params")
        for each in getattr(options, flag)
    ]
    if destination and destination in (picture, *sources):
        raise InputError("--output must be another file than those of --initial, --params and --plot.")
    if destination and destination.suffix.lower() in (".csv", ".txt", ".npy", ".npz", ".png", ".gif", ".json"):
        warn(f"{options.output} will be a NetCDF file, in spite of its name.")
    scheme, problem = _scheme_and_problem(options)
    overrides = _overrides(options, scheme, problem)
    if options.tune:
        arguments = problem._arguments(scheme, overrides)
        overrides["params"] = scheme.tune(**arguments, free=options.tune)
    if destination and options.force and not options.resume:
        with files.writing(destination):
            for path in (output.checkpoint_of(destination), destination):
                path.unlink(missing_ok=True)
    keeping = {key: getattr(options, key) for key in ("output", "resume", "checkpoint_every", "check_local")}
    failure = None
    try:
        with _termination_as_interrupt():
            solution = problem.solve(
                scheme, **overrides, **keeping, t_eval=_times(options, scheme, problem), progress=True
            )
    except ConvergenceError as error:
        if error.solution is None:
            raise
        solution, failure = error.solution, str(error).replace("is in `.solution`", "is summed up below")
        print(f"conslaw: {failure}", file=sys.stderr)
    except KeyboardInterrupt:
        if destination and output.checkpoint_of(destination).exists():
            print(f"conslaw: {options.output} holds the run so far. Add --resume to go on.", file=sys.stderr)
        raise
    is_exact = problem._is_exact_for(scheme, overrides)
    errors = {
        field: problem.error(solution, field) for field in solution if is_exact and field in (problem.exact or {})
    }
    if picture:
        (solution.animate if plotting.is_animated(picture) else solution.plot)(picture)
    data = _summary(scheme, solution, errors) | {"output": options.output, "plot": options.plot}
    if failure:
        data |= {"error": "ConvergenceError", "message": failure}
    return Report(data, _summary_text(plotting.caption(solution), data), int(bool(failure)))


@contextmanager
def _termination_as_interrupt() -> Iterator[None]:
    """A batch system ends a job with SIGTERM, which should leave a checkpoint as Ctrl-C does."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _scheme_and_problem(options: Namespace) -> tuple[CompiledScheme, Problem]:
    """Find the scheme and the problem to run. The options override the problem's grid, span and time step."""
    is_spelt_out = all([options.initial, options.span, options.dt is not None]) and ":" in "".join(options.grid)
    problem = None
    is_built = options.target in conslaw.available(package=options.package)
    if is_built and (".py" in options.problem if options.problem else is_spelt_out):
        # This avoids importing the spec, and with it sympy.
        scheme = conslaw.load(options.target, package=options.package)
        problem = resolve(options.problem).one(Problem)[1] if options.problem else None
    else:
        target = resolve(options.target, options.package)
        member, _ = target.one(conslaw.Scheme)
        problems = target.every(Problem)
        if options.problem and ".py" in options.problem:
            problems = {options.problem: resolve(options.problem).one(Problem)[1]}
        if options.problem and options.problem not in problems:
            raise unknown_name("problem", options.problem, problems)
        if options.problem or (len(problems) == 1 and not is_spelt_out):
            problem = problems[options.problem or next(iter(problems))]
        elif not is_spelt_out:
            choice = f"Choose a --problem from {', '.join(problems)}, or give" if problems else "With no Problem, give"
            raise InputError(f"{choice} all of --initial, --grid x=START:END:NODES, --span and --dt.")
        scheme = target.compiled(member)
    grid = parsing.grid(options.grid, problem.grid if problem else None)
    if problem is None:
        return scheme, Problem(grid=grid, t_span=tuple(options.span), dt=options.dt, initial={})
    start, end = options.span or problem.t_span
    if problem.initial is not None and start != problem.t_span[0]:
        problem = replace(problem, exact=None, boundary=problem._boundary_for(scheme, grid))
    return scheme, replace(problem, grid=grid, t_span=(start, end), dt=problem.dt if options.dt is None else options.dt)


def _overrides(options: Namespace, scheme: CompiledScheme, problem: Problem) -> dict[str, Any]:
    functions = inputs.coefficient_functions(scheme._manifest)
    params = {
        name: parsing.number_or_path(text) if name in functions else parsing.number(text, f"--params {name}")
        for name, text in parsing.pairs(options.params, "--params").items()
    }
    overrides = {"method": options.method, "threads": options.threads, "params": params}
    if options.boundary:
        overrides["boundary"] = parsing.boundary(options.boundary)
    if options.initial:
        whole = [each for each in options.initial if each.partition("=")[0] not in scheme.fields or "=" not in each]
        if len(whole) > 1:
            raise InputError(f"--initial takes one file, or FIELD=FILE for each of {', '.join(scheme.fields)}.")
        data: dict[str, Any] = parsing.pairs([each for each in options.initial if each not in whole], "--initial")
        data = {field: parsing.number_or_path(text) for field, text in data.items()}
        inputs.check_axis_order(scheme._manifest, problem.grid, data, whole, params)
        grid = inputs.checked_grid(scheme._manifest, problem.grid)
        if whole:
            wanted = [field for field in scheme.fields if field not in data]
            data = inputs.labelled_fields(scheme._manifest, grid, whole[0], wanted, "--initial") | data
        overrides["initial"], overrides["grid"] = inputs.from_labelled(scheme._manifest, grid, data), grid
    return overrides


def _times(options: Namespace, scheme: CompiledScheme, problem: Problem) -> Any:
    """Choose the times to store. They fall on steps, and are evenly spaced if the number of steps allows."""
    steps, count = schedule(problem.t_span, problem.dt, None), options.snapshots
    if count is None:
        room = _USUAL_VALUES // (len(scheme._manifest.fields) * math.prod(problem.grid.shape))
        most = min(_USUAL_SNAPSHOTS, room) if options.output or options.plot else 2
        count = 1 + max((k for k in range(1, most) if steps.steps % k == 0 and 3 * k > most), default=max(most - 1, 1))
    count = min(whole_number(count, "--snapshots", least=2), steps.steps + 1)
    check_output_count(count)
    return np.append(steps.start + steps.dt * np.linspace(0, steps.steps, count)[:-1].round(), steps.end)


def _summary(scheme: CompiledScheme, solution: Solution, errors: dict[str, float]) -> dict[str, Any]:
    return {
        **{key: getattr(solution, key) for key in ("scheme", "method", "status")},
        "params": solution._numbers,
        "coefficients": {
            name: {"min": float(values.min()), "max": float(values.max())}
            for name, values in solution.params.items()
            if name not in solution._numbers
        },
        "fields": solution.fields,
        "axes": {name: type(axis).__name__.lower() for name, axis in solution.grid.axes.items()},
        "boundary": solution.boundary,
        "shape": solution.grid.shape,
        "t_span": [float(solution.t[0]), float(solution.t[-1])],
        "snapshots": len(solution.t),
        "errors": errors,
        "preserved": [
            law.name
            for law in scheme._manifest.invariants
            if law.preserved and (solution.method is None or solution.method in law.methods)
        ],
        "invariants": {law: float(values[0]) for law, values in solution.invariants.items()},
        **{key: dict(getattr(solution, key)) for key in ("drift", "balance", "local_residual", "stats")},
    }


def _summary_text(caption: str, data: dict[str, Any]) -> str:
    stats, (start, end) = data["stats"], data["t_span"]
    nodes = " x ".join(map(str, data["shape"]))
    lines = [
        caption,
        f"{nodes} nodes, t from {start:g} to {end:g} in {stats['steps']} steps of {stats['dt']:g}",
        *([f"walls: {data['boundary']}"] if data["boundary"] else []),
        *(f"relative error in {field}: {error:.3e}" for field, error in data["errors"].items()),
    ]
    if any(error > 1 for error in data["errors"].values()):
        lines.append("An error this large may mean that `exact` is no solution here: has it left a periodic grid?")
    laws = [
        {
            "law": law,
            "proved": "yes" if law in data["preserved"] else "no",
            "at the start": f"{value:.9g}",
            **{
                key: f"{data[key][law]:.2e}" if law in data[key] else ""
                for key in ("drift", "balance", "local_residual")
                if data[key]
            },
        }
        for law, value in data["invariants"].items()
    ]
    note = ["A proved law may still pass through a wall. `conslaw verify --boundary` says which do."]
    lines += ["", reports.table(laws), *note * bool(data["boundary"]), ""] if laws else []
    lines.append(
        f"{stats['iterations']} Newton iterations, {stats['factorizations']} factorizations, "
        f"{stats['direct_steps']} steps outside the compiled loop, {stats['seconds']:.3g} s"
    )
    return "\n".join(lines + [f"Wrote {data[key]}" for key in ("output", "plot") if data[key]])
