"""Dirichlet data: the values at the end nodes and in the border beyond them."""

from __future__ import annotations

import numpy as np

from conslaw.runtime import frozen
from conslaw.runtime.direct import StepFailed
from conslaw.runtime.domain import Domain
from conslaw.runtime.errors import InputError
from conslaw.runtime.inputs import real_array
from conslaw.runtime.layout import Array
from conslaw.runtime.native.core import Known
from conslaw.runtime.setting import Setting
from conslaw.runtime.tableau import Tableau

_STEPS_BETWEEN_FLOW_CHECKS = 4
_NOTICEABLE_CHANGE = 0.01


class Boundary:
    """`known` tells the stepper what `prepare` works out for each step."""

    def __init__(self, setting: Setting, domain: Domain, tableau: Tableau) -> None:
        manifest, self._setting, self._domain, self._tableau = setting.manifest, setting, domain, tableau
        self._labels = [f"`boundary[{name!r}]`" for name in manifest.fields]
        self._data = setting.boundary or ()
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

        layout = domain.layout
        node_at = np.full(layout.size, -1)
        node_at[self.positions] = np.arange(len(self.positions))
        node_at[layout.ghosts] = node_at[layout.ghost_sources]
        self._unknowns = np.zeros((tableau.stages, len(self._data), len(self.positions)))
        self.known = Known(np.flatnonzero(node_at >= 0), node_at[node_at >= 0], self._unknowns, layout.size)
        self._moves = any(map(callable, self._data))
        self._inner = domain.positions(domain.unknown).ravel() if frozen.has_choice_of_cell(setting) else None
        self.checked_flow = np.zeros((2, len(manifest.entries)))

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

    def prepare(self, state: Array, time: float, steps: int) -> None:
        """Follow the data over the next step as the method would have found them.

        Taking them at the stages' own times instead would cost accuracy, and the laws' fluxes.
        """
        if self._inner is not None and steps % _STEPS_BETWEEN_FLOW_CHECKS == 0:
            self._check_flow(frozen.field_means(state.take(self._inner, axis=1)), time)
        if self._moves:
            start, dt = state.take(self.positions, axis=1), self._setting.dt
            changes = [self.at(time + fraction * dt) - start for fraction in self._tableau.sample_times]
            np.einsum("us,sfn->ufn", self._tableau.from_samples, changes, out=self._unknowns)

    def _check_flow(self, means: Array, time: float) -> None:
        """Which cell an even stencil drops was settled at the start. If that turns wrong, errors grow exponentially."""
        flow = frozen.of_the_mean(self._setting, means, time)
        if (abs(flow - self.checked_flow) <= _NOTICEABLE_CHANGE * abs(flow)).all():
            return
        shifts = frozen.equation_shifts(self._setting, means[:, None], time)
        if np.sum(shifts, 0).tolist() != np.sum(self._domain.shifts, 0).tolist():
            raise StepFailed(
                "the flow through the boundary has turned, and an equation centred between nodes takes its data from "
                "one end only. Start a new run from here, or use a stencil with an odd number of points"
            )
        self.checked_flow = flow
