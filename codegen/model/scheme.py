"""A finite-difference scheme for a PDE, with the laws that it claims to keep."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import sympy as sp

from conslaw.codegen.algebra.bounds import check_offsets, check_stencil
from conslaw.codegen.algebra.exact import Floats, exact_expression, real_expression
from conslaw.codegen.algebra.float_relations import TrialProof, reconcile_floats
from conslaw.codegen.algebra.form import ONE, Form
from conslaw.codegen.algebra.frame import Frame
from conslaw.codegen.algebra.grid_functions import derivative_of_data
from conslaw.codegen.algebra.order import accuracy
from conslaw.codegen.model import notation, reading
from conslaw.codegen.model.assumptions import require_assumptions
from conslaw.codegen.model.certificate import Certificate, certify
from conslaw.codegen.model.functions import require_distinct_names, substituted
from conslaw.codegen.model.integrators import pair_product
from conslaw.codegen.model.pde import PDE
from conslaw.codegen.model.real_rows import RealRows, real_value
from conslaw.codegen.model.system import FirstOrderSystem, in_rates
from conslaw.runtime.core.errors import InputError, unknown_name, warn
from conslaw.runtime.core.grid import Grid

if TYPE_CHECKING:
    from conslaw.compiled import CompiledScheme


class Scheme:
    """A finite-difference scheme for a PDE, with the conservation laws that it claims to keep.

    Write it with `PDE.grid_functions` and `PDE.axes`. Symbols that the PDE lacks are free parameters, which a run can
    set in `params` without recompiling. Proofs hold for all their values, so write one that must vanish with the step
    as, for example, `lam * m.h**2`. The laws are not checked until `verify` or `compile` is called.

    Parameters
    ----------
    pde : PDE
        The PDE that the scheme approximates.
    equations : sympy.Expr or sympy.Eq or sequence of them
        One discrete equation for each field. An expression is taken to equal zero. If time is continuous, first
        and second time derivatives may occur. A field u that has the second is run together with its rate, `u_t`.
    laws : mapping, optional
        The discrete characteristic of each law, by name. The name need not be one of the PDE's. For a system, a
        characteristic is a tuple with one entry for each equation.
    name : str, optional
        A name to show, which the compiled scheme takes too.
    densities : mapping, optional
        The density by which to measure the drift of a law that the scheme does not keep, by name. By default, the PDE's
        density is used, with centred differences.
    defaults : mapping, optional
        The values of parameters in a run that does not set them, by symbol or by name. Any other defaults to 0.
    constraints : sympy.Expr or sequence of sympy.Expr, optional
        Polynomials in the parameters that must be zero. Proofs assume that they are, and runs check it.

    Attributes
    ----------
    pde : PDE
        The PDE that the scheme approximates.
    equations : tuple of sympy.Expr
        The expressions that equal zero, with floats replaced by exact numbers.
    parameters : tuple of sympy.Symbol
        The free parameters.
    constraints : tuple of sympy.Expr
        The polynomials in the parameters that must be zero.
    name : str or None
        The name that was given.

    Raises
    ------
    InputError
        If an argument cannot be used, as when there is not one equation for each field.

    Examples
    --------
    This scheme for Burgers' equation keeps both mass and momentum.

    >>> import sympy as sp
    >>> from conslaw import PDE, Scheme
    >>> x, t = sp.symbols("x t")
    >>> u = sp.Function("u")(x, t)
    >>> pde = PDE(u.diff(t) + u * u.diff(x), time=t)
    >>> (U,), (m,) = pde.grid_functions(), pde.axes()
    >>> mean = (U[-1] + U[0] + U[1]) / 3
    >>> scheme = Scheme(pde, U[0].diff(t) + mean * m.Dc(U[0]), laws={"mass": 1, "momentum": U[0]})
    >>> [proof.holds for proof in scheme.verify().laws.values()]
    [True, True]
    """

    _rows = RealRows()
    _floats = Floats()

    def __init__(
        self,
        pde: PDE,
        equations: Any,
        *,
        laws: Mapping[str, Any] | None = None,
        name: str | None = None,
        densities: Mapping[str, Any] | None = None,
        defaults: Mapping[Any, Any] | None = None,
        constraints: Any = (),
    ) -> None:
        if not isinstance(pde, PDE):
            raise InputError(f"The first argument of Scheme must be a PDE, not {pde!r}.")
        self.pde = pde
        self.name = name
        is_complex = bool(pde._frame.complex_fields)
        self.equations = reading.expressions(equations, "An equation", is_complex)
        if len(self.equations) != len(pde.fields):
            raise InputError(
                f"The scheme has {len(self.equations)} equation(s) for {len(pde.fields)} field(s). Give one per field."
            )
        self._characteristics = reading.characteristics(laws, len(self.equations), is_complex)
        self._densities = {
            law: real_expression(density, f"The density of {law!r}", may_be_complex=is_complex)
            for law, density in reading.by_name(densities, "densities").items()
        }
        if both := self._densities.keys() & self._characteristics.keys():
            raise InputError(f"The density of {min(both)!r} follows from its characteristic: drop it from `densities`.")

        self.constraints = reading.expressions(constraints, "A constraint")
        frame = pde._frame.discretized_like(sp.Tuple(*self.equations))
        frame = frame if frame.discrete else pde._grid(discrete_time=False)
        given = sp.Tuple(*self.equations, *sum(self._characteristics.values(), ()), *self._densities.values())
        check_stencil(given, frame.time in frame.discrete)
        self._rows = RealRows.of(frame, self.equations)
        self._read_floats(frame, [*given, *self.constraints])
        self._frame = replace(frame, constraints=tuple(map(frame.read, self.constraints)))
        self._forms = tuple(map(frame.read, self._rows.split(frame, self.equations)))
        self._characteristic_forms = {
            law: tuple(map(frame.read, self._rows.split(frame, components)))
            for law, components in self._characteristics.items()
        }
        self._density_forms = {
            law: frame.read(real_value(frame, density, f"The density of {law!r}"))
            for law, density in self._densities.items()
        }
        self._check_time_dependence()
        self._check_coefficients()

        written = [
            *self.equations,
            *sum(self._characteristics.values(), ()),
            *self._densities.values(),
            *self.constraints,
        ]
        written += [law.density for name, law in self.pde.laws.items() if name not in self._characteristics]
        symbols = reading.constants([*written, *pde.coefficients], self._frame.variables)
        require_distinct_names(pde.coefficient_functions, symbols)
        self.parameters = tuple(symbol for symbol in symbols if symbol not in pde.coefficients)
        self._defaults = dict.fromkeys(self.parameters, sp.S.Zero) | {
            _find_symbol(key, self.parameters): _read_default(key, value) for key, value in (defaults or {}).items()
        }
        for key in defaults or ():
            require_assumptions(symbol := _find_symbol(key, self.parameters), self._defaults[symbol])
        for constraint, form in zip(self.constraints, self._frame.constraints, strict=True):
            if not form.symbols() or not constraint.free_symbols <= set(symbols) or not constraint.is_polynomial():
                raise InputError(f"The constraint {constraint} = 0 must be a polynomial in the scheme's parameters.")
        if self.constraints and self._frame.vanishes(ONE):
            raise InputError("The constraints contradict each other.")

    @property
    def defaults(self) -> dict[sp.Symbol, sp.Expr]:
        """The exact value that each parameter has unless a run sets it, by symbol."""
        return dict(self._defaults)

    @property
    def laws(self) -> Mapping[str, sp.Expr | tuple[sp.Expr, ...]]:
        """The discrete characteristic of each law, by name. For a system, each is a tuple."""
        return {law: reading.as_given(components) for law, components in self._characteristics.items()}

    def subs(self, values: Mapping[Any, Any]) -> Scheme:
        """Substitute for parameters, or for coefficients of the PDE.

        Parameters
        ----------
        values : mapping
            The number or expression to substitute for each, by symbol or by name. A coefficient function takes an
            expression in its own variables.

        Returns
        -------
        Scheme
            A new scheme. If a coefficient is replaced, it has a new PDE too.

        Raises
        ------
        InputError
            If a name is unknown, or a value breaks a constraint or a symbol's assumptions, or causes a division by
            zero.

        Examples
        --------
        >>> import sympy as sp
        >>> from conslaw import PDE, Scheme
        >>> x, t = sp.symbols("x t")
        >>> u = sp.Function("u")(x, t)
        >>> pde = PDE(u.diff(t) + u * u.diff(x), time=t)
        >>> (U,), (m,) = pde.grid_functions(), pde.axes()
        >>> lam = sp.Symbol("lam")
        >>> scheme = Scheme(pde, U[0].diff(t) + m.Dc(U[0] ** 2) / 2 - lam * m.h * m.D(U[-1], 2))
        >>> scheme.parameters, scheme.verify().order
        ((lam,), 1)
        >>> scheme.subs({"lam": 0}).verify().order
        2
        """
        known = (*self.parameters, *self.pde.coefficients, *self.pde.coefficient_functions)
        try:
            values = dict(values)
        except (TypeError, ValueError):
            raise InputError(f"`subs` takes a dict from parameters to values, not {values!r}.") from None
        exact = {
            _find_symbol(key, known): real_expression(value, f"The value of {key}") for key, value in values.items()
        }
        if self.constraints:  # Constraints are checked below, before the new scheme can make the floats exact.
            floats = self.pde._floats.extended(exact.values())
            exact = {symbol: floats.exact(value) for symbol, value in exact.items()}
        for symbol, value in exact.items():
            require_assumptions(symbol, value)
            if symbol.args and (others := value.free_symbols & set(self._frame.variables) - symbol.free_symbols):
                raise InputError(f"{symbol} cannot be {value}, which depends on {min(map(str, others))}.")
        equations = [substituted(equation, exact) for equation in self.equations]
        if any(equation.has(sp.zoo, sp.nan) for equation in equations):
            raise InputError(f"The scheme divides by zero at {values}.")
        constraints = [sp.expand(constraint.xreplace(exact)) for constraint in self.constraints]
        for before, after in zip(self.constraints, constraints, strict=True):
            if after.is_number and not after.equals(0):
                raise InputError(f"These values break the constraint {before} = 0, which must hold exactly.")
        return Scheme(
            self.pde._subs(exact),
            equations,
            laws={law: [substituted(q, exact) for q in qs] for law, qs in self._characteristics.items()},
            name=self.name,
            densities={law: substituted(density, exact) for law, density in self._densities.items()},
            constraints=[sp.together(each).as_numer_denom()[0] for each in constraints if not each.is_number],
        )._with_defaults({symbol: value for symbol, value in self._defaults.items() if symbol not in exact})

    def verify(self, boundary: Mapping[str, Any] | None = None, grid: Grid | None = None) -> Certificate:
        """Find the order of accuracy, and prove or refute each law.

        A false law raises no error. The certificate reports it.

        Parameters
        ----------
        boundary : mapping, optional
            Conditions at walls, as `solve` takes them. A law then holds if its total is kept between such walls, when
            their data are zero.
        grid : Grid, optional
            It says only which axes are periodic, and which are `Cells`. By default each axis that `boundary` speaks of
            is an `Interval`.

        Returns
        -------
        Certificate
            The order, the truncation error and the verdict on each law.

        Raises
        ------
        InputError
            If an equation has no Taylor expansion in whole powers of the steps, or if the scheme lacks a parity that
            `boundary` asks for.

        Examples
        --------
        >>> import sympy as sp
        >>> from conslaw import PDE, Scheme
        >>> x, t = sp.symbols("x t")
        >>> u = sp.Function("u")(x, t)
        >>> pde = PDE(u.diff(t) + u * u.diff(x), time=t)
        >>> (U,), (m,) = pde.grid_functions(), pde.axes()
        >>> scheme = Scheme(pde, U[0].diff(t) + m.Dc(U[0] ** 2) / 2, laws={"mass": 1, "momentum": U[0]})
        >>> certificate = scheme.verify()
        >>> certificate.order, certificate.laws["mass"].holds, certificate.laws["momentum"].holds
        (2, True, False)
        """
        if boundary is None:
            return self._certificate
        from conslaw.codegen.walls.certificate import between_walls

        return between_walls(self, boundary, grid)

    def compile(self) -> CompiledScheme:
        """Prove the scheme and build its kernels, or load them from the cache.

        Building needs a C compiler. The cache is in the user's cache folder, or in `CONSLAW_CACHE_DIR` if that is set.

        Returns
        -------
        CompiledScheme
            The scheme, ready to run.

        Raises
        ------
        NotConserved
            If a law is false, or cannot be proved.
        InputError
            If the scheme does not approximate the PDE, is still continuous in a space variable, or holds a function
            that cannot be compiled.
        BuildError
            If the generated code cannot be compiled or loaded.

        Examples
        --------
        >>> import sympy as sp
        >>> from conslaw import PDE, Scheme
        >>> x, t = sp.symbols("x t")
        >>> u = sp.Function("u")(x, t)
        >>> pde = PDE(u.diff(t) + u * u.diff(x), time=t)
        >>> (U,), (m,) = pde.grid_functions(), pde.axes()
        >>> compiled = Scheme(pde, U[0].diff(t) + m.Dc(U[0] ** 2) / 2, laws={"mass": 1}).compile()
        >>> compiled.order, compiled.method
        (2, 'midpoint')
        """
        from conslaw.codegen.driver import compile_scheme

        return compile_scheme(self)

    def latex(self) -> str:
        r"""Typeset the equations, characteristics and constraints, with the operators D and μ.

        Returns
        -------
        str
            A LaTeX `aligned` environment, without the delimiters of mathematics mode.

        Examples
        --------
        >>> import sympy as sp
        >>> from conslaw import PDE, Scheme
        >>> x, t = sp.symbols("x t")
        >>> u = sp.Function("u")(x, t)
        >>> pde = PDE(u.diff(t) + u * u.diff(x), time=t)
        >>> (U,), (m,) = pde.grid_functions(), pde.axes()
        >>> scheme = Scheme(pde, U[0].diff(t) + m.Dc(U[0] ** 2) / 2, laws={"mass": 1})
        >>> print(scheme.latex().splitlines()[2])
        Q_{\text{mass}} &= 1
        """
        return notation.latex(self)

    if not TYPE_CHECKING:  # mypy would accept any attribute if it saw `__getattr__`.

        def __getattr__(self, name: str) -> Any:
            if name in ("solve", "tune"):
                raise AttributeError(f"A scheme must be compiled before it runs: use `.compile().{name}(...)`.")
            return self.__getattribute__(name)

    def __str__(self) -> str:
        return notation.text(self)

    def __repr__(self) -> str:
        equations = ", ".join(f"{equation} = 0" for equation in notation.equations_as_text(self))
        return f"<{type(self).__name__} {self.name + ': ' if self.name else ''}{reading.abridged(equations)}>"

    def _latex(self, printer: Any) -> str:
        return self.latex()

    def _repr_latex_(self) -> str:
        return f"$${self.latex()}$$"

    @cached_property
    def _certificate(self) -> Certificate:
        return certify(self)

    @cached_property
    def _system(self) -> FirstOrderSystem:
        return FirstOrderSystem.of(self._frame, self._forms)

    def _read_floats(self, frame: Frame, written: list[sp.Expr]) -> None:
        """Replace each float by an exact number, jointly with those of the PDE."""

        def attempt(trial: TrialProof) -> None:
            tolerant, equations = trial.frame(frame), list(map(trial.symbolic, self._rows.split(frame, self.equations)))
            forms, pde = list(map(frame.read, equations)), self.pde._try_laws(trial)
            for components in self._characteristics.values():
                law = [frame.read(trial.symbolic(q)) for q in self._rows.split(frame, components)]
                trial.try_divergence(frame, Form.sum(form * q for form, q in zip(forms, law, strict=True)))
                if frame.time not in frame.discrete and (pairs := pair_product(frame, forms, law)):
                    trial.try_divergence(frame, pairs)
            accuracy(tolerant, equations, forms, pde)

        self._floats = floats = reconcile_floats(self.pde._floats.extended(written), attempt, self.pde._floats.values)
        self.pde = self.pde._with_floats(floats)
        self.equations, self.constraints = (
            tuple(map(floats.exact, each)) for each in (self.equations, self.constraints)
        )
        self._characteristics = reading.exact_characteristics(floats, self._characteristics)
        self._densities = {law: floats.exact(density) for law, density in self._densities.items()}
        if floats.doubt:
            warn(floats.doubt)

    def _with_defaults(self, defaults: Mapping[sp.Symbol, sp.Expr]) -> Scheme:
        self._defaults = {symbol: defaults.get(symbol, sp.S.Zero) for symbol in self.parameters}
        return self

    def _check_time_dependence(self) -> None:
        time = self._frame.time
        self._rows.require_fields(self.equations, self._forms, "grid function")
        levels = {variable.index[time] for form in self._forms for variable in form.jets()}
        if time in self._frame.discrete:
            if len(levels) < 2:
                raise InputError("A scheme with discrete time needs at least two time levels.")
            return
        if max(levels) == 0:
            raise InputError(f"The scheme has no time derivative, such as U[0].diff({self.pde.time}).")
        if max(levels) > 2:
            raise InputError(
                "A semidiscrete scheme may hold only first and second time derivatives. Write u_ttt = f as the system "
                "u_t = v, v_tt = f, or use `discrete_time=True` and difference in time yourself."
            )
        for law, density in self._density_forms.items():
            if any(variable.index[time] for variable in in_rates(self._system.frame, density).jets()):
                raise InputError(
                    f"The density of {law!r} holds a time derivative that is no part of the scheme's state. "
                    "It may hold the fields, and U_t only if the scheme holds U_tt."
                )

    def _check_coefficients(self) -> None:
        frame = self._frame
        forms = (*self._forms, *sum(self._characteristic_forms.values(), ()), *self._density_forms.values())
        variables = [variable for form in forms for variable in form.coefficient_jets()]
        nodes = [tuple(variable.index[axis] for axis in frame.discrete) for variable in variables]
        check_offsets(nodes, frame.time in frame.discrete)
        if frame.discrete == frame.space and (rate := next((v for v in variables if v.index[frame.time]), None)):
            raise derivative_of_data(frame.written_jet(rate))


def _find_symbol(key: Any, known: tuple[sp.Symbol, ...]) -> sp.Symbol:
    by_name = {symbol.name: symbol for symbol in known}
    name = getattr(key, "name", key)
    if name not in by_name:
        raise unknown_name("parameter", name, by_name)
    return by_name[name]


def _read_default(key: Any, value: Any) -> sp.Expr:
    number = exact_expression(value, f"The default of {key}")
    if not (number.is_number and number.evalf().is_real):
        raise InputError(f"The default of {key} must be a real number, not {value!r}.")
    return number
