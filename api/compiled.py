"""A scheme that is ready to run."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from conslaw import inputs, resources
from conslaw.boundary import boundary_condition, checks, conservation_monitor, with_vetted_walls
from conslaw.coefficients import coefficient_values
from conslaw.diagnostics.runs import before_run
from conslaw.observers import Observer, Observers, Progress, progress_bar
from conslaw.run import Run
from conslaw.runtime.core.errors import InputError, warn
from conslaw.runtime.core.flux_tables import FluxTables
from conslaw.runtime.core.grid import Grid
from conslaw.runtime.core.kernels import Kernels
from conslaw.runtime.core.manifest import Manifest
from conslaw.runtime.solvers.chain import CHAIN, Chain
from conslaw.runtime.space.discretization import Discretization
from conslaw.runtime.stepping.hooks import StepHook
from conslaw.runtime.stepping.simulation import Simulation
from conslaw.solution import Solution
from conslaw.times import schedule

if TYPE_CHECKING:  # most programs only solve, and need not wait for these
    from conslaw.operators.linearisation import Linearisation
    from conslaw.operators.operator import Operator

FieldData = Mapping[str, ArrayLike | Callable[..., ArrayLike]]
Recipe = tuple[Callable[..., "CompiledScheme"], tuple[Any, ...]]


class CompiledScheme:
    """A scheme whose kernels are compiled. Get one from `load` or from `Scheme.compile`.

    It can be pickled, and several threads can run it at once. Running it needs neither sympy nor a compiler.

    Attributes
    ----------
    name : str
        Its name, such as ``"boussinesq/mc2"``.
    fields : tuple of str
        The names of its fields. A scheme of second order in time has `u_t` as well as `u`.
    order : int
        Its order of accuracy.

    Examples
    --------
    >>> import conslaw
    >>> conslaw.load("kdv/mc2")
    <CompiledScheme kdv/mc2: order 2 for u; keeps mass, momentum>
    """

    def __init__(self, manifest: Manifest, addresses: Kernels, flux_tables: Callable[[], str], recipe: Recipe) -> None:
        self._tables = cache(lambda: FluxTables.from_json(flux_tables()))
        self._manifest, self._kernels, self._recipe = manifest, addresses, recipe
        self._chain: Chain = CHAIN
        self._hooks: Sequence[StepHook] = ()

    def _using(self, chain: Chain = CHAIN, hooks: Sequence[StepHook] = ()) -> CompiledScheme:
        """The same scheme, whose runs take their steps with other solvers, or have further hooks."""
        other = object.__new__(CompiledScheme)
        vars(other).update(vars(self), _chain=chain, _hooks=hooks)
        return other

    @property
    def name(self) -> str:
        return self._manifest.name

    @property
    def fields(self) -> tuple[str, ...]:
        return tuple(self._manifest.named_fields)

    @property
    def order(self) -> int:
        return self._manifest.order

    @property
    def method(self) -> str | None:
        """The default time integrator, or None if the scheme's time is discrete."""
        return self._manifest.method

    @property
    def laws(self) -> tuple[str, ...]:
        """The laws that the scheme is proved to keep."""
        return tuple(law.name for law in self._manifest.invariants if law.preserved)

    @property
    def params(self) -> dict[str, float | None]:
        """Each parameter's default, or None for a coefficient of the PDE, which must be given."""
        return dict(self._manifest.parameters) | dict.fromkeys(inputs.coefficient_functions(self._manifest))

    def solve(
        self,
        initial: FieldData | str | PathLike[str],
        grid: Grid,
        t_span: tuple[float, float],
        dt: float,
        *,
        method: str | None = None,
        params: Mapping[str, Any] | None = None,
        t_eval: ArrayLike | None = None,
        boundary: Mapping[str, Any] | None = None,
        threads: int | None = None,
        second_level: FieldData | Sequence[FieldData] | None = None,
        check_local: bool = False,
        observer: Observer | Sequence[Observer] | None = None,
        observe_every: int = 1,
        output: str | PathLike[str] | None = None,
        checkpoint_every: float = 60,
        resume: bool = False,
        progress: bool = False,
    ) -> Solution:
        """Integrate the scheme over a span of time, in equal steps.

        Parameters
        ----------
        initial : dict, path or labelled data
            For each field, an array, a number, a function of the coordinates, a file or a labelled array.
            A single file or dataset may give all the fields. The data of a complex field may be complex.
        grid : Grid
            It has one axis for each space variable.
        t_span : tuple of float
            The first and the last time. The span may run backwards.
        dt : float
            The longest step. It is shortened if it does not divide the span.
        method : str, optional
            The time integrator. The default is `method`.
        params : dict, optional
            The PDE's coefficients and the scheme's parameters. A coefficient function is given as a field's initial
            data are, but is interpolated if its coordinates are not the nodes. One that depends on time is a number,
            or a function of its coordinates and t.
        t_eval : array_like, optional
            The times at which to store the state. The default is the first and the last.
        boundary : dict, optional
            For each field, its conditions at the walls, such as `Even` or ``(Value(f), Slope(0))``. On a Dirichlet
            axis, it is a number or a function of the coordinates and t.
        threads : int, optional
            The most cores to use. The result does not depend on it.
        second_level : dict or list of dict, optional
            For a multistep scheme, the state after one step, or after each of the first steps.
        check_local : bool
            Whether to measure each law at every node and step.
        observer : callable or list of callable, optional
            It is called with a `Snapshot`, and stops the run by returning True.
        observe_every : int
            The number of steps between calls of the observers.
        output : path, optional
            A NetCDF file, to which each state is written as it is stored.
        checkpoint_every : float
            The seconds between checkpoints, which are written beside `output`.
        resume : bool
            Whether to go on from the output's checkpoint, if it has one.
        progress : bool
            Whether to draw a progress bar on a terminal.

        Returns
        -------
        Solution

        Raises
        ------
        InputError
            If an argument cannot be used.
        ConvergenceError
            If a step fails. Its ``solution`` holds the run so far.

        Examples
        --------
        >>> import numpy as np
        >>> import conslaw
        >>> grid = conslaw.Grid(x=conslaw.Periodic(-20, 20, 201))
        >>> solution = conslaw.load("kdv/mc2").solve({"u": lambda x: 3 / np.cosh(x / 2) ** 2}, grid, (0, 5), 0.1)
        >>> solution["u"].shape, solution.drift["momentum"] < 1e-12
        ((2, 201), True)
        """
        manifest, began, check_local = self._manifest, time.perf_counter(), bool(check_local)
        inputs.check_axis_order(manifest, grid, initial, second_level, params)
        grid = inputs.checked_grid(manifest, grid)
        steps = schedule(t_span, dt, t_eval)
        values = inputs.parameter_values(manifest, params)
        condition = boundary_condition(manifest, grid, boundary, self._tables, values, steps)
        observers = Observers(observer, observe_every)
        if resume and output is None:
            raise InputError("A run is resumed from its output, so give that too.")
        chosen = inputs.chosen_method(manifest, method, check_local)
        span, cores = (min(steps.start, steps.end), max(steps.start, steps.end)), inputs.thread_count(threads)
        discretization = Discretization(manifest, self._kernels, grid, values, chosen, steps.dt, condition, cores, span)
        resources.require_room(discretization, len(steps.times), output)
        if manifest.coefficients:
            discretization = replace(discretization, coefficients=coefficient_values(manifest, grid, params))
        levels = inputs.starting_levels(manifest, grid, initial, second_level)
        discretization = with_vetted_walls(discretization, levels[0], steps.start)
        warn(*before_run(discretization, levels, steps.start, float(dt)))
        with ExitStack() as context:
            context.enter_context(resources.naming_shortage(grid))
            file = None
            if output is not None:
                from conslaw.storage.output import Output, identity

                run_id = identity(discretization, levels, steps, check_local)
                file = Output(output, run_id, bool(resume), checkpoint_every, manifest.is_respelt)
                if finished := context.enter_context(file).finished():
                    return finished
            monitor = conservation_monitor(discretization, self._tables, check_local)
            simulation = Simulation(discretization, levels, steps.start, self._chain, monitor.reach if monitor else ())
            del levels  # the simulation has its own copy, and a long grid may be short of memory
            context.callback(simulation.hooks.clear)  # some hooks refer to it, and that cycle would hold its arrays
            simulation.last_step = steps.steps
            hooks: list[StepHook] = [monitor] if monitor else []
            hooks += checks(discretization)
            if progress:
                hooks.append(Progress(context.enter_context(progress_bar(self.name, steps.steps, progress))))
            for hook in (*hooks, *self._hooks, *[observers] * bool(observers.functions)):
                simulation.add(hook)
            return Run(simulation, steps, file, began).complete()

    def tune(
        self,
        initial: FieldData | str | PathLike[str],
        grid: Grid,
        t_span: tuple[float, float],
        dt: float,
        *,
        free: str | Sequence[str],
        field: str | None = None,
        method: str | None = None,
        params: Mapping[str, Any] | None = None,
        boundary: Mapping[str, Any] | None = None,
        threads: int | None = None,
        second_level: FieldData | Sequence[FieldData] | None = None,
    ) -> dict[str, Any]:
        """Choose the free parameters so that a run's error at its end is least.

        It needs no exact solution, and costs about four runs. If it finds nothing better, it warns and gives the
        values that it started from.

        Parameters
        ----------
        initial, grid, t_span, dt
            The run, as for `solve`.
        free : str or list of str
            The parameters to choose.
        field : str, optional
            The field whose error counts. By default all do.
        method, params, boundary, threads, second_level
            As for `solve`.

        Returns
        -------
        dict
            ``params``, with values for the free ones.

        Examples
        --------
        >>> import numpy as np
        >>> import conslaw
        >>> grid = conslaw.Grid(x=conslaw.Periodic(-60, 60.5, 241))
        >>> u = -0.5 / np.cosh((grid.coords["x"] + 10) / 12**0.5) ** 2
        >>> initial = {"u": u, "v": -((2 / 3) ** 0.5) * u}
        >>> round(conslaw.load("boussinesq/mc2").tune(initial, grid, (0, 25), 0.5, free="lam")["lam"], 1)
        -0.2
        """
        from conslaw.studies.tuning import tune

        options = {"method": method, "params": params, "boundary": boundary, "threads": threads}
        return tune(self, initial, grid, t_span, dt, free, field, options | {"second_level": second_level})

    def operator(
        self, grid: Grid, params: Mapping[str, Any] | None = None, boundary: Mapping[str, Any] | None = None
    ) -> Operator:
        """Give the semidiscrete scheme on a grid as a system A(t, y, y′) = 0, with its residual and its Jacobian.

        Parameters
        ----------
        grid, params, boundary
            As for `solve`.

        Returns
        -------
        Operator

        Raises
        ------
        InputError
            If an argument cannot be used, or if the scheme's time is discrete.

        Examples
        --------
        >>> import conslaw
        >>> grid = conslaw.Grid(x=conslaw.Interval(0, 40, 101))
        >>> conslaw.load("boussinesq/ec2").operator(grid, boundary={"u": conslaw.Even, "v": conslaw.Odd}).size
        200
        """
        from conslaw.operators.operator import Operator
        from conslaw.operators.setting import state_for

        return Operator(state_for(self._manifest, self._kernels, self._tables, grid, params, boundary), grid)

    def dispersion(
        self,
        k: ArrayLike,
        step: float | Sequence[float],
        *,
        about: Mapping[str, complex] | None = None,
        params: Mapping[str, Any] | None = None,
    ) -> NDArray[np.complex128]:
        """Give the frequencies ω of the scheme's small waves exp(i(kx − ωt)) about a constant state.

        Parameters
        ----------
        k : array_like
            The wave numbers. With several axes, each row is a wave vector.
        step : float or tuple of float
            The grid's step along each axis. If the scheme's time is discrete, dt follows them.
        about : dict, optional
            A number for each field. One that is left out is zero.
        params : dict, optional
            As for `solve`, but a coefficient function must be a number.

        Returns
        -------
        numpy.ndarray
            Complex, of shape (len(k), modes). Each row is sorted by real part. A wave grows if Im ω > 0.

        Raises
        ------
        InputError
            If an argument cannot be used, or if the scheme has a coefficient that varies in space or time.

        Examples
        --------
        >>> import conslaw
        >>> conslaw.load("boussinesq/mc2").dispersion([0.5, 1.0], 0.25).real.round(3).tolist()
        [[-0.56, 0.56], [-1.42, 1.42]]
        """
        from conslaw.operators import dispersion

        return dispersion.of_scheme(self._linearised(step, about, params), k)

    def _linearised(self, step: Any, about: Any, params: Any) -> Linearisation:
        from conslaw.operators.linearisation import Linearisation

        return Linearisation(self._manifest, self._kernels, self._tables, step, about, params)

    def __reduce__(self) -> Recipe:
        return self._recipe

    def __repr__(self) -> str:
        keeps = f"; keeps {', '.join(self.laws)}" if self.laws else ""
        return f"<CompiledScheme {self.name}: order {self.order} for {', '.join(self.fields)}{keeps}>"
