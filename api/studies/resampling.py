"""Carry data from one grid to a finer or coarser one over the same domain."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from conslaw import inputs
from conslaw.coefficients import Source
from conslaw.runtime.core.arrays import Array
from conslaw.runtime.core.errors import warn
from conslaw.runtime.core.grid import Axis, Cells, Dirichlet, Grid, Interval, Periodic
from conslaw.runtime.core.manifest import Manifest
from conslaw.user_data import number_array

_DEGREE = 7
_MIRRORED = 32  # nodes; the effect of a spline's end dies away within so many
_ROUGHER = 10
_OVERSHOOT = 0.05  # of a coefficient's range; at a step, interpolation overshoots by about twice as much


def _spare_nodes(axis: Axis) -> int:
    """How many more nodes than cells it has."""
    return isinstance(axis, Interval | Dirichlet)


def cells(grid: Grid) -> list[int]:
    return [axis.n - _spare_nodes(axis) for axis in grid.axes.values()]


def with_cells(grid: Grid, counts: Sequence[int]) -> Grid:
    along = zip(grid.axes.items(), counts, strict=True)
    return Grid(**{name: type(axis)(axis.a, axis.b, count + _spare_nodes(axis)) for (name, axis), count in along})


def resampled(values: NDArray[Any], source: Grid, target: Grid) -> NDArray[Any]:
    """Interpolate to the target grid, by Fourier series along periodic axes and by splines along the others.

    The last axes of `values` are those of the source grid.
    """
    for place, name in enumerate(source.axes, -len(source.axes)):
        values = _along(values, place, source.axes[name], target.axes[name])
    return values


def _along(values: NDArray[Any], place: int, source: Axis, target: Axis) -> NDArray[Any]:
    from scipy.interpolate import make_interp_spline
    from scipy.signal import resample

    if np.iscomplexobj(values):
        real, imaginary = (_along(part, place, source, target) for part in (values.real, values.imag))
        return np.asarray(real + 1j * imaginary)
    if isinstance(source, Periodic):
        return np.asarray(resample(values, target.n, axis=place))
    values = np.moveaxis(values, place, 0)
    before, after = _mirror_image(values, source), _mirror_image(values[::-1], source)[::-1]
    old, new = source._at(np.arange(-len(before), source.n + len(after))), target._at(np.arange(target.n))
    spline = make_interp_spline(old, np.concatenate([before, values, after]), min(_DEGREE, source.n - 1))
    return np.moveaxis(np.asarray(spline(new)), 0, place)


def _mirror_image(values: Array, axis: Axis) -> Array:
    """The values beyond the first wall, if the data are even or odd there, and otherwise none.

    A spline is far less accurate near its ends than between them, and on `Cells` it must extrapolate. The data have a
    parity if its image leaves them about as smooth as they are beside the wall.
    """
    if not isinstance(axis, Interval | Cells) or axis.n < _DEGREE + 2:
        return values[:0]

    def roughness(*parts: Array) -> float:
        return float(abs(np.diff(np.concatenate(parts), _DEGREE + 1, axis=0)).max())

    image, near = values[_spare_nodes(axis) :][:_MIRRORED][::-1], values[: 2 * _DEGREE]
    best = min(image, -image, key=lambda each: roughness(each[-_DEGREE:], near))
    return best if roughness(best[-_DEGREE:], near) <= _ROUGHER * roughness(near) else values[:0]


def restricted(values: NDArray[Any], fine: Grid, coarse: Grid) -> NDArray[Any]:
    """The values at the nodes of a grid whose steps are whole multiples. Only those of `Cells` are not shared."""
    for place, (source, target) in enumerate(zip(fine.axes.values(), coarse.axes.values(), strict=True)):
        if isinstance(source, Cells) and source != target:
            values = _along(values, place, source, target)
        else:
            values = values.take(np.arange(target.n) * round(target.step / source.step), place)
    return values


def moved(data: Mapping[str, Any], source: Grid, target: Grid) -> dict[str, Any]:
    """Transfer initial data to the target grid. Only arrays are interpolated; numbers and functions fit any grid."""

    def move(name: str, given: Any) -> Any:
        if callable(given) or not np.ndim(given) or source == target:
            return given
        return resampled(np.broadcast_to(number_array(given, f"`initial[{name!r}]`"), source.shape), source, target)

    return {name: move(name, given) for name, given in data.items()}


def moved_params(manifest: Manifest, params: Mapping[str, Any], source: Grid, target: Grid) -> dict[str, Any]:
    """Transfer the coefficients that were given at the source's nodes. A survey is read anew on each grid."""
    found = dict(params)
    for name in inputs.coefficient_functions(manifest) if source != target else ():
        if (values := Source(manifest, source, name, params[name]).on_nodes()) is None:
            continue
        found[name] = new = resampled(values, source, target)
        excess = max(new.max() - values.max(), values.min() - new.min())
        if excess > _OVERSHOOT * np.ptp(values) + 1e-12 * abs(values).max():
            warn(
                f"The coefficient {name} is known only at the nodes, and is too rough to be interpolated well to "
                "other grids. Give it as a function, or as a file with its own coordinates."
            )
    return found
