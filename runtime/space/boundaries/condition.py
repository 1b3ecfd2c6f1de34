"""What a boundary condition must supply.

Kernels know nothing of boundaries: they read *ghost* nodes as they read any others. A boundary condition says which
nodes are unknown. All other stored nodes are ghosts, and it gives their values as an affine function of the unknowns.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from conslaw.runtime.core.arrays import Array, Indices
from conslaw.runtime.core.checkpoints import Checkpointed
from conslaw.runtime.core.closure import Rule
from conslaw.runtime.core.grid import Grid
from conslaw.runtime.space.domain import Box, Domain


class GhostMap(NamedTuple):
    """A field's value at a ghost is its datum there, plus a sum of terms.

    Term k adds `weights[k]` times the value of field `fields[k]` at position `sources[k]`, which must be that of an
    unknown node, to the same field at ghost number `ghosts[k]`. Ghosts are numbered as in `Domain.ghosts`.
    """

    data: Callable[[float], Array]  # gives [field, ghost] at a time
    is_constant: bool  # the data do not depend on time, so no Python needs to run between steps
    fields: Indices = np.zeros(0, np.intp)
    ghosts: Indices = np.zeros(0, np.intp)
    sources: Indices = np.zeros(0, np.intp)
    weights: Array = np.zeros(0)


class BoundaryCondition(Checkpointed, ABC):
    """One object serves all bounded axes of the grid. Periodic axes need none, since the layout wraps them."""

    has_terms: bool = True  # False promises that the ghosts take only data, which the solver of a line requires
    description: str = ""  # the conditions in one line, for results and checkpoints; empty for Dirichlet data
    closed_laws: tuple[str, ...] = ()  # those of which nothing crosses the boundary, so that their balance is the drift

    def coefficient_rules(self, number: int, axis: int) -> Sequence[Rule]:
        """How a coefficient continues past each end of an axis. With no conditions, it is extrapolated."""
        return (), ()

    @abstractmethod
    def unknown_nodes(self, grid: Grid) -> Box:
        """Along a periodic axis they are all the nodes."""

    @abstractmethod
    def ghost_map(self, domain: Domain) -> GhostMap:
        """Called once for each domain, before the first step."""
