"""A run's output: a result file that grows as states are stored, and the checkpoint beside it."""

from __future__ import annotations

import hashlib
import json
import os
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from conslaw.codegen.build import locks
from conslaw.runtime.core.arrays import Array
from conslaw.runtime.core.errors import InputError, warn
from conslaw.runtime.core.grid import real_number
from conslaw.runtime.space.discretization import Discretization
from conslaw.runtime.stepping.schedule import Schedule
from conslaw.solution import Solution
from conslaw.storage import files, netcdf_writer, result_reader, results

CHECKPOINT_VERSION = 1
# The fractions of the span at which a function of time is compared. They are uneven, so that no period hides a change.
_PROBES = [0, 1, *(k * (5**0.5 - 1) / 2 % 1 for k in range(1, 31))]


def identity(discretization: Discretization, levels: Array, schedule: Schedule, pointwise: bool) -> dict[str, str]:
    """What must be the same for a run to be resumed. Dirichlet functions are compared when the state is restored."""

    def digest(values: Array) -> str:
        return hashlib.sha256(np.ascontiguousarray(values, "<f8").data).hexdigest()

    def sampled(function: Callable[[float], Array]) -> list[str]:
        """Single precision hides most differences between machines."""
        times = (discretization.within_span(schedule.start + (schedule.end - schedule.start) * k) for k in _PROBES)
        return [digest(function(at).astype(np.float32)) for at in times]

    axes = [[name, type(axis).__name__, axis.a, axis.b, axis.n] for name, axis in discretization.grid.axes.items()]
    parts: dict[str, Any] = {
        "the scheme": [discretization.manifest.name, discretization.manifest.fields, discretization.manifest.formula],
        "the method": discretization.method_name,
        "`params`": discretization.params,
        "the grid": axes,
        "the span or the step": [schedule.start, schedule.end, schedule.steps],
        "the times to keep": digest(schedule.times),
        "the initial data": digest(levels),
        "the boundary data": [
            None if callable(each) else repr(np.asarray(each, float))
            for each in getattr(discretization.boundary, "values", ())
        ],
        "`check_local`": pointwise,
    }
    # Each further key is left out of the runs that do not need it, since older checkpoints have none of them.
    if (walls := discretization.boundary) and walls.description:
        parts["the conditions at the walls"] = [
            walls.description,
            *map(sampled, getattr(walls, "functions", {}).values()),
        ]
    for name, values in discretization.coefficients.items():
        parts[f"the coefficient {name!r}"] = sampled(values) if callable(values) else digest(values)
    return {key: json.dumps(value) for key, value in parts.items()}


def _digest(run: Mapping[str, str]) -> str:
    return hashlib.sha256(json.dumps(run).encode()).hexdigest()[:32]


def _contents(solution: Solution) -> tuple[Any, ...]:
    fields = [(field, np.iscomplexobj(solution[field])) for field in solution]
    return solution.grid, fields, list(solution._coefficients(moving=True))


