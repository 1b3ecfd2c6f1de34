import enum
from collections.abc import Iterable, Mapping, Sequence

from conslaw.runtime.alignment import Alignment
from conslaw.runtime.layout import Array, Indices, Layout
from conslaw.runtime.plan import Plan
from conslaw.runtime.tableau import Block, Tableau

WIDEST_BAND: int

class Verdict(enum.IntEnum):
    CONVERGED = 0
    CONTRACTING = 1
    STALLED = 2
    BROKEN = 3

def judge(size: float, last: float, least_rate: float, floor: float) -> Verdict: ...
def evaluate(
    kernel: int,
    scalars: Array,
    strides: Indices,
    inputs: Sequence[Array],
    outputs: Iterable[Array],
    row: int,
    rows: int,
) -> None: ...

class Equations:
    def __init__(
        self,
        addresses: Mapping[str, int],
        fields: int,
        tableau: Tableau,
        layout: Layout,
        scalars: Array,
        dt: float,
        block: int,
    ) -> None: ...

def probe(
    block: Block, alignment: Alignment, is_single: bool, matrix: Array, rows: int, decay: float
) -> tuple[int, float]: ...

class Stepper:
    state: Array
    coordinates: Array
    residual: Array
    unknowns: Array
    scales: Array
    invariants: Array
    steps: int
    iterations: int
    factorizations: int
    time: float
    floor: float
    def __init__(
        self,
        equations: Equations,
        tableau: Tableau,
        layout: Layout,
        plan: Plan | None,
        invariant_count: int,
        volume: float,
    ) -> None: ...
    def begin(self, time: float) -> None: ...
    def advance(self, steps: int) -> bool: ...
    def guess(self, extrapolate: bool) -> None: ...
    def evaluate_residual(self) -> None: ...
    def accept(self) -> None: ...
