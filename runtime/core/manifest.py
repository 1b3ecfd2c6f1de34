"""What the runtime must know of a compiled scheme. All names and other text of the user's live here, not in code."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import starmap
from typing import Any, NamedTuple


class Entry(NamedTuple):
    """One output of the Jacobian kernel: the derivative of an equation with respect to a field at an offset."""

    equation: int
    field: int
    offset: tuple[int, ...]
    uniform: bool  # it is the same at every node
    in_mass: bool  # the time derivative contributes to it


class Elimination(NamedTuple):
    """A field that enters just two equations, through stencils B₁ and B₂ with constant coefficients."""

    field: int
    equations: tuple[int, int]
    spans: tuple[tuple[int, int], ...]  # the least and the greatest offset of each stencil

    @property
    def taps(self) -> list[range]:
        """The offsets of the shortest centred stencils P₁ and P₂ that can give P₁B₁ + P₂B₂ = 1."""
        # If just one stencil B has a single point, then its P is 1/B, and the other P is empty.
        if sum(is_single := [least == greatest for least, greatest in self.spans]) == 1:
            return [range(-least, single - least) for (least, _), single in zip(self.spans, is_single, strict=True)]
        half = sum(greatest - least for least, greatest in self.spans) // 2
        return [range(-half - least, half - greatest + 1) for least, greatest in self.spans]


class Fused(NamedTuple):
    """The kernels that were compiled together with the default method.

    They give a whole step's residual and Jacobian for the retained fields, and then the eliminated fields' unknowns.
    """

    eliminated: tuple[Elimination, ...]
    entries: tuple[Entry, ...]  # of the reduced system, whose equations and fields are numbered anew
    reach: int


class Read(NamedTuple):
    """A field's value that an equation reads, at any level of time. Equation −1 stands for the densities."""

    equation: int
    field: int
    offset: tuple[int, ...]


class Parameter(NamedTuple):
    name: str
    default: float | None  # None for a coefficient of the PDE, which every run must give


class Coefficient(NamedTuple):
    """An input of the kernels that a run gives as data. A name recurs if it is read at several levels of time."""

    name: str
    axes: tuple[int, ...]  # the space variables that it depends on, in the order of its arguments
    level: int | None  # it is taken so many steps after the kernel's time; None if it does not depend on time


class ComplexField(NamedTuple):
    """A field that users know by one name, and that runs as two real ones."""

    name: str
    real: int
    imaginary: int


class Condition(NamedTuple):
    """A polynomial in the parameters. A constraint must be zero, and a denominator must not be."""

    text: str
    is_constraint: bool
    terms: tuple[tuple[float, tuple[int, ...]], ...]  # each a coefficient, and an exponent for each parameter


class Invariant(NamedTuple):
    """One output of the density kernel."""

    name: str
    preserved: bool  # the scheme is proved to keep this law
    methods: tuple[str, ...]  # the time integrators that keep it too
    only_globally: tuple[str, ...]  # those of them that keep its total, but no law at each node
    levels: int  # the number of time levels that its density spans
    is_misnamed: bool = False  # it has the name of one of the PDE's laws, but is another law


@dataclass(frozen=True)
class Manifest:
    name: str
    formula: tuple[str, ...]
    fields: tuple[str, ...]
    space: tuple[str, ...]
    parameters: tuple[Parameter, ...]
    conditions: tuple[Condition, ...]
    invariants: tuple[Invariant, ...]
    levels: int  # the number of time levels in the state: more than one for a multistep scheme
    entries: tuple[Entry, ...]
    stencil: tuple[tuple[int, int], ...]  # the equations' least and greatest offset along each axis
    reach: tuple[int, ...]  # the farthest that any kernel reads along each axis
    order: int
    method: str | None  # the default; None if time is discrete
    degree: int | None  # the polynomial degree in the fields that quadrature in time must integrate, if there is one
    constant_mass: bool
    hidden_constraints: tuple[tuple[int, int], ...]  # (equation, axis): its sum along the axis has no time derivative
    uses_coordinates: bool
    uses_time: bool
    fused: Fused | None = None
    # A scheme that release 0.1.0 pickled has none of the rest, so each default must be safe for any scheme.
    reads: tuple[Read, ...] = ()  # empty if they are not known
    assumptions: tuple[tuple[str, tuple[str, ...]], ...] = ()  # on parameters, fields and variables, by name
    time: str = "t"
    is_time_last: bool = True  # among the arguments of the PDE's fields
    has_linear_constraints: bool = False  # the equations without time derivatives are linear, and free of t
    is_respelt: bool = False  # release 0.1.0 may have printed `formula` differently
    # The time integrators that existed when the laws were proved. Of any other, `Invariant.methods` says nothing.
    methods: tuple[str, ...] = ("midpoint", "gl4", "gl6", "avf2", "avf4", "hbvm4", "hbvm6")
    coefficients: tuple[Coefficient, ...] = ()
    complex_fields: tuple[ComplexField, ...] = ()
    rates: tuple[tuple[int, int], ...] = ()  # (field, the field that the compiler has added as its time derivative)

    @cached_property
    def named_fields(self) -> dict[str, tuple[int, ...]]:
        """The fields as users name them, each with its one or two places in `fields`."""
        pairs = {part: (name, parts) for name, *parts in self.complex_fields for part in parts}
        named = (pairs.get(number, (name, [number])) for number, name in enumerate(self.fields))
        return {name: tuple(parts) for name, parts in named}

    @cached_property
    def varying_entries(self) -> list[int]:
        """The numbers of those that may differ from one node or time to another."""
        return [k for k, entry in enumerate(self.entries) if self.uses_time or not entry.uniform]

    @cached_property
    def algebraic_equations(self) -> list[int]:
        """The equations of a semidiscrete scheme that hold no time derivative."""
        evolving = {entry.equation for entry in self.entries if entry.in_mass}
        return [row for row in range(len(self.fields)) if row not in evolving and self.method]

    @cached_property
    def algebraic_fields(self) -> list[int]:
        """The fields whose time derivative occurs in no equation of a semidiscrete scheme."""
        evolving = {entry.field for entry in self.entries if entry.in_mass}
        return [field for field in range(len(self.fields)) if field not in evolving and self.method]

    @cached_property
    def algebraic_system(self) -> tuple[list[int], list[int]]:
        """The algebraic equations that determine the algebraic fields, and then those fields.

        Both lists are empty unless there are as many such equations as fields.
        """
        fields = self.algebraic_fields
        equations = {entry.equation for entry in self.entries if entry.field in fields} & set(self.algebraic_equations)
        return (sorted(equations), fields) if len(equations) == len(fields) else ([], [])

    def to_json(self) -> str:
        return json.dumps(asdict(self), indent=1)

    @staticmethod
    def from_json(text: str) -> Manifest:
        def frozen(value: object) -> object:
            return tuple(map(frozen, value)) if isinstance(value, list) else value

        data: dict[str, Any] = {key: frozen(value) for key, value in json.loads(text).items()}
        for key, kind in {
            "parameters": Parameter,
            "conditions": Condition,
            "invariants": Invariant,
            "entries": Entry,
            "reads": Read,
            "coefficients": Coefficient,
            "complex_fields": ComplexField,
        }.items():
            data[key] = tuple(starmap(kind, data.get(key, ())))
        if data["fused"]:
            eliminated, entries, reach = data["fused"]
            data["fused"] = Fused(tuple(starmap(Elimination, eliminated)), tuple(starmap(Entry, entries)), reach)
        return Manifest(**data)
