"""Dirichlet data: the values at the end nodes and in the border beyond them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from conslaw.runtime.domain import Domain
from conslaw.runtime.errors import InputError
from conslaw.runtime.inputs import real_array
from conslaw.runtime.layout import Array
from conslaw.runtime.manifest import Manifest
from conslaw.runtime.tableau import Tableau


class Boundary:
    def __init__(self, manifest: Manifest, domain: Domain, data: Sequence[Any]) -> None:
        self._labels = [f"`boundary[{name!r}]`" for name in manifest.fields]
        self._data = data
        indices = domain.indices(domain.with_border)
        is_unknown = np.all(
            [(index >= r.start) & (index < r.stop) for index, r in zip(indices, domain.unknown, strict=True)], 0
        )
        known = [index[~is_unknown] for index in indices]
        self.positions = domain.layout.position_of(known)
        self._coordinates = domain.coordinates(known)
        for coordinate in self._coordinates:
            coordinate.flags.writeable = False

        # Densities and fluxes can read further than the equations do. Where the data have no value there,
        # as a root has none left of zero, the nearest node that the equations read stands in.
        nearest = []
        for axis, (index, r) in enumerate(zip(known, domain.unknown, strict=True)):
            shifts, (least, greatest) = [shift[axis] for shift in domain.shifts], manifest.stencil[axis]
            low, high = r.start + min(min(shifts) + least, -1), r.stop - 1 + max(max(shifts) + greatest, 1)
            nearest.append(np.clip(index, low, high))
        order = np.argsort(self.positions)
        self._stand_ins = order[np.searchsorted(self.positions, domain.layout.position_of(nearest), sorter=order)]

    def at(self, time: float) -> Array:
        """[field, known node]"""
        values = np.empty((len(self._data), len(self.positions)))
        for label, given, out in zip(self._labels, self._data, values, strict=True):
            with np.errstate(all="ignore"):
                value = given(*self._coordinates, np.float64(time)) if callable(given) else given
            value = real_array(value, label, finite=False)
            if value.shape not in ((), out.shape) or (value.shape and not callable(given)):
                raise InputError(
                    f"{label} must be a number, or a function of the coordinates and t that gives one value per point. "
                    f"It gave shape {value.shape} for {len(out)} points."
                )
            out[...] = value
            if not np.isfinite(out).all():
                out[...] = np.where(np.isfinite(out), out, out[self._stand_ins])
                if len(bad := np.flatnonzero(~np.isfinite(out))):
                    point = ", ".join(f"{coordinate[self._stand_ins[bad[0]]]:g}" for coordinate in self._coordinates)
                    raise InputError(
                        f"{label} is not finite at ({point}), t = {time:g}. It must have values at the end nodes "
                        "and as far beyond them as the stencil reaches."
                    )
        return values

    def unknowns(self, tableau: Tableau, state: Array, time: float, dt: float) -> Array:
        """[stage, field, known node]: the data as the method would have found them over this step.

        Taking the data at the stages' own times instead would cost accuracy, and the laws' fluxes.
        """
        start = state[:, self.positions]
        changes = [self.at(time + fraction * dt) - start for fraction in tableau.sample_times]
        return np.tensordot(tableau.from_samples, changes, 1)
