import enum
from collections.abc import Collection, Sequence
from typing import Any

from conslaw.runtime.core.arrays import Array, Indices

WIDEST_BAND: int
WIDEST_UNROLLED: int
LARGEST_FLOOR: float
OPERATIONS: list[str]
REGISTER_LENGTH: int

def aligned_zeros(*shape: int) -> Array: ...
def evaluate(
    kernel: int,
    scalars: Array,
    strides: Indices,
    inputs: Sequence[Array],
    outputs: Collection[Array],
    row: int,
    rows: int,
    threads: int = 0,
) -> None: ...
def sample(kernel: int, scalars: Array, samples: Array, fields: int, copies: int, zeros: int, count: int) -> Array: ...
def interpret(instructions: Indices, passes: Indices, operands: Indices, memory: Array) -> None: ...
def pieces_of(given: list[Array], state: Array, reach: int, is_bounded: bool) -> Array: ...
def largest_in_rows(array: Array) -> list[float]: ...
def probe(block: Any, alignment: Any, is_single: bool, matrix: Array, rows: int, decay: float) -> tuple[int, float]: ...

class Equations:
    def __init__(self, discretization: Any, tableau: Any, layout: Any) -> None: ...

class FusedEquations(Equations):
    def __init__(self, discretization: Any, tableau: Any, layout: Any, scalars: Array) -> None: ...

class FixedNodes:
    def __init__(
        self,
        layout: Any,
        rates: Array,
        bounds: Indices,
        positions: Indices,
        starts: Indices,
        sources: Indices,
        distances: Indices,
        weights: Array,
        are_images: bool,
    ) -> None: ...

class Recorder:
    def __init__(self, runs: Indices, watched: Indices, values: Array, totals: Array) -> None: ...

class State:
    values: Array
    given: Array
    scales: Array
    invariants: Array
    time: float
    steps: int
    tracks_invariants: bool
    def __init__(self, discretization: Any, layout: Any, wall_tables: Sequence[Any]) -> None: ...
    def invariants_of(self, values: Array, time: float, sets_scales: bool = False) -> Array: ...

class RoundOff:
    floor: float
    has_noise: bool
    influence: Array
    def __init__(self, fields: int) -> None: ...
    def with_noise(self, scales: Array) -> Array: ...

class Stepper:
    round_off: RoundOff
    predictor: Any
    unknowns: Array
    residual: Array
    iterations: int
    factorizations: int
    direct_steps: int
    threads: int
    def __init__(self, state: State, tableau: Any, fixed: FixedNodes | None, given: Array) -> None: ...
    def use(self, equations: list[Equations]) -> None: ...
    def record_with(self, recorder: Recorder) -> None: ...
    def guess(self, extrapolate: bool) -> None: ...
    def evaluate_residual(self) -> None: ...
    def accept(self) -> None: ...

class Newton:
    round_off: RoundOff
    refactors: bool
    is_stale: bool
    is_pivoted: bool
    is_last_resort: bool
    is_noisy: bool
    is_unfinished: bool
    least_rate: float
    own_floor: float
    failed_step: int
    iterations: int
    factorizations: int
    def solve(self) -> bool: ...
    def take_step(self, stepper: Stepper) -> int: ...

class Tier(enum.IntEnum):
    DECLINED = 3

class LaneLoop:
    best_tier: int
    def __init__(
        self,
        stepper: Stepper,
        equations: list[Equations],
        discretization: Any,
        tableau: Any,
        layout: Any,
        plan: Any,
        ends: Sequence[Any],
    ) -> None: ...
    def advance(self, steps: int) -> int: ...

MOST_RECURRING_ARRAYS: int

class Corrector: ...

class Transforms(Corrector):
    values: Any
    def multiply(self) -> None: ...
    def __init__(
        self, axes: Sequence[Any], threads: int, tables: Any, terms: Any = (), slots: Any = (), run_in: int = 0
    ) -> None: ...

class Sweeps(Corrector):
    def __init__(self, stepper: Stepper, pieces: Any, *tables: Any) -> None: ...

class BoxNewton(Newton):
    pieces: Any
    weak_spots: Any
    stiffness: float
    find_influence: Any
    fewest: int
    wasted: int
    def __init__(
        self,
        stepper: Stepper,
        boxes: Indices,
        strides: Sequence[int],
        origin: int,
        unit: float,
        floating: Sequence[int],
    ) -> None: ...
    def invert_with(self, corrector: Corrector, row_scales: Array, couplings: Array, gains: Array) -> None: ...
    def advance(self, steps: int, most_wasted: int) -> int: ...
