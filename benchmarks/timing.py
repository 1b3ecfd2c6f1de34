"""Timing on a shared machine."""

import math
import time
from collections.abc import Callable, Sequence


def best_times(runs: Sequence[Callable[[], object]], seconds: float, turns: int = 3) -> list[float]:
    """The shortest call of each run, which gets about `seconds` in all and at least one call a turn.

    The runs take turns, so that a busy spell of the machine slows them alike.
    """
    best = [math.inf] * len(runs)
    for _ in range(turns):
        for number, run in enumerate(runs):
            spent = 0.0
            while spent < seconds / turns:
                began = time.perf_counter()
                run()
                elapsed = time.perf_counter() - began
                best[number], spent = min(best[number], elapsed), spent + elapsed
    return best
