"""The cost of a time step beside the NumPy/SciPy baselines, on one core, in one run.

    python benchmarks/steps.py

The data are the paper's soliton, repeated every 120 units so that no part of a long grid is idle, at
dx = dt = 0.5. Each time is the best of several whole calls, set-up included. Exits with 1 if a target is missed.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"  # must precede NumPy

import sys
from types import ModuleType

import numpy as np

import conslaw

from baselines import mc2_expert, mc2_splu, mc4_splu
from targets import Targets
from timing import best_times

STEP = 0.5
SHORT_RUN = 50  # the paper's
STEPS = {241: 1000, 4_001: 400, 100_001: 200}  # by the number of nodes
AGREEMENT = 1e-11


def soliton_train(nodes: int, dx: float = STEP) -> tuple[conslaw.Grid, dict[str, np.ndarray]]:
    grid = conslaw.Grid(x=conslaw.Periodic(0, nodes * dx, nodes))
    spacing = nodes * dx / round(nodes * dx / (241 * STEP))
    u = -0.5 / np.cosh((grid.coords["x"] % spacing - spacing / 2) / 12**0.5) ** 2
    return grid, {"u": u, "v": -((2 / 3) ** 0.5) * u}


def measure(name: str, baseline: ModuleType, nodes: int, steps: int) -> tuple[float, float]:
    """Nanoseconds per node per step, ours and the baseline's."""
    scheme = conslaw.load(f"boussinesq/{name}")
    grid, initial = soliton_train(nodes)
    # The splu baselines do the same work at every step, so a few steps time them fairly.
    their_steps = steps if baseline is mc2_expert else max(2, min(steps, 20_000 // nodes))

    def ours(steps: int = steps) -> conslaw.Solution:
        return scheme.solve(initial, grid, (0, steps * STEP), STEP, threads=1)

    def theirs(steps: int = their_steps) -> tuple[np.ndarray, np.ndarray]:
        return baseline.run(nodes, STEP, STEP, steps, initial["u"], initial["v"])

    compared = min(their_steps, SHORT_RUN)
    solution = ours(compared)
    difference = max(abs(solution[f][-1] - values).max() for f, values in zip("uv", theirs(compared), strict=True))
    if not difference < AGREEMENT:
        sys.exit(f"{name} and {baseline.__name__} differ by {difference:.1e} on {nodes} nodes")
    our_time, their_time = best_times([ours, theirs], 2, turns=4)
    return 1e9 * our_time / (nodes * steps), 1e9 * their_time / (nodes * their_steps)


def main() -> int:
    targets = Targets("A time step")
    for name, baseline, least in [("mc2", mc2_expert, 25), ("mc2", mc2_splu, 200), ("mc4", mc4_splu, 500)]:
        for nodes, steps in STEPS.items():
            ours, theirs = measure(name, baseline, nodes, steps)
            label = f"{name} on {nodes:,} nodes, times as fast as {baseline.__name__.split('.')[-1]}"
            targets.at_least(
                f"{label} ({ours:.1f} ns)", theirs / ours, 250 if name == "mc4" and nodes != 4_001 else least
            )
            if baseline is mc2_expert:
                ours, theirs = measure(name, baseline, nodes, SHORT_RUN)
                targets.show(f"  the same over {SHORT_RUN} steps ({ours:.1f} ns)", theirs / ours)
    return targets.report()


if __name__ == "__main__":
    sys.exit(main())
