"""The cost of a run between walls over that of a periodic run on as many nodes, on one core, in one run.

    python benchmarks/walls.py

The data are a train of solitons that reflect from the walls. Each time is the best of several whole calls, set-up
included. Exits with 1 if a target is missed.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"  # must precede NumPy

import sys

import numpy as np
from steps import SHORT_RUN, STEP, STEPS

import conslaw
from conslaw import Even, Grid, Interval, Odd, Periodic, Slope, Value

from targets import Targets
from timing import best_times

MIRRORS = {"u": Even, "v": Odd}


def cost(name: str, nodes: int, steps: int, boundary: dict, dx: float = STEP) -> float:
    scheme, ring, line = (
        conslaw.load(name),
        Grid(x=Periodic(0, nodes * dx, nodes)),
        Grid(x=Interval(0, (nodes - 1) * dx, nodes)),
    )
    spacing = nodes * dx / round(nodes * dx / 120)
    u = -0.25 / np.cosh((ring.coords["x"] % spacing - spacing / 2) / 24**0.5) ** 2  # taller ones blow up as they meet
    initial = dict(zip(scheme.fields, (u, -((5 / 6) ** 0.5) * u), strict=False))

    def run(grid: Grid, **options: object) -> conslaw.Solution:
        return scheme.solve(initial, grid, (0, steps * STEP), STEP, threads=1, **options)

    bounded, periodic = best_times([lambda: run(line, boundary=boundary), lambda: run(ring)], 1.5, turns=5)
    return bounded / periodic


def main() -> int:
    targets = Targets("Walls, over the cost of a periodic run")
    for name in ("boussinesq/mc2", "boussinesq/ec2"):
        for nodes, steps in [(241, SHORT_RUN), *STEPS.items()]:
            targets.at_most(f"{name}, mirrors, {nodes:,} nodes, {steps} steps", cost(name, nodes, steps, MIRRORS), 1.3)
        targets.at_most(f"{name}, mirrors, 4,001 nodes at dx = 0.03", cost(name, 4_001, 50, MIRRORS, dx=0.03), 1.3)
    for nodes, steps in STEPS.items():
        label = f"{nodes:,} nodes, {steps} steps"
        targets.show(f"bbm/mc2, Value | Slope, {label}", cost("bbm/mc2", nodes, steps, {"u": (Value(0), Slope(0))}))
        clamped = cost("boussinesq/mc2", nodes, steps, {"u": 0, "v": 0})
        targets.show(f"boussinesq/mc2, both fields zero, {label}", clamped)
    return targets.report()


if __name__ == "__main__":
    sys.exit(main())
