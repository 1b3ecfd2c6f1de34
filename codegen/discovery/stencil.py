"""The nodes that a search may use, and the centred differences that span them."""

from __future__ import annotations

import itertools
from collections.abc import Collection
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

from conslaw.codegen.algebra.atoms import Index, JetSymbol
from conslaw.codegen.algebra.differences import Difference, centred_basis
from conslaw.codegen.algebra.frame import Frame


@dataclass(frozen=True)
class Stencil:
    """The offsets of the nodes along each of `axes`, the variables that the search discretizes.

    Those variables are continuous in the frame `source`, and discrete in the frame `target`.
    """

    source: Frame
    axes: tuple[int, ...]
    offsets: tuple[range, ...]
    is_box: bool
    flux_axis: int | None = None

    @staticmethod
    def centred(source: Frame, points: dict[int, int], is_box: bool) -> Stencil:
        offsets = tuple(range(-((count - 1) // 2), count // 2 + 1) for count in points.values())
        return Stencil(source, tuple(points), offsets, is_box)

    @cached_property
    def target(self) -> Frame:
        return self.source.discretized((*self.source.discrete, *self.axes))

    @property
    def centre(self) -> tuple[Fraction, ...]:
        middles = {axis: Fraction(along[0] + along[-1], 2) for axis, along in zip(self.axes, self.offsets, strict=True)}
        return tuple(middles.get(axis, Fraction(0)) for axis in self.source.axes)

    def for_component(self, axis: int | None) -> Stencil:
        """Return the stencil of a flux or a density whose difference along `axis` must fit on this stencil."""
        offsets = tuple(
            along[:-1] if own == axis else along for own, along in zip(self.axes, self.offsets, strict=True)
        )
        return replace(self, offsets=offsets, flux_axis=axis)

    def orders_of(self, variable: JetSymbol) -> Index:
        return tuple(variable.index[axis] for axis in self.axes)

    def stem_of(self, factor: JetSymbol | Difference) -> Difference:
        """Return the *stem* of a factor, which is the factor without its derivatives along the stencil's axes.

        The stem of u_xx is u. A stem keeps any differences along variables that were discretized earlier.
        """
        stem = (
            factor if isinstance(factor, Difference) else Difference.of(factor, self.source.origin, self.source.origin)
        )
        for axis, order in zip(self.axes, self.orders_of(stem.start), strict=True):
            stem = stem.along(axis, -order, 0, 0)
        return stem

    def orders(self, along: Collection[int] = ()) -> list[Index]:
        """List the orders, one for each axis, of the differences that fit on the stencil.

        On a cross, a difference lies along one axis only. For a flux in space, that must be the flux's own axis.
        Otherwise it must be one of `along`, if any are given.
        """
        every = list(itertools.product(*(range(len(offsets)) for offsets in self.offsets)))
        if self.is_box or self.source.time in self.axes:
            return every
        is_space_flux = self.flux_axis in self.source.space
        arms = [self.flux_axis] if is_space_flux else along or self.axes
        used = ([axis for axis, k in zip(self.axes, orders, strict=True) if k] for orders in every)
        return [
            orders for orders, axes in zip(every, used, strict=True) if not axes or (len(axes) == 1 and axes[0] in arms)
        ]

    def applies_to(self, stem: Difference, orders: Index) -> bool:
        """Whether such a difference can be nonzero. That of a coefficient is zero along an axis which it lacks."""
        return all(stem.start.depends_on(axis) for axis, order in zip(self.axes, orders, strict=True) if order)

    def difference(self, stem: Difference, orders: Index) -> Difference:
        """Return the difference of `stem` that has these orders and is centred on the stencil."""
        result = stem
        for axis, offsets, order in zip(self.axes, self.offsets, orders, strict=True):
            first, averages = centred_basis(len(offsets))[0][order]
            result = result.along(axis, offsets[0] + first, order, averages)
        return result
