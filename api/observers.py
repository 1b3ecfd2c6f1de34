"""Those who watch a run as it goes: the user's observers, and a progress bar."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from conslaw.runtime.core.errors import InputError
from conslaw.runtime.core.grid import whole_number
from conslaw.runtime.stepping.hooks import Action, StepHook
from conslaw.runtime.stepping.simulation import Simulation
from conslaw.solution import field_of
from conslaw.user_data import by_name


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The state of a run, as an observer sees it. ``snapshot["u"]`` is a copy of a field, in the grid's shape.

    Attributes
    ----------
    t : float
        The time.
    step : int
        The number of steps so far.
    invariants : dict of str to float
        The total of each law's density.

    Examples
    --------
    >>> import conslaw
    >>> grid = conslaw.Grid(x=conslaw.Periodic(0, 10, 21))
    >>> scheme = conslaw.load("kdv/mc2")
    >>> solution = scheme.solve({"u": 1}, grid, (0, 9), 0.5, observer=lambda snapshot: snapshot.t >= 2)
    >>> solution.status, solution.stats["steps"]
    ('stopped', 4)
    """

    t: float
    step: int
    invariants: Mapping[str, float]
    _values: Mapping[str, NDArray[Any]]

    def __getitem__(self, field: str) -> NDArray[Any]:
        return field_of(self._values, field)


Observer = Callable[[Snapshot], Any]


class Observers(StepHook):
    def __init__(self, given: Any, every: Any) -> None:
        self.functions = [] if given is None else list(given) if isinstance(given, list | tuple) else [given]
        if not all(map(callable, self.functions)):
            raise InputError(f"`observer` must be a function of one snapshot, or a list of them, not {given!r}.")
        self.every = whole_number(every, "`observe_every`")

    def after_step(self, simulation: Simulation) -> Action | None:
        manifest, (fields, totals) = simulation.discretization.manifest, simulation.readout.read(counts=False)
        invariants = {law.name: total for law, total in zip(manifest.invariants, totals.tolist(), strict=True)}
        snapshot = Snapshot(simulation.time, simulation.steps, invariants, by_name(manifest, fields))
        answers = [function(snapshot) for function in self.functions]
        # Only True stops a run, so that an observer may return whatever its last call did.
        return Action.STOP if any(answer is True or answer is np.True_ for answer in answers) else None


@dataclass
class Progress(StepHook):
    report: Callable[[int], None]
    every = 0

    def after_step(self, simulation: Simulation) -> None:
        self.report(simulation.steps)


@contextmanager
def progress_bar(label: str, total: int, is_wanted: bool) -> Iterator[Callable[[int], None]]:
    """Gives a function that takes the amount done so far. The bar goes to standard error, if that is a terminal."""
    if not (is_wanted and sys.stderr and sys.stderr.isatty()):
        yield lambda done: None
        return
    from rich import progress
    from rich.console import Console

    columns = [progress.TextColumn("{task.description}", markup=False), progress.BarColumn()]
    columns += [progress.MofNCompleteColumn(), progress.TimeRemainingColumn()]
    with progress.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=total)
        yield lambda done: bar.update(task, completed=done)
