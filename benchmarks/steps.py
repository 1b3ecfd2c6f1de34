"""The cost of a time step beside the NumPy/SciPy baselines, on one core, in one run.

    python benchmarks/steps.py [--quick]

The data are the paper's soliton, repeated every 120 units so that no part of a long grid is idle, at
dx = dt = 0.5. Each time is the best of several whole calls, set-up included. Exits with 1 if a ratio is short.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"  # must precede NumPy

import argparse
import sys
import time
from collections.abc import Callable
from types import ModuleType

import numpy as np
from rich.console import Console
from rich.table import Table

import conslaw

from baselines import mc2_expert, mc2_splu, mc4_splu

STEP = 0.5
STEPS = 50
SIZES = (241, 4_001, 100_001)
CASES = [("mc2", mc2_expert, 8), ("mc2", mc2_splu, 200), ("mc4", mc4_splu, 250)]
AGREEMENT = 1e-11


def soliton_train(nodes: int) -> tuple[conslaw.Grid, dict[str, np.ndarray]]:
    grid = conslaw.Grid(x=conslaw.Periodic(0, nodes * STEP, nodes))
    spacing = nodes * STEP / round(nodes / 241)
    u = -0.5 / np.cosh((grid.coords["x"] % spacing - spacing / 2) / 12**0.5) ** 2
    return grid, {"u": u, "v": -((2 / 3) ** 0.5) * u}


def best_times(runs: list[Callable[[], object]], seconds: float) -> list[float]:
    """The runs take turns, so that a busy spell of the machine slows them alike."""
    best = [np.inf] * len(runs)
    for _ in range(3):
        for number, run in enumerate(runs):
            spent = 0.0
            while spent < seconds / 3:
                began = time.perf_counter()
                run()
                elapsed = time.perf_counter() - began
                best[number], spent = min(best[number], elapsed), spent + elapsed
    return best


def measure(name: str, baseline: ModuleType, nodes: int, seconds: float) -> tuple[float, float]:
    """Nanoseconds per node per step, ours and the baseline's."""
    scheme = conslaw.load(f"boussinesq/{name}")
    grid, initial = soliton_train(nodes)
    # The splu baselines do the same work at every step, so a few steps time them fairly.
    their_steps = STEPS if baseline is mc2_expert else max(2, min(STEPS, 20_000 // nodes))

    def ours(steps: int = STEPS) -> conslaw.Solution:
        return scheme.solve(initial, grid, (0, steps * STEP), STEP, threads=1)

    def theirs() -> tuple[np.ndarray, np.ndarray]:
        return baseline.run(nodes, STEP, STEP, their_steps, initial["u"], initial["v"])

    solution = ours(their_steps)
    difference = max(abs(solution[field][-1] - values).max() for field, values in zip("uv", theirs(), strict=True))
    if not difference < AGREEMENT:
        sys.exit(f"{name} and {baseline.__name__} differ by {difference:.1e} on {nodes} nodes")
    our_time, their_time = best_times([ours, theirs], seconds)
    return 1e9 * our_time / (nodes * STEPS), 1e9 * their_time / (nodes * their_steps)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="leave out the longest grid")
    quick = parser.parse_args().quick
    table = Table("scheme", "baseline", "nodes", "ours", "theirs", "ratio", "target", title="ns per node per step")
    all_met = True
    for name, baseline, target in CASES:
        for nodes in SIZES[:-1] if quick else SIZES:
            ours, theirs = measure(name, baseline, nodes, 0.3 if quick else 1.5)
            all_met &= theirs / ours >= target
            figures = (f"{figure:,.{int(figure < 100)}f}" for figure in (nodes, ours, theirs, theirs / ours))
            table.add_row(name, baseline.__name__.split(".")[-1], *figures, str(target))
    Console().print(table)
    return 0 if all_met else 1


if __name__ == "__main__":
    sys.exit(main())
