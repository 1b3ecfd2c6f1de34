"""What the compiler takes from a scheme: its IR, its manifest and its identity."""

from __future__ import annotations

import math
from collections.abc import Iterator

import sympy as sp

from conslaw.codegen.algebra.atoms import users_symbol
from conslaw.codegen.algebra.centred import centred
from conslaw.codegen.algebra.differences import arranged
from conslaw.codegen.algebra.euler import euler
from conslaw.codegen.algebra.form import Form, is_jet, jets_of
from conslaw.codegen.ir import program
from conslaw.codegen.ir.nodes import walk
from conslaw.codegen.model import notation
from conslaw.codegen.model.assumptions import facts_of
from conslaw.codegen.model.certificate import Certificate
from conslaw.codegen.model.integrators import has_constant_mass, has_timed_coefficients
from conslaw.codegen.model.reading import abridged, shortfall
from conslaw.codegen.model.scheme import Scheme
from conslaw.codegen.model.slots import Slots
from conslaw.codegen.model.system import FirstOrderSystem, definitions, in_rates
from conslaw.runtime.core.errors import InputError, NotConserved
from conslaw.runtime.core.manifest import ComplexField, Condition, Entry, Fused, Invariant, Manifest, Parameter, Read
from conslaw.runtime.methods.registry import METHODS, step_tableau
from conslaw.runtime.methods.tableau import Tableau


def require_proof(scheme: Scheme) -> None:
    certificate = scheme.verify()
    for name, proof in certificate.laws.items():
        if not proof.holds:
            verdict = "does not keep" if proof.holds is False else "could not be proved to keep"
            raise NotConserved(
                f"The scheme {verdict} the law {name!r}: {shortfall(proof.remainder)}. "
                + (scheme._floats.doubt or "Correct the scheme, or drop the law from `laws`.")
            )
    if certificate.order == 0:
        free = {s.name for error in certificate.truncation_error for s in error.free_symbols if s in scheme.parameters}
        hint = (
            f" A parameter that must vanish with the step needs it as a factor, as in {min(free)}*h**2." if free else ""
        )
        hint += f" {scheme._floats.doubt}".rstrip()
        raise InputError(
            "The scheme does not approximate the PDE: as the steps shrink, the two differ by "
            f"{', '.join(map(abridged, certificate.truncation_error))}.{hint}"
        )


def identity(scheme: Scheme, name: str) -> str:
    """Text that differs whenever the generated code or the manifest could."""
    pde = scheme.pde
    parts = (pde.equations, pde.fields, pde.time, list(pde._characteristics.items()), scheme.equations)
    own = (list(scheme._characteristics.items()), list(scheme._densities.items()), list(scheme._defaults.items()))
    more = _assumptions(scheme), bool(scheme._floats.meanings), scheme._frame.field_names
    return str(sp.srepr((sp.__version__, name, *parts, *own, scheme.constraints, *more), order="none"))


def _densities(scheme: Scheme) -> dict[str, Form]:
    """The PDE's laws and then the scheme's own, each with the best density that is known."""
    frame, proofs = scheme._system.frame, scheme.verify().laws
    known = {name: proof._split.density for name, proof in proofs.items()}
    known |= {name: in_rates(frame, density) for name, density in scheme._density_forms.items()}
    densities = {
        name: known[name] if name in known else centred(frame, in_rates(frame, split.density))
        for name, split in scheme.pde._splits.items()
    } | known
    if frame.time in frame.discrete:  # each density is moved to the newest levels of the state
        newest = scheme._system.levels[-2]
        densities = {
            name: frame.shift(form, frame.time, newest - max(_levels(form))) for name, form in densities.items()
        }
    return densities


def _levels(form: Form) -> list[int]:
    return [variable.index[-1] for variable in form.jets()] or [0]


