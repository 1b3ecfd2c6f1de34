"""The statements of the stencil IR: what goes into the passes, and what comes out."""

from __future__ import annotations

from dataclasses import dataclass

from conslaw.codegen.ir.nodes import Load, Node, Scalar
from conslaw.runtime.core import kernels

TIME = Scalar("t")
FLAT_RESIDUAL = "flat_residual"  # the one kernel of a line whose arrays are not in lanes


@dataclass(frozen=True)
class System:
    """A lowered scheme.

    A slot is one array per field: U and U_t, or the time levels of a fully discrete scheme.
    """

    fields: int
    dimensions: int
    parameters: int
    slots: int
    discrete_time: bool
    equations: tuple[Node, ...]
    densities: tuple[Node, ...]
    idle: tuple[Scalar, ...] = ()  # the parameters whose default is zero
    coefficients: int = 0  # the number of arrays of given data


def field_array(slot: int, field: int) -> str:
    return f"u{slot}_{field}"


def unknown_array(stage: int, field: int) -> str:
    return f"y{stage}_{field}"


def coordinate_array(axis: int) -> str:
    return f"x{axis}"


def coefficient_array(number: int, copy: int = 0) -> str:
    """Kernels read only copy 0. Copy 1 is for flux tables, and is taken at a second point of the step."""
    return f"g{number}_{copy}"


def step(axis: int) -> Scalar:
    """The step of a space axis; the time step follows them."""
    return Scalar(f"h{axis}", is_step=True)


def parameter(number: int) -> Scalar:
    return Scalar(f"p{number}")


def weight(number: int) -> Scalar:
    return Scalar(f"w{number}")


def array_meaning(name: str) -> tuple[str | int, ...]:
    """The inverse of `field_array`, `coordinate_array` and `coefficient_array`."""
    return {"u": "field", "x": "coordinate", "g": "coefficient"}[name[0]], *map(int, name[1:].split("_"))


def scalars(dimensions: int, parameters: int) -> list[Scalar]:
    """The numbers that every kernel receives, in order."""
    return kernels.scalars(
        TIME, map(weight, (0, 1)), map(step, range(dimensions + 1)), map(parameter, range(parameters))
    )


@dataclass(frozen=True)
class Assignment:
    name: str
    value: Node


@dataclass(frozen=True)
class Loop:
    """Runs over a block of nodes, from `first` nodes past its start to `last` nodes past its end."""

    first: int
    last: int
    temporaries: tuple[Assignment, ...]
    stores: tuple[Assignment, ...]
    when_idle: Loop | None = None  # a shorter loop, for runs in which the system's `idle` parameters are all zero

    @property
    def loads(self) -> frozenset[Load]:
        return frozenset().union(*(each.value.loads for each in (*self.temporaries, *self.stores)))


@dataclass(frozen=True)
class Kernel:
    """All loops but the last fill buffers. A uniform output is the same at every node, and is stored once."""

    name: str
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    coefficients: tuple[Assignment, ...]
    uniform: tuple[Assignment, ...]
    loops: tuple[Loop, ...]

    @property
    def reach(self) -> int:
        """How many nodes beyond its own the kernel reads an input, along the last axis."""
        reads = [(loop, load.offset[-1]) for loop in self.loops for load in loop.loads if load.array in self.inputs]
        return max((max(-loop.first - k, loop.last + k) for loop, k in reads), default=0)


@dataclass(frozen=True)
class Program:
    """`scalars` names the numbers that every kernel receives, in order."""

    dimensions: int
    scalars: tuple[str, ...]
    kernels: tuple[Kernel, ...]
    idle: tuple[Scalar, ...] = ()
