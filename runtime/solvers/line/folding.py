"""Fold a line's ghosts into the band: an entry that multiplies a ghost goes to the unknowns that the ghost reads."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from conslaw.runtime.core.arrays import Array, Indices
from conslaw.runtime.solvers.line.alignment import Alignment
from conslaw.runtime.space.domain import Domain


class Folds(NamedTuple):
    """In matrix row `rows[k]` of node `nodes[k]`, diagonal `targets[k]` gains `weights[k]` times `sources[k]`."""

    nodes: Indices
    rows: Indices
    sources: Indices
    targets: Indices
    weights: Array


def fits(alignment: Alignment, domain: Domain) -> bool:
    """Whether each equation is imposed just where the field of its pivot is unknown."""
    return [domain.rows[equation] for equation in alignment.equations] == list(map(tuple, domain.nodes.free))


def folded(alignment: Alignment, domain: Domain) -> tuple[Folds, Alignment]:
    """The folds, and the same alignment with a band that is wide enough for them."""
    assert domain.discretization.boundary
    fields, found = len(alignment.equations), [[np.zeros(0, np.intp)] * 4 + [np.zeros(0)]]
    table = np.reshape(alignment.entries, (fields, -1))
    for field, terms in enumerate(domain.discretization.boundary.terms(domain)):
        ghosts = domain.ghosts[field][0][terms.targets]
        for row, diagonal in np.argwhere(table >= 0) - [0, alignment.lower]:
            offset, column = divmod(row + diagonal, fields)
            nodes, (free,) = ghosts - offset, domain.nodes.free[row]
            if column == field and (own := (nodes >= free.start) & (nodes < free.stop)).any():
                targets = diagonal + fields * (terms.sources[0] - ghosts)[own]
                found.append([nodes[own], 0 * targets + row, 0 * targets + diagonal, targets, terms.weights[own]])
    folds = Folds(*map(np.concatenate, zip(*found, strict=True)))
    lower, upper = -int(folds.targets.min(initial=-alignment.lower)), int(folds.targets.max(initial=alignment.upper))
    table = np.pad(table, [(0, 0), (lower - alignment.lower, upper - alignment.upper)], constant_values=-1)
    return folds, replace(alignment, lower=lower, upper=upper, entries=tuple(table.ravel().tolist()))


def laid_out(folds: Folds, domain: Domain) -> Folds:
    """The same folds at each position of their nodes, copies included, in the order of the positions."""
    layout = domain.layout
    positions = layout.position_of([folds.nodes])
    copies, copied = np.nonzero(layout.copy_sources[:, None] == positions)
    positions, numbers = np.append(positions, layout.copies[copies]), np.append(np.arange(len(positions)), copied)
    order = np.argsort(positions, kind="stable")
    return Folds(positions[order], *(each[numbers[order]] for each in folds[1:]))  # type: ignore[arg-type]