class Translation:
    def __init__(self, scheme: Scheme) -> None:
        self._scheme, self._certificate, real = scheme, scheme.verify(), scheme._system
        frame = real.frame
        known = _densities(scheme)
        components = [form for proof in self._certificate.laws.values() for form in proof._split.components]
        self.slots = slots = Slots(scheme, [*known.values(), *components])
        self.densities = densities = {law: form for law, form in known.items() if slots.holds(form, slots.count - 1)}
        self._degree = _degree_in_time(real, [densities[law] for law in self._certificate.laws if law in densities])
        written = scheme._rows.split(scheme._frame, scheme.equations)
        self.system = program.System(
            fields=len(frame.fields),
            dimensions=frame.time,
            parameters=len(slots.constants),
            slots=slots.count,
            discrete_time=slots.discrete_time,
            equations=tuple(map(slots.lower, real.in_order(written, [form.as_expr() for form in definitions(frame)]))),
            densities=tuple(slots.lower(arranged(frame, form)) for form in densities.values()),
            idle=tuple(program.parameter(k) for k, s in enumerate(slots.constants) if scheme._defaults.get(s) == 0),
            coefficients=len(slots.coefficients),
        )

    @property
    def tableau(self) -> Tableau | None:
        """The default method's tableau, at a step size that makes none of its numbers 0 or 1 by accident.

        There is none to fuse with if a coefficient depends on time, since each point of a step then has its own data.
        """
        if any(coefficient.level is not None for coefficient in self.slots.coefficients.values()):
            return None
        method = METHODS.get(self._certificate.method or "")
        return step_tableau(method, self._degree, self.slots.count - 1, math.pi)

    def manifest(self, name: str, entries: tuple[Entry, ...], fused: Fused | None) -> Manifest:
        scheme, certificate, system, real = self._scheme, self._certificate, self.system, self._scheme._system
        frame = real.frame
        loads = {load for expr in (*system.equations, *system.densities) for load in expr.loads}
        data = set(map(program.coefficient_array, range(system.coefficients)))
        nodes = (load.offset for expr in system.equations for load in expr.loads if load.array not in data)
        offsets = list(zip(*nodes, strict=True))
        coefficients = tuple(self.slots.coefficients.values())
        coordinates = {program.coordinate_array(axis) for axis in frame.space}
        terms, pde = list(notation.equations(scheme)), scheme.pde
        is_as_written = [own == [given] for own, given in zip(terms, scheme.equations, strict=True)]
        forms = scheme._rows.joined(scheme._forms)
        return Manifest(
            name=name,
            formula=tuple(map(notation.sum_as_text, terms)),
            fields=frame.field_names,
            space=tuple(variable.name for variable in scheme.pde.space),
            parameters=tuple(
                Parameter(s.name, float(scheme._defaults[s]) if s in scheme._defaults else None)
                for s in self.slots.constants
            ),
            conditions=tuple(_conditions(scheme, self.slots.constants)),
            invariants=tuple(_invariant(law, density, certificate) for law, density in self.densities.items()),
            levels=system.slots - 1,
            entries=entries,
            stencil=tuple((min(along), max(along)) for along in offsets),
            reach=tuple(max(abs(load.offset[axis]) for load in loads) for axis in frame.space),
            order=certificate.order,
            method=certificate.method,
            degree=self._degree,
            constant_mass=system.discrete_time or has_constant_mass(frame, real.equations),
            hidden_constraints=() if system.discrete_time else tuple(_hidden_constraints(real)),
            uses_coordinates=any(load.array in coordinates for load in loads),
            uses_time=program.TIME in walk(system.equations) or any(each.level is not None for each in coefficients),
            fused=fused,
            reads=tuple(sorted(set(_reads(system)))),
            assumptions=_assumptions(scheme),
            time=pde.time.name,
            methods=tuple(METHODS),
            is_time_last=all(field.args[-1] == pde.time for field in pde.fields),
            has_linear_constraints=_has_linear_constraints(real),
            is_respelt=bool(scheme._floats.meanings)
            or any(f.degree() is not None for f, plain in zip(forms, is_as_written, strict=True) if plain),
            coefficients=coefficients,
            complex_fields=tuple(ComplexField(z.name, first, first + 1) for z, first in frame.complex_fields),
            rates=frame.rates,
        )


def _reads(system: program.System) -> Iterator[Read]:
    for row, expr in (*enumerate(system.equations), *((-1, density) for density in system.densities)):
        for load in expr.loads:
            kind, *_, field = program.array_meaning(load.array)
            if kind == "field":
                yield Read(row, int(field), load.offset)


def _assumptions(scheme: Scheme) -> tuple[tuple[str, tuple[str, ...]], ...]:
    """Each symbol's assumptions. A variable counts only if the equations hold it other than as a field's argument."""
    pde, used = scheme.pde, {users_symbol(symbol) for form in scheme._forms for symbol in form.symbols()}
    symbols = [*pde.coefficients, *scheme.parameters, *pde.fields, *(v for v in scheme._frame.variables if v in used)]
    symbols += pde.coefficient_functions
    return tuple((symbol.name, facts) for symbol in symbols if (facts := facts_of(symbol)))


def _has_linear_constraints(system: FirstOrderSystem) -> bool:
    constraints = [form for form in system.equations if not any(variable.index[-1] for variable in form.jets())]
    is_timed = system.frame.depends_on_time
    return all(form.degree() == 1 and not any(map(is_timed, form.symbols())) for form in constraints)


def _invariant(law: str, density: Form, certificate: Certificate) -> Invariant:
    levels = max(_levels(density)) - min(_levels(density)) + 1
    if proof := certificate.laws.get(law):
        return Invariant(law, True, proof.methods, proof.only_globally, levels, proof.is_misnamed)
    return Invariant(law, False, (), (), levels)


def _hidden_constraints(system: FirstOrderSystem) -> Iterator[tuple[int, int]]:
    """Each equation and axis such that the equation, summed along the axis, has no time derivative left."""
    frame = system.frame
    for row, equation in enumerate(system.equations):
        rates = equation.where(lambda monomial: any(variable.index[-1] for variable in jets_of(monomial)))
        for axis in frame.space:
            if rates and not euler(frame, rates, [axis]) and euler(frame, equation, [axis]):
                yield row, axis


def _conditions(scheme: Scheme, constants: tuple[sp.Symbol, ...]) -> Iterator[Condition]:
    """The constraints, and the denominators that hold nothing but parameters."""
    powers = sp.Tuple(*scheme.equations).atoms(sp.Pow)
    denominators = sorted({power.base for power in powers if power.exp.is_negative}, key=sp.default_sort_key)
    for expr in (*scheme.constraints, *denominators):
        if expr.free_symbols and expr.free_symbols <= set(constants) and expr.is_polynomial():
            terms = tuple((float(value), exponents) for exponents, value in sp.Poly(expr, *constants).terms())
            yield Condition(str(expr), expr in scheme.constraints, terms)


def _degree_in_time(system: FirstOrderSystem, densities: list[Form]) -> int | None:
    """The degree that quadrature in time must integrate: that of the densities, and of the equations plus one."""
    time = system.frame.coordinate(system.frame.time)

    def degree(form: Form, extra: int) -> int | None:
        found = form.degree(lambda symbol: is_jet(symbol) or symbol == time)
        return None if found is None or has_timed_coefficients(system.frame, form) else found + extra

    degrees = [degree(form, 1) for form in system.equations] + [degree(form, 0) for form in densities]
    return None if None in degrees else max(filter(None, degrees))
