"""A semidiscrete scheme on a grid, as a system of equations for other solvers."""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from conslaw import inputs
from conslaw.operators.system import FlatSystem
from conslaw.runtime.core.arrays import Array, real_array
from conslaw.runtime.core.errors import InputError
from conslaw.runtime.core.grid import Grid, real_number
from conslaw.runtime.space.state import State
from conslaw.user_data import by_name

if TYPE_CHECKING:
    from scipy.sparse import csc_array


class Operator:
    """A semidiscrete scheme on a grid, as the system A(t, y, y′) = 0. Get one from `CompiledScheme.operator`.

    y holds the unknowns, field after field, each in C order. A complex field is its real part and then its imaginary
    part. A node whose value the boundary gives is no unknown.

    Every result is a new array. Threads may share an operator, but their calls then take turns.

    Attributes
    ----------
    size : int
        The number of unknowns, which is also the number of equations.

    Examples
    --------
    >>> import numpy as np
    >>> import conslaw
    >>> op = conslaw.load("kdv/mc2").operator(conslaw.Grid(x=conslaw.Periodic(-20, 20, 201)))
    >>> y = op.pack({"u": lambda x: 3 / np.cosh(x / 2) ** 2})
    >>> bool(abs(op.residual(0, y, op.rhs(0, y))).max() < 1e-12), op.jacobian(0, y, 0 * y).shape
    (True, (201, 201))
    """

    def __init__(self, state: State, given_grid: Grid) -> None:
        self._system, self._lock = FlatSystem(state), threading.RLock()  # the system reuses its arrays
        self._grid, self._given_grid = state.domain.grid, given_grid

    @property
    def size(self) -> int:
        return self._system.size

    def pack(self, fields: Mapping[str, ArrayLike | Callable[..., ArrayLike]] | str | PathLike[str]) -> Array:
        """Make a vector from the fields.

        Parameters
        ----------
        fields : dict, path or labelled data
            As `initial` is for `solve`. Values at nodes that the boundary gives are dropped.

        Returns
        -------
        numpy.ndarray
        """
        manifest = self._system.manifest
        inputs.check_axis_order(manifest, self._given_grid, fields)
        return self._system.unknowns.from_grid(inputs.field_values(manifest, self._grid, fields, "fields"))

    def unpack(self, y: ArrayLike, t: float = 0) -> dict[str, NDArray[Any]]:
        """Give the fields of a vector, in the grid's shape.

        Parameters
        ----------
        y : array_like
        t : float
            The time of the boundary data, which give the nodes that are no unknowns.

        Returns
        -------
        dict
        """
        time, vector = real_number(t, "`t`"), self._vector(y, "`y`")
        with self._lock, np.errstate(invalid="ignore"):
            return by_name(self._system.manifest, self._system.fields(time, vector))

    def residual(self, t: float, y: ArrayLike, yp: ArrayLike) -> Array:
        """Evaluate A(t, y, y′).

        Parameters
        ----------
        t : float
        y, yp : array_like
            The unknowns and their time derivatives. A NaN in them gives NaN in the equations that read it.

        Returns
        -------
        numpy.ndarray
            Equation after equation, each in C order over the nodes at which it is imposed.
        """
        arguments = real_number(t, "`t`"), self._vector(y, "`y`"), self._vector(yp, "`yp`")
        with self._lock:
            return self._system.residual(*arguments)

    def jacobian(self, t: float, y: ArrayLike, yp: ArrayLike, shift: float = 0) -> csc_array:
        """Evaluate ∂A/∂y + shift ∂A/∂y′.

        Parameters
        ----------
        t : float
        y, yp : array_like
            They must be finite.
        shift : float

        Returns
        -------
        scipy.sparse.csc_array
            Its pattern is the same at every call, so some of its stored entries may be zero.
        """
        arguments = real_number(t, "`t`"), self._vector(y, "`y`", finite=True), self._vector(yp, "`yp`", finite=True)
        with self._lock:
            return self._system.jacobian(*arguments, real_number(shift, "`shift`"))

    def mass(self, t: float, y: ArrayLike) -> csc_array:
        """Evaluate ∂A/∂y′.

        Parameters
        ----------
        t : float
        y : array_like
            It must be finite.

        Returns
        -------
        scipy.sparse.csc_array

        Raises
        ------
        InputError
            If the scheme is not linear in y′.
        """
        arguments = real_number(t, "`t`"), self._vector(y, "`y`", finite=True)
        with self._lock:
            return self._system.mass(*arguments)

    def rhs(self, t: float, y: ArrayLike) -> Array:
        """Solve A(t, y, y′) = 0 for y′, as `scipy.integrate.solve_ivp` wants it.

        Parameters
        ----------
        t : float
        y : array_like
            A NaN in it gives NaN in the result.

        Returns
        -------
        numpy.ndarray

        Raises
        ------
        InputError
            If the mass matrix is singular, or the scheme is not linear in y′.
        """
        arguments = real_number(t, "`t`"), self._vector(y, "`y`")
        with self._lock:
            return self._system.rhs(*arguments)

    def invariants(self, t: float, y: ArrayLike) -> dict[str, float]:
        """Give the total of each law's density, as `Solution.invariants` has it.

        Parameters
        ----------
        t : float
        y : array_like

        Returns
        -------
        dict
        """
        arguments = real_number(t, "`t`"), self._vector(y, "`y`")
        with self._lock:
            totals = self._system.invariants(*arguments).tolist()
        return {law.name: total for law, total in zip(self._system.manifest.invariants, totals, strict=True)}

    def _vector(self, given: Any, label: str, finite: bool = False) -> Array:
        """The only way from a caller's array to compiled code, which takes it on trust."""
        is_plain = type(given) is np.ndarray and given.dtype == np.float64
        if not is_plain and isinstance(given, Mapping):
            raise InputError(f"{label} must be a flat array of {self.size} numbers. `pack` makes one from a dict.")
        vector = given if is_plain and not finite else real_array(given, label, finite)
        if vector.shape != (self.size,):
            raise InputError(
                f"{label} has shape {vector.shape}, but must be a flat array of the {self.size} unknowns. "
                "`pack` makes one from the fields."
            )
        flags = vector.flags
        return vector if flags.c_contiguous and flags.aligned else vector.copy()

    def __reduce__(self) -> NoReturn:
        raise TypeError("An operator cannot be pickled or copied. Pickle its scheme, and call `operator` again.")

    def __repr__(self) -> str:
        return f"<Operator of {self._system.manifest.name}: {self.size} unknowns on {self._grid}>"
