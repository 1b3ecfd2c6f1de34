"""A scheme and its PDE, linearised about a constant state."""

from __future__ import annotations

import math
import numbers
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from conslaw import inputs
from conslaw.codegen.walls.facts import Facts, facts_of
from conslaw.coefficients import coefficient_values
from conslaw.operators import guards
from conslaw.operators.uniform import uniform_residual, uniform_samples
from conslaw.runtime.core.arrays import Array, glimpse, real_array
from conslaw.runtime.core.errors import InputError, unknown_name, warn
from conslaw.runtime.core.flux_tables import FluxTables, Table, leaves_of
from conslaw.runtime.core.grid import Grid, Periodic
from conslaw.runtime.core.kernels import Kernels
from conslaw.runtime.core.manifest import Manifest
from conslaw.runtime.methods.registry import METHODS
from conslaw.runtime.space import symbol
from conslaw.runtime.space.discretization import Discretization
from conslaw.user_data import number_array, require_real

_ANYWHERE = 0.37  # for t and the coordinates, which only a forcing may hold
_NEARLY_STEADY = 1e-6
_AGREEMENT = 1e-7
_KINK = 1e-4


class Term(NamedTuple):
    """A weight of the linearised equations. In the PDE, offsets and powers count derivatives."""

    power: int  # the order of the time derivative or, if time is discrete, the level
    equation: int
    field: int
    offset: tuple[int, ...]
    weight: Any


class Linearisation:
    def __init__(
        self, manifest: Manifest, kernels: Kernels, tables: Callable[[], FluxTables], step: Any, about: Any, params: Any
    ) -> None:
        self.manifest, self._tables = manifest, tables
        steps, self._state = _steps(manifest, step), _constant_state(manifest, about)
        self.steps, self.dt = steps[: len(manifest.space)], None if manifest.method else steps[-1]
        grid = Grid(**{name: Periodic(0, h, 1) for name, h in zip(manifest.space, steps, strict=False)})
        values, named = inputs.parameter_values(manifest, params), inputs.named_parameters(params)
        for name in inputs.coefficient_functions(manifest):
            if not isinstance(named[name], numbers.Number) and getattr(named[name], "shape", None) != ():
                raise InputError(
                    f"Waves need a uniform medium, so `params[{name!r}]` must be a number, not {glimpse(named[name])}."
                )
        method, coefficients = METHODS.get(manifest.method or ""), coefficient_values(manifest, grid, params)
        self._discretization = Discretization(
            manifest, kernels, grid, values, method, self.dt or 1.0, None, 1, (-math.inf, math.inf), coefficients
        )
        self._coefficients = [own.item() for own in self._discretization.coefficients_at(_ANYWHERE)]
        self._require_uniform()

    def _facts(self, purpose: str) -> Facts:
        if not self._tables().walls:
            raise InputError(
                f"{self.manifest.name} was compiled by a release without {purpose}. Compile its spec again."
            )
        return facts_of(self._tables())

    def _table(self, table: Mapping[str, Any]) -> Table:
        return Table(table, self._discretization.scalars().tolist(), np.longdouble)

    def _leaf(self, expr: Any) -> Any:
        if expr[0] == "field":
            return np.longdouble(self._state[expr[2]])
        return np.longdouble(self._coefficients[expr[1]] if expr[0] == "coefficient" else _ANYWHERE)

    def _require_uniform(self) -> None:
        manifest = self.manifest
        if not (manifest.uses_coordinates or manifest.uses_time):
            return
        for table in self._facts("dispersion relations for schemes that hold a coordinate or t").equations:
            for *_, atoms in table["terms"]:
                leaves = {leaf[0]: leaf for atom in atoms for leaf in leaves_of(table["varying"][atom])}
                if "field" in leaves and leaves.keys() & {"coordinate", "time"}:
                    name = manifest.space[leaves["coordinate"][1]] if "coordinate" in leaves else manifest.time
                    raise InputError(
                        f"{manifest.name} has a coefficient that varies with {name}, so it has no dispersion relation. "
                        "To freeze that coefficient, make it a Function in the PDE, and give a number in `params`."
                    )

    def of_scheme(self) -> list[Term]:
        residual = uniform_residual(self._discretization, self._state, _ANYWHERE)
        self._require_finite(residual.tolist())
        terms = self._of_rates() if self.manifest.method else self._of_levels()
        self._require_finite([term.weight for term in terms])
        self._check_steady(residual, terms)
        return terms

    def _of_rates(self) -> list[Term]:
        manifest, discretization = self.manifest, self._discretization
        given, fields = np.split(uniform_samples(discretization, self._state, _ANYWHERE), [-len(self._state)])

        def evaluate(values: Array) -> Array:
            return symbol.jacobian(discretization, np.vstack([given, values]), _ANYWHERE)[..., 0]

        weights = evaluate(fields)
        if manifest.degree is None:
            guards.recover(weights, guards.guarded_entries(discretization, _ANYWHERE), evaluate, fields)
            for side in (1, -1):  # a guarded entry that is zero may just lie outside the scheme's domain
                nearby = evaluate(guards.nudged(fields, side * guards.FURTHER))
                self._require_smooth(weights, np.where(nearby, nearby, weights), _KINK)
        entries = manifest.entries
        return [Term(p, *e[:3], weight) for p in (0, 1) for e, weight in zip(entries, weights[p], strict=True)]

    def _of_levels(self) -> list[Term]:
        """The Jacobian kernel knows only the newest level, so the equations' tables are differentiated instead."""
        with np.errstate(all="ignore"):
            terms, check = (list(self._slopes(share * min(1, *self.steps, self.dt or 1))) for share in (1, 0.125))
        self._require_smooth(np.array([term.weight for term in terms]), [term.weight for term in check], _AGREEMENT)
        return terms

    def _require_smooth(self, weights: Any, others: Any, tolerance: float) -> None:
        if abs(weights - others).max() > tolerance * abs(weights).max():
            raise InputError(f"{self.manifest.name} is not smooth at this state. Give another in `about`.")

    def _slopes(self, length: float) -> Iterator[Term]:
        """`length` sets the step of the difference that is taken for a function such as sin U."""
        for row, table in enumerate(self._facts("dispersion relations in discrete time").equations):
            leaves = (leaf for atom in table["varying"] for leaf in leaves_of(atom) if leaf[0] == "field")
            read = sorted({(level, field, tuple(offset)) for _, level, field, offset in leaves})
            sizes = np.array([length * (abs(self._state[field]) or 1) for _, field, _ in read], np.longdouble)
            changes = dict(zip(read, np.diag(sizes), strict=True))
            slopes = self._table(table).derivative(self._leaf, lambda e: changes[e[1], e[2], tuple(e[3])])  # noqa: B023
            for (level, field, offset), weight in zip(read, slopes / sizes, strict=True):
                yield Term(level, row, field, offset, weight)

    def of_pde(self, nearly_zero: float = 0.0) -> list[Term]:
        def leaf(expr: Any) -> Any:
            value = np.longdouble(0) if expr[0] == "field" and any(expr[3]) else self._leaf(expr)
            return value or np.longdouble(nearly_zero)

        with np.errstate(all="ignore"):
            terms = [
                Term(orders[-1], equation, field, tuple(orders[:-1]), self._table(table)(leaf))
                for equation, field, orders, table in self._facts("the PDE's own relation").symbol
            ]
        if not nearly_zero and np.isnan([term.weight for term in terms]).any():  # a slope that is 0/0 has a limit
            return self.of_pde(1e-40)
        self._require_finite([term.weight for term in terms])
        return terms

    def _require_finite(self, values: Sequence[Any]) -> None:
        if not np.isfinite(np.array(values, float)).all():
            raise InputError(
                f"{self.manifest.name} has no finite linearisation at this state and step. Give a state in `about` at "
                "which it is defined, such as one with a positive depth or density."
            )

    def _is_linear(self) -> bool:
        if not self._tables().walls:
            return all(entry.uniform for entry in self.manifest.entries)
        for table in facts_of(self._tables()).equations:
            degrees = [
                1 if atom[0] == "field" else 2 * any(leaf[0] == "field" for leaf in leaves_of(atom))
                for atom in table["varying"]
            ]
            if any(sum(degrees[atom] for atom in atoms) > 1 for *_, atoms in table["terms"]):
                return False
        return True

    def _check_steady(self, residual: Array, terms: Sequence[Term]) -> None:
        """A linear scheme has the same waves about every state, steady or not."""
        manifest, (sums, sizes) = self.manifest, np.zeros((2, len(residual), len(residual)))
        if self._is_linear():
            return
        for term in (term for term in terms if not (manifest.method and term.power)):
            sums[term.equation, term.field] += term.weight
            sizes[term.equation, term.field] += abs(term.weight)
        allowed = (_NEARLY_STEADY * abs(sums) + 8 * sys.float_info.epsilon * sizes) @ abs(self._state)
        for row in np.flatnonzero(abs(residual) > allowed)[:1]:
            warn(
                f"The state is not steady: it misses equation {row + 1} of {manifest.name} by "
                f"{abs(residual[row]):.1e}. These frequencies hold only while it changes little. For a state that "
                "rotates, such as a plane wave, write the PDE in the rotating frame."
            )


