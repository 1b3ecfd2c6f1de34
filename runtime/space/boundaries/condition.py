"""What a boundary condition must supply.

Kernels know nothing of boundaries: they read *ghost* nodes as they read any others. A boundary condition says where
each field is unknown. All other stored nodes are its ghosts, whose values are data plus weighted sums of its unknowns.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

from conslaw.runtime.core.arrays import Array, Indices
from conslaw.runtime.core.checkpoints import Checkpointed
from conslaw.runtime.core.closure import Rule
from conslaw.runtime.space.boundaries.continuation import Terms
from conslaw.runtime.space.discretization import Discretization
from conslaw.runtime.space.domain import Domain, Nodes


class WallTerm(NamedTuple):
    """What an invariant holds besides the plain sum of its density: a weighted sum of a polynomial over some nodes."""

    invariant: int
    polynomial: Mapping[tuple[Any, ...], Any]  # from a tuple of atoms, as in core/flux_tables.py, to a fraction
    sites: Sequence[Indices]  # by axis
    weights: Array


class BoundaryCondition(Checkpointed, ABC):
    """One object serves all bounded axes of the grid. Periodic axes need none, since the layout wraps them."""

    is_constant: bool = True  # the data do not depend on time, so no Python needs to run between steps
    is_mirror: bool = False  # the ghosts are mirror images, and meet the scheme's equations as the unknowns do
    periods: int = 1  # of a mirrored line: its images repeat after twice its length times this
    description: str = ""  # the conditions in one line, for results and checkpoints; empty for Dirichlet data
    closed_laws: tuple[str, ...] = ()  # those of which nothing crosses the boundary, so that their balance is the drift

    @cached_property
    def memory(self) -> dict[Any, Any]:
        """For `Domain.remembered`."""
        return {}

    @abstractmethod
    def nodes(self, discretization: Discretization, fields: Array, time: float) -> Nodes:
        """For a run that starts from these fields. Along a periodic axis all nodes are unknown."""

    @abstractmethod
    def data(self, domain: Domain) -> Callable[[float], Array]:
        """A function of time that gives the data's part of each ghost, field after field as in `Domain.ghosts`."""

    def terms(self, domain: Domain) -> Sequence[Terms]:
        """By field, in the order of its ghosts: the unknowns' part of them. With none, the ghosts take only data."""
        return ()

    def wall_terms(self, domain: Domain) -> Sequence[WallTerm]:
        return ()

    def coefficient_rules(self, number: int, axis: int) -> Sequence[Rule]:
        """How a coefficient continues past each end of an axis. With no conditions, it is extrapolated."""
        return (), ()

    def parities(self, axis: int, equations: int) -> Sequence[Sequence[int]]:
        """[end, equation]: the signs of the mirrors that come nearest to this boundary. They serve only for speed."""
        return [[-1] * equations] * 2

    def fingerprint(self, domain: Domain, data: Array) -> Array:
        """The part of the data by which a checkpoint recognises them."""
        return data
