"""A test problem: everything that a run needs apart from the scheme.

The build runs specs before the compiled runtime exists. So the modules that need it are imported only for a run.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from conslaw.runtime.core.arrays import formula_hint
from conslaw.runtime.core.errors import InputError
from conslaw.runtime.core.grid import Cells, Grid, Interval
from conslaw.solution import Solution
from conslaw.studies.norms import relative_error
from conslaw.times import schedule
from conslaw.user_data import on_nodes

if TYPE_CHECKING:
    from conslaw.codegen.model.scheme import Scheme
    from conslaw.compiled import CompiledScheme, FieldData


@dataclass(frozen=True, kw_only=True)
class Problem:
    """Everything that a run needs apart from the scheme.

    Parameters
    ----------
    grid : Grid
        The grid.
    t_span : tuple of float
        The first and the last time.
    dt : float
        The largest time step.
    initial : Mapping, optional
        The initial data, in any form that `CompiledScheme.solve` takes.
    boundary : Mapping, optional
        The conditions at walls, or the data on Dirichlet axes, as `CompiledScheme.solve` takes them.
    exact : Mapping, optional
        For each field, the exact solution as a function of the coordinates and t. It supplies the initial data,
        the boundary data and the later starting levels of a multistep scheme, wherever those are not given. At walls
        it supplies values only if there is no `boundary` at all.
    params : Mapping, optional
        The PDE's coefficients and the scheme's parameters, as `CompiledScheme.solve` takes them.

    Raises
    ------
    InputError
        If neither `initial` nor `exact` is given.

    Examples
    --------
    >>> import numpy as np
    >>> from conslaw import Grid, Periodic, Problem
    >>> soliton = Problem(
    ...     grid=Grid(x=Periodic(-30, 30, 301)),
    ...     t_span=(0, 1),
    ...     dt=0.1,
    ...     exact={"u": lambda x, t: 3 / np.cosh((x - t) / 2) ** 2},
    ... )
    >>> soliton.error(soliton.solve("kdv/mc2")) < 0.01
    True
    """

    grid: Grid
    t_span: tuple[float, float]
    dt: float
    initial: FieldData | None = None
    boundary: Mapping[str, Any] | None = None
    exact: Mapping[str, Callable[..., ArrayLike]] | None = None
    params: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        if self.initial is None and self.exact is None:
            raise InputError("A problem needs `initial` data or an `exact` solution.")

    def solve(self, scheme: CompiledScheme | Scheme | str, **options: Any) -> Solution:
        """Run a scheme on this problem.

        Parameters
        ----------
        scheme : CompiledScheme, Scheme or str
            The scheme, or the name of a shipped one. A `Scheme` is compiled first.
        **options
            Arguments of `CompiledScheme.solve`, which override the problem's own. `params` is merged with the
            problem's, name by name.

        Returns
        -------
        Solution
            The result of the run.

        Examples
        --------
        >>> from conslaw.specs.boussinesq import soliton
        >>> soliton.solve("boussinesq/mc2", dt=0.25).stats["steps"]
        100
        """
        from conslaw.loader import as_compiled

        ready = as_compiled(scheme)
        return ready.solve(**self._arguments(ready, options))

    def _arguments(self, scheme: CompiledScheme, options: Mapping[str, Any]) -> dict[str, Any]:
        from conslaw.inputs import check_function_of_time, named_parameters

        for field, function in (self.exact or {}).items():
            check_function_of_time(scheme._manifest, function, f"`exact[{field!r}]`")
        arguments = {"grid": self.grid, "t_span": self.t_span, "dt": self.dt, **options}
        arguments["params"] = named_parameters(self.params) | named_parameters(options.get("params"))
        if "initial" not in arguments:
            arguments["initial"] = self.initial
            # A file or a dataset is passed on as it is. Fields that a dict lacks are taken from the exact solution.
            if isinstance(self.initial, Mapping | None) and not hasattr(self.initial, "dims"):
                known = {
                    **self._exact_at(schedule(arguments["t_span"], arguments["dt"], None).start),
                    **(self.initial or {}),
                }
                arguments["initial"] = {field: known[field] for field in scheme.fields if field in known}
        if not all(getattr(arguments["grid"], "_periodic", ())):
            arguments.setdefault("boundary", self._boundary_for(scheme, arguments["grid"]))
        if scheme._manifest.levels > 1 and self.exact and "second_level" not in arguments:
            steps = schedule(arguments["t_span"], arguments["dt"], None)
            arguments["dt"] = abs(steps.dt)
            later = (self._exact_at(steps.start + k * steps.dt) for k in range(1, scheme._manifest.levels))
            arguments["second_level"] = [{f: level[f] for f in scheme.fields if f in level} for level in later]
        return arguments

    def _boundary_for(self, scheme: CompiledScheme, grid: Grid) -> Any:
        from conslaw.inputs import rate_fields

        # A field may need no condition at a wall, so one that is left out there is not filled in.
        if self.boundary is not None and any(isinstance(axis, Interval | Cells) for axis in grid.axes.values()):
            return self.boundary
        rates = rate_fields(scheme._manifest)  # these follow the fields that they are the rates of
        data = {field: each for field, each in (self.exact or {}).items() if field not in rates}
        data |= self.boundary or {}
        return {field: data[field] for field in scheme.fields if field in data}

    def _is_exact_for(self, scheme: CompiledScheme, options: Mapping[str, Any]) -> bool:
        """Whether `exact` is still the solution when the problem is run with these options."""
        from conslaw.inputs import named_parameters

        own, given = (named_parameters(each) for each in (self.params, options.get("params")))
        coefficients = [name for name in given if scheme.params.get(name, 0) is None]
        changed = [name for name in coefficients if not _is_same(given[name], own.get(name))]
        starts_elsewhere = self.initial is not None and options.get("t_span", self.t_span)[0] != self.t_span[0]
        has_other_data = any(key in options for key in ("initial", "boundary"))
        return scheme.fields[0] in (self.exact or {}) and not (changed or starts_elsewhere or has_other_data)

    def error(self, solution: Solution, field: str | None = None) -> float:
        """Measure the error of one field against the exact solution, at the last stored time.

        Parameters
        ----------
        solution : Solution
            A run of this problem, on any grid.
        field : str, optional
            The field to measure, by default the first.

        Returns
        -------
        float
            The relative error in the Euclidean norm, in which a node on a wall counts half. If the exact solution is
            zero at every node, it is the absolute error.

        Raises
        ------
        InputError
            If the problem has no exact solution for the field.

        Examples
        --------
        >>> from conslaw.specs.boussinesq import soliton
        >>> solution = soliton.solve("boussinesq/mc2")
        >>> round(soliton.error(solution), 3)
        0.029
        """
        field = solution.fields[0] if field is None else field
        if field not in (self.exact or {}):
            raise InputError(f"The problem has no exact solution for {field!r}.")
        exact = np.broadcast_to(on_nodes(self._exact_at(solution.t[-1])[field], solution.grid), solution.grid.shape)
        return relative_error(solution[field][-1], exact, solution.grid)

    def _exact_at(self, time: float) -> dict[str, Callable[..., ArrayLike]]:
        def frozen(field: str, function: Callable[..., ArrayLike]) -> Callable[..., ArrayLike]:
            def at_nodes(*coordinates: ArrayLike) -> ArrayLike:
                if not callable(function):
                    hint = formula_hint(function)
                    raise InputError(f"`exact[{field!r}]` must be a function of the coordinates and t.{hint}")
                return function(*coordinates, time)

            return at_nodes

        return {field: frozen(field, function) for field, function in (self.exact or {}).items()}


def _is_same(given: Any, own: Any) -> bool:
    """Labelled arrays are not compared, since equal values may belong to other places."""
    return given is own or (
        not any(hasattr(each, "dims") or hasattr(each, "iloc") for each in (given, own)) and np.array_equal(given, own)
    )
