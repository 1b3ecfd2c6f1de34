"""Split a loop at its calls of elementary functions, so that each function is applied to a whole array at once.

A module then holds one vectorised copy of each function, however often it is called. That copy can also hand a single
awkward argument to the C library, without changing the values at its neighbours.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from conslaw.codegen.ir.functions import VECTORISED, call
from conslaw.codegen.ir.nodes import Call, Load, Node, Scalar, rewriter, walk
from conslaw.codegen.ir.program import Assignment, Loop

# The module's template defines these in terms of the listed functions of the same argument.
_COMPOSED = {"sinc": ("sin",), "sinc_slope": ("sin", "cos")}


class ArrayCall(NamedTuple):
    function: str
    argument: str
    result: str


@dataclass
class Stage:
    """A loop over some nodes, and the calls that follow it. All stages but the last store only in scratch arrays."""

    temporaries: list[Assignment] = field(default_factory=list)
    stores: list[Assignment] = field(default_factory=list)
    calls: list[ArrayCall] = field(default_factory=list)


def split_at_calls(loop: Loop) -> list[Stage]:
    return _Splitter().split(loop)


def scratch_arrays(stages: Sequence[Stage]) -> list[str]:
    stored = [store.name for stage in stages[:-1] for store in stage.stores]
    return stored + [each.result for stage in stages for each in stage.calls]


class _Splitter:
    def __init__(self) -> None:
        self.stages = [Stage()]
        self.first_stage: dict[Node, int] = {}  # the earliest stage that can read each result and each temporary
        self.arguments: dict[Node, str] = {}
        self.results: dict[tuple[str, str], Load] = {}
        self.without_calls = rewriter(self._replacement)

    def split(self, loop: Loop) -> list[Stage]:
        temporaries: dict[Node, Assignment] = {}
        for each in loop.temporaries:
            value = self.without_calls(each.value)
            temporaries[Scalar(each.name)] = Assignment(each.name, value)
            self.first_stage[Scalar(each.name)] = self._earliest(value)
        stores = [Assignment(each.name, self.without_calls(each.value)) for each in loop.stores]
        if not self.results:
            return [Stage(list(loop.temporaries), list(loop.stores))]
        self.stages[-1].stores = stores
        self._place(temporaries)
        return self.stages

    def _earliest(self, value: Node) -> int:
        return max(self.first_stage.get(expr, 0) for expr in walk([value]))

    def _replacement(self, expr: Node) -> Node | None:
        if not isinstance(expr, Call) or expr.function not in (*VECTORISED, *_COMPOSED):
            return None
        argument = self.without_calls(expr.arguments[0])
        if expr.function in VECTORISED:
            return self._result(expr.function, argument)
        parts = [self._result(function, argument) for function in _COMPOSED[expr.function]]
        return call(f"{expr.function}_from", Load(self.arguments[argument], ()), *parts)

    def _result(self, function: str, argument: Node) -> Load:
        number = self._earliest(argument)
        if number == len(self.stages) - 1:
            self.stages.append(Stage())
        if argument not in self.arguments:
            self.arguments[argument] = f"argument{len(self.arguments)}"
            self.stages[number].stores.append(Assignment(self.arguments[argument], argument))
        key = function, self.arguments[argument]
        if key not in self.results:
            self.results[key] = result = Load(f"result{len(self.results)}", ())
            self.stages[number].calls.append(ArrayCall(*key, result.array))
            self.first_stage[result] = number + 1
        return self.results[key]

    def _place(self, temporaries: dict[Node, Assignment]) -> None:
        """Compute each temporary in the first stage that needs it, and carry it to later ones in a scratch array."""
        homes: dict[Node, Stage] = {}
        for stage in self.stages:
            needed = set(walk(store.value for store in stage.stores))
            for name, each in reversed(temporaries.items()):
                if name not in needed:
                    continue
                if name in homes and not isinstance(each.value, Load):
                    carried = Assignment(f"carried_{each.name}", name)
                    if carried not in homes[name].stores:
                        homes[name].stores.append(carried)
                    stage.temporaries.insert(0, Assignment(each.name, Load(carried.name, ())))
                else:
                    homes[name] = stage
                    needed.update(walk([each.value]))
                    stage.temporaries.insert(0, each)
