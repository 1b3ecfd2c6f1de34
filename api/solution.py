"""The result of a run."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import NDArray

from conslaw._version import __version__
from conslaw.runtime.core.arrays import Array
from conslaw.runtime.core.errors import InputError, unknown_name
from conslaw.runtime.core.grid import Grid


class UnknownName(InputError, KeyError):
    __str__ = InputError.__str__  # KeyError would put the message in quotes


def field_of(values: Mapping[str, NDArray[Any]], field: str) -> NDArray[Any]:
    if not isinstance(field, str) or field not in values:
        raise UnknownName(*unknown_name("field", field, values).args)
    return values[field]


class LocalResiduals(dict[str, float]):
    """The largest local residual of each law.

    Only the laws that the scheme keeps at each node are listed as keys. The residuals of the PDE's other laws are
    measured too, and can be looked up by name.
    """

    def __init__(self, residuals: Mapping[str, float], local: Collection[str]) -> None:
        super().__init__({law: value for law, value in residuals.items() if law in local})
        self.measured = dict(residuals)

    def __missing__(self, law: str) -> float:
        if not self.measured:
            raise UnknownName("No local residual was measured. Solve with check_local=True.")
        if law not in self.measured:
            raise UnknownName(*unknown_name("law", law, self.measured).args)
        return self.measured[law]

    def __reduce__(self) -> tuple[Any, ...]:
        return LocalResiduals, (self.measured, list(self))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution:
    """The result of a run.

    `solution["u"]` is the field u at the stored times, as an array of shape `(len(t), *grid.shape)`. It is complex if
    the field is. Iterating over a solution gives the names of its fields.

    Attributes
    ----------
    t : numpy.ndarray
        The stored times.
    grid : Grid
        The grid, with its axes in the PDE's order.
    invariants : Mapping[str, numpy.ndarray]
        For each law, the cell volume times the sum of the density over the grid, at each stored time. Between
        walls, the sum has the weights and the wall terms with which the law is proved.
    drift : Mapping[str, float]
        For each law, the largest change of the invariant. It is measured at every step, not only at the stored times.
    local_residual : Mapping[str, float]
        For each law, the largest residual of the fully discrete conservation law at any node and step. It is empty
        unless the run had `check_local=True`.
    balance : Mapping[str, float]
        For each law, the largest change of the invariant that the flux through the boundary does not account for. It
        is empty on a periodic grid.
    stats : Mapping[str, Any]
        The solver's work: `steps`, `dt`, `seconds`, `iterations`, `factorizations`, `side_steps` and `direct_steps`.
    scheme : str
        The name of the scheme.
    method : str or None
        The time integrator, or None for a scheme whose time is already discrete.
    params : Mapping[str, float or numpy.ndarray]
        The values of the PDE's coefficients and of the scheme's parameters. A coefficient function is an array in the
        grid's shape. If it depends on time, it has a value for each stored time, as a field has.
    boundary : str
        The conditions at the walls, as text. It is empty if the grid has no walls.
    formula : tuple of str
        The scheme's equations, each equal to zero.
    status : str
        "complete", or the reason why the run ended early: "stopped", "interrupted" or "failed". A solution loaded
        from the file of a run that is going on, or was killed, has "running".
    version : str
        The version of conslaw that made the solution.

    Examples
    --------
    >>> from conslaw.specs.boussinesq import soliton
    >>> solution = soliton.solve("boussinesq/mc2", t_eval=[0, 10, 25])
    >>> solution["u"].shape
    (3, 241)
    >>> solution.drift["momentum"] < 1e-13
    True
    """

    t: Array
    grid: Grid
    invariants: Mapping[str, Array]
    drift: Mapping[str, float]
    local_residual: Mapping[str, float]
    balance: Mapping[str, float]
    stats: Mapping[str, Any]
    scheme: str
    method: str | None
    params: Mapping[str, Any]
    boundary: str = ""
    formula: tuple[str, ...] = ()
    status: str = "complete"
    version: str = __version__
    _values: Mapping[str, NDArray[Any]]

    @property
    def fields(self) -> tuple[str, ...]:
        """The names of the fields, in the PDE's order."""
        return tuple(self._values)

    @property
    def _numbers(self) -> dict[str, float]:
        return {name: value for name, value in self.params.items() if not isinstance(value, np.ndarray)}

    def _coefficients(self, *, moving: bool) -> dict[str, Array]:
        """The coefficient functions that depend on time, or those that do not."""
        rank = len(self.grid.shape) + moving
        return {name: value for name, value in self.params.items() if getattr(value, "ndim", 0) == rank}

    def __getitem__(self, field: str) -> NDArray[Any]:
        if isinstance(field, str) and field in self.params and field not in self._values:
            raise UnknownName(f"{field!r} is no field. Its values are in `.params[{field!r}]`.")
        return field_of(self._values, field)

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the solution to a NetCDF file.

        An existing file is replaced only once the new one is complete.

        Parameters
        ----------
        path : str or path-like
            The file to write.

        Raises
        ------
        InputError
            If the folder is missing or read-only, or if a field at one time takes 4 GiB or more.
        StorageError
            If writing fails.

        Examples
        --------
        >>> from conslaw.specs.boussinesq import soliton
        >>> solution = soliton.solve("boussinesq/mc2")
        >>> solution.save("soliton.nc")
        """
        from conslaw.storage import results

        results.save(self, path)

    @staticmethod
    def load(path: str | PathLike[str]) -> Solution:
        """Read a file that `save`, or a run with `output`, wrote.

        A field of more than 256 MiB is not copied into memory. It is mapped from the file, and is read-only.

        Parameters
        ----------
        path : str or path-like
            The file to read.

        Returns
        -------
        Solution
            The stored run.

        Raises
        ------
        InputError
            If the file is missing, damaged, not a result of conslaw's, or in a newer format.

        Examples
        --------
        >>> from conslaw import Solution
        >>> from conslaw.specs.boussinesq import soliton
        >>> soliton.solve("boussinesq/mc2").save("soliton.nc")
        >>> Solution.load("soliton.nc").t.tolist()
        [0.0, 25.0]
        """
        from conslaw.storage import result_reader

        return result_reader.load(path)

    def to_xarray(self) -> Any:
        """Convert the solution to an xarray dataset, laid out as the result file is.

        Returns
        -------
        xarray.Dataset
            A variable for each field, coefficient function and invariant. Time is the first dimension. A complex field
            is one complex variable.

        Raises
        ------
        InputError
            If xarray, which the `io` extra installs, is missing.

        Examples
        --------
        >>> from conslaw.specs.boussinesq import soliton
        >>> solution = soliton.solve("boussinesq/mc2")
        >>> solution.to_xarray()["u"].dims
        ('t', 'x')
        """
        from conslaw.storage import results

        return results.to_xarray(self)

    def plot(
        self,
        path: str | PathLike[str] | None = None,
        *,
        kind: str = "overview",
        field: str | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw the solution with matplotlib.

        Axes of the grid that the picture cannot show are cut at their middle node. Of a complex field, the modulus is
        drawn, and a profile adds the last state's real and imaginary parts.

        Parameters
        ----------
        path : str or path-like, optional
            A file to save the picture in. Its suffix chooses the format.
        kind : str, default "overview"
            What to draw:

            - "overview": the first four fields, and the drift of the invariants.
            - "profile": the first and the last state along the first axis.
            - "spacetime": a map over the first axis and the stored times, of which there must be at least three.
            - "field": the last state over the first two axes.
            - "drift": the change of each invariant, on a logarithmic scale.
        field : str, optional
            The field to draw. A picture of one field shows the first by default.
        ax : matplotlib.axes.Axes, optional
            Existing axes to draw on. "overview" then means "profile" on a line, and "field" on other grids.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that was drawn on.

        Raises
        ------
        InputError
            If the solution does not have what the picture needs, or if the `plot` extra is missing.

        Examples
        --------
        >>> from conslaw.specs.boussinesq import soliton
        >>> solution = soliton.solve("boussinesq/mc2")
        >>> figure = solution.plot("profile.png", kind="profile", field="v")
        >>> figure.axes[0].get_ylabel()
        'v'
        """
        from conslaw import plotting

        return plotting.plot(self, path, kind, field, ax)

    def animate(self, path: str | PathLike[str] | None = None, *, field: str | None = None) -> Any:
        """Animate one field over the stored times, in at most 200 frames.

        Parameters
        ----------
        path : str or path-like, optional
            A file to save the animation in: a `.gif` or, if ffmpeg is installed, an `.mp4`.
        field : str, optional
            The field to show, by default the first.

        Returns
        -------
        matplotlib.animation.FuncAnimation
            The animation, which a notebook plays.

        Raises
        ------
        InputError
            If fewer than two times are stored, if the format cannot be written, or if the `plot` extra is missing.

        Examples
        --------
        >>> from conslaw.specs.boussinesq import soliton
        >>> solution = soliton.solve("boussinesq/mc2", t_eval=[0, 10, 20])
        >>> animation = solution.animate("soliton.gif")
        """
        from conslaw import plotting

        return plotting.animate(self, path, field)

    def __repr__(self) -> str:
        span = f" from {self.t[0]:g} to {self.t[-1]:g}" if len(self.t) else ""
        span += "" if self.status == "complete" else f" ({self.status})"
        drifts = ", ".join(f"{law} {drift:.1e}" for law, drift in self.drift.items())
        return (
            f"<Solution of {self.scheme}: {', '.join(self.fields)} on {self.grid.shape} nodes at {len(self.t)} "
            f"time(s){span}{'; drift: ' + drifts if drifts else ''}>"
        )
