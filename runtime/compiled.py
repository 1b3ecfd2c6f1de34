"""A scheme that is ready to run."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from conslaw.runtime import inputs
from conslaw.runtime.errors import InputError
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

    def __init__(self, manifest: Manifest, addresses: Mapping[str, int], recipe: Recipe) -> None:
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
    ) -> Solution:
        """Integrate over `t_span` in equal steps of at most `dt`.

        `initial` maps each field to an array, a number or a function of the coordinates. The states at
        `t_eval` are kept, or else the first and the last. `threads` is the most cores to use.
        """
        manifest = self._manifest
        grid = inputs.checked_grid(manifest, grid)
        steps = schedule(t_span, dt, t_eval)
        values = inputs.parameter_values(manifest, params)
        inputs.check_threads(threads)
        if boundary:
            raise InputError("`boundary` was given, but every axis of the grid is periodic.")
        state = inputs.field_values(manifest, grid, initial, "initial")
        setting = Setting(manifest, self._addresses, grid, values, inputs.chosen_method(manifest, method), steps.dt)
        run = Run(setting, state, steps)
        del state  # the run has its own copy, and long grids are short of memory
        return run.complete()

    def __reduce__(self) -> Recipe:
        return self._recipe

    def __repr__(self) -> str:
        keeps = f"; keeps {', '.join(self.laws)}" if self.laws else ""
        return f"<CompiledScheme {self.name}: order {self.order} for {', '.join(self.fields)}{keeps}>"