def _steps(manifest: Manifest, step: Any) -> list[float]:
    names = [f"d{name}" for name in (*manifest.space, *[manifest.time] * (not manifest.method))]
    steps = real_array(step, "`step`")
    if steps.shape != (len(names),) and (steps.shape or not manifest.method):
        reason = "" if manifest.method else f"{manifest.name} is discrete in time too. "
        wanted = f"({', '.join(names)})" if len(names) > 1 else "a number"
        raise InputError(f"{reason}`step` must be {wanted}, not {glimpse(step)}.")
    if not (steps > 0).all():
        raise InputError(f"`step` must be positive, not {glimpse(step)}.")
    return [float(h) for h in np.broadcast_to(steps, len(names))]


def _constant_state(manifest: Manifest, about: Any) -> Array:
    """By real field. One that is left out is zero."""
    state, fields = np.zeros(len(manifest.fields)), manifest.named_fields
    if not isinstance(about, Mapping | None):
        example = f"{{{next(iter(fields))!r}: 1}}"
        raise InputError(
            f"`about` must be a dict from field names to numbers, such as {example}, not {glimpse(about)}."
        )
    for name, given in (about or {}).items():
        if name not in fields:
            raise unknown_name("field in `about`:", name, fields)
        label, parts = f"`about[{name!r}]`", fields[name]
        if callable(given) or (value := number_array(given, label)).shape:
            raise InputError(f"The state must be constant, so {label} must be a number, not {glimpse(given)}.")
        if len(parts) == 1:
            require_real(value, label, name)
        state[list(parts)] = (value.real, value.imag)[: len(parts)]
    return state