class Output:
    """Use it as a context, which keeps other runs off the file."""

    def __init__(
        self, path: Any, run: Mapping[str, str], resume: bool, seconds_between_checkpoints: Any, is_respelt: bool
    ) -> None:
        self.path, self._run, self._resume = files.destination(path, "`output`"), run, resume
        self._checkpoint = checkpoint_of(self.path)
        self._id, self._is_respelt = _digest(run), is_respelt
        self._stored_run = run  # as the file that is resumed describes it
        self._interval = real_number(seconds_between_checkpoints, "`checkpoint_every`")
        if self._interval < 0:
            raise InputError(f"`checkpoint_every` is in seconds and cannot be negative, as {self._interval:g} is.")
        self._saved_at, self.count = time.monotonic(), 0
        self._file: Any = None
        self._held = ExitStack()

    def __enter__(self) -> Output:
        with files.writing(self.path), ExitStack() as held:
            try:
                is_sure = held.enter_context(locks.locked(self.path.with_name(f".{self.path.name}.lock"), wait=False))
            except locks.Busy:
                raise InputError(
                    f"Another run is writing {self.path}. Wait for it, or choose another output."
                ) from None
            if not is_sure:
                warn(f"A run on another machine was writing {self.path}, and there is no lock to say if it has ended.")
            self._held = held.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._held.close()

    def finished(self) -> Solution | None:
        """The result, if this very run is to be resumed and has ended. What must not be replaced is refused."""
        exists = self.path.exists() and self.path.stat().st_size
        found = result_reader.origin(self.path) if exists else None
        if exists and not found:
            raise InputError(f"{self.path} exists and is no result of conslaw's. Delete it, or choose another output.")
        if self._resume and found and found.version == "0.1.0" and self._is_respelt:
            self._allow_for_spelling(found)
        is_same = found and found.run_id == _digest(self._stored_run)
        if self._resume and found and is_same and found.status == "complete":
            self._checkpoint.unlink(missing_ok=True)
            return result_reader.load(self.path)
        if self._checkpoint.exists() and not self._resume:
            raise InputError(
                f"{self.path} holds an unfinished run. Resume it, or delete {self._checkpoint.name} to start afresh."
            )
        if self._resume and found and not is_same and not self._checkpoint.exists():
            raise InputError(f"{self.path} holds another run, so there is nothing to resume. Choose another output.")
        return None

    def _allow_for_spelling(self, found: result_reader.Origin) -> None:
        """Release 0.1.0 read floats one by one, and printed every polynomial scheme expanded."""
        name, fields, _ = json.loads(self._run["the scheme"])
        then = {**self._run, "the scheme": json.dumps([name, fields, found.formula])}
        if then != self._run and _digest(then) == found.run_id:
            self._stored_run = then
            warn(
                f"conslaw 0.1.0 wrote the scheme's formula in {self.path} otherwise than this release does, so the two "
                "cannot be compared. All else is the same, and it is taken for the same scheme."
            )

    def begin(self, summary: Solution, resume_from: Callable[[dict[str, Any]], None]) -> None:
        """Open the file. If there is a checkpoint to go on from, the function is given it first."""
        memory, start = self._read_checkpoint(), results.header(summary, 0, self._id)
        constants = results.constants(summary)
        self._records_at, self._record_size = len(start) + len(constants), results.record_size(summary)
        earlier = None
        if memory:
            self.count = int(memory["kept"])
            earlier = self._earlier_records(summary)
            with files.reading(self._checkpoint, "a checkpoint"):
                resume_from(memory)
        # Another release, or an editor, may have laid the file out otherwise.
        found = result_reader.origin(self.path) if earlier else None
        if not found or (found.version, found.records) != (summary.version, (self._records_at, self._record_size)):
            with files.replacing(self.path) as file:
                file.write(results.header(summary, self.count, self._id))
                file.write(constants)
                if earlier:
                    results.write_records(file, earlier, self.count)
        with files.writing(self.path):
            self._file = self._held.enter_context(self.path.open("r+b", buffering=0))

    def _earlier_records(self, summary: Solution) -> Solution:
        earlier, found = result_reader.load(self.path), result_reader.origin(self.path)
        is_same = found and found.run_id in (self._id, _digest(self._stored_run))
        if not is_same or len(earlier.t) < self.count or _contents(earlier) != _contents(summary):
            raise InputError(f"{self.path} is not the file that {self._checkpoint.name} goes with. Delete the latter.")
        return replace(earlier, invariants={law: earlier.invariants[law] for law in summary.invariants})

    def _read_checkpoint(self) -> dict[str, Any] | None:
        if not (self._resume and self._checkpoint.exists()):
            return None
        with files.reading(self._checkpoint, "a checkpoint"), files.archive(self._checkpoint) as stored:
            memory = dict(stored)
            if int(memory["format_version"]) > CHECKPOINT_VERSION:
                raise InputError(
                    f"{self._checkpoint} was written by conslaw {memory['version']}. Upgrade to resume it."
                )
            if "direct_steps" not in memory:  # release 0.1.0 counted the direct solver's work apart
                memory |= {"direct_steps": memory.get("direct.steps", 0), "side_steps": 0}
                memory |= {
                    key: memory[key] + memory.get(f"direct.{key}", 0) for key in ("iterations", "factorizations")
                }
            run = dict(json.loads(str(memory["run"])))
            if int(memory["kept"]) < 0:
                raise ValueError("it counts fewer than no states")
        if changed := [key for key in run if run[key] not in (self._run.get(key), self._stored_run.get(key))]:
            raise InputError(
                f"{self.path} cannot be resumed, because the run differs in {' and in '.join(changed)}. Repeat the "
                f"original arguments, or delete {self._checkpoint.name} and the output to start afresh."
            )
        return memory

    def append(self, at: float, arrays: Mapping[str, NDArray[Any]], invariants: Array) -> None:
        """`arrays` holds the fields, and then the coefficients that depend on time."""
        with files.writing(self.path):
            self._file.seek(self._records_at + self.count * self._record_size)
            for values in (np.array(at), *arrays.values(), invariants):
                self._write(netcdf_writer.data(values))
            self._file.seek(len(netcdf_writer.MAGIC))
            self._write(memoryview((self.count + 1).to_bytes(4, "big")))
        self.count += 1

    def _write(self, data: memoryview) -> None:
        while data:
            data = data[self._file.write(data) :]

    def describe(self, summary: Solution) -> None:
        """Bring the header up to date, and wait until all is on the disk."""
        with files.writing(self.path):
            self._file.seek(0)
            self._write(memoryview(results.header(summary, self.count, self._id)))
            os.fsync(self._file.fileno())

    @property
    def is_checkpoint_due(self) -> bool:
        return time.monotonic() - self._saved_at >= self._interval

    def checkpoint(self, summary: Solution, memory: Mapping[str, Any]) -> None:
        self.describe(summary)
        own: dict[str, Any] = {"format_version": CHECKPOINT_VERSION, "run": json.dumps(self._run), "kept": self.count}
        with files.replacing(self._checkpoint) as file:
            np.savez(file, **memory, **own)
        self._saved_at = time.monotonic()

    def solution(self, summary: Solution) -> Solution:
        self.describe(summary)
        if summary.status in ("complete", "failed"):
            self._checkpoint.unlink(missing_ok=True)
        return result_reader.load(self.path)


def checkpoint_of(path: Path) -> Path:
    return path.with_name(f"{path.name}.checkpoint")
