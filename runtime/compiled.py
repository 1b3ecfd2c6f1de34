"""A scheme that is ready to run."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

from numpy.typing import ArrayLike

from conslaw.runtime import doubts, inputs
from conslaw.runtime.errors import ConslawWarning
from conslaw.runtime.formulas import Formulas
from conslaw.runtime.grid import Grid
from conslaw.runtime.manifest import Manifest
from conslaw.runtime.run import Run
from conslaw.runtime.schedule import schedule
from conslaw.runtime.setting import Setting
from conslaw.runtime.solution import Solution

FieldData = Mapping[str, ArrayLike | Callable[..., ArrayLike]]
Recipe = tuple[Callable[..., "CompiledScheme"], tuple[Any, ...]]


class CompiledScheme:
    """Get one from `conslaw.load` or `Scheme.compile`. It can be pickled, and shared between threads."""

    def __init__(
        self, manifest: Manifest, addresses: Mapping[str, int], flux_tables: Callable[[], str], recipe: Recipe
    ) -> None:
        self._formulas = cache(lambda: Formulas.from_json(flux_tables()))
        self._manifest, self._addresses, self._recipe = manifest, addresses, recipe

    @property
    def name(self) -> str:
        return self._manifest.name

    @property
    def fields(self) -> tuple[str, ...]:
        return self._manifest.fields

    @property
    def order(self) -> int:
        return self._manifest.order

    @property
    def method(self) -> str | None:
        """The default time integrator."""
        return self._manifest.method

    @property
    def laws(self) -> tuple[str, ...]:
        """The laws that the scheme is proved to keep."""
        return tuple(law.name for law in self._manifest.invariants if law.preserved)

    @property
    def params(self) -> dict[str, float | None]:
        """Each parameter's default, or None for a coefficient of the PDE, which must be given."""
        return dict(self._manifest.parameters)

    def solve(
        self,
        initial: FieldData,
        grid: Grid,
        t_span: tuple[float, float],
        dt: float,
        *,
        method: str | None = None,
        params: Mapping[str, float] | None = None,
        t_eval: ArrayLike | None = None,
        boundary: FieldData | None = None,
        threads: int | None = None,
        second_level: FieldData | Sequence[FieldData] | None = None,
        check_local: bool = False,
    ) -> Solution:
        """Integrate over `t_span` in equal steps of at most `dt`.

        `initial` maps each field to an array, a number or a function of the coordinates. The states at
        `t_eval` are kept, or else the first and the last. `boundary` maps each field to a number or to a
        function of the coordinates and t. A multistep scheme takes its next state as `second_level`.
        `check_local` measures each law at every node and step. `threads` is the most cores to use;
        the result does not depend on it.
        """
        manifest = self._manifest
        grid = inputs.checked_grid(manifest, grid)
        steps = schedule(t_span, dt, t_eval)
        values = inputs.parameter_values(manifest, params)
        threads = inputs.thread_count(threads)
        data = inputs.boundary_data(manifest, grid, boundary)
        levels = inputs.starting_levels(manifest, grid, initial, second_level)
        chosen = inputs.chosen_method(manifest, method, bool(check_local))
        setting = Setting(manifest, self._addresses, grid, values, chosen, steps.dt, data, threads)
        for message in doubts.before_run(setting, levels, steps.start, float(dt)):
            warnings.warn(message, ConslawWarning, stacklevel=2)
        run = Run(setting, levels, steps, self._formulas() if check_local or data else None, bool(check_local))
        del levels  # the run has its own copy, and long grids are short of memory
        return run.complete()

    def __reduce__(self) -> Recipe:
        return self._recipe

    def __repr__(self) -> str:
        keeps = f"; keeps {', '.join(self.laws)}" if self.laws else ""
        return f"<CompiledScheme {self.name}: order {self.order} for {', '.join(self.fields)}{keeps}>"
