"""GMRES for large grids, on the generated tangent kernel. The Jacobian is never assembled or factored.

The preconditioner is the matrix averaged along the periodic axes, which the FFT splits into one small system for
each wave. If no axis is periodic, it is the mean stencil between mirrors. Sparse factors grow faster than the grid, in
three dimensions hopelessly so. This costs n log n, and converges in a few iterations when the stiff terms have constant
coefficients, as dispersion and diffusion usually do.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from conslaw.runtime.core.arrays import Array, Indices
from conslaw.runtime.solvers import linear
from conslaw.runtime.solvers.box.preconditioner import constant_inverse
from conslaw.runtime.solvers.linear import Factors, Pattern
from conslaw.runtime.space.domain import Domain
from conslaw.runtime.space.operator import Places, SpatialOperator, Values, Weights

TOLERANCE = 1e-5  # of one solve; Newton's iteration takes the step on to round-off
_RESTART = 30
# By the number of axes. On smaller grids, reused sparse factors are quicker than GMRES.
_FEWEST_NODES = {1: math.inf, 2: 10_000}
_FEWEST_NODES_OTHERWISE = 2_000
_MOST_RESTARTS = 3

Operator = Callable[[Values], Values]
# A solver for all waves, the places of one slice, each one's periodic shift and matrix entry, and [shift, wave] phases.
_Waves = tuple[linear.Solver, Places, tuple[Indices, Indices], Values]


def suits(domain: Domain, fewest_nodes: float | None = None) -> bool:
    fewest = fewest_nodes or _FEWEST_NODES.get(len(domain.grid.shape), _FEWEST_NODES_OTHERWISE)
    axes = len(domain.grid.shape)
    return math.prod(domain.grid.shape) >= fewest and (any(domain.grid._periodic) or axes in (2, 3))


class NotConverging(Exception):
    """The coefficients vary too much for this preconditioner."""


class PreconditionedGMRES:
    def __init__(self, operator: SpatialOperator) -> None:
        self._operator, self._threads = operator, operator.discretization.threads
        self._shape, self._fields = tuple(map(len, operator.domain.unknown)), len(operator.fields)
        wraps = operator.domain.grid._periodic
        self._periodic, self._bounded = ([a for a in range(len(wraps)) if wraps[a] == kind] for kind in (True, False))
        self._solvers: dict[bool, _Waves] = {}

    def factor(self, slots: Array, time: float, weights: Weights, pins: Mapping[int, int]) -> Factors:
        """Something that solves with the Jacobian, as its factors would.

        For each field in `pins`, a multiple of the field's mean is added to an equation, to make the matrix regular.
        """
        values, product = self._operator.jacobian(slots, time, weights), self._operator.product(slots, time, weights)
        pinned = [(*self._operator.stencil[entry][:2], math.e * abs(values[:, 0]).max()) for entry in pins.values()]
        try:
            with np.errstate(all="ignore"):
                precondition = (
                    self._by_waves(values, pinned)
                    if self._periodic and not (self._bounded and pins)
                    else constant_inverse(self._operator, values.mean(axis=1), pins)
                )
        except np.linalg.LinAlgError:
            raise NotConverging from None

        def preconditioned(vector: Values) -> Values:
            by_node = vector.reshape(-1, self._fields)
            image = product(by_node)
            for row, column, size in pinned:
                image[:, row] += size * by_node[:, column].mean()
            return precondition(image)

        return Factors(lambda side: gmres(preconditioned, precondition(side)), None, 0)

    def _by_waves(self, values: Values, pinned: list[tuple[int, int, float]]) -> Operator:
        from scipy import fft

        is_real, axes = not np.iscomplexobj(values), self._periodic
        forward, backward = (fft.rfftn, fft.irfftn) if is_real else (fft.fftn, fft.ifftn)
        means = values.reshape(-1, *self._shape).mean(tuple(1 + axis for axis in axes))
        solve_waves = (
            self._along_bounded_axes(means, is_real) if self._bounded else self._inverse(means, is_real, pinned)
        )

        def precondition(side: Values) -> Values:
            waves = solve_waves(forward(side.reshape(*self._shape, self._fields), axes=axes, workers=self._threads))
            lengths = [self._shape[axis] for axis in axes]
            solution: Values = backward(waves, lengths, axes, overwrite_x=True, workers=self._threads).ravel()
            return solution

        return precondition

    def _phases(self, offset: Sequence[int], is_real: bool) -> Values:
        """What a shift along the periodic axes multiplies each wave by."""
        lengths = [self._shape[axis] for axis in self._periodic]
        counts = [*lengths[:-1], lengths[-1] // 2 + 1 if is_real else lengths[-1]]
        along = zip(offset, lengths, counts, strict=True)
        return np.asarray(math.prod(np.ix_(*(np.exp(2j * np.pi * k * np.arange(count) / n) for k, n, count in along))))

    def _inverse(self, means: Values, is_real: bool, pinned: list[tuple[int, int, float]]) -> Operator:
        waves = self._phases([0] * len(self._shape), is_real).shape
        matrix = np.zeros((*waves, self._fields, self._fields), complex)
        for (row, column, offset), mean in zip(self._operator.stencil, means, strict=True):
            matrix[..., row, column] += mean * self._phases(offset.tolist(), is_real)
        for row, column, size in pinned:
            matrix[(*[0] * len(self._shape), row, column)] += size
        inverse = 1 / matrix if self._fields == 1 else np.linalg.inv(matrix)
        if self._fields == 1:
            return lambda waves: inverse[..., 0] * waves
        return lambda waves: np.einsum("...ij,...j->...i", inverse, waves)

    def _along_bounded_axes(self, means: Values, is_real: bool) -> Operator:
        """Each wave leaves a system along the bounded axes. Set one after another, these make one narrow matrix."""
        if is_real not in self._solvers:
            self._solvers[is_real] = self._solver_for(is_real)
        (solver, places, slots, phases), order = self._solvers[is_real], [*self._periodic, *self._bounded]
        by_shift = np.zeros((len(phases), slots[1].max() + 1), means.dtype)
        np.add.at(by_shift, slots, self._operator.placed(means.reshape(len(means), -1), places))
        if (factors := solver.factor(np.einsum("sw,sk->wk", phases, by_shift).ravel())) is None:
            raise NotConverging

        def solve(waves: Values) -> Values:
            side = waves.transpose(*order, -1)
            return factors.solve(side.ravel()).reshape(side.shape).transpose(*np.argsort(order), -1)

        return solve

    def _solver_for(self, is_real: bool) -> _Waves:
        """The places of one slice of the grid serve for all, since walls are the same all along a periodic axis."""
        domain, fields = self._operator.domain, self._fields
        places = self._operator.places_in([r if a in self._bounded else range(1) for a, r in enumerate(domain.unknown)])
        indices, across = np.array(np.unravel_index(places.columns // fields, self._shape)), self._bounded
        sizes = [self._shape[axis] for axis in across]
        columns = np.ravel_multi_index(tuple(indices[across]), sizes) * fields + places.columns % fields
        shifts, shift_of = np.unique(indices[self._periodic], axis=1, return_inverse=True)
        pairs, pair_of = np.unique([places.rows, columns], axis=1, return_inverse=True)
        phases = np.array([self._phases(shift.tolist(), is_real) for shift in shifts.T])
        shape = (*phases.shape[1:], *sizes)
        rows, columns = (np.arange(phases[0].size)[:, None] * math.prod(sizes) * fields + own for own in pairs)
        reach = np.abs([offset for _, _, offset in self._operator.stencil]).max(axis=0)[across].tolist()
        nodes = [math.prod(shape)] if len(across) == 1 else shape
        pattern = Pattern(
            rows.ravel(), columns.ravel(), nodes, [False] * len(nodes), [0] * len(self._periodic) + reach, fields
        )
        slots = shift_of.ravel(), pair_of.ravel()
        return linear.solver(pattern, careful=False), places, slots, phases.reshape(len(phases), -1)


def gmres(operator: Operator, side: Values) -> Values:
    """Restarted GMRES. SciPy's uses BLAS for inner products, whose result would depend on the number of threads."""

    def dot(left: Values, right: Values) -> Values:
        product: Values = np.einsum("i,i", left.conj(), right)
        return product

    scale = abs(side).max()  # squares of a tiny residual would underflow
    if not np.isfinite(scale):
        raise NotConverging
    side, solution = side / (scale or 1), np.zeros_like(side)
    goal = TOLERANCE * abs(dot(side, side)) ** 0.5
    for restart in range(_MOST_RESTARTS):
        residual = side - operator(solution) if restart else side
        length = abs(dot(residual, residual)) ** 0.5
        if length <= goal:
            return np.asarray(solution * scale)
        basis, hessenberg = [residual / length], np.zeros((_RESTART + 1, _RESTART), side.dtype)
        for k in range(_RESTART):
            image = operator(basis[k])
            for j, vector in enumerate(basis):
                hessenberg[j, k] = dot(vector, image)
                image -= hessenberg[j, k] * vector
            hessenberg[k + 1, k] = abs(dot(image, image)) ** 0.5
            if not np.isfinite(hessenberg).all():
                raise NotConverging
            matrix, target = hessenberg[: k + 2, : k + 1], length * np.eye(k + 2)[0]
            weights = np.linalg.lstsq(matrix, target, rcond=None)[0]
            if (is_done := np.linalg.norm(matrix @ weights - target) <= goal) or not hessenberg[k + 1, k]:
                break
            basis.append(image / hessenberg[k + 1, k])
        for weight, vector in zip(weights, basis, strict=False):
            solution += weight * vector
        if is_done:
            return np.asarray(solution * scale)
    raise NotConverging
