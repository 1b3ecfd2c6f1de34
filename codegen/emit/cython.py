"""A program as the source of a Cython module. It holds no text that a user wrote."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files

import jinja2

from conslaw.codegen.emit.printer import printer
from conslaw.codegen.emit.stages import ArrayCall, scratch_arrays, split_at_calls
from conslaw.codegen.ir.functions import OWN, PARTIALS
from conslaw.codegen.ir.nodes import Load
from conslaw.codegen.ir.program import FLAT_RESIDUAL, Assignment, Kernel, Loop, Program
from conslaw.runtime.core.kernels import LANES, VERSION

_BLOCK_ROWS = 64  # buffers of this length stay in the first-level cache
_CHUNK = 64  # the nodes that a loop with calls takes at a time, since each call needs two more arrays

Line = tuple[str, str]


@dataclass(frozen=True)
class _StageText:
    lines: list[Line]
    calls: list[ArrayCall]


@dataclass(frozen=True)
class _LoopText:
    extra_rows: int
    stages: list[_StageText]
    scratch: list[str]
    when_idle: _LoopText | None


@dataclass(frozen=True)
class _KernelText:
    name: str
    scalars: list[tuple[str, int]]
    inputs: list[tuple[str, int]]
    outputs: list[tuple[str, bool]]
    coefficients: list[Line]
    uniform: list[Line]
    buffers: list[tuple[str, int]]
    scratch: list[str]
    temporaries: list[str]
    loops: list[_LoopText]


def emit(program: Program) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: files("conslaw.templates").joinpath(name).read_text("utf-8")),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    # In one dimension a row holds one node of each lane, so the next node is a whole row away.
    unit = LANES if program.dimensions == 1 else 1
    kernels = [_kernel_text(each, program, 1 if each.name == FLAT_RESIDUAL else unit) for each in program.kernels]
    stages = [stage for kernel in kernels for loop in _with_variants(kernel.loops) for stage in loop.stages]
    return environment.get_template("module.pyx.j2").render(
        kernels=kernels,
        vectorised=sorted({call.function for stage in stages for call in stage.calls}),
        functions=sorted(PARTIALS.keys() - set(OWN)),
        outer_axes=range(program.dimensions - 1),
        is_idle=" and ".join(f"{parameter.name} == 0.0" for parameter in program.idle),
        lanes=LANES,
        interface_version=VERSION,
        block_rows=_BLOCK_ROWS,
        chunk=_CHUNK,
    )


def _with_variants(loops: list[_LoopText]) -> list[_LoopText]:
    return loops + [loop.when_idle for loop in loops if loop.when_idle]


def _kernel_text(kernel: Kernel, program: Program, unit: int) -> _KernelText:
    """`unit` is the distance between neighbours along the last axis."""
    starts = {store.name: loop.first for loop in kernel.loops[:-1] for store in loop.stores}

    def lines(assignments: Sequence[Assignment], first: int = 0, scratch: Sequence[str] = ()) -> list[Line]:
        def element(load: Load) -> str:
            if load.array in scratch:
                return f"{load.array}[j]"
            along = unit * (load.offset[-1] + first - starts.get(load.array, 0))
            across = "".join(f" + {k} * stride{axis}" for axis, k in enumerate(load.offset[:-1]) if k)
            return f"{load.array}[i{across}{f' + {along}' if along else ''}]".replace("+ -", "- ")

        text = printer(element)
        return [(each.name, text(each.value)) for each in assignments]

    def loop_text(loop: Loop) -> _LoopText:
        extra_rows = -(unit * (loop.first - loop.last) // LANES)
        twin = loop_text(loop.when_idle) if loop.when_idle else None
        stages, texts = split_at_calls(loop), []
        scratch = scratch_arrays(stages)
        for stage in stages:
            stores = [Assignment(f"{s.name}[{'j' if s.name in scratch else 'i'}]", s.value) for s in stage.stores]
            texts.append(_StageText(lines(stage.temporaries + stores, loop.first, scratch), stage.calls))
        return _LoopText(extra_rows, texts, scratch, twin)

    loops = [loop_text(loop) for loop in kernel.loops]
    coefficients, uniform = lines(kernel.coefficients), lines(kernel.uniform)
    every_line = coefficients + uniform + [line for loop in loops for stage in loop.stages for line in stage.lines]
    used = set(re.findall(r"\w+", " ".join(text for _, text in every_line)))
    used |= {parameter.name for parameter in program.idle if any(loop.when_idle for loop in loops)}
    return _KernelText(
        name=kernel.name,
        scalars=[(name, place) for place, name in enumerate(program.scalars) if name in used],
        inputs=[(name, place) for place, name in enumerate(kernel.inputs) if name in used],
        outputs=[(name, name not in dict(uniform)) for name in kernel.outputs],
        coefficients=coefficients,
        uniform=uniform,
        # A loop that is rounded up to whole rows may read one row past what was stored.
        buffers=[
            (store.name, LANES * (_BLOCK_ROWS + text.extra_rows + 1))
            for loop, text in zip(kernel.loops[:-1], loops, strict=False)
            for store in loop.stores
        ],
        scratch=list(dict.fromkeys(name for loop in _with_variants(loops) for name in loop.scratch)),
        temporaries=list(dict.fromkeys(each.name for loop in kernel.loops for each in loop.temporaries)),
        loops=[text for loop, text in zip(kernel.loops, loops, strict=True) if loop.stores],
    )
