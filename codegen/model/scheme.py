"""A finite-difference scheme for a PDE, with the laws that it claims to keep."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import sympy as sp

from conslaw.codegen.algebra.exact import exact_expression
from conslaw.codegen.algebra.grid_functions import GridValue
from conslaw.codegen.model import reading
from conslaw.codegen.model.certificate import Certificate, certify
from conslaw.codegen.model.pde import PDE
from conslaw.runtime.errors import InputError, unknown_name

if TYPE_CHECKING:
    from conslaw.runtime.compiled import CompiledScheme


class Scheme:
    """Discrete equations, each equal to zero, written with `pde.grid_functions()` and `pde.axes()`.

    `laws` maps names to discrete characteristics. `densities` names the densities by which to measure
    the drift of laws that the scheme does not keep. Symbols that the PDE lacks are free parameters;
    they run as 0 unless `defaults` or the `params` of a run say otherwise.
    """

    def __init__(
        self,
        pde: PDE,
        equations: Any,
        *,
        laws: Mapping[str, Any] | None = None,
        name: str | None = None,
        densities: Mapping[str, Any] | None = None,
        defaults: Mapping[Any, float] | None = None,
    ) -> None:
        if not isinstance(pde, PDE):
            raise InputError(f"The first argument of Scheme must be a PDE, not {pde!r}.")
        self.pde = pde
        self.name = name
        self.equations = reading.expressions(equations, "An equation")
        if len(self.equations) != len(pde.fields):
            raise InputError(
                f"The scheme has {len(self.equations)} equation(s) for {len(pde.fields)} field(s). Give one per field."
            )
        self._characteristics = reading.characteristics(laws, len(self.equations))
        self._densities = {
            law: exact_expression(density, f"The density of {law!r}")
            for law, density in reading.by_name(densities, "densities").items()
        }
        if both := self._densities.keys() & self._characteristics.keys():
            raise InputError(f"The density of {min(both)!r} follows from its characteristic: drop it from `densities`.")

        values = self.equations[0].atoms(GridValue)
        self._frame = pde._grid(discrete_time=any(len(value.offsets) > len(pde.space) for value in values))
        self._forms = tuple(map(self._frame.read, self.equations))
        self._characteristic_forms = {
            law: tuple(map(self._frame.read, components)) for law, components in self._characteristics.items()
        }
        self._density_forms = {law: self._frame.read(density) for law, density in self._densities.items()}
        self._check_time_dependence()

        written = [*self.equations, *sum(self._characteristics.values(), ()), *self._densities.values()]
        written += [law.density for name, law in pde.laws.items() if name not in self._characteristics]
        symbols = reading.constants([*written, *pde.coefficients], self._frame.variables)
        self.parameters = tuple(symbol for symbol in symbols if symbol not in pde.coefficients)
        self._defaults = dict.fromkeys(self.parameters, 0.0) | {
            _symbol(key, self.parameters): _real(key, value) for key, value in (defaults or {}).items()
        }

    @property
    def laws(self) -> Mapping[str, sp.Expr | tuple[sp.Expr, ...]]:
        """The discrete characteristics, by name."""
        return {law: reading.as_given(components) for law, components in self._characteristics.items()}

    def subs(self, values: Mapping[Any, Any]) -> Scheme:
        """The scheme with parameters or coefficients, given as symbols or by name, replaced."""
        known = (*self.parameters, *self.pde.coefficients)
        exact = {_symbol(key, known): exact_expression(value, f"The value of {key}") for key, value in values.items()}
        return Scheme(
            self.pde._subs(exact),
            [equation.xreplace(exact) for equation in self.equations],
            laws={law: [q.xreplace(exact) for q in qs] for law, qs in self._characteristics.items()},
            name=self.name,
            densities={law: density.xreplace(exact) for law, density in self._densities.items()},
        )._with_defaults({symbol: value for symbol, value in self._defaults.items() if symbol not in exact})

    def verify(self) -> Certificate:
        """The order of accuracy, and a proof or a refutation of each law. A false claim does not raise."""
        return self._certificate

    def compile(self) -> CompiledScheme:
        """Prove the scheme and build its kernels, or load them from the cache."""
        from conslaw.codegen.driver import compile_scheme

        return compile_scheme(self)

    def __repr__(self) -> str:
        equations = ", ".join(f"{equation} = 0" for equation in self.equations)
        return f"<Scheme {self.name + ': ' if self.name else ''}{reading.abridged(equations)}>"

    @cached_property
    def _certificate(self) -> Certificate:
        return certify(self._frame, self._forms, self._characteristic_forms, self.pde._forms)

    def _with_defaults(self, defaults: Mapping[sp.Symbol, float]) -> Scheme:
        self._defaults = {symbol: defaults.get(symbol, 0.0) for symbol in self.parameters}
        return self

    def _check_time_dependence(self) -> None:
        time = self._frame.time
        for equation, form in zip(self.equations, self._forms, strict=True):
            if not form.jets():
                raise InputError(f"The equation {equation} = 0 holds no grid function.")
        levels = {variable.index[time] for form in self._forms for variable in form.jets()}
        if time in self._frame.discrete:
            if len(levels) < 2:
                raise InputError("A scheme with discrete time needs at least two time levels.")
            return
        if max(levels) == 0:
            raise InputError(f"The scheme has no time derivative, such as U[0].diff({self.pde.time}).")
        if max(levels) > 1:
            raise InputError(
                "A semidiscrete scheme may hold only first time derivatives. Write u_tt = f as the system "
                "u_t = v, v_t = f, or use `discrete_time=True` and difference in time yourself."
            )
        for law, density in self._density_forms.items():
            if any(variable.index[time] for variable in density.jets()):
                raise InputError(f"The density of {law!r} holds a time derivative. Write it in the fields alone.")


def _symbol(key: Any, known: tuple[sp.Symbol, ...]) -> sp.Symbol:
    by_name = {symbol.name: symbol for symbol in known}
    name = getattr(key, "name", key)
    if name not in by_name:
        raise unknown_name("parameter", name, by_name)
    return by_name[name]


def _real(key: Any, value: Any) -> float:
    try:
        if math.isfinite(number := float(value)):
            return number
    except (TypeError, ValueError):
        pass
    raise InputError(f"The default of {key} must be a finite real number, not {value!r}.")
